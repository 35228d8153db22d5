"""What ADMIXMAP reports and a fit does not sum, worked out afterwards from the draws that the fit keeps whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxmix import hmm
from jaxmix.admixmap.scores import RISK_RATIOS, ByDraw
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.tiles import Sums, Tile, map_tiles, shift_odds
from jaxmix.inference.devices import compiled

Draws = Mapping[str, np.ndarray]

_log_likelihood = compiled(hmm.log_likelihood)


def _each(draws: Draws) -> Iterator[hmm.Parameters]:
    for i, tau in enumerate(draws.get("gamete_tau", draws["tau"])):
        odds = draws["x_log_odds"][i] if "x_log_odds" in draws else None
        yield hmm.Parameters(np.exp(draws["log_admixture"][i]), jnp.asarray(tau), np.exp(draws["log_freqs"][i]), odds)


def log_likelihoods(layout: hmm.Layout, draws: Draws) -> np.ndarray:
    """Of all the calls, in each draw."""
    return np.array([np.asarray(_log_likelihood(layout, one), float).sum() for one in _each(draws)])


def _on_tile(tile: Tile) -> Sums:
    """With x the share of a person's copies from a population: sums of E[x], and of log E[r^x], less the prior's."""
    space, states, (cases, residual) = tile.space, smoothed(tile), tile.by_person
    firsts, seconds, two = space.rows(states), space.columns(states), 0.5 * tile.diploid
    by_population = []
    for k in range(space.first):
        paired = space.second == space.first
        second, both, prior = (seconds[k], space.at(states, k, k), tile.admixture[1][k]) if paired else (0, 0, 0)
        excess = (1 - two) * (firsts[k] - tile.admixture[0][k]) + two * (second - prior)
        sums = [excess @ cases, excess @ residual]
        for ratio in RISK_RATIOS:
            a, b = ratio ** (1 - two) - 1, ratio**two - 1
            expected = (1 + a * tile.admixture[0][k]) * (1 + b * prior)
            sums.append(jnp.log((1 + a * firsts[k] + b * second + a * b * both) / expected) @ cases)
        by_population.append(jnp.stack(sums, -1))
    return Sums(loci=jnp.stack(by_population, 1))


@compiled
def _scan(layout: hmm.Layout, parameters: hmm.Parameters, cases: jax.Array, residual: jax.Array) -> jax.Array:
    with jax.default_matmul_precision("highest"):
        return map_tiles(_on_tile, layout, parameters, (cases, residual)).loci


def by_draw(layout: hmm.Layout, draws: Draws, cases: np.ndarray, residuals: np.ndarray) -> ByDraw:
    """``residuals`` are [draws, people]."""
    pairs = zip(_each(draws), residuals.astype(np.float32), strict=True)
    sums = np.array([np.asarray(_scan(layout, one, cases.astype(np.float32), residual)) for one, residual in pairs])
    return ByDraw(sums[..., 0].astype(float), sums[..., 1].astype(float), sums[..., 2:].astype(float))


def admixture_on_x(draws: Draws, means: np.ndarray) -> np.ndarray:
    """Posterior means [people, gametes, populations]: the autosomes' ``means``, moved as the kept draws move."""
    admixture = np.exp(draws["log_admixture"])
    on_x = np.asarray(shift_odds(jnp.asarray(admixture), jnp.asarray(draws["x_log_odds"])[:, None, None]))
    moved = means * (on_x.mean(0) + 1e-30) / (admixture.mean(0) + 1e-30)
    return moved / moved.sum(-1, keepdims=True)
