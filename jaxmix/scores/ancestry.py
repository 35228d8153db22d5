"""The affected-only and ancestry association tests of Hoggart et al. (2004), in one pass.

Tilt the likelihood at a position by lambda times x, where x is half a person's copies of an
ancestry less their expected share. At lambda = 0 the derivatives need only the mean and covariance
of x given the calls, and the backward pass gives those everywhere at once. For a group of people
with weights c (1 for cases in the affected-only test),

    gradient = sum c E[x],    curvature = sum c^2 (prior Var[x] - Var[x]);

and for a regression with residuals r and weights w,

    gradient = sum r E[x],    curvature = sum w E[x^2] - r^2 Var[x].

In each curvature the first term is the complete information, and the second is what is lost
because ancestry is not known. A haploid's one copy counts as two. The x of the K populations add
to zero, so the first is left out here and recovered as a contrast.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmix.data import Study
from jaxmix.hmm import Layout
from jaxmix.hmm.layout import static
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.states import States
from jaxmix.hmm.tiles import Sums, Tile, map_tiles
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData, study_layout
from jaxmix.models.room import with_every_slot
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import Findings
from jaxmix.scores.centring import Centring
from jaxmix.scores.positions import hmm_positions, scan_positions
from jaxmix.scores.roughness import Roughness
from jaxmix.scores.shared_error import allowing_for

# The main scans: a default run goes on until they have converged.
GATED = ("affected_only", "ancestry_association")
OF_ONE_GROUP = ("affected_only", "controls_only")  # these compare it with its own admixture

# With dense data the scores hardly vary between draws, and would cost as much as the sampler does.
_DENSE_STRIDE = 4


class ScanDefinition(NamedTuple):
    """One test of one outcome, along the genome."""

    table: str
    outcome: str
    is_ratio: bool  # the effect is the log of a risk or odds ratio


RoughScans = Mapping[ScanDefinition, Roughness]


def scans_of(study: Study) -> tuple[list[ScanDefinition], np.ndarray]:
    """The study's scans, and the weights c [people, groups] of those that are groups of people.

    The scans are in the order of the sums: the groups, then a regression for each outcome.
    """
    outcomes = study.traits.outcomes
    groups: dict[ScanDefinition, np.ndarray] = {}
    if study.traits.all_affected:
        groups[ScanDefinition("affected_only", "affected", is_ratio=True)] = np.ones(len(study.ids))
    for outcome in outcomes:
        if not outcome.binary:
            continue
        y = outcome.values
        weights_by_table = {
            "affected_only": y == 1,
            "controls_only": y == 0,
            "case_control_difference": np.nan_to_num(y - np.nanmean(y)),
        }
        for table, weights in weights_by_table.items():
            groups[ScanDefinition(table, outcome.name, is_ratio=True)] = weights

    scans = list(groups)
    for outcome in outcomes:
        scans.append(ScanDefinition("ancestry_association", outcome.name, is_ratio=outcome.binary))
    by_group = np.array(list(groups.values()), np.float32).reshape(-1, len(study.ids))
    return scans, by_group.T


class Gamete(NamedTuple):
    """One of each person's gametes, in a tile."""

    posterior: States  # for each ancestry, its probability given the calls: [rows, people]
    prior: States  # for each ancestry, its share of the admixture: [people]
    weight: Array | float  # in x: 1/2; or in a haploid, 1 for the first and 0 for the second


def gametes_of(tile: Tile, states: States) -> tuple[Gamete, ...]:
    """From the posterior of the ``states``. A track of haploids has one."""
    space = tile.space
    second_weight: Array | float = 0.5 if space.symmetric else 0.5 * tile.diploid
    first = Gamete(space.rows(states), tile.admixture[0], 1 - second_weight)
    second = Gamete(space.columns(states), tile.admixture[1], second_weight)
    return (first, second) if space.second == space.first else (first,)


def _tile_derivatives(tile: Tile) -> Sums:
    """The gradient [rows, scans, K - 1], curvature and complete information of one tile.

    With s_k = sum over gametes of weight * [its ancestry is k], x_k is s_k less its prior mean.
    """
    space = tile.space
    states = smoothed(tile)
    group_weights, residuals, weights = tile.by_person  # c, r and w, each [scans of a kind, people]
    n_groups = len(group_weights)
    n_scans = n_groups + len(residuals)
    tested = range(1, space.first)
    gametes = gametes_of(tile, states)

    # E[s_k] and E[x_k], [rows, people].
    share = {k: sum(g.weight * g.posterior[k] for g in gametes) for k in tested}
    excess = {k: share[k] - sum(g.weight * g.prior[k] for g in gametes) for k in tested}

    multipliers = jnp.concatenate([group_weights * group_weights, residuals * residuals, weights]).T

    def information(k: int, m: int) -> Array:
        """Entry (k, m) of the curvature and of the complete information: [2, rows, scans]."""
        # E[s_k s_m], from each gamete with itself and then with the other.
        product = sum(g.weight**2 * g.posterior[k] for g in gametes) if k == m else 0
        if len(gametes) == 2:
            both_weights = gametes[0].weight * gametes[1].weight
            product += both_weights * (space.at(states, k, m) + space.at(states, m, k))

        # Before the calls are seen the gametes are independent, and each is multinomial.
        prior_covariance = sum(g.weight**2 * g.prior[k] * ((k == m) - g.prior[m]) for g in gametes)
        covariance = product - share[k] * share[m]

        # The sums of c^2 Cov, r^2 Cov and w Cov over people, in one product.
        summed = covariance @ multipliers
        lost = summed[:, :n_scans]
        weighted_covariance = summed[:, n_scans:]

        # Complete: sum c^2 prior Cov in a group; sum w (Cov + E[x_k] E[x_m]) in a regression.
        in_groups = (group_weights * group_weights) @ prior_covariance
        in_groups = jnp.broadcast_to(in_groups, (len(lost), n_groups))
        in_regressions = weighted_covariance + ((excess[k] * excess[m]) @ multipliers)[:, n_scans:]
        complete = jnp.concatenate([in_groups, in_regressions], axis=1)
        return jnp.stack([complete - lost, complete])

    entries = {}
    for k in tested:
        for m in range(k, space.first):
            entries[k, m] = entries[m, k] = information(k, m)

    gradients = [excess[k] @ jnp.concatenate([group_weights, residuals]).T for k in tested]
    gradient = jnp.stack(gradients, axis=-1)
    columns = [jnp.stack([entries[k, m] for m in tested], axis=-1) for k in tested]
    curvature, complete = jnp.stack(columns, axis=-1)
    return Sums(loci=(gradient, curvature, complete))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AncestryScan:
    """All the scans of ``scans_of``, as one observer."""

    groups: Array  # the weights c, [people, groups]
    layout: Layout | None  # of the grid, if there is one
    grid_cm: float | None = static()
    every: int = static()
    centred: bool = static()  # the scans of one group are; see ``centring``

    @classmethod
    def of(
        cls, study: Study, data: ModelData, grid_cm: float | None = None, every: int = 1
    ) -> AncestryScan:
        layout = None
        if grid_cm is not None:
            positions = hmm_positions(scan_positions(study.genotypes.markers, grid_cm))
            layout = study_layout(study.genotypes, data.n_populations, positions, data.layout.mesh)
            if data.layout.n_loci > len(study.loci):  # the data have room, so the grid has too
                layout = with_every_slot(layout)
            layout = replace(layout, n_people=data.n_people)
        _, group_weights = scans_of(study)
        if study.dense is not None:
            every = _DENSE_STRIDE
        # If alpha is given, an excess over the whole genome is evidence like any other.
        centred = data.priors.admixture is None
        return cls(data.by_person(group_weights), layout, grid_cm, every, centred)

    def derivatives(self, data: ModelData, values: Values) -> tuple[Array, Array, Array]:
        """The gradient [positions, scans, K - 1], the curvature and the complete information.

        The last two are matrices, [positions, scans, K - 1, K - 1].
        """
        if data.traits is None:
            residuals = weights = jnp.zeros((data.n_people, 0))
        else:
            _, residuals, weights = values.outcome_terms(data)
        by_person = (self.groups, residuals.astype(jnp.float32), weights.astype(jnp.float32))
        layout = self.layout or data.layout
        with jax.default_matmul_precision("highest"):
            return map_tiles(_tile_derivatives, layout, values.parameters, by_person).loci

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        return Observation(moments.score_sums(*self.derivatives(data, values)))

    def tables(
        self,
        study: Study,
        recorded: Recorded,
        names: tuple[str, ...] | None = None,
        rough: RoughScans | None = None,
    ) -> dict[str, pd.DataFrame]:
        """The tables in ``names``, or all, with a row for each outcome, position and population."""
        positions = scan_positions(study.genotypes.markers, self.grid_cm)
        scans, _ = scans_of(study)
        pieces: dict[str, list[pd.DataFrame]] = {}
        for index, scan in enumerate(scans):
            if names is None or scan.table in names:
                sums = _one_scan(recorded, index, len(positions))
                score_of = self._score_function(study, index, sums, positions, rough or {})
                rows = _scan_rows(scan, sums, score_of, positions, study.populations)
                pieces.setdefault(scan.table, []).append(rows)
        return {name: pd.concat(tables, ignore_index=True) for name, tables in pieces.items()}

    def _score_function(
        self, study: Study, index: int, sums: Recorded, positions: pd.DataFrame, rough: RoughScans
    ) -> Callable[[moments.Means], moments.Score]:
        """For the scan with this number and these sums, the function from means to score vectors."""
        scans, group_weights = scans_of(study)
        if scans[index].table not in OF_ONE_GROUP:
            return moments.vector_score

        error = None if study.dense is None else study.dense.shared_error
        size = group_weights[:, index].sum(dtype=float)
        if error is not None:  # this centres them too
            return lambda means: allowing_for(error, moments.vector_score(means), positions, size)

        centring = Centring.of(_mean_score(sums), positions, size) if self.centred else None
        roughness = rough.get(scans[index])

        def score_of(means: moments.Means) -> moments.Score:
            score = moments.vector_score(means)
            if centring is not None:
                score = centring.applied(score)
            return score if roughness is None else roughness.allowed_for(score)

        return score_of

    def finish(self, study: Study, recorded: Recorded, rough: RoughScans | None = None) -> Findings:
        """The scans in ``rough`` allow for LD between close markers."""
        joint = self._joint_table(study, recorded, rough or {})
        return Findings(self.tables(study, recorded, rough=rough) | {"joint_ancestry": joint})

    def _joint_table(self, study: Study, recorded: Recorded, rough: RoughScans) -> pd.DataFrame:
        """The test of all populations at once, with a row for each main scan and position."""
        from scipy import stats  # only here, since it is slow to import

        positions = scan_positions(study.genotypes.markers, self.grid_cm)
        places = positions[["locus", "chrom", "cm"]]
        df = len(study.populations) - 1
        scans, _ = scans_of(study)

        def chi_square(index: int) -> tuple[np.ndarray, np.ndarray]:
            sums = _one_scan(recorded, index, len(positions))
            score_of = self._score_function(study, index, sums, positions, rough)
            return sums.jackknife(lambda x: moments.chi_square(score_of(x)))

        pieces = []
        for index, scan in enumerate(scans):
            if scan.table in GATED:
                chi2, error = chi_square(index)
                p = stats.chi2.sf(chi2, df)
                rows = places.assign(test=scan.table, outcome=scan.outcome)
                pieces.append(rows.assign(chi2=chi2, df=df, p=p, chi2_mcse=error))
        return pd.concat(pieces, ignore_index=True)


def _one_scan(recorded: Recorded, index: int, n_positions: int) -> Recorded:
    """The sums of one scan, from those of all: [batches, positions and padding, scans, ...]."""
    sums = {name: x[:, :n_positions, index] for name, x in recorded.sums.items()}
    return Recorded(sums, recorded.counts, {})


def _mean_score(sums: Recorded) -> moments.Score:
    return moments.vector_score({name: sums.mean(name) for name in sums.sums})


def mean_score(recorded: Recorded, index: int, n_positions: int) -> moments.Score:
    """The score vectors of the scan with this number, with nothing allowed for."""
    return _mean_score(_one_scan(recorded, index, n_positions))


def _scan_rows(
    scan: ScanDefinition,
    recorded: Recorded,
    score_of: Callable[[moments.Means], moments.Score],
    positions: pd.DataFrame,
    populations: tuple[str, ...],
) -> pd.DataFrame:
    """One scan's part of its table, with a row for each position and population."""
    every_population = contrasts.with_first(len(populations))

    def single_tests(means: moments.Means) -> moments.Score:
        return moments.along(score_of(means), every_population)

    tests = moments.z_columns(recorded, single_tests)
    bounds = moments.exclusion_bounds(tests.score, tests.observed_info)
    shown_bounds = np.where(tests.z.isna(), np.nan, bounds)
    with np.errstate(over="ignore"):
        below, above = np.exp(shown_bounds) if scan.is_ratio else shown_bounds

    places = contrasts.repeated(positions, len(populations))
    table = places[["locus", "chrom", "cm"]].assign(population=np.tile(populations, len(positions)))
    return table.join(tests.drop(columns="z_mcse")).assign(
        exclude_below=below,
        exclude_above=above,
        z_mcse=tests.z_mcse,
        bp=places.bp.astype("Int64"),
        outcome=scan.outcome,
    )
