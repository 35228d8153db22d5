"""Whether two cohorts are the same people, or share some. No ID is needed to tell.

With no effect, the z of two cohorts are correlated as far as their people are the same. The changes of
z from one locus to the next are compared, since those are many, and a true locus moves few of them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from jaxmix.ancestry import Positions
from jaxmix.association.meta.cohorts import Cohort
from jaxmix.association.meta.grid import Interpolation, usual_gap_cm
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log

_SAME_PEOPLE = 0.8  # the correlation above which two cohorts are one
_NOTABLE = 0.1  # less would inflate z^2 by under a tenth
_LEVEL = 1e-4  # the chance of any false alarm in a meta-analysis
_SPACING_CM = 2.0  # of the loci that are compared; nearer ones would be mostly each method's noise
_PEAK_Z = 3.0  # of the two cohorts' mean
_FEWEST_CHANGES = 10
_MOST_OUTCOMES = 25  # of a pair of cohorts; shared people show in any of them
_LAGS = (1, 2, 3)  # at which the changes may be correlated with each other


def check_overlap(common: Mapping[str, Sequence[Cohort]], log: Log) -> None:
    """``common`` gives the cohorts of each outcome."""
    outcomes_of: dict[tuple[Cohort, Cohort], list[str]] = {}
    for outcome, cohorts in common.items():
        for pair in combinations(cohorts, 2):
            outcomes_of.setdefault(pair, []).append(outcome)
    least_evidence = -special.ndtri(_LEVEL / 2 / sum(map(len, outcomes_of.values())))

    for n_done, ((first, second), outcomes) in enumerate(outcomes_of.items()):
        log.progress("comparing the cohorts", n_done / len(outcomes_of))
        comparison = _Comparison(first, second)
        doubtful = {}
        for outcome in outcomes[:: math.ceil(len(outcomes) / _MOST_OUTCOMES)]:
            correlation, evidence = comparison.of(outcome)
            if evidence > least_evidence and correlation > _SAME_PEOPLE:
                raise InputError(
                    f"this is the same cohort as {first.place}, or has most of its people: their tests "
                    f"of {outcome} have a correlation of {correlation:.2f}; give each cohort once",
                    second.place,
                )
            if evidence > least_evidence and correlation > _NOTABLE:
                doubtful[outcome] = correlation
        if doubtful:
            log.warn(
                f"{first.name} and {second.name} seem to share people or relatives, so the combined "
                f"p-values are too small: away from the peaks, their tests of {some(doubtful)} have "
                f"a correlation of up to {max(doubtful.values()):.2f}. Keep each person in one cohort."
            )


class _Comparison:
    """Of two cohorts, at some loci of the one that has fewer."""

    def __init__(self, first: Cohort, second: Cohort) -> None:
        self._coarse, self._fine = sorted((first, second), key=lambda one: len(one.positions.cm))
        self._populations = [name for name in first.populations if name in second.populations]
        positions = self._coarse.positions
        cells = pd.DataFrame({"chrom": positions.chrom, "cell": positions.cm // _SPACING_CM})
        self._loci = cells.drop_duplicates().index.to_numpy()
        names, chrom, cm, bp = positions
        loci = self._loci
        thinned = Positions(names[loci], chrom[loci], cm[loci], None if bp is None else bp[loci])
        self._is_linked = thinned.chrom[1:] == thinned.chrom[:-1]
        fine = self._fine.positions
        generations = self._fine.run["generations"]
        self._interpolation = Interpolation.of(fine, thinned, generations, usual_gap_cm(fine))

    def of(self, outcome: str) -> tuple[float, float]:
        """The size of the correlation, and how many standard errors that is."""
        if not self._populations:
            return 0.0, 0.0
        # The ancestry with most information stands for all.
        information = self._coarse.values("information", outcome, self._populations)
        population = self._populations[np.nansum(information, axis=0).argmax()]
        ours = _z(self._coarse, outcome, population)[self._loci]
        theirs = self._interpolation.scores(_z(self._fine, outcome, population))
        theirs[~self._interpolation.is_covered] = np.nan
        is_known = np.isfinite(ours + theirs)
        if is_known.any() and np.allclose(np.abs(ours[is_known]), np.abs(theirs[is_known]), 1e-4):
            return 1.0, np.inf

        is_calm = np.abs(ours + theirs) < 2 * _PEAK_Z
        is_used = self._is_linked & is_calm[1:] & is_calm[:-1]
        if is_used.sum() < _FEWEST_CHANGES:
            return 0.0, 0.0
        # By ranks, since with few cases a few changes are very large.
        ranks = pd.DataFrame(np.diff([ours, theirs]).T[is_used]).rank().to_numpy()
        ranks = (ranks - ranks.mean(axis=0)) / (ranks.std(axis=0) + 1e-9)
        correlation = abs(ranks.prod(axis=1).mean())
        # Bartlett's formula: smooth series are worth fewer independent pairs.
        shared_lags = sum((ranks[lag:] * ranks[:-lag]).mean(axis=0).prod() for lag in _LAGS)
        n_independent = len(ranks) / (1 + 2 * max(shared_lags, 0))
        return correlation, np.arctanh(correlation) * np.sqrt(max(n_independent - 3, 0))


def _z(cohort: Cohort, outcome: str, population: str) -> np.ndarray:
    score, information = (
        cohort.values(name, outcome, [population])[:, 0] for name in ("score", "information")
    )
    return score / np.sqrt(information)
