"""Whether a run has converged, and if not, by how much it falls short."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data.errors import some
from jaxmix.inference.observers import Recorded
from jaxmix.scores.means import mean_and_sd
from jaxmix.scores.moments import LITTLE_INFORMATION, MAX_Z_ERROR

MAX_RHAT, MIN_ESS = 1.01, 400
# A person's mean admixture has converged when its error is a tenth of its posterior sd, or is too small to matter.
_PERSON_ERROR_IN_SD, _NEGLIGIBLE_ERROR = 0.1, 0.002


class Verdict(NamedTuple):
    shortfall: float  # roughly how many times more draws are needed; at most 1 when every diagnostic passes
    failures: list[str]


def judge(summary: pd.DataFrame, scans: Mapping[str, pd.DataFrame], means: Recorded, n_people: int) -> Verdict:
    own = Recorded({"admixture": means.sums["admixture"]}, means.counts, {})
    allowed = np.maximum(_PERSON_ERROR_IN_SD * mean_and_sd(means, "admixture")[1], _NEGLIGIBLE_ERROR)
    ratios = (own.jackknife(lambda x: x["admixture"])[1] / allowed)[:n_people].max(1) ** 2
    return _verdict(
        _check(MIN_ESS / summary.ess_bulk, summary.parameter, f"fewer than {MIN_ESS} effective draws of"),
        _check((summary.rhat - 1) / (MAX_RHAT - 1), summary.parameter, f"R-hat above {MAX_RHAT} for"),
        *(_scan_check(name, table) for name, table in scans.items()),
        _check(ratios, [f"person {i + 1}" for i in range(n_people)], "too much Monte Carlo error in the admixture of"),
    )


def judge_scans(scans: Mapping[str, pd.DataFrame]) -> Verdict:
    return _verdict(*(_scan_check(name, table) for name, table in scans.items()))


def _check(ratios: object, names: object, what: str) -> tuple[pd.Series, str]:
    return pd.Series(np.nan_to_num(np.asarray(ratios, float), nan=np.inf), names), what


def _scan_check(name: str, table: pd.DataFrame) -> tuple[pd.Series, str]:
    rows = table[table.info_fraction >= LITTLE_INFORMATION]
    what = f"a Monte Carlo error above {MAX_Z_ERROR} in the {name.replace('_', ' ')} z of"
    return _check((rows.z_mcse / MAX_Z_ERROR) ** 2, rows.locus + " " + rows.population, what)


def _verdict(*checks: tuple[pd.Series, str]) -> Verdict:
    failing = [(ratios[ratios > 1].sort_values(ascending=False), what) for ratios, what in checks]
    shortfall = max((ratios.max() for ratios, _ in checks if len(ratios)), default=0)
    return Verdict(float(shortfall), [f"{what} {some(ratios.index, 3)}" for ratios, what in failing if len(ratios)])
