"""Opening the cohorts, and giving them, their ancestries and their outcomes common names."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.ancestry import Positions
from jaxmix.association.meta.grid import places_of
from jaxmix.association.meta.summaries import folder_of, summary_of
from jaxmix.data import InputError
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.data.sites import chromosome_numbers
from jaxmix.results.run_record import RECORD


@dataclass(frozen=True, eq=False)
class Cohort:
    """One cohort's summary, under the names that the meta-analysis uses.

    Attributes:
        name: For tables and plots.
        place: For messages: its folder, or else its name.
        tests: "score", "information" and "p", by outcome, locus and population.
        outcomes: The summary's table, indexed by outcome.
        shares: The mean admixture of each group of people, indexed by population.
        cautions: The warnings about single outcomes.
        run: The summary's record.
    """

    name: str
    place: str
    tests: xr.Dataset
    outcomes: pd.DataFrame
    shares: pd.DataFrame
    cautions: pd.DataFrame
    run: Mapping[str, Any]

    @cached_property
    def populations(self) -> list[str]:
        return self.shares.index.tolist()

    @cached_property
    def positions(self) -> Positions:
        names, chrom = (self.tests[name].to_numpy().astype(str) for name in ("locus", "chrom"))
        bp = self.tests["bp"].to_numpy().astype(np.int64) if "bp" in self.tests.coords else None
        return Positions(names, chrom, self.tests["cm"].to_numpy(), bp)

    def values(self, name: str, outcome: str, populations: Sequence[str]) -> np.ndarray:
        """A variable of ``tests`` as [loci, populations], with NaN for an ancestry that it lacks."""
        own = self.tests.variables[name].values[self.outcomes.index.get_loc(outcome)]
        values = np.full((len(own), len(populations)), np.nan)
        for column, population in enumerate(populations):
            if population in self.populations:
                values[:, column] = own[:, self.populations.index(population)]
        return values

    def in_order(self, *, by_bp: bool) -> Cohort:
        """With its loci sorted by what they are matched by, and only the first at any one place."""
        tests = self.tests if by_bp else self.tests.drop_vars("bp", errors="ignore")
        positions = replace(self, tests=tests).positions
        keys = pd.DataFrame(
            {"chrom": chromosome_numbers(positions.chrom), "place": places_of(positions)}
        )
        keys = keys.drop_duplicates().sort_values(["chrom", "place"])
        if not keys.index.equals(pd.RangeIndex(len(positions.cm))):  # or it would copy every test
            tests = tests.isel(locus=keys.index.to_numpy())
        # A map may disagree with the base pairs on the order of a few loci.
        cm = pd.Series(tests["cm"].to_numpy()).groupby(keys["chrom"].to_numpy()).cummax()
        return replace(self, tests=tests.assign_coords(cm=("locus", cm.to_numpy())))


def open_cohorts(given: Sequence[Any], names: Sequence[str] | None, log: Log) -> list[Cohort]:
    if len(given) < 2:
        raise InputError(
            "a meta-analysis needs two cohorts or more; give the folder of each one's fit, scan or summary",
            folder_of(given[0]) if given else None,
        )
    cohorts = []
    for number, (source, name) in enumerate(zip(given, _names(given, names), strict=True)):
        log.progress("reading the cohorts", number / len(given))
        summary = summary_of(source)
        folder = folder_of(source)
        if folder is not None:
            log.file(folder / RECORD)
        cohorts.append(
            Cohort(
                name=name,
                place=str(folder or name),
                tests=summary.association,
                outcomes=summary.outcomes.set_index("outcome"),
                shares=summary.tables["ancestries"].set_index("population").drop(columns="share"),
                cautions=summary.tables["cautions"],
                run=summary.run,
            )
        )
    return cohorts


def _names(given: Sequence[Any], names: Sequence[str] | None) -> list[str]:
    """By default those of the folders; or of the folders above, as of A/scan and B/scan."""
    if names is not None:
        if len(names) != len(given) or len(set(names) - {""}) < len(names):
            raise InputError(
                f"--names has {some(names) or 'none'}; give a different name for each of the "
                f"{counted(len(given), 'cohort')}, in their order"
            )
        return list(names)
    numbered = [f"cohort{number}" for number in range(1, len(given) + 1)]
    choices = [
        [fallback] if folder is None else Path(os.path.abspath(folder)).parts[::-1]
        for folder, fallback in zip(map(folder_of, given), numbered, strict=True)
    ]
    for level in range(max(map(len, choices))):
        chosen = [parts[min(level, len(parts) - 1)] for parts in choices]
        if len(set(chosen)) == len(chosen):
            return chosen
    return numbered


def renamed(
    cohorts: Sequence[Cohort], ancestries: Mapping[str, str], outcomes: Mapping[str, str]
) -> list[Cohort]:
    """Each mapping is from OLD, or from COHORT:OLD, to the new name."""
    populations = {cohort.name: cohort.populations for cohort in cohorts}
    own_outcomes = {cohort.name: cohort.outcomes.index.tolist() for cohort in cohorts}
    _check_known("--rename-ancestry", ancestries, populations)
    _check_known("--rename-outcome", outcomes, own_outcomes)

    result = []
    for cohort in cohorts:
        to_population = _new_names("--rename-ancestry", ancestries, cohort, cohort.populations)
        to_outcome = _new_names("--rename-outcome", outcomes, cohort, own_outcomes[cohort.name])
        coords = {"population": list(to_population.values()), "outcome": list(to_outcome.values())}
        result.append(
            replace(
                cohort,
                tests=cohort.tests.assign_coords(coords),
                outcomes=cohort.outcomes.rename(index=to_outcome),
                shares=cohort.shares.rename(index=to_population),
                cautions=cohort.cautions.assign(outcome=cohort.cautions["outcome"].map(to_outcome)),
            )
        )
    return result


def _check_known(flag: str, renames: Mapping[str, str], own: Mapping[str, list[str]]) -> None:
    plain = dict.fromkeys(name for names in own.values() for name in names)
    qualified = {f"{cohort}:{name}" for cohort, names in own.items() for name in names}
    unknown = [old for old in renames if old not in plain and old not in qualified]
    if unknown:
        raise InputError(
            f"{flag} names {some(unknown)}, which no cohort has; give one of {some(plain, 12)}, alone "
            f"or after a cohort's name and a colon. The cohorts are {some(own, 12)}"
        )


def _new_names(
    flag: str, renames: Mapping[str, str], cohort: Cohort, own: Sequence[str]
) -> dict[str, str]:
    new = {old: renames.get(f"{cohort.name}:{old}", renames.get(old, old)) for old in own}
    repeated = [name for name, times in Counter(new.values()).items() if times > 1]
    if repeated:
        sharing = [old for old in own if new[old] == repeated[0]]
        raise InputError(
            f"{flag} would give {' and '.join(sharing)} the one name {repeated[0]}, but they were "
            "tested apart; keep a name for each, or write COHORT:OLD=NEW for another cohort's",
            cohort.place,
        )
    return new
