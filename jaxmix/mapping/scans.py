"""One scan of a fit, as its plots and its page look it up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import InputError
from jaxmix.data.arguments import one_of
from jaxmix.report.genome import on_chromosome
from jaxmix.report.signals import Signals
from jaxmix.results.base import Result, require_result
from jaxmix.scores.peaks import LEVEL, strongest_first

# The tables that hold scans, and what each test is called.
TEST_NAMES = {
    "affected_only": "Affected-only",
    "ancestry_association": "Ancestry association",
    "controls_only": "Controls-only",
    "case_control_difference": "Case-control difference",
}
MAIN_TESTS = ("affected_only", "ancestry_association")
UNNAMED_OUTCOME = "affected"  # that of a study of cases alone


def ranked_peaks(fit: Result) -> pd.DataFrame:
    """Those of every scan, strongest first, with the column ``significant``."""
    peaks = fit.tables["peaks"]
    peaks = strongest_first(peaks) if len(peaks) else peaks
    return peaks.assign(significant=(peaks["p_adjusted"] <= LEVEL).astype(bool))


class FittedScan(NamedTuple):
    """One test of one outcome."""

    fit: Result
    test: str
    outcome: str

    @classmethod
    def every(cls, fit: Result, tests: Sequence[str] = tuple(TEST_NAMES)) -> list[FittedScan]:
        held = [test for test in tests if test in fit.tables]
        return [
            cls(fit, test, outcome)
            for test in held
            for outcome in fit.tables[test]["outcome"].unique()
        ]

    @classmethod
    def by_strength(cls, fit: Result) -> list[FittedScan]:
        """Those that have a peak, in the order of their strongest."""
        if "peaks" not in fit.tables:
            return []
        tops = ranked_peaks(fit)[["test", "outcome"]].drop_duplicates()
        return [cls(fit, test, outcome) for test, outcome in tops.to_numpy()]

    @classmethod
    def chosen(cls, fit: Result, test: str | None, outcome: str | None) -> FittedScan:
        """The first that has the test and the outcome, of which either may be left open."""
        require_result(fit, "fit")
        scans = cls.every(fit)
        if not scans:
            raise InputError(
                "this fit has no scan, which needs a trait and two populations or more"
            )
        if outcome is not None:
            one_of("outcome", outcome, list(dict.fromkeys(scan.outcome for scan in scans)))
            scans = [scan for scan in scans if scan.outcome == outcome]
        if test is not None:
            one_of("test", test, list(dict.fromkeys(scan.test for scan in scans)))
            scans = [scan for scan in scans if scan.test == test]
        return scans[0]

    @property
    def rows(self) -> pd.DataFrame:
        table = self.fit.tables[self.test]
        return table[table["outcome"] == self.outcome]

    @property
    def title(self) -> str:
        title = f"{TEST_NAMES[self.test]} test"
        return title if self.outcome == UNNAMED_OUTCOME else f"{title} of {self.outcome}"

    @property
    def peaks(self) -> pd.DataFrame:
        """Strongest first, with the column ``significant``."""
        table = ranked_peaks(self.fit)
        return table[(table["test"] == self.test) & (table["outcome"] == self.outcome)]

    @property
    def scale(self) -> str:
        """Of the effect of two copies against none."""
        if self.test != "ancestry_association":
            return "risk ratio"
        is_binary = self.fit.arrays["study"]["binary"].sel(outcome=self.outcome)
        return "odds ratio" if is_binary else "difference"

    @property
    def threshold(self) -> dict[str, float]:
        """Its level, z, p and effective_tests; empty if the scan has no z."""
        return self._recorded("thresholds")

    @property
    def inflation(self) -> dict[str, float]:
        """Its factor, low, high and p; empty if the scan has too few tests."""
        return self._recorded("inflation")

    def leading_population(self) -> str:
        """That of the top peak, or of the largest z in a scan that lists none."""
        rows = self.peaks if len(self.peaks) else self.rows.sort_values("z", ascending=False)
        return str(rows["population"].iloc[0])

    def by_population(
        self, population: str | None = None, chrom: str | int | None = None
    ) -> dict[str, pd.DataFrame]:
        """The rows of the population asked for, or else of each. Of two, which mirror each other, one."""
        names = list(self.fit.run["populations"])
        if population is not None:
            names = [one_of("population", population, names)]
        elif len(names) == 2:
            names = [self.leading_population()]
        rows = on_chromosome(self.rows, chrom)
        return {name: rows[rows["population"] == name] for name in names}

    def signals(self) -> Signals:
        populations = list(self.fit.run["populations"])
        rows = self.rows  # each position has a row for each population
        z, p = (rows[name].to_numpy(float).reshape(-1, len(populations)) for name in ("z", "p"))
        # A row with a p and no z still has the sign of its score.
        z = np.where(np.isnan(z), np.sign(rows["score"].to_numpy(float)).reshape(z.shape), z)
        positions = rows.iloc[:: len(populations)]
        return Signals(
            self.title, positions, populations, z, p, self.threshold.get("p"), self.peaks
        )

    def _recorded(self, name: str) -> dict[str, float]:
        return self.fit.run[name].get(self.test, {}).get(self.outcome) or {}
