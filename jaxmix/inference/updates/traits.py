"""Regression coefficients and residual precisions, given admixture."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.inference.metropolis import Clock, newton
from jaxmix.inference.noise import Noise
from jaxmix.models.data import ModelData, TraitData
from jaxmix.models.traits import design_matrix, outcome_terms
from jaxmix.models.values import Values


def beta_given_admixture(
    traits: TraitData, design: Array, precision: Array, outcome: Array, beta: Array
) -> tuple[Array, Array, Array]:
    """The log density of one outcome's coefficients, its gradient and its information."""
    value, residual, weight = (x[:, outcome] for x in outcome_terms(traits, (design @ beta)[:, None], precision))
    gap, prior = beta - traits.prior_mean[outcome], traits.prior_precision[outcome]
    information = (design.T * weight) @ design + jnp.diag(prior)
    return value.sum() - prior @ gap**2 / 2, residual @ design - prior * gap, information


def update_traits(data: ModelData, values: Values, clock: Clock, noise: Noise) -> Values:
    traits, moves = data.traits, 2
    assert traits is not None
    design, (n_outcomes, n_terms) = design_matrix(traits, values.admixture), values.beta.shape

    def one_outcome(inputs: tuple[Array, ...]) -> Array:
        outcome, beta, *randomness = inputs
        return newton(
            lambda x: beta_given_admixture(traits, design, values.precision, outcome, x), beta, clock, *randomness
        )

    randomness = noise.normal((n_outcomes, moves + 1, n_terms)), noise.uniform((n_outcomes, moves + 1, 2))
    beta = jax.lax.map(one_outcome, (jnp.arange(n_outcomes), values.beta, *randomness))
    if all(traits.binary):
        return values._replace(beta=beta)
    shape, rate = data.priors.residual_precision
    squares = jnp.where(traits.observed, (traits.outcomes - design @ beta.T) ** 2, 0).sum(0)
    precision = jnp.exp(noise.log_gamma(shape + traits.observed.sum(0) / 2)) / (rate * traits.variance + squares / 2)
    return values._replace(beta=beta, precision=jnp.where(np.array(traits.binary), 1, precision))
