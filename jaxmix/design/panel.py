"""The information map that a marker panel is expected to give, and the markers that would improve it most.

People are simulated at the markers and their ancestry is inferred back from unphased genotypes.
With admixture and frequencies known, the affected-only test extracts the share
1 - E Var(copies | genotypes) / Var(copies).

Arrays called ``pairs`` are [K, K, people]: probabilities of the ancestries of a person's two
gametes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmix.design.markers import variance_explained

# So many people are simulated, or fewer if one chromosome's forward probabilities would not fit.
_MOST_PEOPLE = 2000
_FEWEST_PEOPLE = 100
_STORED_VALUES = 30_000_000
# Closer markers may be in linkage disequilibrium, so only the best is considered.
_CANDIDATE_BIN_CM = 0.1
_TINY = 1e-300
_AVERAGED_GAPS = 40  # between evenly spaced markers


class Marker(NamedTuple):
    name: str
    chrom: str
    cm: float
    freqs: np.ndarray  # [alleles, populations]


class MapPoint(NamedTuple):
    chrom: str
    cm: float
    before: float  # share of information from the panel
    after: float  # with the added markers
    mcse: float  # of ``after``


class AddedMarker(NamedTuple):
    marker: Marker
    before: float  # share of information at its position
    after: float


@dataclass(frozen=True)
class Population:
    admixture: np.ndarray  # mean, [populations]
    concentration: float | None  # sum of the Dirichlet parameters; None if everyone has the mean
    tau: float
    target: int  # the risk population

    @property
    def risk_share(self) -> float:
        return float(self.admixture[self.target])

    @property
    def share_within_people(self) -> float:
        """Of the variance of ancestry: E[theta (1 - theta)] under a Dirichlet, over its value at the mean."""
        if self.concentration is None:
            return 1.0
        return 1 - 1 / (self.concentration + 1)

    def draw(self, rng: np.random.Generator, n_people: int) -> np.ndarray:
        """Admixture as [populations, people]."""
        if self.concentration is None:
            return np.repeat(self.admixture[:, None], n_people, axis=1)
        return rng.dirichlet(self.admixture * self.concentration, n_people).T


def expected_map(
    population: Population,
    panel: Sequence[Marker],
    grid: dict[str, np.ndarray],
    *,
    candidates: Sequence[Marker] = (),
    add: int = 0,
    seed: int = 0,
) -> tuple[list[MapPoint], list[AddedMarker]]:
    """The map, and up to ``add`` candidates in order: each is the one that then adds most at its own position."""
    typed = _by_chromosome(panel)
    offered = _by_chromosome(candidates)
    seeds = np.random.SeedSequence(seed).spawn(len(grid))
    chromosomes = {}
    for (name, points), chromosome_seed in zip(grid.items(), seeds, strict=True):
        best_offered = _best_in_each_bin(offered.get(name, []), population)
        chromosomes[name] = _Chromosome(
            chromosome_seed, population, typed.get(name, []), best_offered, points
        )
    before = {name: chromosome.fraction for name, chromosome in chromosomes.items()}

    added: list[AddedMarker] = []
    while len(added) < add:
        best = max(chromosomes.values(), key=lambda chromosome: chromosome.gain.max())
        if best.gain.max() == -np.inf:  # no candidate is left
            break
        added.append(best.add_best())

    map_points = [
        MapPoint(
            name,
            chromosome.cm[site],
            before[name][site],
            chromosome.fraction[site],
            chromosome.mcse[site],
        )
        for name, chromosome in chromosomes.items()
        for site in np.flatnonzero(chromosome.on_grid)
    ]
    return map_points, added


def even_spacing(
    population: Population, freqs: np.ndarray, spacing_cm: float, seed: int = 0
) -> float:
    """The mean share of information far from the ends of a chromosome, with like markers at even steps."""
    # Markers more than three blocks of ancestry away add next to nothing.
    margin = int(np.clip(np.ceil(300 / population.tau / spacing_cm), 1, 500))
    panel = [
        Marker("", "1", spacing_cm * i, freqs) for i in range(-margin, _AVERAGED_GAPS + margin + 1)
    ]
    # Gauss-Legendre points in each gap, since information falls steeply just beside a marker.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    grid = spacing_cm * (np.arange(_AVERAGED_GAPS)[:, None] + (nodes + 1) / 2).ravel()
    chromosome = _Chromosome(np.random.SeedSequence(seed), population, panel, [], grid)
    return float(
        np.average(
            chromosome.fraction[chromosome.on_grid], weights=np.tile(weights, _AVERAGED_GAPS)
        )
    )


def grid_over(markers: Sequence[Marker], step_cm: float) -> dict[str, np.ndarray]:
    """Even points from the first marker of each chromosome to its last, at most ``step_cm`` apart."""
    grid = {}
    for name, on_chromosome in _by_chromosome(markers).items():
        first = min(marker.cm for marker in on_chromosome)
        last = max(marker.cm for marker in on_chromosome)
        n_steps = int(np.ceil((last - first) / step_cm - 1e-9))
        grid[name] = np.linspace(first, last, n_steps + 1)
    return grid


class _Chromosome:
    """Simulated people on one chromosome, and the information at each site from the markers typed so far.

    The sites are the panel's markers, the candidates and the points of the map, in order of
    position.

    Attributes:
        fraction: The share of the information that is extracted at each site.
        mcse: Its Monte Carlo error.
        gain: What typing a candidate would add to that at its own site; -inf at other sites.
    """

    def __init__(
        self,
        seed: np.random.SeedSequence,
        population: Population,
        panel: Sequence[Marker],
        candidates: Sequence[Marker],
        grid: np.ndarray,
    ) -> None:
        markers = [*panel, *candidates]
        cm = np.concatenate([[marker.cm for marker in markers], grid])
        order = np.argsort(cm, kind="stable")
        self.target = population.target
        self.cm = cm[order]
        self.markers = {site: markers[i] for site, i in enumerate(order) if i < len(markers)}
        self.typed = order < len(panel)
        self.on_grid = order >= len(markers)

        # The chance of no arrival since the site before. The X is treated as the models treat it.
        tau = population.tau / 2 if markers[0].chrom == "X" else population.tau
        self.stay = np.exp(-tau * np.diff(self.cm, prepend=-np.inf) / 100).tolist()

        people_that_fit = _STORED_VALUES // (len(cm) * len(population.admixture) ** 2)
        rng = np.random.default_rng(seed)
        self.theta = population.draw(
            rng, int(np.clip(people_that_fit, _FEWEST_PEOPLE, _MOST_PEOPLE))
        )
        self.alleles = self._simulate_alleles(rng)
        self._infer()

    def add_best(self) -> AddedMarker:
        site = int(self.gain.argmax())
        before = self.fraction[site]
        self.typed[site] = True
        self._infer()
        return AddedMarker(self.markers[site], before, self.fraction[site])

    def _simulate_alleles(self, rng: np.random.Generator) -> dict[int, np.ndarray]:
        """[2, people] at each marker's site. A category is drawn by counting the bounds that a uniform passes."""
        n_people = self.theta.shape[1]
        ancestry_bounds = np.cumsum(self.theta, axis=0)[:-1, None]
        ancestry = np.zeros((2, n_people), dtype=np.intp)
        alleles = {}
        for site, stay in enumerate(self.stay):
            for_staying, for_ancestry, for_allele = rng.random((3, 2, n_people))
            ancestry = np.where(
                for_staying < stay, ancestry, (for_ancestry >= ancestry_bounds).sum(axis=0)
            )
            if site in self.markers:
                allele_bounds = np.cumsum(self.markers[site].freqs, axis=0)[:-1]
                drawn = (for_allele >= allele_bounds[:, ancestry]).sum(axis=0)
                alleles[site] = drawn.astype(np.min_scalar_type(len(allele_bounds)))
        return alleles

    def _infer(self) -> None:
        """Set ``fraction``, ``mcse`` and ``gain``, by a pass forwards and one backwards."""
        n_sites = len(self.cm)
        prior = self.theta[:, None] * self.theta

        from_left = np.empty((n_sites, *prior.shape))  # P(pair | markers up to and at the site)
        pairs = prior
        for site in range(n_sites):
            pairs = _advance(pairs, self.stay[site], self.theta)
            if self.typed[site]:
                pairs = self._observe(pairs, site)
            from_left[site] = pairs

        prior_variance = _copies_variance(prior, self.target)
        total_variance = max(prior_variance.sum(), _TINY)
        self.fraction = np.empty(n_sites)
        self.mcse = np.empty(n_sites)
        self.gain = np.full(n_sites, -np.inf)
        # The chain is reversible, so the backward pass is the forward one run from the other end.
        from_right = prior  # P(pair | markers beyond the site)
        divisor = np.maximum(prior, _TINY)
        for site in reversed(range(n_sites)):
            # Each side has the prior in it once.
            posterior = from_left[site] * (from_right / divisor)
            variance_left = _copies_variance(posterior, self.target)
            lost = variance_left.sum() / total_variance
            self.fraction[site] = 1 - lost
            # The standard error of a ratio of two sums over people.
            self.mcse[site] = np.linalg.norm(variance_left - lost * prior_variance) / total_variance
            if self.typed[site]:
                from_right = self._observe(from_right, site)
            elif site in self.markers:
                variance_if_typed = _copies_variance(self._observe(posterior, site), self.target)
                self.gain[site] = lost - variance_if_typed.sum() / total_variance
            from_right = _advance(from_right, self.stay[site], self.theta)

    def _observe(self, pairs: np.ndarray, site: int) -> np.ndarray:
        """Bayes's rule for the unordered pair of alleles at a marker."""
        freqs = self.markers[site].freqs.T  # [populations, alleles]
        first, second = self.alleles[site]
        in_order = freqs[:, None, first] * freqs[None, :, second]
        pairs = pairs * (in_order + in_order.swapaxes(0, 1))
        return pairs / pairs.sum(axis=(0, 1))


def _advance(pairs: np.ndarray, stay: float, theta: np.ndarray) -> np.ndarray:
    """One step of each gamete's chain in turn: it keeps its ancestry, or draws one from theta."""
    pairs = stay * pairs + (1 - stay) * theta[:, None] * pairs.sum(axis=0)
    return stay * pairs + (1 - stay) * theta * pairs.sum(axis=1, keepdims=True)


def _copies_variance(pairs: np.ndarray, target: int) -> np.ndarray:
    """For each person, from symmetric probabilities that need not sum to 1. E[n^2] = E[n] + 2 P(n = 2)."""
    total = pairs.sum(axis=(0, 1))
    mean = 2 * pairs[target].sum(axis=0) / total
    return mean + 2 * pairs[target, target] / total - mean**2


def _by_chromosome(markers: Sequence[Marker]) -> dict[str, list[Marker]]:
    groups: dict[str, list[Marker]] = {}
    for marker in markers:
        groups.setdefault(marker.chrom, []).append(marker)
    return groups


def _best_in_each_bin(candidates: Sequence[Marker], population: Population) -> list[Marker]:
    def merit(marker: Marker) -> float:
        return float(variance_explained(marker.freqs, population.admixture, population.target))

    best = {}
    for marker in sorted(candidates, key=merit):  # a better one comes later, and takes the bin
        best[round(marker.cm / _CANDIDATE_BIN_CM)] = marker
    return list(best.values())
