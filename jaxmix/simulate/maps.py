"""Marker maps to simulate on."""

import numpy as np

from jaxmix.data import InputError, Markers

# Approximate sex-averaged lengths of the human autosomes; only their ratios are used.
AUTOSOME_CM = (
    286, 269, 223, 215, 204, 192, 187, 168, 166, 181, 158,
    175, 126, 120, 142, 134, 128, 117, 108, 108, 63, 74,
)  # fmt: skip
X_CM = 180.0
_STEPS_PER_CM = 1000  # Loci lie on a grid, so that no two coincide, in memory or in a written file.


def _markers(chrom: np.ndarray, cm: np.ndarray, n_alleles: np.ndarray, n_markers: np.ndarray) -> Markers:
    """Markers m1, m2, ... from one entry a locus. The parts of compound locus m7 are m7, m7_2, m7_3."""
    locus = np.repeat(np.arange(len(cm)), n_markers)
    part = np.arange(len(locus)) - (np.cumsum(n_markers) - n_markers)[locus]
    labels = {n: tuple(str(a + 1) for a in range(n)) for n in set(n_alleles)}
    return Markers(
        names=np.array([f"m{j + 1}_{i + 1}" if i else f"m{j + 1}" for j, i in zip(locus, part, strict=True)]),
        chrom=chrom[locus],
        cm=cm[locus],
        alleles=tuple(labels[n] for n in n_alleles[locus]),
        joined=part > 0,
    )


def _scatter(rng: np.random.Generator, n: int, lengths_cm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The chromosome and position of n distinct random points, each chromosome's first at 0 cM."""
    ends = np.round(np.cumsum(lengths_cm) * _STEPS_PER_CM).astype(np.int64)
    if n > ends[-1]:
        raise InputError(f"{n} loci do not fit on {lengths_cm.sum():g} cM; ask for fewer loci or more morgans")
    step = np.sort(rng.choice(ends[-1], n, replace=False))
    chromosome = np.searchsorted(ends, step, side="right")
    return chromosome, (step - step[np.searchsorted(chromosome, chromosome)]) / _STEPS_PER_CM


def random_map(
    rng: np.random.Generator,
    n_loci: int,
    *,
    chromosomes: int,
    morgans: float,
    x_loci: int,
    multiallelic: int,
    compound: int,
    n_alleles: int,
) -> Markers:
    """Loci at random on the first human autosomes, scaled to ``morgans``, and on the X.

    ``multiallelic`` of them have 3 to 6 alleles, ``compound`` are 2 or 3 SNPs, and the rest have ``n_alleles``.
    """
    lengths = np.array(AUTOSOME_CM[:chromosomes], dtype=float)
    autosome, autosome_cm = _scatter(rng, n_loci - x_loci, lengths * 100 * morgans / lengths.sum())
    _, x_cm = _scatter(rng, x_loci, np.array([X_CM]))
    chrom = np.array([str(c + 1) for c in autosome] + ["X"] * x_loci)

    special = rng.choice(n_loci, multiallelic + compound, replace=False)
    alleles, parts = np.full(n_loci, n_alleles), np.ones(n_loci, dtype=np.int64)
    alleles[special[:multiallelic]] = rng.integers(3, 7, multiallelic)
    alleles[special[multiallelic:]] = 2
    parts[special[multiallelic:]] = rng.integers(2, 4, compound)
    return _markers(chrom, np.concatenate([autosome_cm, x_cm]), alleles, parts)


def paper_map() -> tuple[Markers, np.ndarray]:
    """The markers and frequencies of Hoggart et al. (2004).

    Two chromosomes have 101 markers 1 cM apart, with frequencies 0.8 and 0.2; 200 unlinked ones are fully informative.
    """
    chrom = np.array(["1"] * 101 + ["2"] * 101 + [str(c) for c in range(3, 203)])
    cm = np.concatenate([np.arange(101.0), np.arange(101.0), np.zeros(200)])
    freqs = np.concatenate([np.tile([[0.8, 0.2], [0.2, 0.8]], (202, 1)), np.tile(np.eye(2), (200, 1))])
    return _markers(chrom, cm, np.full(402, 2), np.ones(402, dtype=np.int64)), freqs
