"""The top regions of a scan, with the posterior of effect and position that the scores alone give.

At a position the log-likelihood of an effect is taken to be ``effect U - V cost(effect)``. In a regression the cost is
``effect^2 / 2``. For cases it is the cumulant function of their ancestry, which is exact when ancestry is known.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

COLUMNS = (
    *("test", "outcome", "population", "locus", "chrom", "cm", "z", "p", "p_adjusted", "scale"),
    *("effect", "effect_low", "effect_high", "cm_from", "cm_to", "bp_from", "bp_to"),
)
QUANTILES = (0.5, 0.025, 0.975)
_FEWEST_PEAKS, _MOST_PEAKS, _STEPS, _EFFECTS = 5, 50, 400, 81

Cost = Callable[[np.ndarray], np.ndarray]


class GridPosterior(NamedTuple):
    """Probabilities on two grids. Each point stands for the cell around it."""

    cm: np.ndarray
    by_position: np.ndarray
    effects: np.ndarray  # on the scale of the linear predictor
    by_effect: np.ndarray

    def columns(self, is_ratio: bool, positions: pd.DataFrame) -> dict[str, float]:
        """Medians and central 95% intervals. ``positions`` give the chromosome's cm and bp."""
        effect, (_, *cm) = quantiles(self.effects, self.by_effect), quantiles(self.cm, self.by_position)
        bp = np.interp(cm, positions.cm, positions.bp.to_numpy(float, na_value=np.nan)).round()
        return dict(zip(COLUMNS[-7:], [*(np.exp(effect) if is_ratio else effect), *cm, *bp], strict=True))


def cell_edges(points: np.ndarray) -> np.ndarray:
    return np.concatenate([points[:1], (points[1:] + points[:-1]) / 2, points[-1:]])


def log_widths(points: np.ndarray) -> np.ndarray:
    """A uniform prior on the stretch that the points span."""
    widths = np.diff(cell_edges(points)) + 1e-12
    return np.log(widths / widths.sum())


def quantiles(points: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    return np.interp(QUANTILES, np.append(0, np.cumsum(probabilities)), cell_edges(points))


def reach_cm(tau: float, chrom: str) -> float:
    """How far a locus's influence goes: until the correlation of ancestry is 5%."""
    return 300 / tau * (2 if chrom == "X" else 1)


def quadratic_cost(effects: np.ndarray) -> np.ndarray:
    return effects**2 / 2


def cost_in_cases(shares: np.ndarray) -> Cost:
    """For cases with these shares of the tested ancestry (equation 2 of Hoggart et al. 2004)."""
    theta = np.clip(np.quantile(shares, (np.arange(32) + 0.5) / 32), 1e-6, 1 - 1e-6)[:, None]

    def cost(effects: np.ndarray) -> np.ndarray:
        cumulants = np.logaddexp(np.log(theta) + effects / 2, np.log1p(-theta)) - theta * effects / 2
        return cumulants.sum(0) / (theta * (1 - theta) / 4).sum()

    return cost


def effect_grid(score: float, information: float, cost: Cost, prior_sd: float, size: int = _EFFECTS) -> np.ndarray:
    """Effects that span the posterior at a peak, and so at the weaker positions beside it."""
    wide = np.linspace(-1, 1, 801) * (abs(score) / information * 4 + 12 / np.sqrt(information + prior_sd**-2))
    log_density = wide * score - information * cost(wide) - (wide / prior_sd) ** 2 / 2
    inside = np.flatnonzero(log_density > log_density.max() - 18)
    return np.linspace(wide[max(inside[0] - 1, 0)], wide[min(inside[-1] + 1, len(wide) - 1)], size)


def approximate_posterior(rows: pd.DataFrame, rate: float, cost: Cost, prior_sd: float) -> GridPosterior:
    """``rows`` are one population's tests in a region, with ``neighbour``, the correlation of each z with the next.

    Between two of them, expected ancestry is a weighted sum of theirs; ``rate`` is its decay for each cM.
    """
    known, top = rows.cm.to_numpy(), rows.loc[rows.z.abs().idxmax()]
    cm = np.union1d(known, np.linspace(known[0], known[-1], _STEPS))
    left = np.clip(np.searchsorted(known, cm, "right") - 1, 0, max(len(known) - 2, 0))
    right = np.minimum(left + 1, len(known) - 1)
    before, after = rate * (cm - known[left]) + 1e-12, rate * (known[right] - cm) + 1e-12
    a, b = (np.exp(-x) * np.expm1(-2 * y) / np.expm1(-2 * (x + y)) for x, y in ((before, after), (after, before)))
    # A test with too little information to have a z adds nothing.
    u, v = (np.where(rows.z.notna(), rows[name], 0) for name in ("score", "observed_info"))
    together = np.where(left == right, 1, rows.neighbour.to_numpy()[left]) * np.sqrt(v[left] * v[right])
    score, information = a * u[left] + b * u[right], a * a * v[left] + b * b * v[right] + 2 * a * b * together
    effects = effect_grid(top.score, top.observed_info, cost, prior_sd)
    log_ratios = np.outer(score, effects) - np.outer(information, cost(effects))
    joint = special.softmax(log_ratios + log_widths(cm)[:, None] - (effects / prior_sd) ** 2 / 2)
    return GridPosterior(cm, joint.sum(1), effects, joint.sum(0))


def strength(table: pd.DataFrame) -> pd.Series:
    """Ranks by adjusted p and then |z|; -1 without a z. Of two populations, the one that raises the trait is higher."""
    size = table.z.abs().round(5) + 1e-6 * (table.z > 0)
    order = np.lexsort((size, -np.log(table.p_adjusted + 1e-300).round(2)))
    return pd.Series(np.argsort(order), table.index).where(table.z.notna(), -1)


def top_rows(table: pd.DataFrame, tau: float, level: float) -> list[int]:
    """Labels of the rows that are the strongest within reach: the significant ones, and at least five."""
    size = strength(table).to_numpy()
    chromosome, cm, adjusted = pd.factorize(table.chrom)[0], table.cm.to_numpy(), table.p_adjusted.to_numpy()
    free, found = size >= 0, list[int]()
    while free.any() and len(found) < _MOST_PEAKS:
        i = int(np.argmax(np.where(free, size, -1)))
        if len(found) >= _FEWEST_PEAKS and adjusted[i] > level:
            break
        near = (chromosome == chromosome[i]) & (np.abs(cm - cm[i]) <= reach_cm(tau, table.chrom.iloc[i]))
        if size[near].max() <= size[i]:
            found.append(table.index[i])
            free &= ~near
        free[i] = False  # a peak, or the shoulder of a higher one
    return found
