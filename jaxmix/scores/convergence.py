"""Whether a run has converged, and if not, by how much it falls short."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data.errors import some
from jaxmix.inference.observers import Recorded
from jaxmix.scores.means import mean_and_sd
from jaxmix.scores.moments import LITTLE_INFORMATION, MAX_Z_ERROR

# What every parameter of the summary must reach.
MAX_RHAT = 1.01
MIN_ESS = 400

# A person's mean admixture has converged when its Monte Carlo error is under either of these.
_PERSON_ERROR_IN_SD = 0.1  # of its posterior sd
_NEGLIGIBLE_ERROR = 0.002

_NAMES_SHOWN = 3  # in the message of a failure


class Verdict(NamedTuple):
    shortfall: float  # roughly how many times more draws are needed; at most 1 when all passes
    failures: list[str]


class _Check(NamedTuple):
    """One diagnostic, over all that it is applied to."""

    shortfalls: pd.Series  # by name; above 1 is a failure
    complaint: str  # the names that fail follow it

    @classmethod
    def of(cls, shortfalls: np.ndarray | pd.Series, names: Sequence[str], complaint: str) -> _Check:
        """A diagnostic that could not be computed has failed."""
        known = np.nan_to_num(np.asarray(shortfalls, float), nan=np.inf)
        return cls(pd.Series(known, names), complaint)


def judge(
    summary: pd.DataFrame,
    scans: Mapping[str, pd.DataFrame],
    means: Recorded,
    n_people: int,
) -> Verdict:
    """The verdict on the parameters of ``summary``, the scans' z and each person's admixture."""
    ess_shortfalls = MIN_ESS / summary.ess_bulk
    rhat_shortfalls = (summary.rhat - 1) / (MAX_RHAT - 1)
    checks = [
        _Check.of(ess_shortfalls, summary.parameter, f"fewer than {MIN_ESS} effective draws of"),
        _Check.of(rhat_shortfalls, summary.parameter, f"R-hat above {MAX_RHAT} for"),
        *(_scan_check(name, table) for name, table in scans.items()),
        _admixture_check(means, n_people),
    ]
    return _verdict(checks)


def judge_scans(scans: Mapping[str, pd.DataFrame]) -> Verdict:
    """The verdict on the scans' z alone."""
    return _verdict([_scan_check(name, table) for name, table in scans.items()])


def _scan_check(name: str, table: pd.DataFrame) -> _Check:
    rows = table[table.info_fraction >= LITTLE_INFORMATION]
    shortfalls = (rows.z_mcse / MAX_Z_ERROR) ** 2  # an error falls as the square root of the draws
    complaint = f"a Monte Carlo error above {MAX_Z_ERROR} in the {name.replace('_', ' ')} z of"
    return _Check.of(shortfalls, rows.locus + " " + rows.population, complaint)


def _admixture_check(means: Recorded, n_people: int) -> _Check:
    _, posterior_sd = mean_and_sd(means, "admixture")
    allowed = np.maximum(_PERSON_ERROR_IN_SD * posterior_sd, _NEGLIGIBLE_ERROR)
    admixture_alone = Recorded({"admixture": means.sums["admixture"]}, means.counts, {})
    _, error = admixture_alone.jackknife(lambda x: x["admixture"])
    shortfalls = (error / allowed)[:n_people].max(1) ** 2  # the rows beyond are padding
    names = [f"person {i + 1}" for i in range(n_people)]
    return _Check.of(shortfalls, names, "too much Monte Carlo error in the admixture of")


def _verdict(checks: Sequence[_Check]) -> Verdict:
    failures = []
    for shortfalls, complaint in checks:
        failing = shortfalls[shortfalls > 1].sort_values(ascending=False)
        if len(failing):
            failures.append(f"{complaint} {some(failing.index, _NAMES_SHOWN)}")
    worst = max((check.shortfalls.max() for check in checks if len(check.shortfalls)), default=0)
    return Verdict(float(worst), failures)
