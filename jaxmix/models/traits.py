"""Logistic and linear regression of the outcomes on covariates and admixture."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from jaxmix.models.data import ModelData, TraitData


def trait_model(data: ModelData, admixture: Array, offset: Array | float = 0.0) -> None:
    """Regress each outcome on the covariates, and on admixture from every population but the first.

    The regression is logistic for a binary outcome and linear for any other. Missing outcomes are
    left out, and a study without outcomes gets no sites. The latent sites are ``beta`` [outcomes,
    terms] and ``precision`` [quantitative outcomes]; the observed ones are ``binary_outcomes`` and
    ``quantitative_outcomes``. The terms are the intercept, the centred covariates, and centred
    admixture.

    Args:
        data: What ``prepare`` returns.
        admixture: Proportions [people, gametes, populations], such as the ``proportions`` of what
            ``admixture_model`` returns. They are averaged over a person's gametes.
        offset: Added to the linear predictor, for terms of your own. It must broadcast to
            [people, outcomes]. Default 0.

    Example:
        >>> from numpyro import handlers
        >>> from jaxmix import models
        >>> def model(data):
        ...     admixture = models.admixture_model(data)
        ...     curve = 0.1 * data.traits.covariates[:, :1] ** 2
        ...     models.trait_model(data, admixture.proportions, offset=curve)
        >>> sites = handlers.trace(handlers.seed(model, 0)).get_trace(models.prepare(study))
        >>> sites["beta"]["value"].shape  # an intercept, a covariate and a population
        (1, 3)
    """
    traits = data.traits
    if traits is None:
        return
    prior_sd = traits.prior_precision**-0.5
    beta = numpyro.sample("beta", dist.Normal(traits.prior_mean, prior_sd).to_event())
    predictor = linear_predictor(traits, admixture, beta) + offset

    binary = np.flatnonzero(traits.binary)
    if len(binary):
        bernoulli = dist.Bernoulli(logits=predictor[:, binary]).mask(traits.observed[:, binary])
        numpyro.sample("binary_outcomes", bernoulli.to_event(), obs=traits.outcomes[:, binary])

    linear = np.flatnonzero(traits.quantitative)
    if len(linear):
        shape, rate = data.priors.residual_precision
        precision_prior = dist.Gamma(shape, rate * traits.variance[linear])
        precision = numpyro.sample("precision", precision_prior.to_event())
        normal = dist.Normal(predictor[:, linear], precision**-0.5).mask(traits.observed[:, linear])
        numpyro.sample("quantitative_outcomes", normal.to_event(), obs=traits.outcomes[:, linear])


def design_matrix(traits: TraitData, admixture: Array) -> Float[Array, "people terms"]:
    """The intercept, the covariates, and centred admixture from every population but the first."""
    shares = (admixture.mean(axis=1) - traits.centre)[:, 1:]
    return jnp.concatenate([jnp.ones((len(shares), 1)), traits.covariates, shares], axis=1)


def linear_predictor(
    traits: TraitData, admixture: Array, beta: Float[Array, "outcomes terms"]
) -> Float[Array, "people outcomes"]:
    # The highest precision, since a GPU would otherwise round float32 factors to 10 bits.
    return jnp.matmul(design_matrix(traits, admixture), beta.T, precision="highest")


class OutcomeTerms(NamedTuple):
    """Each is [people, outcomes], and zero where the outcome is missing."""

    log_likelihood: Array  # less a constant
    residual: Array  # its derivative by the linear predictor
    weight: Array  # minus its second derivative


def outcome_terms(traits: TraitData, predictor: Array, precision: Array) -> OutcomeTerms:
    """Each outcome's log-likelihood at a linear predictor, and its first two derivatives."""
    y = traits.outcomes
    risk = jax.nn.sigmoid(predictor)
    logistic = OutcomeTerms(
        log_likelihood=y * predictor - jax.nn.softplus(predictor),
        residual=y - risk,
        weight=risk * (1 - risk),
    )
    linear = OutcomeTerms(
        log_likelihood=(jnp.log(precision) - precision * (y - predictor) ** 2) / 2,
        residual=precision * (y - predictor),
        weight=precision,
    )
    binary = np.array(traits.binary)

    def where_observed(if_binary: Array, if_linear: Array) -> Array:
        term = if_binary if binary.all() else jnp.where(binary, if_binary, if_linear)
        return jnp.where(traits.observed, term, 0)

    return OutcomeTerms(*map(where_observed, logistic, linear))
