"""Fits with made-up draws, which need no sampler, and the textbook's forward-backward to check them against."""

import itertools
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import xarray as xr

import jaxmix
from jaxmix.data import HAPLOID, MISSING
from jaxmix.hmm.parameters import shift_odds
from jaxmix.mapping.stored_study import study_to_dataset

_shift_odds = jax.jit(shift_odds)
AWKWARD = {"people": 12, "loci": 14, "x_loci": 4, "multiallelic": 1, "compound": 2}
DESIGNS = {
    # Two blocks of people, the second padded; three chunks of loci.
    "snps": {"people": 275, "loci": 70},
    "phased": AWKWARD | {"alpha": (3, 2, 1), "phased": True},
    "parents": AWKWARD | {"mating": "random"},
    "phased snps": {"people": 12, "loci": 14, "x_loci": 4, "phased": True},
}


@cache
def made_up_fit(design):
    options = DESIGNS[design]
    rng = np.random.default_rng(1)
    study = jaxmix.simulate_study(
        chromosomes=2, morgans=1.0, missing_calls=0.1, design="no-trait", **options
    ).study
    markers = study.genotypes.markers
    markers = replace(markers, bp=(markers.cm * 1e6).astype(int) + np.arange(1, len(markers) + 1))
    study = replace(study, genotypes=replace(study.genotypes, markers=markers))
    k = len(study.populations)
    gametes = 2 if "mating" in options else 1
    freqs = [
        np.concatenate([rng.dirichlet([0.7] * n, k).T for n in study.loci.n_states])
        for _ in range(3)
    ]
    shares = rng.dirichlet([2] * k, (3, len(study.ids), gametes))
    draws = {
        "alpha": (("population",), np.ones((3, k))),
        "tau": ((), rng.uniform(3, 9, 3)),
        "log_admixture": (("id", "gamete", "population"), np.log(shares)),
        "log_freqs": (("state", "population"), np.log(freqs)),
        "x_log_odds": (("population",), rng.normal(size=(3, k))),
    }
    if gametes == 2:
        draws["gamete_tau"] = (("id", "gamete"), rng.uniform(3, 9, shares.shape[:3]))
    kept = xr.Dataset(
        {name: (("sample", *dims), x.astype(np.float32)) for name, (dims, x) in draws.items()}
    )
    run = {
        "format_version": 1,
        "analysis": "fit",
        "populations": study.populations,
        "converged": True,
        "warnings": [],
        "settings": {},
    }
    return with_study(jaxmix.Fit({}, {"thinned_draws": xr.DataTree(kept)}, run), study)


def with_study(fit, study):
    arrays = {**fit.arrays, "study": xr.DataTree(study_to_dataset(study))}
    return jaxmix.Fit({}, arrays, {**fit.run, "populations": list(study.populations)})


def _emissions(study, person, locus, freqs):
    """P(call | a, b), and its parts in which the first and the second gamete carry allele 1: [3, K, K]."""
    genotypes = study.genotypes
    loci = study.loci
    markers = slice(loci.first_marker[locus], loci.first_marker[locus] + loci.n_markers[locus])
    haplotypes = itertools.product(*map(range, genotypes.markers.n_alleles[markers]))
    haplotype_freqs = freqs[loci.offsets[locus] : loci.offsets[locus + 1]]

    def could_give(first, second, call):
        if call[0] == MISSING:
            return True
        in_order = call[0] == first and call[1] in (second, HAPLOID)
        return in_order or (not genotypes.phased and tuple(call) == (second, first))

    total = 0
    for (first, first_freqs), (second, second_freqs) in itertools.product(
        zip(haplotypes, haplotype_freqs, strict=True), repeat=2
    ):
        if all(map(could_give, first, second, genotypes.calls[person, markers])):
            counted = [1, first[0] == 1, second[0] == 1]
            total = total + np.multiply.outer(counted, np.outer(first_freqs, second_freqs))
    return total


def _pair_posterior(fit, person, draw):
    """P(a, b | calls) under one draw, and its parts as in ``_emissions``: [loci, 3, K, K]."""
    study = fit.study
    loci = study.loci
    k = len(fit.populations)
    values = {name: draws.values[draw] for name, draws in fit.arrays["thinned_draws"].items()}
    autosomal = np.broadcast_to(np.exp(values["log_admixture"][person]), (2, k))
    on_x = np.asarray(_shift_odds(autosomal, values["x_log_odds"]))
    taus = np.array(values["gamete_tau"][person] if "gamete_tau" in values else [values["tau"]] * 2)
    freqs = np.exp(values["log_freqs"].astype(float))
    emissions = np.array([_emissions(study, person, j, freqs) for j in range(len(loci))]).reshape(
        len(loci), 3, -1
    )

    transitions = []
    for morgans, is_x in zip(loci.morgans, loci.is_x, strict=True):
        shares = on_x if is_x else autosomal
        stay = np.exp(-taus * morgans / (2 if is_x else 1))
        by_gamete = [stay[g] * np.eye(k) + (1 - stay[g]) * shares[g] for g in (0, 1)]
        transitions.append(np.kron(*by_gamete))

    forward = [np.ones(k * k)]
    backward = [np.ones(k * k)]
    for j in range(len(loci)):
        forward.append(forward[-1] @ transitions[j] * emissions[j, 0])
        backward.insert(0, transitions[-1 - j] @ (emissions[-1 - j, 0] * backward[0]))
    posterior = np.array(forward[1:]) * backward[1:] / forward[-1].sum()
    return (posterior[:, None] * emissions / emissions[:, :1]).reshape(len(loci), 3, k, k)


def textbook(fit, person):
    """One person's variables, from dense transition matrices in float64."""
    study = fit.study
    k = len(fit.populations)
    n_draws = fit.arrays["thinned_draws"].sizes["sample"]
    joint = np.mean([_pair_posterior(fit, person, draw) for draw in range(n_draws)], axis=0)
    pairs, first_has_allele, second_has_allele = joint.swapaxes(0, 1)
    diploid = (study.genotypes.calls[person, study.loci.first_marker, 1] != HAPLOID)[:, None]
    first = pairs.sum(2)
    second = pairs.sum(1)
    copies = np.eye(k)[:, None] + diploid[..., None, None] * np.eye(k)  # [loci, a, b, population]
    return {
        "copies": first + diploid * second,
        "dosage": first_has_allele.sum(2) + diploid * second_has_allele.sum(1),
        "gamete_probability": np.stack([first, np.where(diploid, second, np.nan)], axis=1),
        "count_probability": np.einsum("lab,labkc->lkc", pairs, copies[..., None] == np.arange(3)),
    }
