"""Regression coefficients and residual precisions, given admixture."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxmix.inference.metropolis import Clock, newton
from jaxmix.inference.noise import Noise
from jaxmix.models.data import ModelData, TraitData
from jaxmix.models.traits import design_matrix, outcome_terms
from jaxmix.models.values import Values

_NEWTON_MOVES = 2  # of each outcome's coefficients in a sweep


def beta_given_admixture(
    traits: TraitData, design: Array, precision: Array, outcome: Array, beta: Array
) -> tuple[Array, Array, Array]:
    """The log density of one outcome's coefficients, its gradient and its information."""
    terms = outcome_terms(traits, (design @ beta)[:, None], precision)
    log_likelihood, residual, weight = (by_outcome[:, outcome] for by_outcome in terms)
    gap = beta - traits.prior_mean[outcome]
    prior_precision = traits.prior_precision[outcome]

    information = (design.T * weight) @ design + jnp.diag(prior_precision)  # X' W X + P
    log_density = log_likelihood.sum() - prior_precision @ gap**2 / 2
    gradient = residual @ design - prior_precision * gap  # X' r - P (beta - prior mean)
    return log_density, gradient, information


def update_traits(data: ModelData, values: Values, clock: Clock, noise: Noise) -> Values:
    """Newton proposals for each outcome's coefficients; then conjugate draws of precisions."""
    traits = data.traits
    assert traits is not None
    design = design_matrix(traits, values.admixture)
    n_outcomes, n_terms = values.beta.shape

    def one_outcome(inputs: tuple[Array, ...]) -> Array:
        outcome, beta, normals, uniforms = inputs
        target = partial(beta_given_admixture, traits, design, values.precision, outcome)
        return newton(target, beta, clock, normals, uniforms)

    normals = noise.normal((n_outcomes, _NEWTON_MOVES + 1, n_terms))
    uniforms = noise.uniform((n_outcomes, _NEWTON_MOVES + 1, 2))
    beta = jax.lax.map(one_outcome, (jnp.arange(n_outcomes), values.beta, normals, uniforms))
    if all(traits.binary):
        return values._replace(beta=beta)

    # precision ~ Gamma(shape + n / 2, rate variance + the sum of squared residuals / 2)
    shape, rate = data.priors.residual_precision
    squares = jnp.where(traits.observed, (traits.outcomes - design @ beta.T) ** 2, 0).sum(0)
    gamma = jnp.exp(noise.log_gamma(shape + traits.observed.sum(0) / 2))
    precision = gamma / (rate * traits.variance + squares / 2)
    return values._replace(beta=beta, precision=jnp.where(np.array(traits.binary), 1, precision))
