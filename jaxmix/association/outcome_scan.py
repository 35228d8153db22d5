"""One outcome's tests, judged against the genome: its peaks, estimates and cautions."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxmix.association.firth import NORMAL_975, FirthRegression
from jaxmix.association.null_genome import NullGenome, inflation_factor
from jaxmix.association.null_model import NullModel
from jaxmix.association.peaks import MOST_PEAKS, Summit, find_peaks
from jaxmix.association.score_tests import Scores, Tester
from jaxmix.data import Outcome
from jaxmix.data.errors import some

TEST = "ancestry_association"

_MOST_FIRTH_ROWS = 30  # of a trait's significant rows, besides the tops of its peaks
_MANY_CASES = 200  # with so many the score's estimate will do, unless the effect is significant
_LOGISTIC_VARIANCE = np.pi**2 / 3  # stands for the residual variance of a binary trait

# Inflation gives a caution if the mean z^2 is this high, and chance is this unlikely to be why.
_LEAST_INFLATION = 1.15
_INFLATION_LEVEL = 0.005  # over all the scan's outcomes
_MOST_NORMAL_ERROR = 0.5  # of a quantitative trait's p near the threshold, as a share of it
_MOST_DISPERSION = 1.25  # beyond this the correction of a binary trait's p is itself rough


class GenomeFacts(NamedTuple):
    """What every outcome's tests are judged against."""

    null: NullGenome
    is_flagged: np.ndarray  # for each locus, whether its mean ancestry is implausible
    n_outcomes: int  # in the whole scan, with any other parts of it


class OutcomeScan:
    """``arrays`` holds the outcome's part of association.nc, and ``rows`` gives that of each table."""

    def __init__(
        self,
        genome: GenomeFacts,
        tester: Tester,
        outcome: Outcome,
        model: NullModel,
        scores: Scores,
    ) -> None:
        """``scores`` are this outcome's alone, with no axis of traits."""
        self.outcome = outcome
        self._genome = genome
        self._copies = tester.copies
        self._design = tester.design
        self._model = model
        self._is_known = ~np.isnan(outcome.values)
        self._z = scores.z
        self._p = scores.p
        self._information = np.where(np.isnan(self._z), np.nan, scores.information)

        null = genome.null
        roughness = null.roughness(self._information, scores.probe_information)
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
            joint_p = scores.joint.p
            self.arrays |= {
                "chi2": scores.joint.chi2.astype(np.float32),
                "df": scores.joint.df.astype(np.int8),
                "joint_p": joint_p,
                "joint_p_adjusted": null.joint.times(roughness).adjusted(joint_p),
            }

        # Both of these put Firth's estimates into the arrays.
        self._peak_rows = [self._peak_row(summit) for summit in self._summits]
        if outcome.binary:
            self._refit_significant_rows()

    def rows(self) -> dict[str, list[Any]]:
        z_away = self._z_away_from_the_top()
        name = self.outcome.name
        return {
            "outcomes": [self._outcome_row(z_away)],
            "peaks": self._peak_rows,
            "variance_components": self._variance_rows(),
            "cautions": [(name, text) for text in self._cautions(z_away)],
        }

    def _is_significant(self, summit: Summit) -> bool:
        return bool(self._p[summit.locus, summit.population] <= self._threshold)

    def _has_few_cases(self) -> bool:
        n_cases = np.nansum(self.outcome.values)
        return bool(min(n_cases, self._is_known.sum() - n_cases) < _MANY_CASES)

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
            "dispersion": self._model.dispersion,
            "top_joint_p_adjusted": np.fmin.reduce(self.arrays.get("joint_p_adjusted", [np.nan])),
        }

    def _peak_row(self, summit: Summit) -> dict[str, Any]:
        positions = self._copies.positions
        top = (summit.locus, summit.population)
        interval = None
        is_significant = self._is_significant(summit)
        if self.outcome.binary and (is_significant or self._has_few_cases()):
            interval = self._refit(*top, with_interval=is_significant)
        effect = float(self.arrays["effect"][top])
        half_width = NORMAL_975 * float(self.arrays["se"][top])
        if not self.outcome.binary:
            # The locus explains z^2 of the null model's residual sum of squares, which is ``df``.
            df = self._is_known.sum() - self._design.shape[1]
            half_width *= np.sqrt(max(df - self._z[top] ** 2, 0) / (df - 1))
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
            "flagged": int(self._genome.is_flagged[summit.first : summit.last + 1].any()),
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
        logistic = self._model.logistic
        assert logistic is not None
        copies = self._copies.contrasts[population] @ self._copies.read(locus, 1)[0]
        regression = FirthRegression(
            self.outcome.values[known],
            copies[known],
            self._design.T.compress(known, axis=1),
            offset=logistic.random_part[known],
            null_log_odds=logistic.log_odds[known],
        )
        # The predicted random effects have taken up part of the locus's effect, and as offsets they
        # count as known. To the first order, the ratio of the two informations undoes both.
        ratio = 1.0
        if logistic.random_part.any():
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
        z = self._z / np.sqrt(self._model.dispersion)
        top = self._summits[0]
        elsewhere = np.delete(z, top.region, axis=0)
        if self._is_significant(top) and 2 * np.isfinite(elsewhere).sum() >= np.isfinite(z).sum():
            z = elsewhere
        return z[np.isfinite(z)]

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
        deviations = -special.ndtri(_INFLATION_LEVEL / self._genome.n_outcomes)
        if mean_square > max(_LEAST_INFLATION, np.exp(deviations * self._spread())):
            cautions.append(
                f"The variance of z for {name} is inflated {mean_square:.2f} times. Relatives, a "
                "missing covariate and many true loci all do this; see --kinship and --groups."
            )
        if len(self._summits) == MOST_PEAKS:
            cautions.append(f"Only the {MOST_PEAKS} strongest peaks of {name} are listed.")
        if self._model.dispersion > _MOST_DISPERSION:
            cautions.append(
                f"{name} has few cases or controls for its covariates, which inflates z^2 "
                f"{self._model.dispersion:.2f} times. Its p-values are corrected for that, but only "
                "roughly; use fewer covariates."
            )
        if not self.outcome.binary:
            errors = self._genome.null.normal_errors(self._model.residuals[self._is_known])
            doubtful = np.array(self._copies.populations)[errors > _MOST_NORMAL_ERROR]
            if len(doubtful):
                cautions.append(
                    f"{name} is too skewed or has too many outliers for the tests of {some(doubtful)} "
                    "ancestry, whose small p-values may be far too small; transform it to normal ranks."
                )
        return cautions

    def _spread(self) -> float:
        """The null sd of the log of the mean z^2. A few cases may happen to vary more than others."""
        squares = self._model.residuals**2
        n_influential = squares.sum() ** 2 / (squares @ squares)  # of a rare trait, about its cases
        return float(np.sqrt(self._genome.null.spread**2 + 0.5 / n_influential))
