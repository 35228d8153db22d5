"""One outcome's combined tests, judged against the genome: its peaks, estimates and cautions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxmix.ancestry import Positions
from jaxmix.association.firth import NORMAL_975
from jaxmix.association.meta.contribution import Contribution, pool_of
from jaxmix.association.meta.pooling import normal_p
from jaxmix.association.meta.threshold import NullLaws
from jaxmix.association.null_genome import inflation_factor
from jaxmix.association.peaks import Summit, find_peaks

# The arrays of association.nc, and the type in which each is kept.
VARIABLES = {
    **dict.fromkeys(("n", "cohorts"), np.int32),
    **dict.fromkeys(("effect", "se", "z", "information"), np.float32),
    **dict.fromkeys(("p", "p_adjusted", "p_random", "p_heterogeneity"), np.float64),
    **dict.fromkeys(("effect_random", "se_random", "sd_between", "q", "i2"), np.float32),
    "firth": np.int8,
}
_SIGNED = ("effect", "z", "effect_random")

_LARGEST_LOG = 700  # whose exp is finite
# Inflation gives a caution if the mean z^2 is this high, and chance is this unlikely to be why.
_LEAST_INFLATION = 1.15
_INFLATION_LEVEL = 0.005  # over all the outcomes


class SharedFacts(NamedTuple):
    """What is the same for every outcome."""

    grid: Positions
    populations: Sequence[str]
    is_flagged: (
        np.ndarray
    )  # for each locus, whether its mean ancestry is implausible in some cohort
    nulls: NullLaws
    n_outcomes: int
    standardise: bool


def tested_of(populations: Sequence[str]) -> Sequence[str]:
    """Two ancestries are one test."""
    return populations[:1] if len(populations) == 2 else populations


class CombinedOutcome:
    """``arrays`` gives the outcome's part of association.nc, and ``rows`` that of each table."""

    def __init__(
        self,
        shared: SharedFacts,
        name: str,
        populations: Sequence[str],
        parts: Sequence[Contribution],
    ) -> None:
        """``populations`` are those of the outcome's cohorts. ``parts`` have ``tested_of`` them."""
        self._shared = shared
        self._name = name
        self._populations = populations
        self._parts = parts
        self._is_binary = parts[0].cases is not None
        self._people = sum(part.people for part in parts)
        self._cases = sum(part.cases or 0 for part in parts) if self._is_binary else None
        self._null = shared.nulls.of(parts)
        self._threshold = self._null.family.threshold()

        shape = (len(shared.grid.cm), len(populations))
        self._values = {name: _blank(shape, kind) for name, kind in VARIABLES.items()}
        self._is_tested = np.sum([part.information for part in parts], axis=0) > 0
        for ancestry, is_tested in enumerate(self._is_tested.T):
            self._test(ancestry, np.flatnonzero(is_tested))

        generations = np.average(
            [part.cohort.run["generations"] for part in parts],
            weights=[part.information.sum() for part in parts],
        )
        self._summits = find_peaks(
            self._values["z"], self._values["p"], self._threshold, shared.grid, float(generations)
        )
        if self._is_binary:
            self._refit_the_strongest()

    def arrays(self) -> dict[str, np.ndarray]:
        """[loci, every ancestry of the meta-analysis]."""
        populations = list(self._shared.populations)
        columns = [populations.index(name) for name in self._populations]
        arrays = {}
        for name, kind in VARIABLES.items():
            arrays[name] = _blank((len(self._shared.grid.cm), len(populations)), kind).astype(kind)
            arrays[name][:, columns] = self._values[name]
        return arrays

    def rows(self) -> dict[str, list[dict[str, Any]]]:
        z_away = self._z_away_from_the_top()
        rows = {
            "outcomes": [self._outcome_row(z_away)],
            "cautions": self._cautions(z_away),
            "peaks": [],
            "peak_effects": [],
        }
        for summit in self._summits:
            *by_cohort, together = self._estimates(summit)
            rows["peaks"].append(self._peak_row(summit, together))
            rows["peak_effects"] += by_cohort
        return rows

    @property
    def _is_mirrored(self) -> bool:
        return len(self._populations) == 2

    def _put(self, ancestry: int, loci: np.ndarray, columns: Mapping[str, Any]) -> None:
        for name, values in columns.items():
            self._values[name][loci, ancestry] = values
            if self._is_mirrored:
                self._values[name][loci, 1] = -values if name in _SIGNED else values

    def _test(self, ancestry: int, loci: np.ndarray) -> None:
        pool = pool_of(self._parts, ancestry, loci)
        p = normal_p(pool.deviate)
        people = np.array([part.people for part in self._parts])
        columns = {
            "n": people @ (pool.information > 0),
            "cohorts": pool.n_cohorts,
            "z": pool.z,
            "information": pool.information.sum(axis=0),
            "p": p,
            "p_adjusted": self._null.family.adjusted(p),
            **pool.score_effects(),
            **pool.heterogeneity(),
        }
        self._put(ancestry, loci, columns)

    def _refit_the_strongest(self) -> None:
        """The score's own estimate of a large odds ratio can be far too large with few cases."""
        is_strong = self._values["p"] <= self._threshold
        for summit in self._summits:
            is_strong[summit.locus, 0 if self._is_mirrored else summit.population] = True
        for ancestry in range(self._is_tested.shape[1]):
            loci = np.flatnonzero(is_strong[:, ancestry])
            if len(loci):
                effects = pool_of(self._parts, ancestry, loci).firth_effects()
                self._put(ancestry, loci, {**effects, "firth": 1})

    def _is_significant(self, summit: Summit) -> bool:
        return bool(self._values["p"][summit.locus, summit.population] <= self._threshold)

    def _outcome_row(self, z_away: np.ndarray) -> dict[str, Any]:
        top = self._summits[0]
        return {
            "outcome": self._name,
            "n": self._people,
            "cases": self._cases,
            "inflation": float(inflation_factor(z_away)),
            "threshold_p": self._threshold,
            "top_locus": str(self._shared.grid.names[top.locus]),
            "top_p": self._values["p"][top.locus, top.population],
            "top_population": self._populations[top.population],
            "top_p_adjusted": self._values["p_adjusted"][top.locus, top.population],
            "peaks": sum(map(self._is_significant, self._summits)),
            "cohorts": len(self._parts),
        }

    def _estimates(self, summit: Summit) -> list[dict[str, Any]]:
        """The row of ``peak_effects`` of each cohort that has this test, and last one of them all."""
        ancestry = 0 if self._is_mirrored else summit.population
        sign = 1 if ancestry == summit.population else -1
        pool = pool_of(self._parts, ancestry, np.array([summit.locus])).apart_and_together()
        information = pool.information.sum(axis=0)
        rows = []
        for column, (effect, *ends) in enumerate(sign * np.transpose(pool.estimate())):
            row = {
                "outcome": self._name,
                "population": self._populations[summit.population],
                "locus": str(self._shared.grid.names[summit.locus]),
                **self._on_the_scale("effect", effect, sorted(ends)),
                "p": normal_p(pool.deviate[column]),
                "weight": information[column] / information[-1],
            }
            rows.append(row)

        counted = [part for part in self._parts if part.information[summit.locus, ancestry] > 0]
        for row, part in zip(rows[:-1], counted, strict=True):
            row |= {"cohort": part.cohort.name, "n": part.people, "cases": part.cases}
        return rows

    def _on_the_scale(self, name: str, effect: float, ends: Sequence[float]) -> dict[str, float]:
        values = np.array([effect, *ends])
        if self._is_binary:
            values = np.exp(np.clip(values, -_LARGEST_LOG, _LARGEST_LOG))
        return dict(zip((name, f"{name}_low", f"{name}_high"), values, strict=True))

    def _peak_row(self, summit: Summit, together: Mapping[str, Any]) -> dict[str, Any]:
        grid = self._shared.grid
        top = {name: x[summit.locus, summit.population] for name, x in self._values.items()}
        ends = [summit.first, summit.last]
        cm_from, cm_to = grid.cm[ends]
        bp_from, bp_to = (None, None) if grid.bp is None else grid.bp[ends]
        random_ends = top["effect_random"] + NORMAL_975 * top["se_random"] * np.array([-1, 1])
        difference = "difference in sd" if self._shared.standardise else "difference"
        return {
            **top,
            **together,
            **self._on_the_scale("effect_random", top["effect_random"], random_ends),
            "test": "ancestry_association",
            "chrom": str(grid.chrom[summit.locus]),
            "cm": grid.cm[summit.locus],
            "scale": "odds ratio" if self._is_binary else difference,
            "cm_from": cm_from,
            "cm_to": cm_to,
            "bp_from": bp_from,
            "bp_to": bp_to,
            "flagged": int(self._shared.is_flagged[summit.first : summit.last + 1].any()),
        }

    def _z_away_from_the_top(self) -> np.ndarray:
        """Without the strongest significant peak, unless that is most of the genome."""
        is_counted = np.isfinite(self._values["z"])
        top = self._summits[0]
        if self._is_significant(top) and 2 * is_counted[top.region].sum() <= is_counted.sum():
            is_counted[top.region] = False
        return self._values["z"][is_counted]

    def _cautions(self, z_away: np.ndarray) -> list[dict[str, Any]]:
        """What is too slight to see in any one cohort adds up, if they all have it."""
        spread = self._null.spread
        if self._cases is not None:  # a few cases may happen to vary more than others
            spread = np.sqrt(spread**2 + 0.5 / min(self._cases, self._people - self._cases))
        deviations = -special.ndtri(_INFLATION_LEVEL / self._shared.n_outcomes)
        mean_square = float(np.mean(z_away**2))
        if mean_square <= max(_LEAST_INFLATION, np.exp(deviations * spread)):
            return []
        caution = (
            "The combined z are inflated; see outcomes.tsv. People or relatives in more than one "
            "cohort, a missing covariate and many true loci all do this."
        )
        return [{"outcome": self._name, "cohort": "", "caution": caution}]


def _blank(shape: tuple[int, int], kind: type) -> np.ndarray:
    """Where there is no test a count is 0, and any other value NaN."""
    return np.zeros(shape, int) if np.issubdtype(kind, np.integer) else np.full(shape, np.nan)
