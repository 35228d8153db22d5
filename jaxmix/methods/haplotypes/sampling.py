"""Running the sampler: for a fixed length, or until its diagnostics pass."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np

from jaxmix.inference import diagnostics
from jaxmix.io.progress import Report
from jaxmix.methods.haplotypes import kernel, layout
from jaxmix.methods.haplotypes.archive import Archive, empty_archive, make_archive
from jaxmix.methods.haplotypes.bonus import centre_bonus
from jaxmix.methods.haplotypes.covariates import CovariateDesign
from jaxmix.methods.haplotypes.kernel import BLOCK
from jaxmix.methods.haplotypes.model import PartitionParameters
from jaxmix.methods.haplotypes.phases import Phases
from jaxmix.methods.haplotypes.similarity import Similarity, remoteness

MAX_RHAT = 1.01  # of every row of the summary
MIN_ESS = 400  # likewise
MAX_ERROR = 0.01  # the Monte Carlo error of the probability of association

_POWER_RATIO = 0.77  # between neighbouring temperatures
_LEAST_POWER = 0.1  # more temperatures than reach this are set closer together
_KEPT_DRAWS = 1000  # a chain, when the length is not fixed
_MOST_CLUSTERS_AT_START = 4
_MOST_EFFECT_MOVES = 6  # a sweep, which keeps it within the kernel's limit on steps
_LEAST_WATCHED_FREQUENCY = 0.01

_SETTLING_SWEEPS = 200  # nothing is learnt from these, which lead away from the random start
_FIRST_LESSON = 500  # sweeps
_LESSON_GROWTH = 1.5  # so the kernel changes ever more seldom, and the posterior stays its limit
_REMEMBERED_DRAWS = 64_000  # over all lanes
_LEAST_ARCHIVE_POWER = 0.3  # hotter lanes hold sets of centres that the posterior has no use for
_LEAST_BONUS_POWER = 0.5

# Times a sweep. Partitions mix far more slowly than the rest, so most of the work goes to them.
SWEEP = {
    "birth_or_death": 2,
    "levelled_birth_or_death": 7,
    "swap_centres": 1,
    "change_centre": 2,
    "levelled_change_centre": 2,
    "nudge_centre": 3,
    "levelled_nudge_centre": 3,
    "levelled_split_or_merge": 4,
    "change_log_odds": 2,
    "tilt_log_odds": 1,
    "shift_log_odds": 1,
    "stretch_log_odds": 1,
    "change_mu": 1,
    "change_sigma_b": 1,
    "redraw_mu_and_sigma_b": 1,
}
# The changes to it for lanes that have an archive.
WITH_ARCHIVE = {"revisit": 3, "levelled_birth_or_death": 5, "levelled_split_or_merge": 3}


@dataclass(frozen=True)
class SamplerSettings:
    """The options of ``fit_haplotypes`` that govern the chains, in the order of run.json."""

    chains: int = 4
    temperatures: int = 8
    warmup: int = 500  # sweeps
    draws: int | None = None  # a chain; None runs until the diagnostics pass
    thin: int = 1
    max_sweeps: int = 100_000
    max_clusters: int = 32


@dataclass(frozen=True, eq=False)
class Problem:
    """One set of SNPs in one set of people."""

    phases: Phases
    case: np.ndarray  # bool [people]
    design: CovariateDesign
    similarity: Similarity = "matches"

    @cached_property
    def groups(self) -> np.ndarray:
        """A number for each person, shared by those with the same phases and covariates."""
        return layout.group_people(self.phases, self.design.basis)

    def shape(self, *, permuted: bool = False) -> layout.Shape:
        units = layout.find_units(self.groups, self.case[:, None], permuted=permuted)
        return layout.shape_for(self.phases, units)

    def remoteness(self) -> np.ndarray:
        """[centre, haplotype]. It can be large, so it is made anew and not kept for every window."""
        return remoteness(self.phases.haplotypes, self.phases.frequency, self.similarity)

    def space(self, shape: layout.Shape, max_clusters: int) -> layout.HaplotypeSpace:
        return layout.lay_out_space(
            self.phases, self.remoteness(), self.design.wide_precision, shape, max_clusters
        )

    def lay_out(
        self, n_lanes: int, max_clusters: int, shape: layout.Shape | None = None
    ) -> tuple[layout.HaplotypeSpace, layout.Observations]:
        """What the kernel takes, with the true outcomes in every lane."""
        if shape is None:
            shape = self.shape()
        units = layout.find_units(self.groups, np.tile(self.case[:, None], n_lanes))
        space = self.space(shape, max_clusters)
        return space, layout.lay_out_observations(self.phases, self.design.basis, units, shape)


class Draws(NamedTuple):
    """Arrays shaped [chain, draw, ...]."""

    parameters: PartitionParameters
    log_likelihood: np.ndarray  # above that with everyone's risk equal to the share of cases


class PartitionPosterior(NamedTuple):
    """The draws of a run, and how it went."""

    draws: Draws
    traces: dict[str, np.ndarray]  # [chain, draw] for each row of the summary
    unconverged: list[str]  # the rows that fail the diagnostics
    sweeps: int  # with the warm-up
    thin: int  # at the end of the run
    met_cap: bool  # whether an untempered chain reached ``max_clusters``, and that was a limit
    acceptance: dict[str, float]  # by move
    trade_rates: list[float]  # between each temperature and the next
    archive: Archive  # at the end of the run


def sweep_for(n_covariates: int) -> dict[str, int]:
    """How many times a sweep makes each move."""
    if n_covariates == 0:
        return SWEEP
    return {
        **SWEEP,
        "change_effect": min(n_covariates, _MOST_EFFECT_MOVES),
        "stretch_effects": 1,
        "change_sigma_c": 1,
    }


class Lanes:
    """Chains at every temperature, side by side, and the state that they have reached."""

    def __init__(
        self,
        space: layout.HaplotypeSpace,
        data: layout.Observations,
        powers: np.ndarray,
        rng: np.random.Generator,
        sweep: Mapping[str, int] | None = None,
        archive: Archive | None = None,
    ) -> None:
        n_lanes = data.size.shape[1]
        n_covariates = data.basis.shape[1]
        self.space = space
        self.data = data
        self.rng = rng
        self.n_chains = n_lanes // len(powers)
        self.ladder = kernel.make_ladder(self.n_chains, powers, space)
        self.archive = empty_archive() if archive is None else archive
        self.schedule = kernel.make_schedule(sweep or sweep_for(n_covariates))
        self.partition_steps = int(np.asarray(self.schedule.ends)[0])  # in a sweep
        # Without partition moves the model is that of a single cluster.
        most_clusters = _MOST_CLUSTERS_AT_START if self.partition_steps else 1
        self.state = kernel.start(rng, most_clusters, space, data)
        self.sweeps = 0
        self.tallied_sweeps = 0  # since the warm-up

    def draw(
        self,
        n_draws: int,
        thin: int = 1,
        tick: Callable[[], None] = lambda: None,
        *,
        tempered_too: bool = False,
    ) -> Draws:
        """The untempered chains' next draws. ``tick`` is called after each block of them."""
        kept_lanes = slice(None) if tempered_too else slice(self.n_chains)
        blocks = []
        for _ in range(math.ceil(n_draws / BLOCK)):
            block = self._advance(thin)
            blocks.append(jax.tree.map(lambda values: values[:, kept_lanes].copy(), block))
            tick()

        def by_chain(*pieces: np.ndarray) -> np.ndarray:
            return np.concatenate(pieces)[:n_draws].swapaxes(0, 1)

        return Draws(*jax.tree.map(by_chain, *blocks))

    def _advance(self, thin: int) -> tuple[PartitionParameters, np.ndarray]:
        """The parameters and log-likelihoods of a block of draws, as [draws, lanes, ...]."""
        seed = self.rng.integers(2**32, size=2, dtype=np.uint32)
        fixed = (self.schedule, self.ladder, self.archive, self.space, self.data)
        self.state, block = kernel.advance(seed, self.state, np.int32(thin), *fixed)
        self.sweeps += BLOCK * thin
        self.tallied_sweeps += BLOCK * thin
        return jax.device_get(block)

    def warm_up(self, sweeps: int, tick: Callable[[], None] = lambda: None) -> None:
        """Make at least so many sweeps, and start the tallies afresh."""
        self.draw(max(sweeps, 1), tick=tick)
        self.state = kernel.with_no_tallies(self.state.parameters, self.state.log_likelihood)
        self.tallied_sweeps = 0

    def share_associated(self) -> np.ndarray:
        """For each lane, the share of partition steps that ended with several clusters."""
        return np.asarray(self.state.associated, float) / (
            self.tallied_sweeps * self.partition_steps
        )

    def acceptance(self) -> dict[str, float]:
        """The share of each move's proposals that the untempered chains accepted."""
        names = np.array(kernel.step_names(self.schedule))
        rates = np.asarray(self.state.accepted)[: len(names)] / (
            self.tallied_sweeps * self.n_chains
        )
        return {
            str(name): round(float(rates[names == name].mean()), 4) for name in dict.fromkeys(names)
        }

    def trade_rates(self) -> list[float]:
        """The share of the offered trades that were made between each temperature and the next."""
        by_rung = np.asarray(self.state.traded, float).reshape(-1, self.n_chains).mean(axis=1)
        return (by_rung[:-1] / self.tallied_sweeps).round(3).tolist()

    def most_clusters(self) -> int:
        """The largest K of an untempered chain since the warm-up."""
        return int(np.asarray(self.state.most_clusters)[: self.n_chains].max())


class LearningLanes(Lanes):
    """Lanes that now and then renew their archive and their bonus from the draws of them all.

    Neither changes what the untempered lanes sample. The chains share what is learnt but never a
    state, so a mode that one has found is open to all, and each gives it a weight of its own.
    """

    def __init__(
        self,
        space: layout.HaplotypeSpace,
        data: layout.Observations,
        powers: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(space, data, powers, rng, sweep_for(data.basis.shape[1]) | WITH_ARCHIVE)
        draws_in_block = BLOCK * data.size.shape[1]
        self.memory: deque[tuple[PartitionParameters, np.ndarray]] = deque(
            maxlen=math.ceil(_REMEMBERED_DRAWS / draws_in_block)
        )
        self.next_lesson: float = _FIRST_LESSON

    def _advance(self, thin: int) -> tuple[PartitionParameters, np.ndarray]:
        if self.sweeps >= self.next_lesson:
            self._learn()
            self.next_lesson = _LESSON_GROWTH * self.sweeps
        block = super()._advance(thin)
        if self.sweeps > _SETTLING_SWEEPS:
            self.memory.append(block)
        return block

    def _learn(self) -> None:
        params, log_likelihood = jax.tree.map(lambda *blocks: np.concatenate(blocks), *self.memory)
        power = np.broadcast_to(np.asarray(self.ladder.power), log_likelihood.shape)

        def draws_where(is_chosen: np.ndarray) -> PartitionParameters:
            return jax.tree.map(lambda values: values[is_chosen], params)

        self.archive = make_archive(draws_where(power >= _LEAST_ARCHIVE_POWER), self.space)
        is_cool = power >= _LEAST_BONUS_POWER
        bonus = centre_bonus(
            draws_where(is_cool),
            log_likelihood[is_cool],
            power[is_cool],
            int(self.space.n_haplotypes),
        )
        padded_bonus = layout.pad(bonus.astype(np.float32), len(self.ladder.bonus))
        self.ladder = self.ladder._replace(bonus=jax.device_put(padded_bonus))


def clusters_of(params: PartitionParameters, remoteness: np.ndarray) -> np.ndarray:
    """[chain, draw, haplotype]: the cluster of each column of ``remoteness``. Ties go to the first."""
    centres = np.asarray(params.centres)
    n_clusters = np.asarray(params.n_clusters)
    least_distance = remoteness[centres[..., 0]]
    cluster = np.zeros(least_distance.shape, np.uint8)
    for slot in range(1, n_clusters.max()):
        distance = remoteness[centres[..., slot]]
        is_nearer = (distance < least_distance) & (slot < n_clusters)[..., None]
        np.copyto(cluster, slot, where=is_nearer)
        np.copyto(least_distance, distance, where=is_nearer)
    return cluster


def haplotype_log_odds(params: PartitionParameters, remoteness: np.ndarray) -> np.ndarray:
    """psi as [chain, draw, haplotype], for the haplotypes that are the columns of ``remoteness``."""
    return np.take_along_axis(np.asarray(params.log_odds), clusters_of(params, remoteness), axis=-1)


def watched_haplotypes(problem: Problem) -> np.ndarray:
    """Those whose risks must converge: the ten commonest, and the five commonest in cases.

    Rare ones are left out, and so is the first, which is the baseline.
    """
    common = np.flatnonzero(problem.phases.frequency[:10] >= _LEAST_WATCHED_FREQUENCY)
    in_cases = problem.phases.copies(problem.case.astype(float)) / (2 * problem.case.sum())
    top_in_cases = np.argsort(-in_cases, kind="stable")[:5]
    common_in_cases = top_in_cases[in_cases[top_in_cases] >= _LEAST_WATCHED_FREQUENCY]
    return np.setdiff1d(np.union1d(common, common_in_cases), 0)


def make_traces(problem: Problem, draws: Draws, remoteness: np.ndarray) -> dict[str, np.ndarray]:
    """[chain, draw] for each row of the summary. A haplotype is named by its rank, from 1."""
    params = draws.parameters
    design = problem.design
    traces: dict[str, np.ndarray | jax.Array] = {
        "p_association": params.n_clusters > 1,
        "n_clusters": params.n_clusters,
        "mu": params.mu,
        "sigma_b": params.sigma_b,
    }
    if (design.wide_precision == 0).any():
        traces["sigma_c"] = params.sigma_c

    coefficients = np.asarray(params.effects) @ design.to_coefficients.T
    for column, name in enumerate(design.names):
        traces[f"beta[{name}]"] = coefficients[..., column]

    # The kernel leaves out the log-likelihood with everyone's risk equal to the share of cases.
    share = problem.case.mean()
    baseline = len(problem.case) * (share * np.log(share) + (1 - share) * np.log1p(-share))
    traces["log_likelihood"] = draws.log_likelihood.astype(float) + baseline

    watched = watched_haplotypes(problem)
    log_odds = haplotype_log_odds(params, remoteness[:, [0, *watched]])
    for column, haplotype in enumerate(watched, start=1):
        traces[f"log_rr[{haplotype + 1}]"] = log_odds[..., column] - log_odds[..., 0]
    return {name: np.asarray(values, float) for name, values in traces.items()}


def unconverged(traces: Mapping[str, np.ndarray]) -> list[str]:
    """The names of the traces that fail the diagnostics.

    One that never changes, such as an association in every draw, has nothing to diagnose.
    """
    varying = {name: values for name, values in traces.items() if np.ptp(values) > 0}
    stacked = np.stack(list(varying.values()), axis=-1)
    # Written so that an R-hat of NaN passes.
    passed = (diagnostics.ess(stacked) >= MIN_ESS) & ~(diagnostics.rhat(stacked) > MAX_RHAT)
    if "p_association" in varying:  # it comes first
        passed[0] &= diagnostics.mcse(varying["p_association"]) <= MAX_ERROR
    return [name for name, has_passed in zip(varying, passed, strict=True) if not has_passed]


def extend(n_kept: int, thin: int, sweeps_left: int) -> tuple[slice, int] | None:
    """Which draws stay, and the thinning of those that replace the rest; None if the run must end."""
    # Every other draw goes, and the oldest fifth too, so that the warm-up grows with the run.
    halved = slice(n_kept // 5 + 1, None, 2)
    n_more = n_kept - len(range(n_kept)[halved])
    if n_more * 2 * thin <= sweeps_left:
        return halved, 2 * thin
    # Too few sweeps are left to double the run. They replace its oldest draws, which are the ones
    # that lack any mode that was found late.
    n_affordable = min(sweeps_left // (BLOCK * thin) * BLOCK, n_kept)
    if n_affordable < n_kept // 5:
        return None
    return slice(n_affordable, None), thin


def sample(
    problem: Problem,
    settings: SamplerSettings,
    rng: np.random.Generator,
    *,
    shape: layout.Shape | None = None,
    report: Report = lambda stage, fraction: None,
) -> PartitionPosterior:
    """Sample the posterior by parallel tempering.

    Without ``settings.draws`` the run doubles in length, and thins to match, until it passes the
    diagnostics or has all but used ``settings.max_sweeps``.
    """
    remoteness = problem.remoteness()
    least_power = max(_POWER_RATIO ** (settings.temperatures - 1), _LEAST_POWER)
    powers = np.geomspace(1, least_power, settings.temperatures)
    space, data = problem.lay_out(settings.chains * len(powers), settings.max_clusters, shape)
    lanes = LearningLanes(space, data, powers, rng)
    thin = settings.thin
    n_kept = settings.draws or _KEPT_DRAWS

    def ticker(stage: str, goal: int) -> Callable[[], None]:
        return lambda: report(stage, lanes.sweeps / goal)

    report("compiling", 0.0)
    tick = ticker("sampling", goal=settings.warmup + n_kept * thin)
    lanes.warm_up(settings.warmup, tick)
    draws = lanes.draw(n_kept, thin, tick)
    while True:
        traces = make_traces(problem, draws, remoteness)
        failing = unconverged(traces)
        if not failing or settings.draws:
            break
        extension = extend(n_kept, thin, settings.max_sweeps - lanes.sweeps)
        if extension is None:
            break
        staying, thin = extension
        older = jax.tree.map(itemgetter((slice(None), staying)), draws)
        n_more = n_kept - older.log_likelihood.shape[1]
        goal = lanes.sweeps + n_more * thin
        newer = lanes.draw(n_more, thin, ticker(f"sampling on for {', '.join(failing[:2])}", goal))
        draws = jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=1), older, newer)

    cap_is_a_limit = settings.max_clusters < len(remoteness)
    return PartitionPosterior(
        draws=draws,
        traces=traces,
        unconverged=failing,
        sweeps=lanes.sweeps,
        thin=thin,
        met_cap=cap_is_a_limit and lanes.most_clusters() == settings.max_clusters,
        acceptance=lanes.acceptance(),
        trade_rates=lanes.trade_rates(),
        archive=lanes.archive,
    )
