"""The reversible-jump sampler: one compiled program, in which all lanes make the same move at once.

A lane is one chain at one temperature, and samples prior * L^power * B^(1 - power), where L is the
likelihood and log B is the sum of its centres' ``bonus``. A sweep makes the moves of three families
in turn (the partition; the values in the likelihood; those only in the prior), and then lanes at
neighbouring temperatures may trade states.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.special import logit

from jaxmix.inference.devices import compiled
from jaxmix.methods.haplotypes.archive import Archive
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
from jaxmix.methods.haplotypes.partition_moves import PARTITION_MOVES, Proposal
from jaxmix.methods.haplotypes.revisit import revisit
from jaxmix.methods.haplotypes.value_moves import (
    COVARIATE_MOVES,
    LOG_ODDS_MOVES,
    PRIOR_MOVES,
    Information,
)

BLOCK = 50  # draws in one call of ``advance``
_MAX_STEPS = 40  # in a sweep
_FAMILIES: tuple[Sequence[Callable[..., Proposal]], ...] = (
    (*PARTITION_MOVES, revisit),
    LOG_ODDS_MOVES + COVARIATE_MOVES,
    PRIOR_MOVES,
)
_TRADING_ROUNDS = 2  # one with the rung above, and one with the rung below

# Each step has six uniforms in each lane. The first four are the move's.
_UNIFORMS = 6
_FOR_NORMAL = 4
_FOR_ACCEPTANCE = 5


class MoveSchedule(NamedTuple):
    """The moves of a sweep, family after family.

    It is data, so another schedule needs no new compilation.
    """

    move: Int[Array, " steps"]  # an index within the family
    levelled: Bool[Array, " steps"]  # whether a partition move keeps the mean odds
    ends: Int[Array, " families"]  # the step after each family's last


class Ladder(NamedTuple):
    """The temperatures of the lanes, for parallel tempering."""

    power: Float[Array, " lanes"]  # of the likelihood
    partner: Int[Array, "2 lanes"]  # with whom to trade states in each round; itself for nobody
    bonus: Float[Array, " haplotypes"]  # b, for being a centre; 0 tempers the likelihood alone


class LaneState(NamedTuple):
    """Where the lanes are, and tallies of what they have done."""

    parameters: PartitionParameters
    log_likelihood: Float[Array, " lanes"]
    accepted: Float[Array, " steps"]  # summed over sweeps and untempered lanes
    traded: Float[Array, " lanes"]  # trades with the next higher temperature
    associated: Float[Array, " lanes"]  # partition steps that ended with K > 1
    most_clusters: Int[Array, " lanes"]


class _Sweep(NamedTuple):
    """What stays fixed during one sweep."""

    schedule: MoveSchedule
    ladder: Ladder
    archive: Archive
    space: HaplotypeSpace
    data: Observations
    u: Float[Array, "steps+1 6 lanes"]  # uniforms; the last row is for the trades
    z: Float[Array, "steps+1 lanes"]  # standard normals


def move_name(move: Callable[..., Proposal], *, levelled: bool) -> str:
    """The name by which a sweep asks for a move, and run.json reports it."""
    return f"levelled_{move.__name__}" if levelled else move.__name__


def make_schedule(times: Mapping[str, int]) -> MoveSchedule:
    """Make each named move so many times a sweep, evenly mixed with the rest of its family."""
    steps: list[tuple[float, int, bool]] = []
    ends = []
    for family in _FAMILIES:
        family_steps = []
        for index, move in enumerate(family):
            for levelled in (False, True):
                repeats = times.get(move_name(move, levelled=levelled), 0)
                positions = [(repeat + 0.5) / repeats for repeat in range(repeats)]
                family_steps += [(position, index, levelled) for position in positions]
        steps += sorted(family_steps)
        ends.append(len(steps))

    moves = np.zeros(_MAX_STEPS, np.int32)
    is_levelled = np.zeros(_MAX_STEPS, bool)
    moves[: len(steps)] = [index for _, index, _ in steps]
    is_levelled[: len(steps)] = [levelled for _, _, levelled in steps]
    return MoveSchedule(*jax.device_put((moves, is_levelled, np.array(ends, np.int32))))


def step_names(schedule: MoveSchedule) -> list[str]:
    moves, levelled, ends = jax.device_get(schedule)
    families = np.searchsorted(ends, np.arange(ends[-1]), side="right")
    return [
        move_name(_FAMILIES[family][moves[step]], levelled=levelled[step])
        for step, family in enumerate(families)
    ]


def make_ladder(n_chains: int, powers: np.ndarray, space: HaplotypeSpace) -> Ladder:
    """Lanes run through the chains at the first power, then at the second, and so on."""
    rung, chain = np.divmod(np.arange(n_chains * len(powers)), n_chains)
    # The first round pairs rungs (0, 1), (2, 3), ... and the second (1, 2), (3, 4), ...
    looks_up = (rung + np.arange(_TRADING_ROUNDS)[:, None]) % 2 == 0
    partner_rung = np.where(looks_up, rung + 1, rung - 1).clip(0, len(powers) - 1)
    partner = partner_rung * n_chains + chain
    no_bonus = np.zeros(len(space.frequency), np.float32)
    fields = (powers[rung].astype(np.float32), partner.astype(np.int32), no_bonus)
    return Ladder(*jax.device_put(fields))


def start(
    rng: np.random.Generator, most_clusters: int, space: HaplotypeSpace, data: Observations
) -> LaneState:
    """Lanes with up to ``most_clusters`` random centres, and log-odds near those of the sample."""
    n_haplotypes = int(space.n_haplotypes)
    max_clusters = int(space.max_clusters)
    slots = n_slots(max_clusters)
    n_lanes = data.size.shape[1]
    n_covariates = data.basis.shape[1]
    mu = logit(float(data.case_share)) / 2  # a person has two haplotypes

    centres = np.array(
        [np.resize(rng.permutation(n_haplotypes), slots) for _ in range(n_lanes)], np.int32
    )
    n_clusters = np.minimum(rng.integers(1, most_clusters + 1, n_lanes, np.int32), max_clusters)
    log_odds = rng.normal(mu, 0.3, (n_lanes, slots)).astype(np.float32)
    effects = rng.normal(size=(n_lanes, n_covariates)).astype(np.float32)
    parameters = PartitionParameters(
        n_clusters=jax.device_put(n_clusters),
        centres=jax.device_put(centres),
        log_odds=jax.device_put(log_odds),
        effects=jax.device_put(effects),
        mu=jax.device_put(np.full(n_lanes, mu, np.float32)),
        sigma_b=jax.device_put(np.ones(n_lanes, np.float32)),
        sigma_c=jax.device_put(np.ones(n_lanes, np.float32)),
    )
    # With a likelihood of nil, each lane takes the first possible proposal and with it a true value.
    return with_no_tallies(parameters, jax.device_put(np.full(n_lanes, -1e30, np.float32)))


def with_no_tallies(parameters: PartitionParameters, log_likelihood: Array) -> LaneState:
    n_lanes = len(log_likelihood)
    return LaneState(
        parameters,
        log_likelihood,
        accepted=jax.device_put(np.zeros(_MAX_STEPS, np.float32)),
        traded=jax.device_put(np.zeros(n_lanes, np.float32)),
        associated=jax.device_put(np.zeros(n_lanes, np.float32)),
        most_clusters=jax.device_put(np.zeros(n_lanes, np.int32)),
    )


# The code generator that is quick to compile leaves the search for the nearest centre in scalar code.
@partial(compiled, vector_functions=True)
def advance(
    seed: Array,
    state: LaneState,
    thin: Array,
    schedule: MoveSchedule,
    ladder: Ladder,
    archive: Archive,
    space: HaplotypeSpace,
    data: Observations,
) -> tuple[LaneState, tuple[PartitionParameters, Array]]:
    """Make ``BLOCK`` draws, ``thin`` sweeps apart. ``seed`` is two unsigned 32-bit numbers.

    Returns the last state, and the draws' parameters and log-likelihoods as [draws, lanes, ...].
    """

    def draw(state: LaneState, key: Array) -> tuple[LaneState, tuple[PartitionParameters, Array]]:
        def sweep(number: Array, state: LaneState) -> LaneState:
            sweep_key = jax.random.fold_in(key, number)
            return _sweep(sweep_key, state, schedule, ladder, archive, space, data)

        state = jax.lax.fori_loop(0, thin, sweep, state)
        return state, (state.parameters, state.log_likelihood)

    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), BLOCK)
    return jax.lax.scan(draw, state, keys)


def _sweep(
    key: Array,
    state: LaneState,
    schedule: MoveSchedule,
    ladder: Ladder,
    archive: Archive,
    space: HaplotypeSpace,
    data: Observations,
) -> LaneState:
    u = jax.random.uniform(key, (_MAX_STEPS + 1, _UNIFORMS, len(ladder.power)), jnp.float32)
    # z = Phi^-1(u). The 2^-23 keeps u = 0 from giving minus infinity, and makes z symmetric.
    z = jnp.sqrt(2.0) * jax.lax.erf_inv(2 * u[:, _FOR_NORMAL] - 1 + 2.0**-23)
    sweep = _Sweep(schedule, ladder, archive, space, data, u, z)

    state = _update_partition(state, sweep)
    state = _update_values(state, sweep)
    state = _update_prior(state, sweep)
    return _trade_states(state, sweep)


def _update_partition(state: LaneState, sweep: _Sweep) -> LaneState:
    """Make the moves of K and the centres."""
    space = sweep.space
    data = sweep.data
    by_unit = covariate_odds(state.parameters, data)  # no move here changes it
    moves = (*PARTITION_MOVES, partial(revisit, archive=sweep.archive))

    def make_step(step: Array, carry: tuple[LaneState, Array]) -> tuple[LaneState, Array]:
        state, mean_odds = carry
        current = state.parameters
        proposed, log_ratio = _propose(moves, step, current, sweep, space)
        odds = haplotype_odds(proposed, tessellate(proposed, space), data)

        # A levelled move also adds log(factor) to mu and to all the log-odds, so that the mean odds
        # sum_j h_j exp(psi_j) stay as they were. The shift depends only on differences of log-odds,
        # so its Jacobian is 1, and the reverse move undoes it. Of the prior, only mu's changes.
        new_mean_odds = _mean_odds(odds, space)
        factor = jnp.where(sweep.schedule.levelled[step], mean_odds / new_mean_odds, 1.0)
        levelled_mu = proposed.mu + jnp.log(factor)
        log_ratio -= 0.5 * space.mu_precision * (levelled_mu**2 - proposed.mu**2)
        proposed = proposed._replace(
            log_odds=proposed.log_odds + jnp.log(factor)[:, None], mu=levelled_mu
        )

        bonus_gain = _log_bonus(proposed, sweep.ladder) - _log_bonus(current, sweep.ladder)
        log_ratio += (1 - sweep.ladder.power) * bonus_gain

        log_lik = log_likelihood(odds, factor**2, by_unit, data)  # a factor for each haplotype
        state, accept = _accept_or_reject(state, step, sweep, proposed, log_lik, log_ratio)
        n_clusters = state.parameters.n_clusters
        state = state._replace(
            associated=state.associated + (n_clusters > 1),
            most_clusters=jnp.maximum(state.most_clusters, n_clusters),
        )
        return state, jnp.where(accept, factor * new_mean_odds, mean_odds)

    cluster = tessellate(state.parameters, space)
    mean_odds = _mean_odds(haplotype_odds(state.parameters, cluster, data), space)
    state, _ = jax.lax.fori_loop(0, sweep.schedule.ends[0], make_step, (state, mean_odds))
    return state


def _log_bonus(params: PartitionParameters, ladder: Ladder) -> Float[Array, " lanes"]:
    """log B = sum_k b(C_k)."""
    return jnp.where(params.active, take(ladder.bonus, params.centres), 0.0).sum(axis=1)


def _mean_odds(odds: Array, space: HaplotypeSpace) -> Float[Array, " lanes"]:
    # Rounded as a GPU would by default, a levelled move would not be undone by its reverse.
    return jnp.matmul(space.frequency, odds, precision="highest")


def _update_values(state: LaneState, sweep: _Sweep) -> LaneState:
    """Make the moves of the log-odds and the covariates' effects, under a fixed partition."""
    space = sweep.space
    data = sweep.data
    cluster = tessellate(state.parameters, space)
    info = _information(state.parameters, cluster, sweep)
    has_covariates = data.basis.shape[1] > 0
    moves = LOG_ODDS_MOVES + COVARIATE_MOVES if has_covariates else LOG_ODDS_MOVES
    log_prior = jax.vmap(log_prior_of_values, in_axes=(0, None))

    def make_step(step: Array, state: LaneState) -> LaneState:
        proposed, log_hastings = _propose(moves, step, state.parameters, sweep, info)
        odds = haplotype_odds(proposed, cluster, data)
        log_lik = log_likelihood(odds, 1.0, covariate_odds(proposed, data), data)
        log_ratio = log_prior(proposed, space) - log_prior(state.parameters, space) + log_hastings
        state, _ = _accept_or_reject(state, step, sweep, proposed, log_lik, log_ratio)
        return state

    return jax.lax.fori_loop(sweep.schedule.ends[0], sweep.schedule.ends[1], make_step, state)


def _information(params: PartitionParameters, cluster: Array, sweep: _Sweep) -> Information:
    """Each lane's information. A cluster has the sum of its haplotypes'."""
    n_lanes, slots = params.centres.shape
    data = sweep.data
    power = sweep.ladder.power
    by_cluster = jnp.zeros(n_lanes * slots, jnp.float32)
    by_cluster = by_cluster.at[cluster].add(data.information, mode="promise_in_bounds")
    return Information(
        clusters=power[:, None] * by_cluster.reshape(n_lanes, slots),
        covariate=power * data.case_share * (1 - data.case_share),
        wide_precision=jnp.tile(sweep.space.wide_precision, (n_lanes, 1)),
    )


def _update_prior(state: LaneState, sweep: _Sweep) -> LaneState:
    """Make the moves of mu, sigma_B and sigma_C, which need no likelihood."""

    def make_step(step: Array, state: LaneState) -> LaneState:
        proposed, log_ratio = _propose(PRIOR_MOVES, step, state.parameters, sweep, sweep.space)
        state, _ = _accept_or_reject(state, step, sweep, proposed, state.log_likelihood, log_ratio)
        return state

    return jax.lax.fori_loop(sweep.schedule.ends[1], sweep.schedule.ends[2], make_step, state)


def _trade_states(state: LaneState, sweep: _Sweep) -> LaneState:
    """Offer each lane the state of its chain at the next temperature up, and at the next down."""
    power = sweep.ladder.power

    def make_round(number: Array, state: LaneState) -> LaneState:
        u = sweep.u[-1, number]
        partner = sweep.ladder.partner[number]
        lane = jnp.arange(len(power))
        # With T = L / B, lanes a and b trade with probability min(1, (T_b / T_a)^(power_a - power_b)).
        # They read the same uniform, and so agree.
        log_tempered = state.log_likelihood - _log_bonus(state.parameters, sweep.ladder)
        log_ratio = (power - power[partner]) * (log_tempered[partner] - log_tempered)
        trade = jnp.log1p(-u[jnp.minimum(lane, partner)]) < log_ratio
        source = jnp.where(trade, partner, lane)
        return state._replace(
            parameters=jax.tree.map(lambda values: take(values, source), state.parameters),
            log_likelihood=take(state.log_likelihood, source),
            traded=state.traded + (source > lane),
        )

    return jax.lax.fori_loop(0, _TRADING_ROUNDS, make_round, state)


def _propose(
    moves: Sequence[Callable[..., Proposal]],
    step: Array,
    params: PartitionParameters,
    sweep: _Sweep,
    context: HaplotypeSpace | Information,
) -> Proposal:
    """Make this step's move in every lane. Lanes share the space, but not their information."""
    context_axis = 0 if isinstance(context, Information) else None
    branches = [jax.vmap(move, in_axes=(0, 1, 0, context_axis)) for move in moves]
    return jax.lax.switch(
        sweep.schedule.move[step], branches, params, sweep.u[step], sweep.z[step], context
    )


def _accept_or_reject(
    state: LaneState,
    step: Array,
    sweep: _Sweep,
    proposed: PartitionParameters,
    log_lik: Array,
    log_ratio: Array,
) -> tuple[LaneState, Array]:
    """The state after a Metropolis-Hastings decision in each lane, and which lanes accepted.

    ``log_ratio`` is that of the prior ratio times the Hastings ratio.
    """
    u = sweep.u[step, _FOR_ACCEPTANCE]
    power = sweep.ladder.power
    # Accept with probability min(1, (L' / L)^power * ratio). A NaN compares false, and is rejected.
    accept = jnp.log1p(-u) < power * (log_lik - state.log_likelihood) + log_ratio

    def choose(new: Array, old: Array) -> Array:
        trailing_axes = [1] * (new.ndim - 1)
        return jnp.where(accept.reshape(-1, *trailing_axes), new, old)

    state = state._replace(
        parameters=jax.tree.map(choose, proposed, state.parameters),
        log_likelihood=choose(log_lik, state.log_likelihood),
    )
    is_this_step = jnp.arange(_MAX_STEPS) == step
    is_untempered = power == power[0]
    accepted = state.accepted + is_this_step * (accept & is_untempered).sum()
    return state._replace(accepted=accepted), accept
