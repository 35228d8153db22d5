"""The reversible-jump sampler: one compiled program, in which every lane makes the same kind of move at once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import logit

from jaxmix.inference.devices import compiled
from jaxmix.methods.haplotypes.layout import HaplotypeSpace, Observations, n_slots
from jaxmix.methods.haplotypes.model import (
    PartitionParameters,
    covariate_odds,
    haplotype_odds,
    log_likelihood,
    log_prior_of_values,
    take,
    tessellate,
)
from jaxmix.methods.haplotypes.partition_moves import PARTITION_MOVES
from jaxmix.methods.haplotypes.value_moves import COVARIATE_MOVES, LOG_ODDS_MOVES, PRIOR_MOVES, Information

_FAMILIES = (PARTITION_MOVES, LOG_ODDS_MOVES + COVARIATE_MOVES, PRIOR_MOVES)
MAX_STEPS = 40  # in a sweep
LEVELLED = "levelled_"  # before the name of a partition move
BLOCK = 50  # draws a call


class MoveSchedule(NamedTuple):
    """The moves of a sweep, family after family. It is data, so another schedule needs no new compilation."""

    move: Int[Array, " steps"]  # an index within the family
    levelled: Bool[Array, " steps"]
    ends: Int[Array, " families"]


class Ladder(NamedTuple):
    """Parallel tempering: a lane samples the posterior with the likelihood raised to its power."""

    power: Float[Array, " lanes"]
    partner: Int[Array, "2 lanes"]  # with whom to trade states, in two rounds; itself for nobody


class LaneState(NamedTuple):
    parameters: PartitionParameters
    log_likelihood: Float[Array, " lanes"]
    accepted: Float[Array, " steps"]  # summed over sweeps and untempered lanes
    traded: Float[Array, " lanes"]  # trades with the next higher temperature
    associated: Float[Array, " lanes"]  # partition steps that ended with K > 1
    most_clusters: Int[Array, " lanes"]


def make_schedule(times: Mapping[str, int]) -> MoveSchedule:
    """Make each named move so many times a sweep, evenly mixed with the rest of its family."""
    steps, ends = [], []
    for family in _FAMILIES:
        kinds = [(i, flag, LEVELLED * flag + move.__name__) for i, move in enumerate(family) for flag in (False, True)]
        places = [((k + 0.5) / times[name], i, flag) for i, flag, name in kinds for k in range(times.get(name, 0))]
        steps += sorted(places)
        ends.append(len(steps))
    moves, levelled = np.zeros(MAX_STEPS, np.int32), np.zeros(MAX_STEPS, bool)
    _, moves[: len(steps)], levelled[: len(steps)] = zip(*steps, strict=True)
    return MoveSchedule(*jax.device_put((moves, levelled, np.array(ends, np.int32))))


def make_ladder(n_chains: int, powers: np.ndarray) -> Ladder:
    """Lanes run through the chains at the first power, then at the second, and so on."""
    rung, chain = np.divmod(np.arange(n_chains * len(powers)), n_chains)
    other = np.array([rung + 1 - 2 * ((rung + parity) % 2) for parity in (0, 1)]).clip(0, len(powers) - 1)
    return Ladder(*jax.device_put((powers[rung].astype(np.float32), (other * n_chains + chain).astype(np.int32))))


def step_names(schedule: MoveSchedule) -> list[str]:
    moves, levelled, ends = jax.device_get(schedule)
    family = np.searchsorted(ends, np.arange(ends[-1]), side="right")
    return [LEVELLED * int(levelled[i]) + _FAMILIES[f][moves[i]].__name__ for i, f in enumerate(family)]


def _propose(moves: Sequence[Callable[..., Any]], which: Array, shared: bool, *arguments: Any) -> Any:
    branches = [jax.vmap(move, in_axes=(0, 1, 0, None if shared else 0)) for move in moves]
    return jax.lax.switch(which, branches, *arguments)


def _settle(
    state: LaneState,
    step: Array,
    u: Array,
    power: Array,
    proposed: PartitionParameters,
    log_lik: Array,
    log_ratio: Array,
) -> tuple[LaneState, Array]:
    accept = jnp.log1p(-u) < power * (log_lik - state.log_likelihood) + log_ratio  # false for NaN

    def choose(new: Array, old: Array) -> Array:
        return jnp.where(accept.reshape(-1, *[1] * (new.ndim - 1)), new, old)

    return state._replace(
        parameters=jax.tree.map(choose, proposed, state.parameters),
        log_likelihood=choose(log_lik, state.log_likelihood),
        accepted=state.accepted + (jnp.arange(MAX_STEPS) == step) * (accept & (power == power[0])).sum(),
    ), accept


def _trade(state: LaneState, u: Array, power: Array, partner: Array) -> LaneState:
    lane = jnp.arange(len(power))
    log_ratio = (power - power[partner]) * (state.log_likelihood[partner] - state.log_likelihood)
    source = jnp.where(jnp.log1p(-u[jnp.minimum(lane, partner)]) < log_ratio, partner, lane)
    parameters, log_lik = jax.tree.map(lambda x: take(x, source), (state.parameters, state.log_likelihood))
    return state._replace(parameters=parameters, log_likelihood=log_lik, traded=state.traded + (source > lane))


def _sweep(
    key: Array, state: LaneState, schedule: MoveSchedule, ladder: Ladder, space: HaplotypeSpace, data: Observations
) -> LaneState:
    n_lanes, slots = state.parameters.centres.shape
    u = jax.random.uniform(key, (MAX_STEPS + 1, 6, n_lanes), jnp.float32)
    z = jnp.sqrt(2.0) * jax.lax.erf_inv(2 * u[:, 4] - 1 + 2.0**-23)
    fixed_odds = covariate_odds(state.parameters, data)

    def partition_step(i: Array, carry: tuple[LaneState, Array]) -> tuple[LaneState, Array]:
        state, mean_odds = carry
        old = state.parameters
        new, log_ratio = _propose(PARTITION_MOVES, schedule.move[i], True, old, u[i], z[i], space)
        odds = haplotype_odds(new, tessellate(new, space), data)
        # A levelled move also shifts mu and all the log-odds, to keep the mean odds of a haplotype. The shift depends
        # only on their differences, so its Jacobian is 1, and the reverse move undoes it.
        new_mean_odds = space.frequency @ odds
        factor = jnp.where(schedule.levelled[i], mean_odds / new_mean_odds, 1.0)
        new = new._replace(log_odds=new.log_odds + jnp.log(factor)[:, None], mu=new.mu + jnp.log(factor))
        log_ratio -= 0.5 * space.mu_precision * (new.mu**2 - old.mu**2)
        log_lik = log_likelihood(odds, factor**2, fixed_odds, data)
        state, accept = _settle(state, i, u[i, 5], ladder.power, new, log_lik, log_ratio)
        n_clusters = state.parameters.n_clusters
        state = state._replace(
            associated=state.associated + (n_clusters > 1), most_clusters=jnp.maximum(state.most_clusters, n_clusters)
        )
        return state, jnp.where(accept, factor * new_mean_odds, mean_odds)

    mean_odds = space.frequency @ haplotype_odds(state.parameters, tessellate(state.parameters, space), data)
    state, _ = jax.lax.fori_loop(0, schedule.ends[0], partition_step, (state, mean_odds))

    cluster = tessellate(state.parameters, space)
    by_cluster = jnp.zeros(n_lanes * slots, jnp.float32).at[cluster].add(data.information, mode="promise_in_bounds")
    info = Information(
        ladder.power[:, None] * by_cluster.reshape(n_lanes, slots),
        ladder.power * data.case_share * (1 - data.case_share),
        jnp.tile(space.wide_precision, (n_lanes, 1)),
    )
    value_moves = LOG_ODDS_MOVES + (COVARIATE_MOVES if fixed_odds is not None else ())
    log_prior = jax.vmap(log_prior_of_values, in_axes=(0, None))

    def value_step(i: Array, state: LaneState) -> LaneState:
        proposed, log_hastings = _propose(value_moves, schedule.move[i], False, state.parameters, u[i], z[i], info)
        log_lik = log_likelihood(haplotype_odds(proposed, cluster, data), 1.0, covariate_odds(proposed, data), data)
        log_ratio = log_prior(proposed, space) - log_prior(state.parameters, space) + log_hastings
        return _settle(state, i, u[i, 5], ladder.power, proposed, log_lik, log_ratio)[0]

    def prior_step(i: Array, state: LaneState) -> LaneState:
        proposed, log_ratio = _propose(PRIOR_MOVES, schedule.move[i], True, state.parameters, u[i], z[i], space)
        return _settle(state, i, u[i, 5], ladder.power, proposed, state.log_likelihood, log_ratio)[0]

    state = jax.lax.fori_loop(schedule.ends[0], schedule.ends[1], value_step, state)
    state = jax.lax.fori_loop(schedule.ends[1], schedule.ends[2], prior_step, state)
    return jax.lax.fori_loop(0, 2, lambda i, state: _trade(state, u[-1, i], ladder.power, ladder.partner[i]), state)


@compiled
def advance(
    seed: Array,
    state: LaneState,
    thin: Array,
    schedule: MoveSchedule,
    ladder: Ladder,
    space: HaplotypeSpace,
    data: Observations,
) -> tuple[LaneState, tuple[PartitionParameters, Array]]:
    """Make ``BLOCK`` draws, ``thin`` sweeps apart. ``seed`` is two unsigned 32-bit numbers."""

    def draw(state: LaneState, key: Array) -> tuple[LaneState, tuple[PartitionParameters, Array]]:
        state = jax.lax.fori_loop(
            0, thin, lambda i, state: _sweep(jax.random.fold_in(key, i), state, schedule, ladder, space, data), state
        )
        return state, (state.parameters, state.log_likelihood)

    return jax.lax.scan(draw, state, jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), BLOCK))


def start(rng: np.random.Generator, most_clusters: int, space: HaplotypeSpace, data: Observations) -> LaneState:
    """Lanes with up to ``most_clusters`` at random centres, and log-odds scattered about those of the sample.

    Their likelihood is marked as nil, so that each takes the first possible proposal and with it a true value.
    """
    n, slots = int(space.n_haplotypes), n_slots(int(space.max_clusters))
    n_lanes, n_covariates = data.size.shape[1], data.basis.shape[1]
    log_odds = logit(float(data.case_share)) / 2
    centres = np.array([np.resize(rng.permutation(n), slots) for _ in range(n_lanes)], np.int32)
    ones = np.ones(n_lanes, np.float32)
    parameters = (
        np.minimum(rng.integers(1, most_clusters + 1, n_lanes, np.int32), int(space.max_clusters)),
        centres,
        rng.normal(log_odds, 0.3, (n_lanes, slots)).astype(np.float32),
        rng.normal(size=(n_lanes, n_covariates)).astype(np.float32),
        np.float32(log_odds) * ones,
        ones,
        ones,
    )
    state = (-1e30 * ones, np.zeros(MAX_STEPS, np.float32), 0 * ones, 0 * ones, np.zeros(n_lanes, np.int32))
    return LaneState(PartitionParameters(*jax.device_put(parameters)), *jax.device_put(state))
