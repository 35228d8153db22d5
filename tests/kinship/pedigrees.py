"""Admixed pedigrees by gene dropping, with their true kinship. They share no code with jaxmix."""

from typing import NamedTuple

import numpy as np

from jaxmix.data import Genotypes, Markers

N_CHROMOSOMES = 22
CHROMOSOME_CM = 160

# Each member's parents, by their places in the family. Grandparents 0 and 1 have children 2 and 3,
# whose partners are 4 and 5. Of the grandchildren, 6 and 7 are sibs, and 8 is their cousin.
FAMILY = (None, None, (0, 1), (0, 1), None, None, (2, 4), (2, 4), (3, 5))


def pedigree_kinship(parents):
    """The textbook recursion, for people who are listed after their parents."""
    kinship = np.zeros((len(parents), len(parents)))
    for person, pair in enumerate(parents):
        kinship[person, person] = 0.5
        if pair is not None:
            father, mother = pair
            inherited = (kinship[father, :person] + kinship[mother, :person]) / 2
            kinship[person, :person] = kinship[:person, person] = inherited
            kinship[person, person] += kinship[father, mother] / 2
    return kinship


class Cohort(NamedTuple):
    genotypes: Genotypes
    admixture: np.ndarray  # each person's true shares, over the markers
    truth: dict  # the pedigree's kinship of each related pair of places


def array_freqs(rng, n_markers, n_ancestries, fst=0.15):
    """Balding and Nichols' frequencies [markers, ancestries]."""
    ancestral = rng.uniform(0.05, 0.95, (n_markers, 1))
    scale = (1 - fst) / fst
    return rng.beta(ancestral * scale, (1 - ancestral) * scale, (n_markers, n_ancestries))


def informative_freqs(rng, n_markers, n_ancestries):
    """Each marker sets one ancestry apart from the others, by about 0.6."""
    freqs = rng.uniform(0.02, 0.25, (n_markers, n_ancestries))
    apart = rng.integers(n_ancestries, size=n_markers)
    freqs[np.arange(n_markers), apart] = rng.uniform(0.55, 0.95, n_markers)
    return np.where(rng.random((n_markers, 1)) < 0.5, freqs, 1 - freqs)


class _Genome:
    """A gamete is [2, markers]: its alleles, and their ancestries."""

    def __init__(self, rng, freqs, founder_haplotypes):
        self.rng = rng
        self.freqs = freqs
        n_markers = len(freqs)
        along = np.arange(n_markers) * N_CHROMOSOMES / n_markers
        self.chrom = along.astype(int) + 1
        self.cm = along % 1 * CHROMOSOME_CM
        self.starts = np.flatnonzero(np.diff(self.chrom, prepend=0))
        self.panel = None
        if founder_haplotypes:
            self.panel = rng.random((*freqs.shape, founder_haplotypes)) < freqs[..., None]

    def tracts(self, per_morgan, values_of):
        """A value at each marker, drawn anew at each chromosome and at random points."""
        n_markers = len(self.cm)
        n_breaks = self.rng.poisson(per_morgan * N_CHROMOSOMES * CHROMOSOME_CM / 100)
        starts = np.sort(np.append(self.starts, self.rng.integers(n_markers, size=n_breaks)))
        return np.repeat(values_of(len(starts)), np.diff(starts, append=n_markers))

    def founder(self, shares, generations):
        rng = self.rng
        markers = np.arange(len(self.cm))
        ancestry = self.tracts(generations, lambda n: rng.choice(len(shares), n, p=shares))
        if self.panel is None:
            alleles = rng.random(len(markers)) < self.freqs[markers, ancestry]
        else:  # copying a few haplotypes for a cM at a time makes linkage disequilibrium
            copied = self.tracts(100, lambda n: rng.integers(self.panel.shape[2], size=n))
            alleles = self.panel[markers, ancestry, copied]
        return np.array([alleles, ancestry], np.int8)

    def meiosis(self, gametes):
        # Half of the new draws change the strand, which gives one crossover a Morgan.
        strand = self.tracts(2, lambda n: self.rng.integers(2, size=n))
        return np.where(strand, *gametes)


def simulate_cohort(
    rng,
    freqs,
    *,
    families,
    unrelated,
    draw_shares=None,
    generations=6,
    missing=0.0,
    founder_haplotypes=None,
):
    """Families like ``FAMILY``, and then unrelated people. By default admixture varies widely.

    ``generations`` since admixture may be a function of a founder's shares.
    """
    n_markers, n_ancestries = freqs.shape
    genome = _Genome(rng, freqs, founder_haplotypes)
    people = []
    truth = {}
    for parents in [FAMILY] * families + [(None,)] * unrelated:
        start = len(people)
        for pair in parents:
            if pair is None:
                shares = draw_shares() if draw_shares else rng.dirichlet(np.full(n_ancestries, 0.7))
                age = generations(shares) if callable(generations) else generations
                people.append([genome.founder(shares, age) for _ in range(2)])
            else:
                people.append([genome.meiosis(people[start + parent]) for parent in pair])
        kinship = np.triu(pedigree_kinship(parents), 1)
        truth |= {(start + i, start + j): kinship[i, j] for i, j in np.argwhere(kinship).tolist()}

    alleles, ancestry = np.moveaxis(np.array(people), 2, 0)
    shares = [(ancestry == k).mean(axis=(1, 2)) for k in range(n_ancestries)]
    calls = np.stack([alleles.min(axis=1), alleles.max(axis=1)], axis=-1)
    if missing:
        calls[rng.random(calls.shape[:2], np.float32) < missing] = -1
    markers = Markers(
        names=np.array([f"m{j + 1}" for j in range(n_markers)]),
        chrom=genome.chrom.astype(str),
        cm=genome.cm,
        alleles=(("A", "G"),) * n_markers,
        joined=np.zeros(n_markers, bool),
        bp=(genome.cm * 1e6).astype(np.int64) + 1,
    )
    ids = np.array([f"p{i + 1}" for i in range(len(people))])
    genotypes = Genotypes(ids, markers, calls, np.zeros(len(ids), np.int8))
    return Cohort(genotypes, np.transpose(shares), truth)


def as_dict(kinship):
    pairs = zip(kinship.first.tolist(), kinship.second.tolist(), strict=True)
    return dict(zip(pairs, kinship.coefficient.tolist(), strict=True))


def write_bed(prefix, genotypes):
    """A PLINK set in which everybody's FID is 0."""
    markers = genotypes.markers
    with open(f"{prefix}.fam", "w") as fam:
        fam.writelines(f"0 {name} 0 0 0 -9\n" for name in genotypes.ids)
    with open(f"{prefix}.bim", "w") as bim:
        for chrom, name, bp in zip(markers.chrom, markers.names, markers.bp, strict=True):
            bim.write(f"{chrom}\t{name}\t0\t{bp}\tG\tA\n")
    codes = np.array([3, 2, 0, 1], np.uint8)[genotypes.copies().T]  # the last is for a missing call
    fours = np.pad(codes, ((0, 0), (0, -len(genotypes) % 4))).reshape(len(markers), -1, 4)
    packed = fours[..., 0] | fours[..., 1] << 2 | fours[..., 2] << 4 | fours[..., 3] << 6
    with open(f"{prefix}.bed", "wb") as bed:
        bed.write(b"\x6c\x1b\x01" + packed.tobytes())
