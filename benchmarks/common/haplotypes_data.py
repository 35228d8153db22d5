"""Coalescent data for the haplotype benchmarks, in the shapes of Morris (2005)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import msprime
import numpy as np

from jaxmix.data import MISSING

POPULATION_SIZE = 10_000


class Sample(NamedTuple):
    calls: np.ndarray  # [people, SNPs, 2], without phase
    case: np.ndarray  # bool [people]
    gametes: np.ndarray  # [people, SNPs, 2]: the truth, phased and complete
    variant: np.ndarray  # [people, 2]: which risk variant each gamete carries, 0 for none


def _genealogy(n_gametes: int, length: int, rate: Any, rng: np.random.Generator) -> Any:
    ancestry_seed, mutation_seed = rng.integers(1, 2**31, 2)
    ancestry = msprime.sim_ancestry(
        n_gametes // 2,
        sequence_length=length,
        recombination_rate=rate,
        population_size=POPULATION_SIZE,
        random_seed=ancestry_seed,
    )
    return msprime.sim_mutations(ancestry, rate=1e-8, model="binary", random_seed=mutation_seed)


def _frequencies(genealogy: Any) -> np.ndarray:
    """Of the derived allele at each site; 0 where it arose more than once."""
    frequency = np.zeros(genealogy.num_sites)
    for tree in genealogy.trees():
        for site in tree.sites():
            if len(site.mutations) == 1:
                frequency[site.id] = (
                    tree.num_samples(site.mutations[0].node) / genealogy.num_samples
                )
    return frequency


def _alleles(genealogy: Any, sites: np.ndarray) -> np.ndarray:
    """[gametes, sites]"""
    others = np.setdiff1d(np.arange(genealogy.num_sites), sites)
    in_map_order = genealogy.delete_sites(others).genotype_matrix().T
    return in_map_order[:, np.argsort(np.argsort(sites))].astype(np.int8)


def _evenly_spaced(genealogy: Any, eligible: np.ndarray, n_snps: int) -> np.ndarray:
    position = np.where(eligible, genealogy.sites_position, np.inf)
    chosen = []
    for target in (np.arange(n_snps) + 0.5) * genealogy.sequence_length / n_snps:
        chosen.append(np.abs(position - target).argmin())
        position[chosen[-1]] = np.inf
    return np.sort(chosen)


def _sample(
    markers: np.ndarray, variant: np.ndarray, pairs: np.ndarray, case: np.ndarray
) -> Sample:
    gametes = markers[pairs].transpose(0, 2, 1)
    return Sample(np.sort(gametes, axis=2), case, gametes, variant[pairs])


class CandidateGene:
    """A population of gametes over a short region at 1 cM/Mb, with a common SNP every 10 kb."""

    def __init__(self, n_snps: int, rng: np.random.Generator, n_gametes: int = 4000) -> None:
        while True:
            self.genealogy = _genealogy(n_gametes, n_snps * 10_000, 1e-8, rng)
            self.frequency = _frequencies(self.genealogy)
            common = np.abs(self.frequency - 0.5) < 0.4
            if common.sum() >= n_snps + 2:
                break
        self.snps = _evenly_spaced(self.genealogy, common, n_snps)
        self.markers = _alleles(self.genealogy, self.snps)

    def variants(self, frequency: float, count: int, rng: np.random.Generator) -> np.ndarray:
        """[gametes, count]: untyped variants, at random among those within a tenth of ``frequency`` or the nearest."""
        gap = np.maximum(np.abs(self.frequency - frequency), frequency / 10)
        gap[self.snps] = np.inf
        return _alleles(self.genealogy, np.lexsort((rng.random(len(gap)), gap))[:count])

    def case_control(
        self,
        n_each: int,
        variants: np.ndarray,
        risk: Callable[[np.ndarray], np.ndarray],
        rng: np.random.Generator,
    ) -> Sample:
        """At a prevalence of 1%. ``risk`` turns copies of ``variants``, [people, variants], into relative risks."""
        pairs = rng.integers(len(self.markers), size=(50 * n_each, 2))
        relative = risk(variants[pairs[:, 0]] + variants[pairs[:, 1]])
        penetrance = 0.01 * relative / relative.mean()
        chosen = [
            rng.choice(len(pairs), n_each, p=chance / chance.sum())
            for chance in (penetrance, 1 - penetrance)
        ]
        case = np.arange(2 * n_each) < n_each
        return _sample(
            self.markers, variants.any(axis=1).astype(int), pairs[np.concatenate(chosen)], case
        )


def cyp2d6_shape(rng: np.random.Generator) -> Sample:
    """1,018 people at 32 SNPs over 890 kb, of whom 41 carry two of three risk variants in a central block of LD.

    The cases have the paper's genotypes: 32 are 1/1, seven 1/2, one 1/3 and one 2/3. 1% of alleles
    are misread and 5% of calls are missing.
    """
    length = 890_000
    gene = 445_000
    rate = msprime.RateMap(position=[0, 250_000, 640_000, length], rate=[4e-9, 2e-10, 4e-9])
    while True:
        genealogy = _genealogy(6000, length, rate, rng)
        variant = _disjoint_clades(genealogy.at(gene), (0.18, 0.03, 0.005))
        if variant is not None:
            break
    markers = _alleles(
        genealogy, _evenly_spaced(genealogy, np.abs(_frequencies(genealogy) - 0.5) < 0.4, 32)
    )
    genotypes = [(1, 1)] * 32 + [(1, 2)] * 7 + [(1, 3), (2, 3)]
    cases = [[rng.choice(np.flatnonzero(variant == v)) for v in pair] for pair in genotypes]
    others = rng.integers(len(variant), size=(2000, 2))
    controls = others[(variant[others] == 0).any(axis=1)][:977]
    sample = _sample(markers, variant, np.concatenate([cases, controls]), np.arange(1018) < 41)
    sample.calls[rng.random(sample.calls.shape) < 0.01] ^= 1
    sample.calls[rng.random(sample.calls.shape[:2]) < 0.05] = MISSING
    return sample


def _disjoint_clades(tree: Any, frequencies: tuple[float, ...]) -> np.ndarray | None:
    """Label gametes 1, 2, ... by clades within a fifth of these frequencies, each on the longest branch that fits."""
    label = np.zeros(tree.num_samples(), int)
    for number, frequency in enumerate(frequencies, start=1):
        fitting = [
            node
            for node in tree.nodes()
            if abs(tree.num_samples(node) / len(label) / frequency - 1) < 0.2
            and not label[list(tree.samples(node))].any()
        ]
        if not fitting:
            return None
        label[list(tree.samples(max(fitting, key=tree.branch_length)))] = number
    return label
