"""Logistic and linear regression of the outcomes on covariates and admixture."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from jaxmix.models.data import ModelData, TraitData


def design_matrix(traits: TraitData, admixture: Array) -> Float[Array, "people terms"]:
    shares = (admixture.mean(axis=1) - traits.centre)[:, 1:]
    return jnp.concatenate([jnp.ones((len(shares), 1)), traits.covariates, shares], axis=1)


def trait_model(data: ModelData, admixture: Array, offset: Array | float = 0.0) -> None:
    """``offset`` [people, outcomes] is added to the linear predictor, for terms of your own."""
    traits = data.traits
    if traits is None:
        return
    beta = numpyro.sample("beta", dist.Normal(traits.prior_mean, traits.prior_precision**-0.5).to_event())
    predictor = design_matrix(traits, admixture) @ beta.T + offset
    binary, linear = np.flatnonzero(traits.binary), np.flatnonzero(np.logical_not(traits.binary))
    if len(binary):
        model = dist.Bernoulli(logits=predictor[:, binary]).mask(traits.observed[:, binary])
        numpyro.sample("binary_outcomes", model.to_event(), obs=traits.outcomes[:, binary])
    if len(linear):
        shape, rate = data.priors.residual_precision
        precision = numpyro.sample("precision", dist.Gamma(shape, rate * traits.variance[linear]).to_event())
        model = dist.Normal(predictor[:, linear], precision**-0.5).mask(traits.observed[:, linear])
        numpyro.sample("quantitative_outcomes", model.to_event(), obs=traits.outcomes[:, linear])


def outcome_terms(traits: TraitData, predictor: Array, precision: Array) -> tuple[Array, Array, Array]:
    """Each outcome's log-likelihood less a constant, its derivative by the predictor (the residual), and minus its
    second derivative (the weight). All are [people, outcomes], and zero where the outcome is missing."""
    y, binary, risk = traits.outcomes, np.array(traits.binary), jax.nn.sigmoid(predictor)
    logistic = y * predictor - jax.nn.softplus(predictor), y - risk, risk * (1 - risk)
    linear = (jnp.log(precision) - precision * (y - predictor) ** 2) / 2, precision * (y - predictor), precision
    value, residual, weight = (
        jnp.where(traits.observed, a if binary.all() else jnp.where(binary, a, b), 0)
        for a, b in zip(logistic, linear, strict=True)
    )
    return value, residual, weight
