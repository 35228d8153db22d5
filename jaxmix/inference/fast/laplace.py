"""The Laplace step, on the population's parameters once the frequencies are eliminated.

It gives the covariance Sigma and one last step of Newton's method. For the tilts it gives what that
step changes, and the variance c' Sigma c that estimating everything costs, where c is their
derivative by the parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from jaxmix.inference import devices
from jaxmix.inference.fast import frequencies, people
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.elimination import Eliminated, eliminate_frequencies, inverse_root
from jaxmix.inference.fast.information import population_information
from jaxmix.inference.fast.optimiser import AscentPoint, AscentState, Chains, Stream
from jaxmix.inference.fast.record import Record, by_batch
from jaxmix.inference.fast.regressions import Spread, TiltMoments, tilt_gains

_ANTITHETIC_PAIRS = 4  # of draws of the frequencies, which measure their pull on tau


@dataclass(frozen=True)
class Laplace:
    """The approximation. K is the number of populations."""

    mode: AscentPoint  # after the last step; tau and the regressions are moved on to their means
    root: np.ndarray  # R, with R' R the covariance of ``mode.x``
    definite: bool  # whether the estimated information was positive definite
    step: np.ndarray  # [coordinates]: the last step, in posterior standard deviations
    error: np.ndarray  # likewise: the Monte Carlo error of the mode
    freq_step: np.ndarray  # [states, K]: the frequencies' last step, likewise
    size: np.ndarray  # [states, K]: a + b of each frequency's Beta; infinite if fixed
    x_draws: np.ndarray  # [draws, coordinates], about 0
    freq_z: np.ndarray  # [draws, states, K]: standard normals that go with those
    gains: TiltMoments  # [batches, ...]: to add to the tilts' moments at the recorded point

    @property
    def freq_sd(self) -> np.ndarray:
        freqs = np.exp(self.mode.log_freqs)
        return np.sqrt(freqs * (1 - freqs) / (self.size + 1))


class _FreqMargins(NamedTuple):
    """The frequencies' marginal posterior. All but ``change`` are as in ``Laplace``."""

    change: np.ndarray  # in the log frequencies, by Newton's step
    step: np.ndarray
    size: np.ndarray
    z: np.ndarray


def laplace(
    chains: Chains,
    state: AscentState,
    record: Record,
    tilts: people.Tilts | None,
    round_: int,
    draws: int,
    tick: Callable[[str, float], None],
) -> Laplace:
    """The approximation about ``state.average``, with so many joint ``draws`` from it.

    ``tick`` is told each stage and the fraction of it that is done, and may raise.
    """
    data = chains.data
    at = Coordinates.of(data)
    point = state.average
    informing = partial(tick, "information")
    eliminated = eliminate_frequencies(chains, record, point, round_, draws, informing)
    tick("corrections", 0)

    prior_gradient, prior_information = at.prior(data, point.x)
    information = population_information(at, record, prior_information)
    information = information - (eliminated.information + eliminated.information.T) / 2
    root, definite = inverse_root(information, np.diag(prior_information))
    sd = np.linalg.norm(root, axis=0)

    # Newton's step Sigma g, from each batch's gradient.
    steps = (prior_gradient + record.gradient + eliminated.gradient) @ root.T @ root
    step = steps.mean(0)
    n_batches = len(steps)
    rng = np.random.default_rng(chains.key(round_, Stream.X_DRAWS))
    x_draws = rng.standard_normal((draws, at.size)) @ root

    if data.freq_kind == "fixed":
        margins = _fixed_margins(point.log_freqs, draws)
        pulled = np.zeros(at.size)
        log_freqs = point.log_freqs
    else:
        freqs = np.exp(point.log_freqs)
        margins = _freq_margins(freqs, eliminated, root, step, x_draws)
        tau = at.tau.start
        pull = _pull_on_tau(
            chains, state, record.log_admixture[0], margins, eliminated.carried[..., tau]
        )
        pulled = pull * root[:, tau] @ root  # Sigma times that gradient
        change = np.clip(margins.change + eliminated.carried @ pulled, -1, 1)
        log_freqs = np.log(frequencies.normalised(data, freqs * np.exp(change)))

    shift = eliminated.shift + eliminated.response @ steps.T  # to the joint mode, without the pull
    lost = _lost_by_batch(eliminated, root, n_batches)
    gains = TiltMoments(np.moveaxis(shift, -1, 0), -lost, complete=np.zeros_like(lost))

    if data.traits is not None:
        values = chains.values(state, point, record.log_admixture[0])
        spread = Spread.of(data, values, point.x, record.complete)
        pulled += spread.offset
        # ``mode`` holds the log of a precision's mean, which is above the mean of its log.
        pulled[at.precision] += sd[at.precision] ** 2 / 2
        if tilts is not None:
            by_segment = tilt_gains(chains, tilts, record, point.x, spread, round_)
            gains = jax.tree.map(
                lambda linear, further: linear + by_batch(further, n_batches), gains, by_segment
            )

    longest = 3 * sd + 0.1  # a step is not trusted beyond this
    return Laplace(
        mode=AscentPoint(
            point.x + pulled + np.clip(step, -longest, longest), log_freqs, point.log_eta
        ),
        root=root,
        definite=definite,
        step=step / sd,
        error=steps.std(0, ddof=1) / np.sqrt(n_batches) / sd,
        freq_step=margins.step,
        size=margins.size,
        x_draws=x_draws,
        freq_z=margins.z,
        gains=gains,
    )


def _fixed_margins(log_freqs: np.ndarray, draws: int) -> _FreqMargins:
    zeros = np.zeros_like(log_freqs)
    return _FreqMargins(
        zeros, step=zeros, size=np.full_like(log_freqs, np.inf), z=np.zeros((draws, 0, 0))
    )


def _freq_margins(
    freqs: np.ndarray,
    eliminated: Eliminated,
    root: np.ndarray,
    step: np.ndarray,
    x_draws: np.ndarray,
) -> _FreqMargins:
    """Each is its value with the population's parameters held, plus what those carry along."""
    change = eliminated.step + eliminated.carried @ step
    variance = eliminated.variance + ((eliminated.carried @ root.T) ** 2).sum(-1)
    log_sd = np.sqrt(variance + 1e-100)  # the variance is 0 at a locus with one allele
    # A Beta with a + b = size has Var[log p] near (1 - p) / (p size).
    size = np.maximum(1 - freqs, 1e-16) / (freqs * log_sd**2)
    z = (eliminated.noise + eliminated.carried @ x_draws.T) / log_sd[..., None]
    return _FreqMargins(change, step=change / log_sd, size=size, z=np.moveaxis(z, -1, 0))


def _pull_on_tau(
    chains: Chains,
    state: AscentState,
    log_admixture: np.ndarray,
    margins: _FreqMargins,
    carried: np.ndarray,
) -> float:
    """What the gradient by log tau gains when the frequencies are integrated out.

    Thousands of frequencies held at their mode explain away some changes of ancestry, and tau comes
    out a standard deviation too low. The gain is a second difference over antithetic draws of them.
    ``carried`` is how their mode follows log tau.
    """
    data = chains.data
    point = state.average
    prior_size = frequencies.totals(data, frequencies.prior_table(data, point.eta))

    def slope_along_ridge(log_freqs: np.ndarray) -> float:
        values = chains.values(state, point._replace(log_freqs=log_freqs), log_admixture)
        by_tau, by_freqs = people.kernel_gradient(data, values)
        by_freqs = by_freqs - prior_size * np.exp(log_freqs)  # the prior's part, less a constant
        return by_tau.sum() + (by_freqs * carried).sum()

    freqs = np.exp(point.log_freqs)
    normals = margins.z[:_ANTITHETIC_PAIRS]
    drawn = [
        np.log(frequencies.beta_quantiles(data, freqs, margins.size, z))
        for z in (*normals, *-normals)
    ]
    at_mode, *at_draws = devices.side_by_side(
        data.layout.mesh, slope_along_ridge, [point.log_freqs, *drawn]
    )
    return float(np.mean(at_draws) - at_mode)


def _lost_by_batch(eliminated: Eliminated, root: np.ndarray, n_batches: int) -> np.ndarray:
    """c' Sigma c as pseudo-values, whose spread over the batches shows its Monte Carlo error."""
    by_segment = np.moveaxis(eliminated.lost, -1, 0)
    through_freqs = by_segment.mean(0)
    whitened = eliminated.response @ root.T
    through_population = whitened @ whitened.mT

    # A segment's noise enters both factors of a product, hence the 2.
    deviations = 2 * by_batch(by_segment - through_freqs, n_batches)
    return through_freqs + through_population + deviations
