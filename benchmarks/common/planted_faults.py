"""A simulated study with faults and effects put in at known loci, for the extra tests to find."""

from dataclasses import replace

import numpy as np

from jaxmix.data import Outcome, Study
from jaxmix.simulate.result import Simulation

FAULTY_CHROMOSOMES = ("1", "2", "3")  # with inbreeding, residual LD and wrong frequencies
_NEAR_CM = 8


def with_calls(study: Study, calls: np.ndarray) -> Study:
    return replace(study, genotypes=replace(study.genotypes, calls=calls))


def with_outcomes(study: Study, **outcomes: np.ndarray) -> Study:
    added = tuple(Outcome(name, values, binary=False) for name, values in outcomes.items())
    return replace(study, traits=replace(study.traits, outcomes=study.traits.outcomes + added))


def plant_faults(truth: Simulation) -> tuple[Study, dict[str, np.ndarray]]:
    """The study with faults and two more outcomes, and the names of the loci of each kind."""
    rng = np.random.default_rng(1)
    study, faulty = _break_model(truth.study, rng)
    study, acting = _add_effects(study, truth.ancestry, rng)
    return study, {kind: study.loci.names[loci] for kind, loci in (faulty | acting).items()}


def _break_model(study: Study, rng: np.random.Generator) -> tuple[Study, dict[str, np.ndarray]]:
    loci = study.loci
    is_snp = loci.n_states == 2
    inbred, linked, wrong = (
        np.flatnonzero((loci.chrom == chrom) & is_snp)[::3] for chrom in FAULTY_CHROMOSOMES
    )
    linked = linked[is_snp[linked + 1] & (loci.chrom[linked + 1] == loci.chrom[linked])]

    calls = study.genotypes.calls.copy()
    for marker in loci.first_marker[inbred]:  # a quarter of the people have one allele twice
        people = np.flatnonzero(rng.random(len(calls)) < 0.25)
        alleles = calls[people, marker, rng.integers(2, size=len(people))]
        calls[people, marker] = alleles[:, None]
    for marker in loci.first_marker[linked]:  # a fifth have the same call at the next SNP
        copies_it = rng.random(len(calls)) < 0.2
        calls[copies_it, marker + 1] = calls[copies_it, marker]
    freqs = study.freqs.values.copy()
    for row in loci.offsets[wrong]:  # the first population's frequency moves towards a half
        freqs[row : row + 2, 0] += np.sign(0.5 - freqs[row, 0]) * np.array([0.08, -0.08])

    broken = replace(with_calls(study, calls), freqs=replace(study.freqs, values=freqs))
    return broken, {"inbred": inbred, "linked": linked, "wrong": wrong}


def _add_effects(
    study: Study, ancestry: np.ndarray, rng: np.random.Generator
) -> tuple[Study, dict[str, np.ndarray]]:
    """One outcome depends on alleles at 16 loci, and one on ancestry at each chromosome's middle."""
    loci = study.loci
    is_sound = ~np.isin(loci.chrom, [*FAULTY_CHROMOSOMES, "X"])
    snps = np.flatnonzero(is_sound & (loci.n_states == 2))
    causal = snps[:: len(snps) // 8][:8]
    compound = np.flatnonzero(is_sound & (loci.n_markers > 1))[::3][:8]
    acting_markers = loci.first_marker[[*causal, *compound]]
    copies = np.maximum(study.genotypes.calls[:, acting_markers], 0).sum(axis=2)

    by_chromosome = [
        np.flatnonzero(loci.chrom == chrom) for chrom in np.unique(loci.chrom[is_sound])
    ]
    middles = np.array([members[len(members) // 2] for members in by_chromosome])
    is_near = (loci.chrom[:, None] == loci.chrom[middles]) & (
        np.abs(loci.cm[:, None] - loci.cm[middles]) < _NEAR_CM
    )

    n_people = len(copies)
    study = with_outcomes(
        study,
        alleles=copies @ (0.4 / copies.std(axis=0)) + rng.normal(size=n_people),
        ancestry=ancestry[:, middles].sum(axis=(1, 2)) + rng.normal(size=n_people),
    )
    return study, {
        "causal": causal,
        "compound": compound,
        "near": np.flatnonzero(is_near.any(axis=1)),
    }
