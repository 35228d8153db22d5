"""The top regions of a scan, with the posterior of effect and position that the scores alone give.

At a position the log-likelihood of an effect is taken to be ``effect U - V cost(effect)``. In a
regression the cost is ``effect^2 / 2``. For cases it is the cumulant function of their ancestry,
which is exact when ancestry is known.

At the top of a peak the log-likelihood is about z^2 / 2, so a small error in V can outweigh what the
data say of the position. Hence V is freed of what the effect itself has done to it, and the
likelihood is tempered by the error that is left.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import special

# The columns of the table of peaks: those of the scan's top row, and those of the posterior.
TOP_ROW_COLUMNS = ("test", "outcome", "population", "locus", "chrom", "cm", "z", "p", "p_adjusted")
_ESTIMATES = ("effect", "effect_low", "effect_high", "cm_from", "cm_to", "bp_from", "bp_to")
COLUMNS = (*TOP_ROW_COLUMNS, "scale", *_ESTIMATES)

LEVEL = 0.05  # the family-wise error of one scan of one outcome
QUANTILES = (0.5, 0.025, 0.975)  # the median and the central 95% interval

_FEWEST_PEAKS = 5  # listed for a scan, significant or not
_MOST_PEAKS = 50
_N_POSITIONS = 400  # of a region's grid, besides those that were tested
_N_EFFECTS = 81  # of the grid of effects
_NEGLIGIBLE_LOG_DENSITY = 18  # below the mode: six standard deviations of a normal
_N_TYPICAL_CASES = 32  # quantiles of admixture that stand for all the cases
# At this z the approximation errs as much as chance does. It was set by the coverage in simulated
# studies whose parameters were known.
_Z_OF_EQUAL_ERROR = 40
# Estimating admixture and frequencies undoes part of the score's pull on the information. This share
# of it lies between the best for simulated fits, 0.25, and that for known parameters, 0.75.
_SHARE_OF_PULL = 0.5
_MOST_EXPLAINED = 0.99  # of a quantitative outcome's residual variance, by one locus

Cost = Callable[[np.ndarray], np.ndarray]
Scores = TypeVar("Scores", float, pd.Series)


class GridPosterior(NamedTuple):
    """Probabilities on two grids. Each point stands for the cell around it."""

    cm: np.ndarray
    by_position: np.ndarray
    effects: np.ndarray  # on the scale of the linear predictor
    by_effect: np.ndarray

    def columns(self, is_ratio: bool, positions: pd.DataFrame) -> dict[str, float]:
        """The effect's median and interval, and the position's interval.

        ``positions`` give the chromosome's cm and bp.
        """
        effect = quantiles(self.effects, self.by_effect)
        if is_ratio:
            effect = np.exp(effect)
        _, *cm = quantiles(self.cm, self.by_position)
        bp = np.interp(cm, positions.cm, positions.bp.to_numpy(float, na_value=np.nan)).round()
        return dict(zip(_ESTIMATES, [*effect, *cm, *bp], strict=True))


def cell_edges(points: np.ndarray) -> np.ndarray:
    """The midpoints between the points, and the two outermost points."""
    return np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])


def log_widths(points: np.ndarray) -> np.ndarray:
    """Each point's log probability under a uniform prior on the stretch that the points span."""
    widths = np.diff(cell_edges(points)) + 1e-12
    return np.log(widths / widths.sum())


def quantiles(points: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """The ``QUANTILES`` of a law that spreads each point's probability evenly over its cell."""
    return np.interp(QUANTILES, np.append(0, np.cumsum(probabilities)), cell_edges(points))


def reach_cm(tau: float, chrom: str) -> float:
    """How far a locus's influence goes: until the correlation of ancestry is exp(-3), or 5%."""
    return 300 / tau * (2 if chrom == "X" else 1)


def quadratic_cost(effects: np.ndarray) -> np.ndarray:
    return effects**2 / 2


def cost_in_cases(shares: np.ndarray) -> Cost:
    """For cases with these shares of the tested ancestry (equation 2 of Hoggart et al. 2004)."""
    levels = (np.arange(_N_TYPICAL_CASES) + 0.5) / _N_TYPICAL_CASES
    theta = np.clip(np.quantile(shares, levels), 1e-6, 1 - 1e-6)[:, None]

    def cost(effects: np.ndarray) -> np.ndarray:
        # A gamete adds x = ([it has the ancestry] - theta) / 2 to the score. The cost is
        # sum log E[exp(effect x)] over sum Var[x], which is effect^2 / 2 for small effects.
        log_mean_risk = np.logaddexp(np.log(theta) + effects / 2, np.log1p(-theta))
        cumulants = log_mean_risk - theta * effects / 2
        return cumulants.sum(0) / (theta * (1 - theta) / 4).sum()

    return cost


def information_in_cases(rows: pd.DataFrame, skew: np.ndarray) -> pd.Series:
    """The information had the score been 0, where an excess of a rare ancestry has lowered it.

    Let f be that as a fraction of the complete information C. If a gamete's posterior chance of the
    ancestry has a Beta distribution, then

        V / C = f - pull (1 - f) / (1 + f),    where    pull = skew U / C,

    and so f^2 + (1 + pull - V / C) f = pull + V / C. A share of that pull is allowed for.
    """
    pull = _SHARE_OF_PULL * np.maximum(skew * rows.score, 0) / rows.complete_info
    seen = rows.observed_info / rows.complete_info
    half_slope = (1 + pull - seen) / 2
    fraction = np.sqrt(half_slope**2 + np.maximum(pull + seen, 0)) - half_slope
    return fraction * rows.complete_info


def lost_to_residual_variance(score: Scores, n_residuals: float) -> Scores:
    """What a quantitative outcome's observed information lacks when a locus has a large effect.

    The score is proportional to the residual precision, whose posterior has a squared coefficient
    of variation of 2 / n. So V = E[H] - Var[g] loses 2 U^2 / n.
    """
    return 2 * score**2 / n_residuals


def temperature(top: pd.Series) -> float:
    """The variance of a difference in log-likelihood near a scan's ``top`` row, over that by chance.

    By chance it is 2 (1 - rho) z^2, between positions whose scores have the correlation rho. A
    Monte Carlo error e in z is one of 2 e / z in log V, whose errors have a correlation of about
    rho^2. That adds (z^2 / 2)^2 (2 e / z)^2 4 (1 - rho), which is 2 e^2 times as much.
    """
    # An error so large means that the observed V is near 0, and then it was not used as it stood.
    error = top.z_mcse if top.z_mcse < abs(top.z) / 4 else 0
    of_approximation = top.score**2 / top.observed_info / _Z_OF_EQUAL_ERROR**2
    return 1 + 2 * error**2 + of_approximation


def effect_grid(
    score: float,
    information: float,
    cost: Cost,
    prior_sd: float,
    size: int = _N_EFFECTS,
) -> np.ndarray:
    """Effects that span the posterior at a peak, and so at the weaker positions beside it."""
    # Search far: four times the estimate U / V, and twelve posterior standard deviations more.
    reach = abs(score) / information * 4 + 12 / np.sqrt(information + prior_sd**-2)
    wide = np.linspace(-1, 1, 801) * reach
    log_density = wide * score - information * cost(wide) - (wide / prior_sd) ** 2 / 2

    inside = np.flatnonzero(log_density > log_density.max() - _NEGLIGIBLE_LOG_DENSITY)
    lowest = wide[max(inside[0] - 1, 0)]
    highest = wide[min(inside[-1] + 1, len(wide) - 1)]
    return np.linspace(lowest, highest, size)


def approximate_posterior(
    rows: pd.DataFrame,
    rate: float,
    cost: Cost,
    prior_sd: float,
    *,
    n_residuals: float = np.inf,
    temperature: float = 1.0,
) -> GridPosterior:
    """The posterior of the effect and position of one locus in a region.

    ``rows`` are one population's tests there, with ``neighbour``, the correlation of each z with
    the next. ``rate`` is the decay of the correlation of ancestry for each cM. A quantitative
    outcome's variance is estimated from ``n_residuals`` people.
    """
    tested_cm = rows.cm.to_numpy()
    cm = np.union1d(tested_cm, np.linspace(tested_cm[0], tested_cm[-1], _N_POSITIONS))
    score, information = _interpolated_scores(rows, cm, rate)
    top = rows.loc[rows.z.abs().idxmax()]
    effects = effect_grid(top.score / temperature, top.observed_info / temperature, cost, prior_sd)

    # [positions, effects]. The prior is uniform in cM, and normal in the effect.
    log_likelihood = np.outer(score, effects) - np.outer(information, cost(effects))
    if np.isfinite(n_residuals):
        # The effect explains a share R^2 of the residual variance, which is estimated afresh.
        explained = np.minimum(2 * log_likelihood / n_residuals, _MOST_EXPLAINED)
        log_likelihood = -n_residuals / 2 * np.log1p(-explained)
    log_prior = log_widths(cm)[:, None] - (effects / prior_sd) ** 2 / 2
    joint = special.softmax(log_likelihood / temperature + log_prior)
    return GridPosterior(cm, joint.sum(1), effects, joint.sum(0))


def _interpolated_scores(
    rows: pd.DataFrame,
    cm: np.ndarray,
    rate: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The score and its information at ``cm``, from those of the tests on either side."""
    tested_cm = rows.cm.to_numpy()
    n_tests = len(tested_cm)
    left = np.clip(np.searchsorted(tested_cm, cm, "right") - 1, 0, max(n_tests - 2, 0))
    right = np.minimum(left + 1, n_tests - 1)

    # Expected ancestry between two tests is a weighted sum of theirs, so U = a U_left + b U_right.
    to_left = rate * (cm - tested_cm[left]) + 1e-12
    to_right = rate * (tested_cm[right] - cm) + 1e-12
    a = bridge_weight(to_left, to_right)
    b = bridge_weight(to_right, to_left)

    # A test with too little information to have a z adds nothing.
    u = np.where(rows.z.notna(), rows.score, 0)
    v = np.where(rows.z.notna(), rows.observed_info, 0)
    correlation = np.where(left == right, 1, rows.neighbour.to_numpy()[left])
    covariance = correlation * np.sqrt(v[left] * v[right])
    score = a * u[left] + b * u[right]
    information = a * a * v[left] + b * b * v[right] + 2 * a * b * covariance
    return score, information


def bridge_weight(to_this: np.ndarray, to_other: np.ndarray) -> np.ndarray:
    """The weight of one end of a gap: sinh(to_other) / sinh(to_this + to_other), kept finite."""
    return np.exp(-to_this) * np.expm1(-2 * to_other) / np.expm1(-2 * (to_this + to_other))


def with_stand_in_z(table: pd.DataFrame) -> pd.DataFrame:
    """A row that has a p and no z is given the normal deviate of its p, and the information to match.

    Such a row can be the strongest: with few cases, a signal can take away its own information.
    """
    deviate = -np.sign(table.score) * special.ndtri(np.maximum(table.p, 1e-300) / 2)
    information = table.observed_info.where(table.z.notna(), (table.score / deviate) ** 2)
    return table.assign(z=table.z.fillna(deviate), observed_info=information)


def strength(table: pd.DataFrame) -> pd.Series:
    """Each row's rank by adjusted p and then by |z|, highest for the strongest; -1 without a z.

    Of two populations, the one that raises the trait is higher.
    """
    # Both are rounded, so that rounding error does not decide between two populations.
    size = table.z.abs().round(5) + 1e-6 * (table.z > 0)
    significance = -np.log(table.p_adjusted + 1e-300).round(2)
    ranks = np.argsort(np.lexsort((size, significance)))
    return pd.Series(ranks, table.index).where(table.z.notna(), -1)


def strongest_first(peaks: pd.DataFrame) -> pd.DataFrame:
    """For the headline and the report, by the rule that orders each scan's peaks in their table."""
    # Strength rounds the adjusted p, so near the level it could put a significant peak second.
    is_significant = (peaks.p_adjusted <= LEVEL).to_numpy()
    return peaks.iloc[np.lexsort((strength(peaks), is_significant))[::-1]]


def top_rows(table: pd.DataFrame, tau: float, level: float) -> list[int]:
    """Labels of the rows that are strongest within reach: those significant, and at least five."""
    rank = strength(table).to_numpy()
    chromosome, _ = pd.factorize(table.chrom)
    cm = table.cm.to_numpy()
    p_adjusted = table.p_adjusted.to_numpy()

    candidate = rank >= 0
    labels: list[int] = []
    while candidate.any() and len(labels) < _MOST_PEAKS:
        best = int(np.argmax(np.where(candidate, rank, -1)))
        if len(labels) >= _FEWEST_PEAKS and p_adjusted[best] > level:
            break
        reach = reach_cm(tau, table.chrom.iloc[best])
        near = (chromosome == chromosome[best]) & (np.abs(cm - cm[best]) <= reach)
        if rank[near].max() <= rank[best]:  # otherwise it is the shoulder of a higher peak
            labels.append(table.index[best])
            candidate &= ~near
        candidate[best] = False
    return labels
