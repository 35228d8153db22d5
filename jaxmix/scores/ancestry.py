"""The affected-only and ancestry association tests of Hoggart et al. (2004), at every position in one pass.

Tilt the likelihood at a position by lambda times x, where x is half a person's copies of an ancestry less their
expected share. At lambda = 0 the derivatives need only the mean and covariance of x given the calls, and the backward
pass gives those everywhere at once. For a group of people with weights c (1 for cases in the affected-only test),

    gradient = sum c E[x],    curvature = sum c^2 (prior Var[x] - Var[x]);

and for a regression with residuals r and weights w,

    gradient = sum r E[x],    curvature = sum w E[x^2] - r^2 Var[x].

A haploid's one copy counts as two. Populations add up, so the first is left out here and recovered as a contrast.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import stats

from jaxmix.data import Study
from jaxmix.hmm import Layout
from jaxmix.hmm.recursions import smoothed
from jaxmix.hmm.tiles import Sums, Tile, map_tiles
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData, static, study_layout
from jaxmix.models.values import Values
from jaxmix.scores import moments
from jaxmix.scores.base import Findings
from jaxmix.scores.positions import hmm_positions, scan_positions

GATED = ("affected_only", "ancestry_association")  # a default run goes on until these have converged


class ScanDefinition(NamedTuple):
    table: str
    outcome: str
    is_ratio: bool  # the effect is the log of a risk or odds ratio


def scans_of(study: Study) -> tuple[list[ScanDefinition], np.ndarray]:
    """The scans in the order of the sums: groups of people, whose weights are returned too, then regressions."""
    groups: dict[ScanDefinition, np.ndarray] = {}
    if study.traits.all_affected:
        groups[ScanDefinition("affected_only", "affected", True)] = np.ones(len(study.ids))
    for outcome in study.traits.outcomes:
        if outcome.binary:
            y = outcome.values
            groups[ScanDefinition("affected_only", outcome.name, True)] = y == 1
            groups[ScanDefinition("controls_only", outcome.name, True)] = y == 0
            groups[ScanDefinition("case_control_difference", outcome.name, True)] = np.nan_to_num(y - np.nanmean(y))
    regressions = [
        ScanDefinition("ancestry_association", outcome.name, outcome.binary) for outcome in study.traits.outcomes
    ]
    return [*groups, *regressions], np.array(list(groups.values()), np.float32).reshape(-1, len(study.ids)).T


def _tile_derivatives(tile: Tile) -> Sums:
    space, states, (c, r, w) = tile.space, smoothed(tile), tile.by_person
    others = range(1, space.first)
    paired = space.second == space.first
    two: Array | float = 0.5 if space.symmetric else 0.5 * tile.diploid  # each gamete's part in x
    first, second = (space.rows(states), tile.admixture[0], 1 - two), (space.columns(states), tile.admixture[1], two)
    gametes = (first, second) if paired else (first,)
    share = {k: sum(part * posterior[k] for posterior, _, part in gametes) for k in others}
    mean = {k: share[k] - sum(part * prior[k] for _, prior, part in gametes) for k in others}

    by_pair = {}
    for k in others:
        for m in range(k, space.first):
            square = sum(part**2 * posterior[k] for posterior, _, part in gametes) if k == m else 0
            if paired:
                square += (1 - two) * two * (space.at(states, k, m) + space.at(states, m, k))
            prior_variance = sum(part**2 * prior[k] * ((k == m) - prior[m]) for _, prior, part in gametes)
            by_variance = (square - share[k] * share[m]) @ jnp.concatenate([c * c, r * r, w]).T
            lost, known = by_variance[:, : len(c) + len(r)], by_variance[:, len(c) + len(r) :]
            in_groups = jnp.broadcast_to((c * c) @ prior_variance, (len(lost), len(c)))
            complete = jnp.concatenate([in_groups, known + (mean[k] * mean[m]) @ w.T], axis=1)
            by_pair[k, m] = by_pair[m, k] = jnp.stack([complete - lost, complete])
    gradient = jnp.stack([mean[k] @ jnp.concatenate([c, r]).T for k in others], axis=-1)
    curvature, complete = jnp.stack([jnp.stack([by_pair[k, m] for m in others], -1) for k in others], -1)
    return Sums(loci=(gradient, curvature, complete))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AncestryScan:
    groups: Array  # [people, groups]
    layout: Layout | None  # of the grid, if there is one
    grid_cm: float | None = static()
    every: ClassVar[int] = 1

    @classmethod
    def of(cls, study: Study, data: ModelData, grid_cm: float | None = None) -> AncestryScan:
        layout = None
        if grid_cm is not None:
            positions = hmm_positions(scan_positions(study.genotypes.markers, grid_cm))
            layout = study_layout(study.genotypes, data.n_populations, positions, data.layout.mesh)
        return cls(data.by_person(scans_of(study)[1]), layout, grid_cm)

    def derivatives(self, data: ModelData, values: Values) -> tuple[Array, Array, Array]:
        """The gradient [positions, scans, K - 1], and the curvature and complete information as matrices."""
        none = jnp.zeros((data.n_people, 0))
        _, residual, weight = (none, none, none) if data.traits is None else values.outcome_terms(data)
        by_person = self.groups, residual.astype(jnp.float32), weight.astype(jnp.float32)
        with jax.default_matmul_precision("highest"):
            return map_tiles(_tile_derivatives, self.layout or data.layout, values.parameters, by_person).loci

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        return Observation(moments.score_sums(*self.derivatives(data, values)))

    def tables(self, study: Study, recorded: Recorded, names: tuple[str, ...] | None = None) -> dict[str, pd.DataFrame]:
        """A row for each outcome, position and population."""
        k, positions = len(study.populations), scan_positions(study.genotypes.markers, self.grid_cm)
        contrasts = np.vstack([-np.ones(k - 1), np.eye(k - 1)])
        where = positions.loc[positions.index.repeat(k)].reset_index(drop=True)
        pieces: dict[str, list[pd.DataFrame]] = {}
        for i, scan in enumerate(scans_of(study)[0]):
            if names is not None and scan.table not in names:
                continue
            test = moments.z_columns(_one(recorded, i), lambda x: moments.along(moments.vector_score(x), contrasts))
            bounds = np.where(test.z.isna(), np.nan, moments.exclusion_bounds(test.score, test.observed_info))
            with np.errstate(over="ignore"):
                below, above = np.exp(bounds) if scan.is_ratio else bounds
            table = where[["locus", "chrom", "cm"]].assign(population=np.tile(study.populations, len(positions)))
            table = table.join(test.drop(columns="z_mcse")).assign(exclude_below=below, exclude_above=above)
            pieces.setdefault(scan.table, []).append(
                table.assign(z_mcse=test.z_mcse, bp=where.bp.astype("Int64"), outcome=scan.outcome)
            )
        return {name: pd.concat(tables, ignore_index=True) for name, tables in pieces.items()}

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        where, df = (
            scan_positions(study.genotypes.markers, self.grid_cm)[["locus", "chrom", "cm"]],
            len(study.populations) - 1,
        )
        joint = []
        for i, scan in enumerate(scans_of(study)[0]):
            if scan.table in GATED:
                statistic, error = _one(recorded, i).jackknife(lambda x: moments.chi_square(moments.vector_score(x)))
                columns = {"chi2": statistic, "df": df, "p": stats.chi2.sf(statistic, df), "chi2_mcse": error}
                joint.append(where.assign(test=scan.table, outcome=scan.outcome, **columns))
        return Findings(self.tables(study, recorded) | {"joint_ancestry": pd.concat(joint, ignore_index=True)})


def _one(recorded: Recorded, scan: int) -> Recorded:
    return Recorded({name: x[:, :, scan] for name, x in recorded.sums.items()}, recorded.counts, {})
