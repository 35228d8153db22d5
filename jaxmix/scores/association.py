"""Score tests for adding the copies of an allele or haplotype to each outcome's regression.

The copies are centred on their mean given admixture, are zero without a call, and are projected
off the regression's own terms. The number of copies called is a nuisance term, so that neither a
male's single X nor calls that fail more often in cases can pass for an allele.

Locus ancestry, where it is a nuisance term too, is estimated from the *observed* information,
after averaging over draws. Adjusting each draw for its sampled ancestry would not do: the allele
is evidence of the true ancestry, and would inherit part of its effect.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, Self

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
from jaxmix.scores.base import NEEDS_OUTCOME, Findings
from jaxmix.scores.gametes import Batch, Drawn, Gametes, multinomial_covariance, sum_gametes
from jaxmix.scores.phases import Phases
from jaxmix.scores.shared_draw import SharingTest, by_batch, recorded_under
from jaxmix.scores.units import (
    NEGLIGIBLE_FREQ,
    Unit,
    batched,
    class_rows,
    free_classes,
    in_map_order,
    locus_units,
    marker_units,
    sample_freqs,
    width_of,
)

_MOST_HAPLOTYPES = 32  # of a locus; the rarest beyond these are pooled

# Times the total weight, this is added to the information of each nuisance term. When everyone has
# two copies, the number called is the intercept, and would have none.
_RIDGE = 1e-4


class _Regressions(NamedTuple):
    """The outcomes' regressions at one draw, with residuals r and weights w. A row is a person."""

    projector: Array  # [people, outcomes * (1 + terms)]: see ``_projector``
    weights: Array  # [people, outcomes]
    variance_weights: Array  # [people, 2 * outcomes]: w of every outcome, then r^2 of every outcome
    exact_weights: Array  # ``weights`` in double precision; the rest are in single

    @classmethod
    def of(cls, data: ModelData, values: Values) -> _Regressions:
        assert data.traits is not None
        _, residuals, weights = values.outcome_terms(data)
        design = design_matrix(data.traits, values.admixture)
        rescaling = _to_estimated_precision(residuals, weights, n_terms=design.shape[1])
        rescaling = jnp.where(data.traits.quantitative, rescaling, 1)
        residuals, weights = rescaling * residuals, rescaling * weights
        projector = jax.vmap(partial(_projector, design), in_axes=1, out_axes=1)(residuals, weights)
        variance_weights = jnp.stack([weights, residuals**2], axis=1)

        def by_person(x: Array) -> Array:
            return x.astype(jnp.float32).reshape(data.n_people, -1)

        return cls(by_person(projector), by_person(weights), by_person(variance_weights), weights)

    def score_and_information(self, x: Array, n_nuisance: int) -> tuple[Array, Array]:
        """Of adding the terms x [terms, people]: [outcomes, terms] and [outcomes, terms, terms]."""
        n_terms = len(x)
        n_outcomes = self.weights.shape[1]

        # On the last axis of ``products`` are the score and then B W x; see ``_projector``.
        products = (x @ self.projector).reshape(n_terms, n_outcomes, -1)
        products = products.swapaxes(0, 1).astype(float)
        squares = ((self.weights.T[:, None] * x) @ x.T).astype(float)  # x'W x
        explained = (products[:, :, None, 1:] * products[:, None, :, 1:]).sum(-1)
        ridge = np.diag(np.repeat([0, _RIDGE], [n_terms - n_nuisance, n_nuisance]))
        information = squares - explained + ridge * self.exact_weights.sum(0)[:, None, None]
        return products[..., 0], information


def _to_estimated_precision(residuals: Array, weights: Array, n_terms: int) -> Array:
    """For a quantitative outcome, the precision by least squares over the one that was drawn.

    A score is proportional to the precision. With the drawn one, Var[g] would take 2 U^2 / n from
    the information, and so swell a large z.
    """
    is_known = weights > 0
    degrees_of_freedom = jnp.maximum(is_known.sum(0) - n_terms, 1)
    # With errors e, r = precision * e and w = precision.
    standardised_squares = residuals**2 / jnp.where(is_known, weights, 1)
    return degrees_of_freedom / standardised_squares.sum(0)


def _projector(design: Array, residual: Array, weight: Array) -> Array:
    """Columns [people, 1 + terms] whose product with a new term x gives its score and information.

    Let the rows of B span the terms of the design, with B W B' = I. The first column is
    r - W B'B r, and the others are W B'. With those terms estimated,

        score = x'(r - W B'B r),    information = x'W x - |B W x|^2.
    """
    scaled = design / jnp.maximum(jnp.sqrt(weight @ design**2), 1e-100)
    information = (scaled.T * weight) @ scaled + 1e-10 * jnp.eye(design.shape[1])
    # By the inverse, since a solve with a column for each person would wake LAPACK's threads.
    basis = jnp.linalg.inv(jnp.linalg.cholesky(information)) @ scaled.T
    unexplained = residual - weight * ((basis @ residual) @ basis)
    return jnp.concatenate([unexplained[None], basis * weight]).T


def _locus_ancestry(
    data: ModelData,
    drawn: Drawn,
    gametes: Gametes,
    plain: bool,
) -> tuple[Array, Array]:
    """The moments of the copies of each ancestry but the first, given the flanks and the state.

    They are the centred mean [K - 1, people] and the covariance [K - 1, K - 1, people].
    """
    # P(the gamete's state | ancestry k), [K, 2, people].
    if plain:
        # With classes and ancestries exchanged, ``expected`` looks up the frequency of the class.
        likelihood = gametes._replace(ancestry=gametes.label, freqs=gametes.freqs.T).expected()
    else:
        # The whole haplotype is evidence, and not just this marker.
        freqs = jnp.exp(drawn.values.log_freqs).astype(jnp.float32)
        first_row = data.loci.first[gametes.locus]
        _, state = drawn.at(gametes.locus)
        rows = first_row + state
        likelihood = drawn.computed_once(freqs.T.at[:, rows].get(mode="clip"))

    # Bayes's rule, with the flanking loci giving the prior.
    joint = drawn.given_flanks(gametes) * jnp.maximum(likelihood, 1e-12)
    posterior = drawn.computed_once((joint / add(joint))[1:] * gametes.called)
    covariance = multinomial_covariance(posterior)
    centred = posterior - gametes.admixture[1:] * gametes.called
    return sum_gametes(centred), sum_gametes(covariance)


@dataclass(frozen=True)
class Association(SharingTest):
    """What the three tests share. Each names its table, and says what its units are."""

    batches: tuple[Batch, ...]
    table: ClassVar[str]
    given_ancestry: ClassVar[bool] = False

    @staticmethod
    @abstractmethod
    def units(study: Study) -> list[Unit]: ...

    @classmethod
    def of(cls, study: Study, data: ModelData) -> Self | str:
        if data.traits is None:
            return NEEDS_OUTCOME
        return cls(Batch.all_of(cls.units(study), study, data))

    def _n_nuisance(self, n_populations: int) -> int:
        """The number of copies called is one term, and locus ancestry is K - 1 more."""
        return n_populations if self.given_ancestry else 1

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        on_unit = partial(self._unit_sums, data, drawn, _Regressions.of(data, values))
        return by_batch([drawn.map(partial(on_unit, batch.plain), batch) for batch in self.batches])

    def _unit_sums(
        self,
        data: ModelData,
        drawn: Drawn,
        regressions: _Regressions,
        plain: bool,
        gametes: Gametes,
    ) -> dict[str, Array]:
        """The ``score_sums`` of one unit for each outcome, with the nuisance terms last."""
        n_nuisance = self._n_nuisance(data.n_populations)

        # x [terms, people]: the centred copies of each class but the first, the number of copies
        # called, and perhaps the mean of locus ancestry.
        ancestry_terms = []
        if self.given_ancestry:
            ancestry_mean, ancestry_covariance = _locus_ancestry(data, drawn, gametes, plain)
            ancestry_terms = [ancestry_mean]
        copies = sum_gametes(gametes.carries(first=1) - gametes.mixed(gametes.admixture, first=1))
        n_called = sum_gametes(gametes.called)[None]
        terms = drawn.computed_once([copies, n_called, *ancestry_terms])
        x = drawn.computed_once(jnp.concatenate(terms))
        score, information = regressions.score_and_information(x, n_nuisance)
        if not self.given_ancestry:
            return moments.score_sums(score, information, information)

        # Locus ancestry is summed out, and x holds only its mean. Its covariance adds sum w Cov to
        # the complete information, and sum r^2 Cov is lost. Both fall in the last K - 1 terms.
        before_ancestry = (len(x) - len(ancestry_covariance), 0)
        summed = ancestry_covariance @ regressions.variance_weights
        padded = jnp.pad(summed, [before_ancestry, before_ancestry, (0, 0)])
        added, lost = padded.T.reshape(2, *information.shape)
        return moments.score_sums(score, information + added - lost, information + added)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        return Findings({self.table: self.rows(study, recorded)})

    def rows(self, study: Study, recorded: Recorded) -> pd.DataFrame:
        """A row for each outcome, unit and class."""
        batches = batched(self.units(study))
        tables = []
        for outcome_index, outcome in enumerate(study.traits.outcomes):
            pieces = [
                self._batch_rows(study, units, recorded_under(recorded, batch), outcome_index)
                for batch, units in enumerate(batches)
            ]
            tables.append(in_map_order(study, pieces).assign(outcome=outcome.name))
        return pd.concat(tables, ignore_index=True)

    def _batch_rows(
        self,
        study: Study,
        units: list[Unit],
        recorded: Recorded,
        outcome_index: int,
    ) -> pd.DataFrame:
        width = width_of(units)
        n_nuisance = self._n_nuisance(len(study.populations))
        every_class = contrasts.with_first(width)
        sums = {name: x[:, :, outcome_index] for name, x in recorded.sums.items()}
        recorded = Recorded(sums, recorded.counts, {})

        def test(means: moments.Means) -> moments.Score:
            adjusted = contrasts.adjusted(moments.vector_score(means), n_nuisance)
            return contrasts.transformed(adjusted, every_class)

        single = moments.z_columns(recorded, lambda means: contrasts.singly(test(means)))
        joint = contrasts.joint_columns(recorded, test, free_classes(units, width))

        # Where nobody differs, what is left of the centred copies is not the allele.
        joint.loc[[not unit.varies for unit in units], ["chi2", "chi2_p", "chi2_mcse"]] = np.nan
        table = class_rows(units).join(single).join(contrasts.repeated(joint, width))
        table = table.dropna(subset="allele")
        class_varies = table.frequency.between(NEGLIGIBLE_FREQ, 1 - NEGLIGIBLE_FREQ)
        table.loc[~class_varies, ["z", "p", "z_mcse"]] = np.nan
        return table


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AllelicAssociation(Association):
    """Association of each outcome with each allele of each marker, given admixture."""

    table = "allelic_association"
    units = staticmethod(marker_units)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AllelicGivenAncestry(Association):
    """Fine mapping: given locus ancestry too, which removes the long-range signal of admixture."""

    table = "allelic_given_ancestry"
    given_ancestry = True
    units = staticmethod(marker_units)

    @classmethod
    def of(cls, study: Study, data: ModelData) -> Self | str:
        if data.n_populations == 1:
            return "it needs two populations or more; use allelic"
        return super().of(study, data)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HaplotypeAssociation(Association):
    """Association of each outcome with the haplotypes of each compound locus, given admixture.

    The term is a person's mean copies over the phases that fit their calls. A drawn phase would give
    the same score in the long run. But a rare haplotype's information would then be a small
    difference of two noisy terms, and inverting it would inflate the joint test.
    """

    phases: tuple[Phases, ...]  # one for each batch
    table = "haplotype_association"

    @staticmethod
    def units(study: Study) -> list[Unit]:
        units = locus_units(study, sample_freqs(study.genotypes), _MOST_HAPLOTYPES)
        return [unit for unit in units if study.loci.n_markers[unit.locus] > 1]

    @classmethod
    def of(cls, study: Study, data: ModelData) -> Self | str:
        if study.loci.n_markers.max() == 1:
            return "it needs a compound locus (markers at a distance of 0 in the locus file)"
        if data.traits is None:
            return NEEDS_OUTCOME
        units = cls.units(study)
        phases = tuple(Phases.of(alike, study, data) for alike in batched(units))
        return cls(Batch.all_of(units, study, data), phases)

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        regressions = _Regressions.of(data, values)

        def on_unit(phases: Phases, table: Array, gametes: Gametes) -> dict[str, Array]:
            given_admixture = sum_gametes(gametes.mixed(gametes.admixture, first=1))
            n_called = sum_gametes(gametes.called)[None]

            def score_and_information(copies: Array) -> tuple[Array, Array]:
                x = drawn.computed_once(jnp.concatenate([copies - given_admixture, n_called]))
                return regressions.score_and_information(x, n_nuisance=1)

            score, information = score_and_information(phases.mean_copies(table, gametes)[1:])
            _, with_phase_known = score_and_information(sum_gametes(gametes.carries(first=1)))
            return moments.score_sums(score, information, with_phase_known)

        sums = []
        for batch, phases in zip(self.batches, self.phases, strict=True):
            table = drawn.computed_once(phases.table(values))
            sums.append(drawn.map(partial(on_unit, phases, table), batch))
        return by_batch(sums)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        table = self.rows(study, recorded).drop(columns="marker")
        return Findings({self.table: table.rename(columns={"allele": "haplotype"})})
