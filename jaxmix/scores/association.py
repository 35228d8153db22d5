"""Score tests for adding the copies of an allele or haplotype to each outcome's regression.

The copies are centred on their mean given admixture, are zero without a call, and are projected off the regression's
own terms. The number of copies called is a nuisance term, so that neither a male's single X nor calls that fail more
often in cases can pass for an allele.

Locus ancestry, where it is a nuisance term too, is estimated from the *observed* information, after averaging over
draws. Adjusting each draw for its sampled ancestry would not do: the allele is evidence of the true ancestry, and would
inherit part of its effect.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmix.data import Study
from jaxmix.hmm.states import add
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.traits import design_matrix
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Batch, Drawn, Gametes, both
from jaxmix.scores.shared_draw import SharingTest, by_batch, share
from jaxmix.scores.units import (
    Unit,
    batched,
    class_rows,
    free_classes,
    locus_units,
    marker_units,
    placed,
    sample_freqs,
    width_of,
)

NEEDS_OUTCOME = "it needs an outcome; give --phenotypes and --outcome"
_MOST_HAPLOTYPES = 32
_RIDGE = 1e-4  # times the total weight, on the nuisance terms: when everyone has two copies, they are the intercept


def _projector(design: Array, residual: Array, weight: Array) -> Array:
    """As columns: the residual less its projection on the terms, then the terms made orthonormal, times the weights."""
    scaled = design / jnp.maximum(jnp.sqrt(weight @ design**2), 1e-100)
    information = (scaled.T * weight) @ scaled + 1e-10 * jnp.eye(design.shape[1])
    basis = jnp.linalg.inv(jnp.linalg.cholesky(information)) @ scaled.T  # a long solve would wake LAPACK's threads
    return jnp.concatenate([(residual - weight * ((basis @ residual) @ basis))[None], basis * weight]).T


def _local_ancestry(data: ModelData, drawn: Drawn, g: Gametes, plain: bool) -> tuple[list[Array], Array]:
    """The centred mean copies of each ancestry but the first, given the flanks and the state, and their covariance."""
    if plain:
        likelihood = g._replace(ancestry=g.label, freqs=g.freqs.T).expected()
    else:  # the whole haplotype is evidence, and not just this marker
        freqs = jnp.exp(drawn.values.log_freqs).astype(jnp.float32)
        rows = data.loci.first[g.locus] + drawn.at(g.locus)[1]
        likelihood = drawn.stored(freqs.T.at[:, rows].get(mode="clip"))
    joint = drawn.given_flanks(g) * jnp.maximum(likelihood, 1e-12)
    chance = drawn.stored((joint / add(joint))[1:] * g.called)
    covariance = chance[:, None] * (jnp.eye(len(chance), dtype=chance.dtype)[..., None, None] - chance)
    return [both(chance - g.admixture[1:] * g.called)], both(covariance)


@dataclass(frozen=True)
class Association(SharingTest):
    batches: tuple[Batch, ...]
    table: ClassVar[str]
    given_ancestry: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def units(study: Study) -> list[Unit]: ...

    @classmethod
    def of(cls, study: Study, data: ModelData) -> Self | str:
        return NEEDS_OUTCOME if data.traits is None else cls(Batch.all_of(cls.units(study), study, data))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        assert data.traits is not None
        _, residual, weight = values.outcome_terms(data)
        columns = jax.vmap(partial(_projector, design_matrix(data.traits, values.admixture)), 1, 1)(residual, weight)
        columns, weights, unsure = (
            x.astype(jnp.float32).reshape(data.n_people, -1)
            for x in (columns, weight, jnp.stack([weight, residual**2], axis=1))
        )
        k, outcomes = data.n_populations if self.given_ancestry else 1, weight.shape[1]

        def on_unit(plain: bool, g: Gametes) -> dict[str, Array]:
            ancestry, covariance = _local_ancestry(data, drawn, g, plain) if k > 1 else ([], None)
            copies = both(g.carries(1) - g.mixed(g.admixture, 1))
            x = drawn.stored(jnp.concatenate(drawn.stored([copies, both(g.called)[None], *ancestry])))
            products = (x @ columns).reshape(len(x), outcomes, -1).swapaxes(0, 1).astype(float)
            squares = ((weights.T[:, None] * x) @ x.T).astype(float)
            complete = squares - (products[:, :, None, 1:] * products[:, None, :, 1:]).sum(-1)
            complete += np.diag(np.repeat([0, _RIDGE], [len(x) - k, k])) * weight.sum(0)[:, None, None]
            if covariance is None:
                return moments.score_sums(products[..., 0], complete, complete)
            corner = jnp.pad(covariance @ unsure, [(len(x) - k + 1, 0)] * 2 + [(0, 0)])
            known, lost = corner.T.reshape(2, *complete.shape)
            return moments.score_sums(products[..., 0], complete + known - lost, complete + known)

        return by_batch([drawn.map(partial(on_unit, batch.plain), batch) for batch in self.batches])

    def rows(self, study: Study, recorded: Recorded) -> pd.DataFrame:
        """A row for each outcome, unit and class."""
        groups, tables = batched(self.units(study)), []
        for o, outcome in enumerate(study.traits.outcomes):
            pieces = [self._piece(study, units, share(recorded, i), o) for i, units in enumerate(groups)]
            tables.append(placed(study, pieces).assign(outcome=outcome.name))
        return pd.concat(tables, ignore_index=True)

    def _piece(self, study: Study, units: list[Unit], recorded: Recorded, outcome: int) -> pd.DataFrame:
        width, nuisance = width_of(units), len(study.populations) if self.given_ancestry else 1
        every_class = contrasts.with_first(width)
        recorded = Recorded({name: x[:, :, outcome] for name, x in recorded.sums.items()}, recorded.counts, {})

        def test(means: moments.Means) -> moments.Score:
            return contrasts.transformed(contrasts.adjusted(moments.vector_score(means), nuisance), every_class)

        table = class_rows(units).join(moments.z_columns(recorded, lambda means: contrasts.singly(test(means))))
        joint = contrasts.joint_columns(recorded, test, free_classes(units, width))
        # Where nobody differs, what is left of the centred copies is not the allele.
        joint.loc[[not unit.varies for unit in units], ["chi2", "chi2_p", "chi2_mcse"]] = np.nan
        table = table.join(contrasts.repeated(joint, width)).dropna(subset="allele")
        table.loc[~table.frequency.between(1e-9, 1 - 1e-9), ["z", "p", "z_mcse"]] = np.nan
        return table

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        return Findings({self.table: self.rows(study, recorded)})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AllelicAssociation(Association):
    table = "allelic_association"
    units = staticmethod(marker_units)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AllelicGivenAncestry(Association):
    table = "allelic_given_ancestry"
    given_ancestry = True
    units = staticmethod(marker_units)

    @classmethod
    def of(cls, study: Study, data: ModelData) -> Self | str:
        return super().of(study, data) if data.n_populations > 1 else "it needs two populations or more; use allelic"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HaplotypeAssociation(Association):
    table = "haplotype_association"

    @staticmethod
    def units(study: Study) -> list[Unit]:
        units = locus_units(study, sample_freqs(study.genotypes), _MOST_HAPLOTYPES)
        return [unit for unit in units if study.loci.n_markers[unit.locus] > 1]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> Self | str:
        if study.loci.n_markers.max() == 1:
            return "it needs a compound locus (markers at a distance of 0 in the locus file)"
        return super().of(study, data)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        table = self.rows(study, recorded).drop(columns="marker")
        return Findings({self.table: table.rename(columns={"allele": "haplotype"})})
