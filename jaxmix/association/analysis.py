"""One batch of outcomes, from their null models to their peaks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from jaxmix.association.findings import COLUMNS, Findings, table_of
from jaxmix.association.firth import FirthRegression
from jaxmix.association.null_genome import NullGenome, inflation_factor
from jaxmix.association.null_model import NullModel, Unfittable, fit_null_model
from jaxmix.association.peaks import Summit, find_peaks
from jaxmix.association.score_tests import Scores, Tester
from jaxmix.data import Outcome

TEST = "ancestry_association"

_MOST_FIRTH_ROWS = 30  # of a trait's significant rows, besides the tops of its peaks
_NORMAL_975 = float(special.ndtri(0.975))
_LOGISTIC_VARIANCE = np.pi**2 / 3  # stands for the residual variance of a binary trait

# Inflation gives a caution if the mean z^2 is this high, and chance is this unlikely to be why.
_LEAST_INFLATION = 1.15
_INFLATION_LEVEL = 0.005  # over all the scan's outcomes
# So does a quantitative trait of this kurtosis, if it acts like a trait with under so many cases.
_MOST_KURTOSIS = 15
_FEWEST_INFLUENTIAL = 200

_BY_POPULATION = ("outcome", "locus", "population")


class _Fitted(NamedTuple):
    """An outcome, and what is still needed of its null model once the batch has its weights."""

    outcome: Outcome
    model: NullModel
    slot: int  # in the batch


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that is the same for every outcome.

    Attributes:
        tester: The ancestry, the covariates and the random effects.
        null: The null law of the genome.
        is_flagged: For each locus, whether its mean ancestry is implausible.
        n_outcomes: In the whole scan, with any other parts of it.
    """

    tester: Tester
    null: NullGenome
    is_flagged: np.ndarray
    n_outcomes: int

    def of(self, outcomes: Sequence[Outcome], report: Callable[[float], None]) -> Findings:
        """``report`` is told the share of the batch that is done."""
        tester = self.tester
        rows: dict[str, list[Any]] = {name: [] for name in COLUMNS}
        batch = tester.empty_batch()
        fitted = []
        for slot, outcome in enumerate(outcomes):
            report(slot / len(outcomes) / 2)
            try:
                model = fit_null_model(outcome, tester.design, tester.effects)
            except Unfittable as fault:
                rows["skipped"].append((outcome.name, str(fault)))
                continue
            batch.fill(slot, outcome.values if outcome.binary else None, model, tester)
            # The large arrays are in the batch now.
            small = model._replace(precision=np.empty(0), explained=np.empty(0))
            fitted.append(_Fitted(outcome, small, slot))
        scores = tester.scores(batch, lambda share: report(0.5 + share / 2))

        tested = []
        for trait in fitted:
            if np.isnan(scores.z[trait.slot]).all():
                reason = "ancestry does not vary among its people, given the covariates"
                rows["skipped"].append((trait.outcome.name, reason))
                continue
            tested.append(_TraitScan(self, trait, scores))
            for name, own_rows in tested[-1].rows().items():
                rows[name] += own_rows
        tables = {name: table_of(name, rows[name]) for name in COLUMNS}
        return Findings(self._dataset(tested), tables)

    def _dataset(self, tested: Sequence[_TraitScan]) -> xr.Dataset:
        copies = self.tester.copies
        positions = copies.positions
        coords: dict[str, Any] = {
            "outcome": np.array([trait.outcome.name for trait in tested], str),
            "locus": positions.names.astype(str),
            "population": list(copies.populations),
            "chrom": ("locus", positions.chrom.astype(str)),
            "cm": ("locus", positions.cm),
            "flagged": ("locus", self.is_flagged.astype(np.int8)),
        }
        if positions.bp is not None:
            coords["bp"] = ("locus", positions.bp)
        variables = {}
        for name in tested[0].arrays if tested else ():
            values = np.stack([trait.arrays[name] for trait in tested])
            variables[name] = (_BY_POPULATION[: values.ndim], values)
        return xr.Dataset(variables, coords)


class _TraitScan:
    """One outcome's tests, judged against the genome."""

    def __init__(self, analysis: Analysis, trait: _Fitted, scores: Scores) -> None:
        self._analysis = analysis
        self._copies = analysis.tester.copies
        self._model = trait.model
        self.outcome = trait.outcome
        self._is_known = ~np.isnan(trait.outcome.values)
        self._z = scores.z[trait.slot]
        self._p = scores.p[trait.slot]
        self._information = np.where(np.isnan(self._z), np.nan, scores.information[trait.slot])

        null = analysis.null
        roughness = null.roughness(self._information, scores.probe_information[trait.slot])
        family = null.single.times(roughness)
        self._threshold = family.threshold()
        self._summits = find_peaks(
            self._z, self._p, self._threshold, self._copies.positions, null.generations
        )

        # Effects are of two copies against none, so they are twice those of one.
        se = 2 / np.sqrt(self._information)
        self.arrays = {
            "effect": (self._z * se).astype(np.float32),
            "se": se.astype(np.float32),
            "z": self._z.astype(np.float32),
            "p": self._p,
            "p_adjusted": family.adjusted(self._p),
            "information": (self._information / 4).astype(np.float32),
            "firth": np.zeros(self._z.shape, np.int8),
        }
        if null.joint is not None and scores.joint is not None:
            joint_p = scores.joint.p[trait.slot]
            self.arrays |= {
                "chi2": scores.joint.chi2[trait.slot].astype(np.float32),
                "df": scores.joint.df[trait.slot].astype(np.int8),
                "joint_p": joint_p,
                "joint_p_adjusted": null.joint.times(roughness).adjusted(joint_p),
            }

    def rows(self) -> dict[str, list[Any]]:
        """This outcome's rows of each table. Firth's estimates go into ``arrays`` on the way."""
        peaks = [self._peak_row(summit) for summit in self._summits]
        if self.outcome.binary:
            self._refit_significant_rows()
        z_away = self._z_away_from_the_top()
        name = self.outcome.name
        return {
            "outcomes": [self._outcome_row(z_away)],
            "peaks": peaks,
            "variance_components": self._variance_rows(),
            "cautions": [(name, text) for text in self._cautions(z_away)],
        }

    def _is_significant(self, summit: Summit) -> bool:
        return bool(self._p[summit.locus, summit.population] <= self._threshold)

    def _outcome_row(self, z_away: np.ndarray) -> dict[str, Any]:
        top = self._summits[0]
        return {
            "outcome": self.outcome.name,
            "n": int(self._is_known.sum()),
            "cases": int(np.nansum(self.outcome.values)) if self.outcome.binary else None,
            "inflation": float(inflation_factor(z_away)),
            "threshold_p": self._threshold,
            "top_locus": str(self._copies.positions.names[top.locus]),
            "top_p": self._p[top.locus, top.population],
            "top_population": self._copies.populations[top.population],
            "top_p_adjusted": self.arrays["p_adjusted"][top.locus, top.population],
            "peaks": sum(map(self._is_significant, self._summits)),
            "converged": int(self._model.converged),
        }

    def _peak_row(self, summit: Summit) -> dict[str, Any]:
        positions = self._copies.positions
        top = (summit.locus, summit.population)
        interval = None
        if self.outcome.binary:
            interval = self._refit(*top, with_interval=self._is_significant(summit))
        effect = float(self.arrays["effect"][top])
        half_width = _NORMAL_975 * float(self.arrays["se"][top])
        estimates = np.array([effect, *(interval or (effect - half_width, effect + half_width))])
        if self.outcome.binary:
            estimates = np.exp(np.minimum(estimates, 700))
        ends = [summit.first, summit.last]
        bp = [None, None] if positions.bp is None else positions.bp[ends]
        return {
            "test": TEST,
            "outcome": self.outcome.name,
            "population": self._copies.populations[summit.population],
            "locus": str(positions.names[summit.locus]),
            "chrom": str(positions.chrom[summit.locus]),
            "cm": positions.cm[summit.locus],
            "z": self._z[top],
            "p": self._p[top],
            "p_adjusted": self.arrays["p_adjusted"][top],
            "scale": "odds ratio" if self.outcome.binary else "difference",
            **dict(zip(("effect", "effect_low", "effect_high"), estimates, strict=True)),
            **dict(zip(("cm_from", "cm_to"), positions.cm[ends], strict=True)),
            **dict(zip(("bp_from", "bp_to"), bp, strict=True)),
            "flagged": int(self._analysis.is_flagged[summit.first : summit.last + 1].any()),
        }

    def _refit_significant_rows(self) -> None:
        """The score's own estimate of a large odds ratio can be far too large with few cases."""
        significant = np.argwhere(self._p <= self._threshold)
        order = np.argsort(self._p[tuple(significant.T)], kind="stable")
        rows_in_a_test = 2 if len(self._copies.populations) == 2 else 1
        for locus, population in significant[order[: _MOST_FIRTH_ROWS * rows_in_a_test]].tolist():
            if not self.arrays["firth"][locus, population]:
                self._refit(locus, population, with_interval=False)

    def _refit(
        self, locus: int, population: int, *, with_interval: bool
    ) -> tuple[float, ...] | None:
        """Put Firth's estimate in the place of the score's. Returns its profile interval if asked."""
        known = self._is_known
        copies = self._copies.contrasts[population] @ self._copies.read(locus, 1)[0]
        regression = FirthRegression(
            self.outcome.values[known],
            copies[known],
            self._analysis.tester.design.T.compress(known, axis=1),
            offset=self._model.random_part[known],
            null_log_odds=self._model.fitted[known],
        )
        # The predicted random effects have taken up part of the locus's effect, and as offsets they
        # count as known. To the first order, the ratio of the two informations undoes both.
        ratio = 1.0
        if self._model.random_part.any():
            ratio = max(regression.null_information / self._information[locus, population], 1.0)
        effect = 2 * regression.effect * ratio
        widening = 2 * np.sqrt(ratio)

        signs = {population: 1}
        if len(self._copies.populations) == 2:
            signs[1 - population] = -1
        for row, sign in signs.items():
            self.arrays["effect"][locus, row] = sign * effect
            self.arrays["se"][locus, row] = widening * regression.se
            self.arrays["firth"][locus, row] = 1
        if not with_interval:
            return None
        return tuple(effect + widening * (end - regression.effect) for end in regression.interval())

    def _z_away_from_the_top(self) -> np.ndarray:
        """Every z but those of the strongest significant peak, so that one true locus is no inflation."""
        z = self._z
        top = self._summits[0]
        if self._is_significant(top) and 2 * len(top.region) <= len(z):
            z = np.delete(z, top.region, axis=0)
        z = z[~np.isnan(z)]
        return z if len(z) else self._z[~np.isnan(self._z)]

    def _variance_rows(self) -> list[tuple[Any, ...]]:
        variances = self._model.variances
        total = sum(variances.values()) + self.outcome.binary * _LOGISTIC_VARIANCE
        return [
            (self.outcome.name, name, value, value / total) for name, value in variances.items()
        ]

    def _cautions(self, z_away: np.ndarray) -> list[str]:
        name = self.outcome.name
        cautions = []
        if not self._model.converged:
            cautions.append(
                f"The null model of {name} has not converged, so its tests may be wrong; try fewer "
                "covariates or random effects."
            )
        mean_square = float(np.mean(z_away**2))
        deviations = -special.ndtri(_INFLATION_LEVEL / self._analysis.n_outcomes)
        if mean_square > max(_LEAST_INFLATION, np.exp(deviations * self._spread())):
            cautions.append(
                f"The variance of z for {name} is inflated {mean_square:.2f} times. Relatives, a "
                "missing covariate and many true loci all do this; see --kinship and --groups."
            )
        kurtosis = self._is_known.sum() / self._n_influential()
        has_outliers = kurtosis > _MOST_KURTOSIS and self._n_influential() < _FEWEST_INFLUENTIAL
        if has_outliers and not self.outcome.binary:
            cautions.append(
                f"{name} has outliers (its residuals have a kurtosis of {kurtosis:.0f}), so small "
                "p-values may be too small; transform it, to logs or to normal ranks."
            )
        return cautions

    def _n_influential(self) -> float:
        """How many people the scores rest on. Of a rare diagnosis it is about the number of cases."""
        squares = self._model.residuals**2
        return float(squares.sum() ** 2 / (squares @ squares))

    def _spread(self) -> float:
        """The null sd of the log of the mean z^2. A few cases may happen to vary more than others."""
        return float(np.sqrt(self._analysis.null.spread**2 + 0.5 / self._n_influential()))
