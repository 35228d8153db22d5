"""The information map that a marker panel is expected to give, and the markers that would improve it most.

People are simulated at the markers and their ancestry is inferred back from unphased genotypes. With admixture and
frequencies known, the affected-only test extracts the share 1 - E Var(copies | genotypes) / Var(copies).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxmix.design.markers import variance_explained

_PEOPLE = 2000
_FEWEST_PEOPLE = 100
_STORED_VALUES = 30_000_000  # forward probabilities held for one chromosome
_CANDIDATE_BIN_CM = 0.1  # Closer markers may be in linkage disequilibrium, so only the best of them is considered.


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


class Added(NamedTuple):
    marker: Marker
    before: float  # share of information at its position
    after: float


@dataclass(frozen=True)
class Population:
    admixture: np.ndarray  # mean, [populations]
    concentration: float | None  # sum of the Dirichlet parameters; None if everyone has the mean
    tau: float
    target: int  # the risk population

    def draw(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Admixture as [populations, people]."""
        if self.concentration is None:
            return np.repeat(self.admixture[:, None], n, axis=1)
        return rng.dirichlet(self.admixture * self.concentration, n).T


def _advance(values: np.ndarray, stay: float, theta: np.ndarray) -> np.ndarray:
    """One step of both gametes' chains, on probabilities [K, K, people]."""
    values = stay * values + (1 - stay) * theta[:, None] * values.sum(axis=0)
    return stay * values + (1 - stay) * theta * values.sum(axis=1, keepdims=True)


def _emission(freqs: np.ndarray, alleles: np.ndarray) -> np.ndarray:
    """P(unordered pair of alleles | pair of ancestries) as [K, K, people], up to a factor for each person."""
    ordered = freqs.T[:, None, alleles[0]] * freqs.T[None, :, alleles[1]]
    return ordered + ordered.swapaxes(0, 1)


def _copies_variance(probabilities: np.ndarray, target: int) -> np.ndarray:
    """For each person, from symmetric probabilities [K, K, people] that need not sum to 1."""
    total = probabilities.sum(axis=(0, 1))
    mean = 2 * probabilities[target].sum(axis=0) / total
    return mean + 2 * probabilities[target, target] / total - mean**2


class Chromosome:
    """Simulated people on one chromosome, and the information at each of its sites from the markers typed so far.

    The sites are the panel's markers, the candidates and the points of the map, in order of position.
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
        self.population, self.seed, self.cm = population, seed, cm[order]
        self.markers = {site: markers[i] for site, i in enumerate(order) if i < len(markers)}
        self.typed = order < len(panel)
        self.on_grid = order >= len(markers)
        tau = population.tau / (2 if markers[0].chrom == "X" else 1)
        self.stay = np.exp(-tau * np.diff(self.cm, prepend=-np.inf) / 100).tolist()
        fitting = _STORED_VALUES // (len(cm) * len(population.admixture) ** 2)
        self._simulate(int(np.clip(fitting, _FEWEST_PEOPLE, _PEOPLE)))
        self.update()

    def _simulate(self, n: int) -> None:
        rng = np.random.default_rng(self.seed)
        self.theta = self.population.draw(rng, n)
        limits = np.cumsum(self.theta, axis=0)[:-1, None]
        ancestry = np.zeros((2, n), dtype=np.intp)
        self.alleles: dict[int, np.ndarray] = {}
        for site, stay in enumerate(self.stay):
            keep, fresh, allele = rng.random((3, 2, n))
            ancestry = np.where(keep < stay, ancestry, (fresh >= limits).sum(axis=0))
            if site in self.markers:
                bounds = np.cumsum(self.markers[site].freqs, axis=0)[:-1]
                drawn = (allele >= bounds[:, ancestry]).sum(axis=0)
                self.alleles[site] = drawn.astype(np.min_scalar_type(len(bounds)))

    def _observe(self, values: np.ndarray, site: int) -> np.ndarray:
        values = values * _emission(self.markers[site].freqs, self.alleles[site])
        return values / values.sum(axis=(0, 1))

    def update(self) -> None:
        """Set ``fraction`` and ``mcse`` at every site, and ``gain``: what typing a candidate adds at its own site."""
        theta, target, n_sites = self.theta, self.population.target, len(self.cm)
        prior = theta[:, None] * theta
        forward, values = np.empty((n_sites, *prior.shape)), prior
        for site in range(n_sites):
            values = _advance(values, self.stay[site], theta)
            forward[site] = values = self._observe(values, site) if self.typed[site] else values

        complete = _copies_variance(prior, target)
        total = max(complete.sum(), 1e-300)
        self.fraction, self.mcse, self.gain = np.empty(n_sites), np.empty(n_sites), np.full(n_sites, -np.inf)
        # The chain is reversible, so the backward pass is the forward one run from the other end.
        values, divisor = prior, np.maximum(prior, 1e-300)
        for site in reversed(range(n_sites)):
            posterior = forward[site] * (values / divisor)
            missing = _copies_variance(posterior, target)
            lost = missing.sum() / total
            self.fraction[site], self.mcse[site] = 1 - lost, np.linalg.norm(missing - lost * complete) / total
            if self.typed[site]:
                values = self._observe(values, site)
            elif site in self.markers:
                self.gain[site] = lost - _copies_variance(self._observe(posterior, site), target).sum() / total
            values = _advance(values, self.stay[site], theta)

    def add_best(self) -> Added:
        site = int(self.gain.argmax())
        before = self.fraction[site]
        self.typed[site] = True
        self.update()
        return Added(self.markers[site], before, self.fraction[site])


def _by_chromosome(markers: Sequence[Marker]) -> dict[str, list[Marker]]:
    groups: dict[str, list[Marker]] = {}
    for marker in markers:
        groups.setdefault(marker.chrom, []).append(marker)
    return groups


def _best_in_each_bin(candidates: Sequence[Marker], population: Population) -> list[Marker]:
    ranked = sorted(
        candidates, key=lambda m: float(variance_explained(m.freqs, population.admixture, population.target))
    )
    return list({round(marker.cm / _CANDIDATE_BIN_CM): marker for marker in ranked}.values())


def grid_over(markers: Sequence[Marker], step_cm: float) -> dict[str, np.ndarray]:
    """Even points from the first marker of each chromosome to its last, at most ``step_cm`` apart."""
    spans = {
        chrom: (min(m.cm for m in group), max(m.cm for m in group)) for chrom, group in _by_chromosome(markers).items()
    }
    return {
        c: np.linspace(low, high, int(np.ceil((high - low) / step_cm - 1e-9)) + 1) for c, (low, high) in spans.items()
    }


def expected_map(
    population: Population,
    panel: Sequence[Marker],
    grid: dict[str, np.ndarray],
    *,
    candidates: Sequence[Marker] = (),
    add: int = 0,
    seed: int = 0,
) -> tuple[list[MapPoint], list[Added]]:
    """The map, and up to ``add`` candidates in order: each is the one that then adds most at its own position."""
    panels, pools = _by_chromosome(panel), _by_chromosome(candidates)
    chromosomes = {
        chrom: Chromosome(
            stream, population, panels.get(chrom, []), _best_in_each_bin(pools.get(chrom, []), population), points
        )
        for (chrom, points), stream in zip(grid.items(), np.random.SeedSequence(seed).spawn(len(grid)), strict=True)
    }
    before = {chrom: c.fraction for chrom, c in chromosomes.items()}
    added: list[Added] = []
    while len(added) < add:
        best = max(chromosomes.values(), key=lambda c: c.gain.max())
        if best.gain.max() == -np.inf:
            break
        added.append(best.add_best())
    points = [
        MapPoint(chrom, c.cm[site], before[chrom][site], c.fraction[site], c.mcse[site])
        for chrom, c in chromosomes.items()
        for site in np.flatnonzero(c.on_grid)
    ]
    return points, added


def even_spacing(population: Population, freqs: np.ndarray, spacing_cm: float, seed: int = 0) -> float:
    """The mean share of information far from the ends of a chromosome, with like markers at even steps."""
    margin = int(np.clip(np.ceil(300 / population.tau / spacing_cm), 1, 500))
    inner = 40
    panel = [Marker("", "1", spacing_cm * i, freqs) for i in range(-margin, inner + margin + 1)]
    # Gauss-Legendre points in each gap, since information falls steeply just beside a marker.
    nodes, weights = np.polynomial.legendre.leggauss(4)
    grid = spacing_cm * (np.arange(inner)[:, None] + (nodes + 1) / 2).ravel()
    chromosome = Chromosome(np.random.SeedSequence(seed), population, panel, [], grid)
    return float(np.average(chromosome.fraction[chromosome.on_grid], weights=np.tile(weights, inner)))
