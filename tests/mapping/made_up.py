"""Fits with made-up draws, which need no sampler, and the textbook's forward-backward to check them against."""

import itertools
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import xarray as xr

import jaxmix
from jaxmix.hmm.parameters import shift_odds
from jaxmix.mapping.stored_study import study_to_dataset

_shift_odds = jax.jit(shift_odds)
AWKWARD = {"people": 12, "loci": 14, "x_loci": 4, "multiallelic": 1, "compound": 2}
DESIGNS = {
    "snps": {"people": 275, "loci": 70},  # two blocks of people, the second padded; three chunks of loci
    "phased": AWKWARD | {"alpha": (3, 2, 1), "phased": True},
    "parents": AWKWARD | {"mating": "random"},
    "phased snps": {"people": 12, "loci": 14, "x_loci": 4, "phased": True},
}


@cache
def made_up_fit(design):
    options, rng = DESIGNS[design], np.random.default_rng(1)
    study = jaxmix.simulate_study(chromosomes=2, morgans=1.0, missing_calls=0.1, design="no-trait", **options).study
    markers = study.genotypes.markers
    markers = replace(markers, bp=(markers.cm * 1e6).astype(int) + np.arange(1, len(markers) + 1))
    study = replace(study, genotypes=replace(study.genotypes, markers=markers))
    k, gametes = len(study.populations), 2 if "mating" in options else 1
    freqs = [np.concatenate([rng.dirichlet([0.7] * n, k).T for n in study.loci.n_states]) for _ in range(3)]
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
    kept = xr.Dataset({name: (("sample", *dims), x.astype(np.float32)) for name, (dims, x) in draws.items()})
    run = {"format_version": 1, "analysis": "fit", "populations": study.populations, "converged": True, "warnings": []}
    run["settings"] = {}
    return with_study(jaxmix.Fit({}, {"thinned_draws": xr.DataTree(kept)}, run), study)


def with_study(fit, study):
    arrays = {**fit.arrays, "study": xr.DataTree(study_to_dataset(study))}
    return jaxmix.Fit({}, arrays, {**fit.run, "populations": list(study.populations)})


def _emissions(study, person, j, freqs):
    """P(call | a, b), and the parts of it in which the first and the second gamete carry allele 1: [3, K, K]."""
    genotypes, loci = study.genotypes, study.loci
    own = slice(loci.first_marker[j], loci.first_marker[j] + loci.n_markers[j])
    haplotypes = list(itertools.product(*map(range, genotypes.markers.n_alleles[own])))
    found, freqs = 0, freqs[loci.offsets[j] : loci.offsets[j + 1]]
    for (one, f), (two, g) in itertools.product(zip(haplotypes, freqs, strict=True), repeat=2):
        if all(
            x == -1 or (a == x and y in (b, -2)) or (not genotypes.phased and (b, a) == (x, y))
            for a, b, (x, y) in zip(one, two, genotypes.calls[person, own], strict=True)
        ):
            found = found + np.multiply.outer([1, one[0] == 1, two[0] == 1], np.outer(f, g))
    return found


def textbook(fit, person):
    """One person's variables, from dense transition matrices in float64."""
    study, kept, k = fit.study, fit.arrays["thinned_draws"], len(fit.populations)
    loci, joint = study.loci, 0
    for d in range(kept.sizes["sample"]):
        shares = np.broadcast_to(np.exp(kept["log_admixture"].values[d, person]), (2, k))
        on_x = np.asarray(_shift_odds(shares, kept["x_log_odds"].values[d]))
        taus = kept["gamete_tau"].values[d, person] if "gamete_tau" in kept else [kept["tau"].values[d]] * 2
        freqs = np.exp(kept["log_freqs"].values[d].astype(float))
        parts = np.array([_emissions(study, person, j, freqs) for j in range(len(loci))]).reshape(len(loci), 3, -1)
        moves = []
        for morgans, x in zip(loci.morgans, loci.is_x, strict=True):
            stay = np.exp(-np.array(taus) * morgans / (1 + x))
            moves.append(np.kron(*(stay[g] * np.eye(k) + (1 - stay[g]) * (on_x if x else shares)[g] for g in (0, 1))))
        forward, backward = [np.ones(k * k)], [np.ones(k * k)]
        for j in range(len(loci)):
            forward.append(forward[-1] @ moves[j] * parts[j, 0])
            backward.insert(0, moves[-1 - j] @ (parts[-1 - j, 0] * backward[0]))
        posterior = np.array(forward[1:]) * backward[1:] / forward[-1].sum()
        joint += (posterior[:, None] * parts / parts[:, :1]).reshape(len(loci), 3, k, k) / kept.sizes["sample"]
    two = (study.genotypes.calls[person, loci.first_marker, 1] != -2)[:, None]
    first, second = joint[:, 0].sum(2), joint[:, 0].sum(1)
    count = np.eye(k)[:, None] + two[..., None, None] * np.eye(k)  # [loci, a, b, population]
    return {
        "copies": first + two * second,
        "dosage": joint[:, 1].sum(2) + two * joint[:, 2].sum(1),
        "gamete_probability": np.stack([first, np.where(two, second, np.nan)], axis=1),
        "count_probability": np.einsum("lab,labkc->lkc", joint[:, 0], count[..., None] == np.arange(3)),
    }
