"""Running the sampler: for a fixed length, or until its diagnostics pass."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jaxmix.inference import diagnostics
from jaxmix.methods.haplotypes import kernel, layout
from jaxmix.methods.haplotypes.covariates import CovariateDesign
from jaxmix.methods.haplotypes.kernel import BLOCK
from jaxmix.methods.haplotypes.model import PartitionParameters
from jaxmix.methods.haplotypes.phases import Phases
from jaxmix.methods.haplotypes.similarity import Similarity, remoteness

MAX_RHAT, MIN_ESS, MAX_ERROR = 1.01, 400, 0.01  # the error is that of the probability of association
POWER_RATIO = 0.8  # between neighbouring temperatures
_LEAST_POWER = 0.1  # more temperatures than reach this are set closer together
_KEPT = 1000  # draws a chain, when the length is not fixed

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

Report = Callable[[str, float], None]


@dataclass(frozen=True)
class Settings:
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
        return layout.group_people(self.phases, self.design.basis)

    def shape(self, *, permuted: bool = False) -> layout.Shape:
        return layout.shape_for(self.phases, layout.find_units(self.groups, self.case[:, None], permuted=permuted))

    def remoteness(self) -> np.ndarray:
        return remoteness(self.phases.haplotypes, self.phases.frequency, self.similarity)

    def lay_out(
        self, n_lanes: int, max_clusters: int, shape: layout.Shape | None = None
    ) -> tuple[layout.HaplotypeSpace, layout.Observations]:
        shape, units = shape or self.shape(), layout.find_units(self.groups, np.tile(self.case[:, None], n_lanes))
        return self.space(shape, max_clusters), layout.lay_out_observations(
            self.phases, self.design.basis, units, shape
        )

    def space(self, shape: layout.Shape, max_clusters: int) -> layout.HaplotypeSpace:
        return layout.lay_out_space(self.phases, self.remoteness(), self.design.wide_precision, shape, max_clusters)


class Draws(NamedTuple):
    """Arrays shaped [chain, draw, ...]."""

    parameters: PartitionParameters
    log_likelihood: np.ndarray  # above that with everyone's risk equal to the share of cases


class PartitionPosterior(NamedTuple):
    draws: Draws
    traces: dict[str, np.ndarray]  # the rows of the summary
    unconverged: list[str]  # those that fail the diagnostics
    sweeps: int
    thin: int
    met_cap: bool
    acceptance: dict[str, float]
    trade_rates: list[float]


def sweep_for(n_covariates: int) -> dict[str, int]:
    if not n_covariates:
        return SWEEP
    return {**SWEEP, "change_effect": min(n_covariates, 6), "stretch_effects": 1, "change_sigma_c": 1}


class Lanes:
    """Chains at every temperature, side by side, and the state that they have reached."""

    def __init__(
        self,
        space: layout.HaplotypeSpace,
        data: layout.Observations,
        powers: np.ndarray,
        rng: np.random.Generator,
        sweep: Mapping[str, int] | None = None,
    ) -> None:
        n_lanes, n_covariates = data.size.shape[1], data.basis.shape[1]
        self.space, self.data, self.rng = space, data, rng
        self.n_chains = n_lanes // len(powers)
        self.ladder = kernel.make_ladder(self.n_chains, powers)
        self.schedule = kernel.make_schedule(sweep or sweep_for(n_covariates))
        # Without partition moves the model is that of a single cluster.
        self.state = kernel.start(rng, 4 if np.asarray(self.schedule.ends)[0] else 1, space, data)
        self.sweeps = self.counted = 0

    def draw(
        self, n: int, thin: int = 1, tick: Callable[[], None] = lambda: None, *, tempered_too: bool = False
    ) -> Draws:
        """The untempered chains' next ``n`` draws."""
        blocks, kept = [], slice(None if tempered_too else self.n_chains)
        for _ in range(-(-n // BLOCK)):
            seed = self.rng.integers(2**32, size=2, dtype=np.uint32)
            self.state, block = kernel.advance(
                seed, self.state, np.int32(thin), self.schedule, self.ladder, self.space, self.data
            )
            blocks.append(jax.tree.map(lambda x: np.asarray(x)[:, kept].copy(), block))
            self.sweeps += BLOCK * thin
            self.counted += BLOCK * thin
            tick()
        return Draws(*jax.tree.map(lambda *parts: np.concatenate(parts)[:n].swapaxes(0, 1), *blocks))

    def warm_up(self, sweeps: int, tick: Callable[[], None] = lambda: None) -> None:
        self.draw(max(sweeps, 1), 1, tick)
        counters = ("accepted", "traded", "associated", "most_clusters")
        zeros = {name: jax.device_put(np.zeros_like(getattr(self.state, name))) for name in counters}
        self.state, self.counted = self.state._replace(**zeros), 0

    def share_associated(self) -> np.ndarray:
        """For each lane, the share of steps since the warm-up that ended with several clusters."""
        return np.asarray(self.state.associated, float) / (self.counted * int(np.asarray(self.schedule.ends)[0]))

    def acceptance(self) -> dict[str, float]:
        names = np.array(kernel.step_names(self.schedule))
        rates = np.asarray(self.state.accepted)[: len(names)] / (self.counted * self.n_chains)
        return {str(name): round(float(rates[names == name].mean()), 4) for name in dict.fromkeys(names)}


def haplotype_log_odds(p: PartitionParameters, table: np.ndarray) -> np.ndarray:
    """psi as [chain, draw, haplotype], for the haplotypes that are the columns of ``table``."""
    return np.take_along_axis(np.asarray(p.log_odds), clusters_of(p, table), axis=-1)


def clusters_of(p: PartitionParameters, table: np.ndarray) -> np.ndarray:
    """[chain, draw, haplotype]: the cluster of each column of ``table``; ties go to the first."""
    centres, n_clusters = np.asarray(p.centres), np.asarray(p.n_clusters)
    nearest = table[centres[..., 0]]
    cluster = np.zeros(nearest.shape, np.uint8)
    for k in range(1, n_clusters.max()):
        distance = table[centres[..., k]]
        nearer = (distance < nearest) & (k < n_clusters)[..., None]
        np.copyto(cluster, k, where=nearer)
        np.copyto(nearest, distance, where=nearer)
    return cluster


def watched_haplotypes(problem: Problem) -> np.ndarray:
    """Those whose risks must converge: up to ten of the commonest, and five of the commonest in cases."""
    in_cases = problem.phases.copies(problem.case.astype(float)) / (2 * problem.case.sum())
    top = np.argsort(-in_cases, kind="stable")[:5]
    return np.setdiff1d(
        np.union1d(np.flatnonzero(problem.phases.frequency[:10] >= 0.01), top[in_cases[top] >= 0.01]), 0
    )


def make_traces(problem: Problem, draws: Draws, table: np.ndarray) -> dict[str, np.ndarray]:
    """A haplotype's row is named by its rank in frequency, from 1."""
    p, design, share = draws.parameters, problem.design, problem.case.mean()
    baseline = len(problem.case) * (share * np.log(share) + (1 - share) * np.log1p(-share))
    watched = watched_haplotypes(problem)
    log_odds = haplotype_log_odds(p, table[:, [0, *watched]])
    coefficients = np.asarray(p.effects) @ design.to_coefficients.T
    traces = {
        "p_association": p.n_clusters > 1,
        "n_clusters": p.n_clusters,
        "mu": p.mu,
        "sigma_b": p.sigma_b,
        **({"sigma_c": p.sigma_c} if (design.wide_precision == 0).any() else {}),
        **{f"beta[{name}]": coefficients[..., j] for j, name in enumerate(design.names)},
        "log_likelihood": draws.log_likelihood.astype(float) + baseline,
        **{f"log_rr[{j + 1}]": log_odds[..., i + 1] - log_odds[..., 0] for i, j in enumerate(watched)},
    }
    return {name: np.asarray(values, float) for name, values in traces.items()}


def unconverged(traces: Mapping[str, np.ndarray]) -> list[str]:
    """A quantity that never changes, such as an association in every draw, has nothing to diagnose."""
    varying = {name: values for name, values in traces.items() if np.ptp(values) > 0}
    stacked = np.stack(list(varying.values()), axis=-1)
    passed = (diagnostics.ess(stacked) >= MIN_ESS) & ~(diagnostics.rhat(stacked) > MAX_RHAT)
    if "p_association" in varying:
        passed[0] &= diagnostics.mcse(varying["p_association"]) <= MAX_ERROR
    return [name for name, good in zip(varying, passed, strict=True) if not good]


def sample(
    problem: Problem,
    settings: Settings,
    rng: np.random.Generator,
    *,
    shape: layout.Shape | None = None,
    report: Report = lambda what, fraction: None,
) -> PartitionPosterior:
    """Without ``settings.draws``, the run doubles in length, and thins to match, until it passes or meets its cap."""
    table = problem.remoteness()
    powers = np.geomspace(1, max(POWER_RATIO ** (settings.temperatures - 1), _LEAST_POWER), settings.temperatures)
    lanes = Lanes(*problem.lay_out(settings.chains * len(powers), settings.max_clusters, shape), powers, rng)
    thin, kept = settings.thin, settings.draws or _KEPT
    what, goal = "sampling", settings.warmup + kept * thin

    def tick() -> None:
        report(what, lanes.sweeps / goal)

    report("compiling", 0.0)
    lanes.warm_up(settings.warmup, tick)
    draws = lanes.draw(kept, thin, tick)
    while True:
        traces = make_traces(problem, draws, table)
        failing = unconverged(traces)
        # The oldest fifth goes too, so that the warm-up grows with the run.
        older = jax.tree.map(lambda x: x[:, kept // 5 + 1 :: 2], draws)
        more = kept - older.log_likelihood.shape[1]
        what, goal = f"sampling on for {', '.join(failing[:2])}", lanes.sweeps + more * 2 * thin
        if not failing or settings.draws or goal > settings.max_sweeps:
            break
        thin *= 2
        draws = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), older, lanes.draw(more, thin, tick))

    most = np.asarray(lanes.state.most_clusters)[: settings.chains].max()
    trades = np.asarray(lanes.state.traded, float).reshape(-1, settings.chains).mean(axis=1)[:-1] / lanes.counted
    met_cap = bool(most == settings.max_clusters < len(table))
    return PartitionPosterior(
        draws, traces, failing, lanes.sweeps, thin, met_cap, lanes.acceptance(), trades.round(3).tolist()
    )
