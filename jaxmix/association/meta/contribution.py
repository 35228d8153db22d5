"""What one cohort adds to the tests of one outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from jaxmix.association.meta.case_law import LEAST_Z, CaseLaw, Margins
from jaxmix.association.meta.cohorts import Cohort
from jaxmix.association.meta.correlation import Correlation
from jaxmix.association.meta.grid import Interpolation
from jaxmix.association.meta.pooling import Pool

_LEAST_P = 1e-300  # a smaller one has underflowed, or nearly


@dataclass(frozen=True, eq=False)
class Contribution:
    """The arrays are [loci of the grid, tested ancestries], and 0 where the cohort has no test.

    Attributes:
        cohort: Whose it is.
        people, cases: Who have the outcome. ``cases`` is None for a quantitative one.
        margins: Of each tested ancestry; none for a quantitative outcome.
        interpolation: From the cohort's loci to the grid.
        correlation: Of the cohort's z.
        own_information: At the cohort's own loci.
        score, calibrated, information: As in a ``Pool``.
    """

    cohort: Cohort
    people: int
    cases: int | None
    margins: Sequence[Margins]
    interpolation: Interpolation
    correlation: Correlation
    own_information: np.ndarray
    score: np.ndarray
    calibrated: np.ndarray
    information: np.ndarray

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        interpolation: Interpolation,
        outcome: str,
        populations: Sequence[str],
        *,
        standardise: bool,
    ) -> Contribution:
        row = cohort.outcomes.loc[outcome]
        people = int(row["n"])
        cases = int(row["cases"]) if row["binary"] else None
        information = cohort.values("information", outcome, populations)
        z = cohort.values("score", outcome, populations) / np.sqrt(information)
        p = cohort.values("p", outcome, populations)
        information = np.where(np.isnan(z), 0, information)
        if standardise and cases is None:
            information *= row["sd"] ** 2

        margins = []
        if cases is not None:
            shares = cohort.shares.reindex(populations, fill_value=0.0).to_numpy()
            usual = np.median(information, axis=0)
            margins = [Margins.of(people, cases, *own) for own in zip(shares, usual, strict=True)]
        calibrated_z = _calibrated(z, p, margins)
        correlation = Correlation.of(z, information, cohort.positions, cohort.run["generations"])
        on_grid = interpolation.information(information, correlation)

        def score_on_grid(own_z: np.ndarray) -> np.ndarray:
            own_score = np.nan_to_num(own_z) * np.sqrt(information)
            return np.where(on_grid > 0, interpolation.scores(own_score), 0)

        return cls(
            cohort=cohort,
            people=people,
            cases=cases,
            margins=margins,
            interpolation=interpolation,
            correlation=correlation,
            own_information=information,
            score=score_on_grid(z),
            calibrated=score_on_grid(calibrated_z),
            information=on_grid,
        )


def _calibrated(z: np.ndarray, p: np.ndarray, margins: Sequence[Margins]) -> np.ndarray:
    """The z that have these p, by the law with which they will be summed.

    That law is only a likeness of the true one. So what the cohort's own saddlepoint found is kept.
    """
    is_far = (np.abs(z) > LEAST_Z) & (p > _LEAST_P)
    size = -special.ndtri(p / 2)
    for ancestry, own in enumerate(margins):
        law = CaseLaw.of([own], information=np.ones((1, 1)))
        size[:, ancestry] = law.size_that_gives(size[:, ancestry])
    return np.where(is_far, np.copysign(size, z), z)


def pool_of(parts: Sequence[Contribution], ancestry: int, loci: np.ndarray) -> Pool:
    """The tests of one of the tested ancestries, at some loci of the grid."""
    score = np.array([part.score[loci, ancestry] for part in parts])
    calibrated = np.array([part.calibrated[loci, ancestry] for part in parts])
    information = np.array([part.information[loci, ancestry] for part in parts])
    law = None
    if parts[0].margins:
        law = CaseLaw.of([part.margins[ancestry] for part in parts], information)
    return Pool(score, calibrated, information, law)
