"""Stochastic ascent to the marginal mode: steps the size of EM's, with Nesterov's momentum, and an average at the end.

By Fisher's identity the marginal gradient is the mean of the gradient over admixture given the data, and a few chains
on admixture follow the parameters as they move.
"""

from __future__ import annotations

from dataclasses import dataclass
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

_OPTIMISER = optax.sgd(1.0, momentum=0.6, nesterov=True)
_SETTLING = 5  # sweeps before anything moves, in which admixture leaves its start
_DAMPING, _LONGEST_STEP, _FIRST_GUESS = 0.7, 0.25, 0.7


class AscentPoint(NamedTuple):
    x: np.ndarray  # see ``Coordinates``
    log_freqs: np.ndarray
    log_eta: Any  # None without the dispersion model

    @property
    def eta(self) -> Any:
        return None if self.log_eta is None else np.exp(self.log_eta)


class AscentState(NamedTuple):
    """On the host; with the seed, this is a checkpoint."""

    point: AscentPoint
    average: AscentPoint
    momentum: Any
    log_admixture: np.ndarray  # [chains, people, gametes, populations]
    retained: np.ndarray  # [states, populations]: the share of the gene copies' information that survives
    dispersion: Dispersion | None

    @classmethod
    def start(cls, data: ModelData, starts: list[Values]) -> AscentState:
        first, historic = starts[0], data.freq_kind == "historic"
        point = AscentPoint(
            Coordinates.of(data).vector(data, first),
            np.asarray(first.log_freqs),
            np.log(first.eta) if historic else None,
        )
        admixture, retained = (
            np.stack([own.log_admixture for own in starts]),
            np.full_like(point.log_freqs, _FIRST_GUESS),
        )
        state = cls(point, point, None, admixture, retained, Dispersion.start(first) if historic else None)
        return state.at_rest(point)

    def at_rest(self, point: AscentPoint) -> AscentState:
        momentum = jax.tree.map(np.asarray, _OPTIMISER.init((point.x, point.log_freqs)))
        return self._replace(point=point, average=point, momentum=momentum)


@dataclass(frozen=True)
class Chains:
    """Draws of admixture. Every key is a function of the seed and the place in the run."""

    data: ModelData
    layout: hmm.Layout  # where ancestry is drawn
    seed: int

    def key(self, *place: int) -> np.ndarray:
        return np.random.SeedSequence(self.seed, spawn_key=place).generate_state(2)

    def values(self, state: AscentState, point: AscentPoint, log_admixture: np.ndarray) -> Values:
        """On the devices."""
        fields = Coordinates.of(self.data).fields(self.data, point.x)
        if state.dispersion is not None:
            fields |= {"eta": point.eta, "log_mean_freqs": state.dispersion.log_mean_freqs}
        return Values(log_admixture=log_admixture, log_freqs=point.log_freqs, **fields).placed(self.data)  # type: ignore[arg-type]

    def advance(self, values: Values, sweeps: int, *place: int) -> tuple[Values, people.AdmixtureDraw]:
        for turn in range(sweeps):
            draw = people.sweep(self.data, self.layout, values, self.key(*place, turn))
            values = values._replace(log_admixture=draw.log_admixture)
        return values, draw


def ascend(chains: Chains, state: AscentState, round_: int, step: int, steps: int) -> AscentState:
    data, point = chains.data, state.point

    def one(chain: int) -> tuple[np.ndarray, people.Scores]:
        sweeps = _SETTLING if round_ == step == 0 else 1
        values = chains.values(state, point, state.log_admixture[chain])
        values, draw = chains.advance(values, sweeps, round_, 0, step, chain)
        return devices.to_host(draw.log_admixture), people.scores(data, values, draw, point.x)

    admixture, found = zip(*devices.side_by_side(data.layout.mesh, one, range(len(state.log_admixture))), strict=True)
    scores = people.Scores(*map(np.stack, zip(*found, strict=True)))
    by_freqs, dispersion, log_eta = np.zeros_like(point.log_freqs), state.dispersion, None
    if data.freq_kind != "fixed":
        freqs, prior = np.exp(point.log_freqs), frequencies.prior_table(data, point.eta)
        size, weight = frequencies.totals(data, scores.copies.mean(0)), frequencies.totals(data, prior)
        counts = np.maximum(size * freqs + scores.freqs.mean(0), 0) + prior
        by_freqs = np.clip(np.log(counts / (size + weight)) - point.log_freqs, -1, 1)
        if dispersion is not None:
            copies = frequencies.effective_copies(
                data, prior, np.exp(point.log_freqs + by_freqs), state.retained * size
            )
            dispersion, etas = dispersion.advanced(data, copies, True, chains.key(round_, 1, step))
            log_eta = (point.log_eta + np.log(etas.mean(0))) / 2

    uphill = -_population_step(data, point.x, scores), -by_freqs
    (x, logs), momentum = devices.to_host(_update(uphill, state.momentum, (point.x, point.log_freqs)))
    if data.freq_kind != "fixed":
        logs = np.log(frequencies.normalised(data, np.exp(logs)))
    point, share = AscentPoint(x, logs, log_eta), 1 / max(step - 3 * steps // 4 + 1, 1)
    average = point if share == 1 else jax.tree.map(lambda a, b: share * a + (1 - share) * b, point, state.average)
    return AscentState(point, average, momentum, np.stack(admixture), state.retained, dispersion)


@devices.compiled
def _update(gradient: Any, momentum: Any, position: Any) -> Any:
    change, momentum = _OPTIMISER.update(gradient, momentum)
    return optax.apply_updates(position, change), momentum


def _population_step(data: ModelData, x: np.ndarray, scores: people.Scores) -> np.ndarray:
    """Newton's step on the complete-data information; a longer one would outrun the chains."""
    at = Coordinates.of(data)
    gradient, diagonal = at.prior(data, x)
    information, centred = np.diag(diagonal), scores.people - scores.people.mean(1, keepdims=True)
    genetic = centred[..., at.genetic].reshape(-1, at.beta.start)
    information[at.genetic, at.genetic] += genetic.T @ genetic / len(centred)
    for own in (at.beta, at.precision):
        information[own, own] += scores.traits.mean(0)[own, own]
    step = _DAMPING * np.linalg.solve(information, gradient + scores.people.mean(0).sum(0))
    bounded = np.r_[at.genetic, at.precision]
    step[bounded] = np.clip(step[bounded], -_LONGEST_STEP, _LONGEST_STEP)
    return step
