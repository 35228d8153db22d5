"""The model with one locus in it, as a weight on each person's copies of an ancestry there.

With x half those copies, a case has weight exp(effect x) over its prior mean (Hoggart et al. 2004, equation 2). In a
regression, effect (x - theta) joins the linear predictor (their equation 3). At an effect of 0 every weight is 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmix import hmm
from jaxmix.data import Study
from jaxmix.hmm.tiles import shift_odds
from jaxmix.hmm.tilted import copy_probabilities
from jaxmix.models.data import ModelData, static, study_layout
from jaxmix.models.traits import design_matrix, outcome_terms
from jaxmix.models.values import Values


class Part(NamedTuple):
    """Some chromosomes of a study."""

    layout: hmm.Layout
    states: Int[Array, " states"]  # their rows of the frequency table

    @classmethod
    def of(
        cls, study: Study, chromosomes: list[str], positions: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    ) -> Part:
        genotypes = study.genotypes.take_markers(np.flatnonzero(np.isin(study.genotypes.markers.chrom, chromosomes)))
        states = np.flatnonzero(np.repeat(np.isin(study.loci.chrom, chromosomes), study.loci.n_states))
        return cls(study_layout(genotypes, len(study.populations), positions), jnp.asarray(states))

    def parameters(self, values: Values) -> hmm.Parameters:
        return values._replace(log_freqs=values.log_freqs[self.states]).parameters


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LocusModel:
    chromosome: Part
    candidates: Int[Array, " candidates"]  # the positions of its layout at which the locus may lie
    effects: Float[Array, " effects"]  # the values that its effect may take
    log_position_prior: Float[Array, " candidates"]
    log_effect_prior: Float[Array, " effects"]
    diploid: Bool[Array, " people"]
    cases: Bool[Array, " people"] | None  # for the affected-only model
    outcome: int | None = static()  # for a regression
    population: int = static()

    def _shares(self, values: Values) -> tuple[Array, Array]:
        """Each gamete's prior chance of the ancestry."""
        admixture = values.admixture
        if self.chromosome.layout.tracks[0].is_x:
            admixture = shift_odds(admixture, values.x_log_odds)
        return admixture[:, 0, self.population], admixture[:, -1, self.population]

    def excess(self, values: Values) -> Float[Array, "people 3"]:
        """x - theta, for 0, 1 and 2 copies."""
        first, second = self._shares(values)
        return jnp.arange(3) / 2 - jnp.where(self.diploid, (first + second) / 2, first)[:, None]

    def log_weights(self, data: ModelData, values: Values, effect: Array) -> Float[Array, "people 3"]:
        if self.cases is not None:
            first, second = self._shares(values)
            half, whole = jnp.expm1(effect / 2), jnp.expm1(effect)
            mean = jnp.where(self.diploid, (1 + first * half) * (1 + second * half), 1 + first * whole)
            return jnp.where(self.cases[:, None], effect * jnp.arange(3) / 2 - jnp.log(mean)[:, None], 0)
        traits = data.traits
        assert traits is not None
        predictor = design_matrix(traits, values.admixture) @ values.beta.T

        def log_likelihood(offset: Array) -> Array:
            return outcome_terms(traits, predictor + offset[:, None], values.precision)[0][:, self.outcome]

        shifted = jax.vmap(log_likelihood, 1, 1)(effect * self.excess(values))
        return shifted - log_likelihood(jnp.zeros(len(predictor)))[:, None]

    def copies(self, values: Values) -> Float[Array, "people candidates 3"]:
        """Their posterior under the null."""
        layout = self.chromosome.layout
        return copy_probabilities(layout, self.chromosome.parameters(values), self.population)[:, self.candidates]

    def log_ratios(self, data: ModelData, values: Values, copies: Array, effect: Array) -> Float[Array, " positions"]:
        """The log likelihood ratio against no effect, with ancestry summed out, at each position of ``copies``."""
        logs = self.log_weights(data, values, effect)
        top = jax.lax.stop_gradient(logs.max(1))
        weights = jnp.exp(logs - top[:, None]).astype(jnp.float32)
        means = sum(copies[..., n] * weights[:, n, None] for n in range(3))
        return jnp.log(jnp.maximum(means, 1e-30)).sum(0, dtype=float) + top.sum()

    def table(self, data: ModelData, values: Values, copies: Array) -> Float[Array, "effects positions"]:
        return jax.lax.map(lambda effect: self.log_ratios(data, values, copies, effect), self.effects)
