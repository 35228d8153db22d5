"""Marker maps to simulate on."""

import numpy as np

from jaxmix.data import InputError, Markers

# Approximate sex-averaged lengths of the human autosomes; only their ratios are used.
AUTOSOME_CM = (
    286, 269, 223, 215, 204, 192, 187, 168, 166, 181, 158,
    175, 126, 120, 142, 134, 128, 117, 108, 108, 63, 74,
)  # fmt: skip
X_CM = 180.0

# Loci lie on a grid, so that no two coincide, in memory or in a written file.
_STEPS_PER_CM = 1000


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

    ``multiallelic`` of them have 3 to 6 alleles, ``compound`` are 2 or 3 SNPs, and the rest have
    ``n_alleles``.
    """
    human_cm = np.array(AUTOSOME_CM[:chromosomes], dtype=float)
    lengths_cm = human_cm * 100 * morgans / human_cm.sum()
    autosome, autosome_cm = _scatter(rng, n_loci - x_loci, lengths_cm)
    _, x_cm = _scatter(rng, x_loci, np.array([X_CM]))
    chrom = np.array([str(index + 1) for index in autosome] + ["X"] * x_loci)
    cm = np.concatenate([autosome_cm, x_cm])

    special_loci = rng.choice(n_loci, multiallelic + compound, replace=False)
    multiallelic_loci, compound_loci = np.split(special_loci, [multiallelic])
    alleles_per_marker = np.full(n_loci, n_alleles)
    alleles_per_marker[multiallelic_loci] = rng.integers(3, 7, multiallelic)
    alleles_per_marker[compound_loci] = 2
    n_markers = np.ones(n_loci, dtype=np.int64)
    n_markers[compound_loci] = rng.integers(2, 4, compound)
    return _markers(chrom, cm, alleles_per_marker, n_markers)


def paper_map() -> tuple[Markers, np.ndarray]:
    """The markers and frequencies of Hoggart et al. (2004).

    Two chromosomes have 101 markers 1 cM apart, with frequencies 0.8 and 0.2. Another 200 markers
    are unlinked, and fully informative.
    """
    per_chromosome = 101
    n_unlinked = 200
    linked_cm = np.tile(np.arange(per_chromosome, dtype=float), 2)
    cm = np.concatenate([linked_cm, np.zeros(n_unlinked)])
    unlinked_chrom = [str(3 + i) for i in range(n_unlinked)]
    chrom = np.array(["1"] * per_chromosome + ["2"] * per_chromosome + unlinked_chrom)
    markers = _markers(chrom, cm, np.full(len(cm), 2), np.ones(len(cm), dtype=np.int64))

    linked_freqs = np.tile([[0.8, 0.2], [0.2, 0.8]], (len(linked_cm), 1))
    unlinked_freqs = np.tile(np.eye(2), (n_unlinked, 1))
    return markers, np.concatenate([linked_freqs, unlinked_freqs])


def _scatter(
    rng: np.random.Generator,
    n_points: int,
    lengths_cm: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The chromosome and position of distinct random points, each chromosome's first at 0 cM."""
    ends = np.round(np.cumsum(lengths_cm) * _STEPS_PER_CM).astype(np.int64)
    if n_points > ends[-1]:
        raise InputError(
            f"{n_points} loci do not fit on {lengths_cm.sum():g} cM; ask for fewer loci or more morgans"
        )
    step = np.sort(rng.choice(ends[-1], n_points, replace=False))
    chromosome = np.searchsorted(ends, step, side="right")
    first_on_chromosome = np.searchsorted(chromosome, chromosome)
    return chromosome, (step - step[first_on_chromosome]) / _STEPS_PER_CM


def _markers(
    chrom: np.ndarray,
    cm: np.ndarray,
    n_alleles: np.ndarray,
    n_markers: np.ndarray,
) -> Markers:
    """Markers m1, m2, ... from one entry for each locus. A compound m7 has m7, m7_2 and m7_3."""
    locus = np.repeat(np.arange(len(cm)), n_markers)
    first_marker = np.cumsum(n_markers) - n_markers
    place_in_locus = np.arange(len(locus)) - first_marker[locus]
    suffixes = [f"_{place + 1}" if place else "" for place in place_in_locus]
    names = [f"m{j + 1}{suffix}" for j, suffix in zip(locus, suffixes, strict=True)]
    labels = {n: tuple(str(allele + 1) for allele in range(n)) for n in set(n_alleles)}
    return Markers(
        names=np.array(names),
        chrom=chrom[locus],
        cm=cm[locus],
        alleles=tuple(labels[n] for n in n_alleles[locus]),
        joined=place_in_locus > 0,
    )
