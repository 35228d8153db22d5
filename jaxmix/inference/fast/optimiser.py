"""Stochastic ascent to the marginal mode.

Steps are the size of EM's, with Nesterov's momentum, and the last quarter of them is averaged. By
Fisher's identity the marginal gradient is the mean of the gradient over admixture given the data,
and a few chains on admixture follow the parameters as they move.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jaxmix import hmm
from jaxmix.inference import devices
from jaxmix.inference.fast import frequencies, people
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.frequencies import Dispersion
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

_OPTIMISER = optax.sgd(1.0, momentum=0.6, nesterov=True)  # its steps come already scaled
_SETTLING_SWEEPS = 5  # before anything moves, in which admixture leaves its start
_DAMPING = 0.7  # of Newton's step for the population's parameters
_LONGEST_STEP = 0.25  # in any of those but a regression coefficient
_FIRST_RETAINED = 0.7  # a guess, until a Laplace step has measured it


class Stream(IntEnum):
    """What a random key is for. The numbers decide every result of a seed."""

    ASCENT = 0
    ASCENT_ETA = 1
    RECORDING = 2
    FREQ_DRAWS = 3
    X_DRAWS = 4
    ETA_DRAWS = 5
    POPULATION_DRAWS = 6
    EXTRA_SWEEPS = 7
    EXTRA_OBSERVERS = 8
    REGRESSION_DRAWS = 9
    PAIRED_PEOPLE = 10
    AVERAGING = 11


class AscentPoint(NamedTuple):
    """Checkpoints depend on the order of these fields."""

    x: np.ndarray  # see ``Coordinates``
    log_freqs: np.ndarray
    log_eta: np.ndarray | None  # None without the dispersion model

    @property
    def eta(self) -> np.ndarray | None:
        return None if self.log_eta is None else np.exp(self.log_eta)


class AscentState(NamedTuple):
    """On the host. With the seed this is a checkpoint, which names the arrays by their position."""

    point: AscentPoint
    average: AscentPoint  # of the latest points; the estimate of the mode
    momentum: Any  # Optax's state
    log_admixture: np.ndarray  # [chains, people, gametes, populations]
    # [states, populations]: the share of the gene copies' information that is left when their
    # ancestry is not known.
    retained: np.ndarray
    dispersion: Dispersion | None

    @classmethod
    def start(cls, data: ModelData, starts: list[Values]) -> AscentState:
        """Each chain takes its admixture from its own start, and all else is from the first."""
        first = starts[0]
        historic = data.freq_kind == "historic"
        point = AscentPoint(
            x=Coordinates.of(data).vector(data, first),
            log_freqs=np.asarray(first.log_freqs),
            log_eta=np.log(first.eta) if historic else None,
        )
        state = cls(
            point=point,
            average=point,
            momentum=None,
            log_admixture=np.stack([start.log_admixture for start in starts]),
            retained=np.full_like(point.log_freqs, _FIRST_RETAINED),
            dispersion=Dispersion.start(first) if historic else None,
        )
        return state.at_rest(point)

    def at_rest(self, point: AscentPoint) -> AscentState:
        """This state moved to ``point``, with no momentum."""
        momentum = jax.tree.map(np.asarray, _OPTIMISER.init((point.x, point.log_freqs)))
        return self._replace(point=point, average=point, momentum=momentum)


@dataclass(frozen=True)
class Chains:
    """Draws of admixture."""

    data: ModelData
    layout: hmm.Layout  # where ancestry is drawn
    seed: int

    def key(self, *place: int) -> np.ndarray:
        """The random key of a place in the run: its round, its ``Stream``, and any counters.

        No key depends on an earlier one, so a checkpoint need hold none.
        """
        return np.random.SeedSequence(self.seed, spawn_key=place).generate_state(2)

    def values(self, state: AscentState, point: AscentPoint, log_admixture: np.ndarray) -> Values:
        """A point and one chain's admixture as ``Values``, on the devices."""
        fields = Coordinates.of(self.data).fields(self.data, point.x)
        fields["log_admixture"] = log_admixture
        fields["log_freqs"] = point.log_freqs
        if state.dispersion is not None:
            fields["eta"] = point.eta
            fields["log_mean_freqs"] = state.dispersion.log_mean_freqs
        return Values(**fields).placed(self.data)

    def advance(
        self,
        values: Values,
        sweeps: int,
        *place: int,
    ) -> tuple[Values, people.AdmixtureDraw]:
        """The values after some sweeps of admixture, and the last of those draws."""
        for turn in range(sweeps):
            draw = people.sweep(self.data, self.layout, values, self.key(*place, turn))
            values = values._replace(log_admixture=draw.log_admixture)
        return values, draw


def ascend(chains: Chains, state: AscentState, round_: int, step: int, steps: int) -> AscentState:
    """Take step number ``step`` of the ``steps`` in a round."""
    data = chains.data
    point = state.point
    free_freqs = data.freq_kind != "fixed"
    log_admixture, scores = _draw_scores(chains, state, round_, step)

    freq_step = np.zeros_like(point.log_freqs)
    dispersion = state.dispersion
    log_eta = None
    if free_freqs:
        prior = frequencies.prior_table(data, point.eta)
        n_copies = frequencies.totals(data, scores.copies.mean(0))
        freq_step = _freq_step(data, point.log_freqs, prior, n_copies, scores.freqs.mean(0))
        if dispersion is not None:
            # Eta goes half way to the mean of a few draws, given what the study is worth.
            new_freqs = np.exp(point.log_freqs + freq_step)
            copies = frequencies.effective_copies(data, prior, new_freqs, state.retained * n_copies)
            key = chains.key(round_, Stream.ASCENT_ETA, step)
            dispersion, etas = dispersion.advanced(data, copies, warming=True, key=key)
            log_eta = (point.log_eta + np.log(etas.mean(0))) / 2

    # Optax descends, so it is given minus the steps as a gradient.
    gradient = (-_population_step(data, point.x, scores), -freq_step)
    (x, log_freqs), momentum = devices.to_host(
        _update(gradient, state.momentum, (point.x, point.log_freqs))
    )
    if free_freqs:
        log_freqs = np.log(frequencies.normalised(data, np.exp(log_freqs)))
    point = AscentPoint(x, log_freqs, log_eta)

    n_averaged = step - 3 * steps // 4 + 1
    average = point
    if n_averaged > 1:
        share = 1 / n_averaged
        average = jax.tree.map(
            lambda new, old: share * new + (1 - share) * old, point, state.average
        )
    return AscentState(point, average, momentum, log_admixture, state.retained, dispersion)


def _draw_scores(
    chains: Chains,
    state: AscentState,
    round_: int,
    step: int,
) -> tuple[np.ndarray, people.Scores]:
    """Each chain's next log admixture and its scores, both with a first axis of chains."""
    data = chains.data
    sweeps = _SETTLING_SWEEPS if round_ == step == 0 else 1

    def one_chain(chain: int) -> tuple[np.ndarray, people.Scores]:
        values = chains.values(state, state.point, state.log_admixture[chain])
        values, draw = chains.advance(values, sweeps, round_, Stream.ASCENT, step, chain)
        return devices.to_host(draw.log_admixture), people.scores(data, values, draw, state.point.x)

    return stack_trees(
        devices.side_by_side(data.layout.mesh, one_chain, range(len(state.log_admixture)))
    )


def stack_trees(trees: list[Any]) -> Any:
    """Pytrees of one structure as one, whose arrays have a new first axis."""
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def _freq_step(
    data: ModelData,
    log_freqs: np.ndarray,
    prior: np.ndarray,
    n_copies: np.ndarray,
    gradient: np.ndarray,
) -> np.ndarray:
    """EM's step in the log frequencies, which may change none by more than a factor of e."""
    # The gradient by log p_h is E[copies of h] - n p_h, which gives the expected copies.
    expected_copies = np.maximum(n_copies * np.exp(log_freqs) + gradient, 0)
    new_freqs = (expected_copies + prior) / (n_copies + frequencies.totals(data, prior))
    return np.clip(np.log(new_freqs) - log_freqs, -1, 1)


def _population_step(data: ModelData, x: np.ndarray, scores: people.Scores) -> np.ndarray:
    """Newton's step on the complete-data information; a longer one would outrun the chains."""
    at = Coordinates.of(data)
    prior_gradient, prior_information = at.prior(data, x)
    n_chains = len(scores.people)

    # The information is taken as block-diagonal: an outer product of people's scores for the
    # genetic parameters, and the outcomes' own for the rest.
    information = np.diag(prior_information)
    centred = scores.people - scores.people.mean(1, keepdims=True)
    genetic = centred[..., at.genetic].reshape(-1, at.genetic.stop)
    information[at.genetic, at.genetic] += genetic.T @ genetic / n_chains
    for block in (at.beta, at.precision):
        information[block, block] += scores.complete.mean(0)[block, block]

    gradient = prior_gradient + scores.people.mean(0).sum(0)
    step = _DAMPING * np.linalg.solve(information, gradient)
    bounded = np.r_[at.genetic, at.precision]
    step[bounded] = np.clip(step[bounded], -_LONGEST_STEP, _LONGEST_STEP)
    return step


@devices.compiled
def _update(
    gradient: optax.Updates, momentum: optax.OptState, position: optax.Params
) -> tuple[optax.Params, optax.OptState]:
    change, momentum = _OPTIMISER.update(gradient, momentum)
    return optax.apply_updates(position, change), momentum
