"""How z behaves along the genome when nothing is there, learnt from the ancestry itself.

Noise in the place of a trait's residuals goes through the same product as they do. That gives null
scans with the true correlation between tests, whichever program inferred the ancestry.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.association.copies import LEAST_VARIANCE, AdjustedCopies
from jaxmix.association.cumulants import normal_error
from jaxmix.association.null_model import whitening
from jaxmix.association.summary import LEVEL
from jaxmix.data.sites import runs

_N_DRAWS = 512
_LOCI_FOR_SHAPE = 64
# The p of one test at which the family's tail is estimated. Between them it is interpolated.
_TAILS = np.array([0.3, 0.08, 0.012, 2.7e-3, 5e-4, 6e-5, 7e-6, 4e-8, 1e-15, 1e-80])
_USUAL_THRESHOLD = 4.0  # of |z|
_MEDIAN_CHI2 = 0.454936  # on 1 df
_DECAY_CM = 10.0  # the distance at which the decay of correlation is measured
_USUAL_GENERATIONS = 6.0  # since admixture; it stands in where no loci are linked
_GENERATIONS_RANGE = (2.0, 100.0)


def _log_hazard(p: np.ndarray | float) -> np.ndarray:
    """log(-log(1 - p)). Those of independent families add, once the first log is undone."""
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-np.asarray(p)))


class Family(NamedTuple):
    """A family of tests, as the log of the number of independent ones that it is worth at ``_TAILS``."""

    log_tests: np.ndarray

    def times(self, repeats: float) -> Family:
        return Family(np.maximum(self.log_tests + np.log(repeats), 0))

    def adjusted(self, p: np.ndarray) -> np.ndarray:
        """The chance that some test of the family has so small a p."""
        of_one = _log_hazard(p)
        log_tests = np.interp(of_one, _log_hazard(_TAILS)[::-1], self.log_tests[::-1])
        return -np.expm1(-np.exp(of_one + log_tests))

    def threshold(self, level: float = LEVEL) -> float:
        """The p whose adjusted value is ``level``."""
        of_family = _log_hazard(_TAILS) + self.log_tests
        log_tests = np.interp(_log_hazard(level), of_family[::-1], self.log_tests[::-1])
        return float(-np.expm1(-np.exp(_log_hazard(level) - log_tests)))


def family_of(chromosomes: list[np.ndarray], rng: np.random.Generator) -> Family:
    """From each chromosome's null draws [draws, tests, df], which are standard normal in each test."""
    hazards = sum(_hazards(draws, rng) for draws in chromosomes if draws.shape[1])
    hazards = np.minimum.accumulate(np.maximum(hazards, -np.log1p(-_TAILS)))
    return Family(np.log(hazards) - _log_hazard(_TAILS))


def _hazards(draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """-log(1 - the chance that some test of a chromosome passes), at each of ``_TAILS``.

    That chance is m p E[1 / the number of the m tests that pass], given that one picked at random
    does (Owen, Maximov and Chertkov 2019). It is as precise far in the tail as near it.
    """
    n_draws, n_tests, df = draws.shape
    strata = (np.arange(n_draws) + 0.5) / n_draws
    picked = (strata * n_tests).astype(int)
    of_picked = draws[np.arange(n_draws), picked]
    radius = np.linalg.norm(of_picked, axis=1)

    # Each draw's picked test is moved outwards along its own direction, and every other test
    # follows by its correlation with that direction.
    direction = of_picked / np.maximum(radius, 1e-12)[:, None]
    along = np.einsum("bpd,pd->pb", draws[:, picked], direction)
    correlation = (along @ draws.reshape(n_draws, -1) / n_draws).reshape(draws.shape)

    quantiles = rng.permutation(strata)
    hazards = []
    for p in _TAILS:
        shift = np.sqrt(special.chdtri(df, quantiles * p)) - radius
        moved = draws + shift.astype(np.float32)[:, None, None] * correlation
        n_passing = (np.einsum("btd,btd->bt", moved, moved) >= special.chdtri(df, p)).sum(axis=1)
        of_chromosome = n_tests * p * np.mean(1 / np.maximum(n_passing, 1))
        hazards.append(-np.log1p(-np.clip(of_chromosome, p, 0.9999)))
    return np.array(hazards)


def _crossing_rate(correlation: np.ndarray) -> np.ndarray:
    """In proportion to how often z rises through the threshold between two such neighbours.

    This is d nu(z sqrt(2 d)), where d is 1 - correlation and nu allows for the spacing of the tests
    (Siegmund and Yakir 2007).
    """
    d = np.clip(1 - correlation, 1e-9, 1)
    half = _USUAL_THRESHOLD * np.sqrt(2 * d) / 2
    density = np.exp(-(half**2) / 2) / np.sqrt(2 * np.pi)
    return d * (special.ndtr(half) - 0.5) / half / (half * special.ndtr(half) + density)


def _neighbour_correlation(
    information: np.ndarray, at_probes: np.ndarray, probed: np.ndarray
) -> np.ndarray:
    """Var(b - a) = Var(a) + Var(b) - 2 Cov(a, b), solved for the correlation: [probes, K]."""
    here = information[probed]
    following = information[probed + 1]
    with np.errstate(invalid="ignore", divide="ignore"):
        return (here + following - at_probes) / (2 * np.sqrt(here * following))


def inflation_factor(z: np.ndarray) -> np.ndarray:
    """The median z^2 over its null value, along the last axis."""
    return np.median(z * z, axis=-1) / _MEDIAN_CHI2


@dataclass(frozen=True, eq=False)
class NullGenome:
    """The null law of a scan in which everybody has one weight.

    Attributes:
        single: The family of the tests of each ancestry.
        joint: That of the joint tests, if there are more than two ancestries.
        generations: The rate at which the correlation of ancestry decays, for each Morgan.
        spread: The sd of the log of the mean z^2, from one null scan to another.
        probed: The first locus of each probe.
        skewness, kurtosis: Of each ancestry's copies at a usual locus, [K]; 0 for a normal law.
        neighbours: The correlation of z there with z at the next locus, [probes, K].
    """

    single: Family
    joint: Family | None
    generations: float
    spread: float
    probed: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray
    neighbours: np.ndarray

    @classmethod
    def of(
        cls, copies: AdjustedCopies, n_people: int, seed: int, report: Callable[[str, float], None]
    ) -> NullGenome:
        rng = np.random.default_rng(seed)
        scores, variances = _null_scores(copies, n_people, rng, report)

        single = []
        joint = []
        tested = copies.tested_contrasts.astype(np.float32)
        for run in runs(copies.positions.chrom):
            single.append(_standardised((scores[:, run] @ tested.T).reshape(_N_DRAWS, -1, 1)))
            if copies.n_free > 1:
                joint.append(_standardised(scores[:, run]))
        squares = sum(np.square(draws).sum(axis=(1, 2)) for draws in single)
        skewness, kurtosis = _shape_of_copies(copies)
        return cls(
            single=family_of(single, rng),
            joint=family_of(joint, rng) if joint else None,
            generations=_generations(copies, scores),
            spread=float(np.log(squares + 1e-30).std()),
            probed=copies.probed,
            skewness=skewness,
            kurtosis=kurtosis,
            neighbours=_neighbour_correlation(variances, variances[copies.n_loci :], copies.probed),
        )

    def roughness(self, information: np.ndarray, at_probes: np.ndarray) -> float:
        """How many of these null scans one trait's is worth, from its own information.

        A trait may be known only in people of older admixture, and a mixed model leans on the
        differences between relatives. Both make z change more quickly along the genome.
        """
        correlation = _neighbour_correlation(information, at_probes, self.probed)
        is_known = np.isfinite(correlation) & np.isfinite(self.neighbours)
        if not is_known.any():
            return 1.0
        of_trait = _crossing_rate(correlation[is_known]).sum()
        return float(of_trait / _crossing_rate(self.neighbours[is_known]).sum())

    def normal_errors(self, residuals: np.ndarray) -> np.ndarray:
        """For each ancestry, the share by which a normal p near the threshold is too small.

        Given the ``residuals`` of the people who have a trait, the score is a weighted sum of their
        ancestries.
        """
        weights = residuals / np.linalg.norm(residuals)
        third = np.sum(weights**3) * self.skewness
        # The test's variance is that of the ancestry as it fell, which takes up a normal's part.
        fourth = (np.sum(weights**4) - 3 / len(weights)) * self.kurtosis
        return normal_error(third, fourth, _USUAL_THRESHOLD**2)


def _shape_of_copies(copies: AdjustedCopies) -> tuple[np.ndarray, np.ndarray]:
    """Each ancestry's median skewness and excess kurtosis, over some loci at which it varies."""
    moments = []
    for locus in np.unique(np.linspace(0, copies.n_loci - 1, _LOCI_FOR_SHAPE).astype(int)).tolist():
        x = copies.contrasts @ copies.read(locus, 1)[0]
        squares = x * x
        moments.append(
            [squares.mean(axis=1), (squares * x).mean(axis=1), (squares * squares).mean(axis=1)]
        )
    shape = np.zeros((2, len(copies.contrasts)))
    for population, (second, third, fourth) in enumerate(np.transpose(moments)):
        varies = second > LEAST_VARIANCE
        if varies.any():
            shape[0, population] = np.median(third[varies] / second[varies] ** 1.5)
            shape[1, population] = np.median(fourth[varies] / second[varies] ** 2) - 3
    return shape[0], shape[1]


def _null_scores(
    copies: AdjustedCopies,
    n_people: int,
    rng: np.random.Generator,
    report: Callable[[str, float], None],
) -> tuple[np.ndarray, np.ndarray]:
    """The scores of noise [draws, rows, D], and each ancestry's exact variance [rows, K]."""
    noise = rng.standard_normal((_N_DRAWS, n_people), np.float32)
    scores = np.empty((_N_DRAWS, copies.n_rows, copies.n_free), np.float32)
    variances = np.empty((copies.n_rows, len(copies.contrasts)))
    for span, tile in copies.tiles(n_people):
        report("finding the threshold", span.start / copies.n_rows)
        scores[:, span] = np.tensordot(noise, tile, (1, 2))
        covariance = np.einsum("lan,lbn->lab", tile, tile)
        variances[span] = np.einsum("ka,lab,kb->lk", copies.contrasts, covariance, copies.contrasts)
    # What is left of an ancestry that does not vary is rounding error, and no test.
    scores[:, variances.max(axis=1) < LEAST_VARIANCE * n_people] = 0
    return scores, variances


def _standardised(scores: np.ndarray) -> np.ndarray:
    """Scores [draws, tests, df] with the covariance I in each test, less the tests that have none."""
    covariance = np.einsum("bta,btc->tac", scores, scores).astype(float) / len(scores)
    varies = covariance.any(axis=(1, 2))
    roots = whitening(covariance[varies]).astype(np.float32)
    return np.einsum("bta,tac->btc", scores[:, varies], roots)


def _generations(copies: AdjustedCopies, scores: np.ndarray) -> float:
    """g in exp(-g d), from the correlation of loci that are d Morgans, and about 10 cM, apart."""
    positions = copies.positions
    products = []
    squares = []
    morgans = []
    for run in runs(positions.chrom):
        cm = positions.cm[run]
        partner = np.searchsorted(cm, cm + _DECAY_CM)
        first = np.flatnonzero(partner < len(cm))
        here = scores[:, run][:, first]
        there = scores[:, run][:, partner[first]]
        products.append(np.vdot(here, there))
        squares.append((np.vdot(here, here) + np.vdot(there, there)) / 2)
        morgans.append((cm[partner[first]] - cm[first]) / 100)
    if not sum(squares):
        return _USUAL_GENERATIONS
    correlation = max(sum(products) / sum(squares), 1e-3)
    return float(
        np.clip(-np.log(correlation) / np.concatenate(morgans).mean(), *_GENERATIONS_RANGE)
    )
