"""What ADMIXMAP reports and a fit does not sum, worked out afterwards from the kept draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix import hmm
from jaxmix.admixmap.parameters import Draws
from jaxmix.hmm.parameters import shift_odds
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.tiles import Sums, Tile, map_tiles
from jaxmix.inference.devices import compiled

RISK_RATIOS = (0.5, 2.0)  # at which ADMIXMAP reports the cases' likelihood ratio

_log_likelihood = compiled(hmm.log_likelihood)


class ByDraw(NamedTuple):
    """What each kept draw gives at each locus: [draws, loci, populations]."""

    cases: np.ndarray  # the affected-only score
    regression: np.ndarray  # the first outcome's ancestry association score
    log_ratios: np.ndarray  # the cases' log likelihood ratios, with a last axis of ``RISK_RATIOS``


def _each_draw(draws: Draws) -> Iterator[hmm.Parameters]:
    for i, tau in enumerate(draws.get("gamete_tau", draws["tau"])):
        admixture = np.exp(draws["log_admixture"][i])
        freqs = np.exp(draws["log_freqs"][i])
        x_log_odds = draws["x_log_odds"][i] if "x_log_odds" in draws else None
        yield hmm.Parameters(admixture, jnp.asarray(tau), freqs, x_log_odds)


def log_likelihoods(layout: hmm.Layout, draws: Draws) -> np.ndarray:
    """Of all the calls, in each draw."""
    by_person = (_log_likelihood(layout, parameters) for parameters in _each_draw(draws))
    return np.array([np.asarray(terms, float).sum() for terms in by_person])


def _tile_sums(tile: Tile) -> Sums:
    """The two scores and the log likelihood ratios of one tile: [rows, populations, 4].

    Let I1 and I2 say whether each gamete is from the population. Its share of a person's copies is
    x = (1 - h) I1 + h I2, where h is 1/2, or 0 in a haploid.
    """
    space = tile.space
    states = smoothed(tile)
    cases, residual = tile.by_person
    first_posterior = space.rows(states)
    second_posterior = space.columns(states)
    h = 0.5 * tile.diploid
    paired = space.second == space.first

    by_population = []
    for k in range(space.first):
        # The means of I1, I2 and I1 I2 given the calls, and those of I1 and I2 before.
        first = first_posterior[k]
        second = second_posterior[k] if paired else 0
        both = space.at(states, k, k) if paired else 0
        first_prior = tile.admixture[0][k]
        second_prior = tile.admixture[1][k] if paired else 0

        excess = (1 - h) * (first - first_prior) + h * (second - second_prior)
        sums = [excess @ cases, excess @ residual]

        # A case's likelihood ratio is E[r^x | calls] / E[r^x], and r^x = (1 + a I1) (1 + b I2).
        for ratio in RISK_RATIOS:
            a = ratio ** (1 - h) - 1
            b = ratio**h - 1
            prior_risk = (1 + a * first_prior) * (1 + b * second_prior)
            posterior_risk = 1 + a * first + b * second + a * b * both
            sums.append(jnp.log(posterior_risk / prior_risk) @ cases)
        by_population.append(jnp.stack(sums, axis=-1))
    return Sums(loci=jnp.stack(by_population, axis=1))


@compiled
def _scan(layout: hmm.Layout, parameters: hmm.Parameters, cases: Array, residual: Array) -> Array:
    return map_tiles(_tile_sums, layout, parameters, (cases, residual)).loci


def by_draw(layout: hmm.Layout, draws: Draws, cases: np.ndarray, residuals: np.ndarray) -> ByDraw:
    """The ancestry scans of each draw. ``cases`` is [people], and ``residuals`` [draws, people]."""
    case_weights = cases.astype(np.float32)
    scans = []
    for parameters, residual in zip(_each_draw(draws), residuals.astype(np.float32), strict=True):
        scans.append(np.asarray(_scan(layout, parameters, case_weights, residual)))
    sums = np.array(scans)
    return ByDraw(
        cases=sums[..., 0].astype(float),
        regression=sums[..., 1].astype(float),
        log_ratios=sums[..., 2:].astype(float),
    )


def admixture_on_x(draws: Draws, means: np.ndarray) -> np.ndarray:
    """Posterior means [people, gametes, populations] of admixture on the X.

    They are the autosomes' ``means``, moved as the X moves the kept draws.
    """
    autosomal = np.exp(draws["log_admixture"])
    log_odds = jnp.asarray(draws["x_log_odds"])[:, None, None]
    on_x = np.asarray(shift_odds(jnp.asarray(autosomal), log_odds))
    moved = means * (on_x.mean(0) + 1e-30) / (autosomal.mean(0) + 1e-30)
    return moved / moved.sum(-1, keepdims=True)
