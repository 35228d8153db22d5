"""The model with one locus in it, as a weight on each person's copies of an ancestry there.

Let x be half the number of those copies, and theta its prior mean. A case has the weight
exp(effect x) / E[exp(effect x)] (Hoggart et al. 2004, equation 2). In a regression,
effect (x - theta) joins the linear predictor (their equation 3), and the weight is the outcome's
likelihood over what it would be without that term. At an effect of 0 every weight is 1.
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
from jaxmix.hmm.layout import static
from jaxmix.hmm.parameters import shift_odds
from jaxmix.hmm.tilted import copy_probabilities
from jaxmix.models.data import ModelData, study_layout
from jaxmix.models.traits import linear_predictor, outcome_terms
from jaxmix.models.values import Values


class Chromosomes(NamedTuple):
    """Some chromosomes of a study."""

    layout: hmm.Layout
    states: Int[Array, " states"]  # their rows of the frequency table

    @classmethod
    def of(
        cls,
        study: Study,
        names: list[str],
        positions: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
    ) -> Chromosomes:
        """``positions``, from ``hmm_positions``, add points between the loci."""
        markers = np.flatnonzero(np.isin(study.genotypes.markers.chrom, names))
        layout = study_layout(
            study.genotypes.take_markers(markers), len(study.populations), positions
        )
        states = np.flatnonzero(np.repeat(np.isin(study.loci.chrom, names), study.loci.n_states))
        return cls(layout, jnp.asarray(states))

    def parameters(self, values: Values) -> hmm.Parameters:
        return values._replace(log_freqs=values.log_freqs[self.states]).parameters


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LocusModel:
    """A locus whose position and effect each lie on a grid. Axes of length 3 are 0, 1 and 2 copies."""

    chromosome: Chromosomes
    candidates: Int[Array, " candidates"]  # the positions of its layout at which the locus may lie
    effects: Float[Array, " effects"]  # the values that its effect may take
    log_position_prior: Float[Array, " candidates"]
    log_effect_prior: Float[Array, " effects"]
    diploid: Bool[Array, " people"]  # on this chromosome
    cases: Bool[Array, " people"] | None  # for the affected-only model
    outcome: int | None = static()  # for a regression
    population: int = static()

    def copies(self, values: Values) -> Float[Array, "people candidates 3"]:
        """Their posterior given the calls, under the null."""
        parameters = self.chromosome.parameters(values)
        return copy_probabilities(self.chromosome.layout, parameters, self.population)[
            :, self.candidates
        ]

    def excess(self, values: Values) -> Float[Array, "people 3"]:
        """x - theta."""
        first, second = self._gamete_shares(values)
        x = jnp.arange(3) / 2
        theta = jnp.where(self.diploid, (first + second) / 2, first)
        return x - theta[:, None]

    def log_weights(
        self, data: ModelData, values: Values, effect: Array
    ) -> Float[Array, "people 3"]:
        if self.cases is not None:
            return self._case_log_weights(self.cases, values, effect)
        return self._regression_log_weights(data, values, effect)

    def log_ratios(
        self, data: ModelData, values: Values, copies: Array, effect: Array
    ) -> Float[Array, " positions"]:
        """The log likelihood ratio against no effect at each position of ``copies``.

        With ancestry summed out it is  sum over people of  log sum_n P(n copies | calls) weight(n).
        """
        log_weights = self.log_weights(data, values, effect)
        # Each person's largest weight is taken out, so that float32 can hold the rest.
        log_largest = jax.lax.stop_gradient(log_weights.max(1))
        weights = jnp.exp(log_weights - log_largest[:, None]).astype(jnp.float32)
        mean_weights = sum(copies[..., n] * weights[:, n, None] for n in range(3))
        return jnp.log(jnp.maximum(mean_weights, 1e-30)).sum(0, dtype=float) + log_largest.sum()

    def log_ratio_grid(
        self, data: ModelData, values: Values, copies: Array
    ) -> Float[Array, "effects positions"]:
        """``log_ratios`` for every effect."""
        return jax.lax.map(
            lambda effect: self.log_ratios(data, values, copies, effect), self.effects
        )

    def _gamete_shares(self, values: Values) -> tuple[Array, Array]:
        """Each gamete's prior chance of the ancestry."""
        admixture = values.admixture
        if self.chromosome.layout.tracks[0].is_x:
            admixture = shift_odds(admixture, values.x_log_odds)
        return admixture[:, 0, self.population], admixture[:, -1, self.population]

    def _case_log_weights(self, cases: Array, values: Values, effect: Array) -> Array:
        first, second = self._gamete_shares(values)
        # E[exp(effect x)] is a product over the gametes. A haploid's one gamete counts as two
        # copies.
        gain_of_one = jnp.expm1(effect / 2)
        gain_of_two = jnp.expm1(effect)
        diploid_mean = (1 + first * gain_of_one) * (1 + second * gain_of_one)
        mean_risk = jnp.where(self.diploid, diploid_mean, 1 + first * gain_of_two)
        return jnp.where(
            cases[:, None], effect * jnp.arange(3) / 2 - jnp.log(mean_risk)[:, None], 0
        )

    def _regression_log_weights(self, data: ModelData, values: Values, effect: Array) -> Array:
        traits = data.traits
        assert traits is not None
        predictor = linear_predictor(traits, values.admixture, values.beta)

        def log_likelihood(offset: Float[Array, " people"]) -> Float[Array, " people"]:
            by_outcome, *_ = outcome_terms(traits, predictor + offset[:, None], values.precision)
            return by_outcome[:, self.outcome]

        with_locus = jax.vmap(log_likelihood, in_axes=1, out_axes=1)(effect * self.excess(values))
        without_locus = log_likelihood(jnp.zeros(len(predictor)))
        return with_locus - without_locus[:, None]
