"""Admixture in the population and in each person."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from jaxmix.models.data import ModelData
from jaxmix.models.simplex import LogitDirichlet, Simplexes


class Admixture(NamedTuple):
    """What ``admixture_model`` returns, and ``genotype_model`` takes."""

    proportions: Float[Array, "people gametes populations"]  # theta
    tau: Float[Array, ""] | Float[Array, "people gametes"]  # arrivals a Morgan
    x_log_odds: Float[Array, " populations"] | None  # of a founder's being female; the first is 0


def admixture_model(data: ModelData) -> Admixture:
    """Each person's admixture, and the rate at which ancestry changes (Hoggart et al. 2004).

        alpha_k ~ Gamma, unless ``Priors.admixture`` fixes it
        theta   ~ Dirichlet(alpha), for each person or each gamete
        tau     ~ Gamma, shared or one for each theta

    The latent sites are ``alpha``, ``admixture_logits`` and ``tau``. With ``gamete_tau`` they are
    ``tau_rate`` and ``gamete_tau`` in place of ``tau``, which is then their distribution's mean.
    Loci on the X add ``x_log_odds``. The deterministic sites are ``admixture`` (theta) and, with
    ``alpha``, ``mean_admixture``. A study of one population gets no sites.

    Args:
        data: What ``prepare`` returns.

    Returns:
        A named tuple of ``proportions`` [people, gametes, populations], where ``gametes`` is 2
        under random mating and otherwise 1; ``tau``, a scalar or [people, gametes]; and
        ``x_log_odds`` [populations], which is None without the X.

    Example:
        >>> from numpyro import handlers
        >>> from jaxmix import models
        >>> admixture = handlers.seed(models.admixture_model, 0)(models.prepare(study))
        >>> admixture.proportions.shape
        (200, 1, 2)
    """
    priors = data.priors
    n_populations = data.n_populations
    each_gamete = (data.n_people, data.gametes)
    if n_populations == 1:
        return Admixture(jnp.ones((*each_gamete, 1)), tau=jnp.ones(()), x_log_odds=None)

    if priors.admixture is None:
        alpha = numpyro.sample(
            "alpha", dist.Gamma(*priors.alpha).expand([n_populations]).to_event()
        )
        numpyro.deterministic("mean_admixture", alpha / alpha.sum())
    else:
        alpha = jnp.array(priors.admixture)

    # ``LogitDirichlet`` has its simplexes along the first axis.
    simplex = Simplexes.of([n_populations])
    concentration = jnp.broadcast_to(alpha[:, None, None], (n_populations, *each_gamete))
    logits = numpyro.sample("admixture_logits", LogitDirichlet(concentration, simplex))
    theta = jnp.moveaxis(jnp.exp(simplex.from_logits(logits)), 0, -1)
    theta = numpyro.deterministic("admixture", theta)

    if data.gamete_tau:
        rate = numpyro.sample("tau_rate", dist.Gamma(*priors.gamete_tau_rate))
        numpyro.deterministic("tau", priors.gamete_tau_shape / rate)
        tau_prior = dist.Gamma(priors.gamete_tau_shape, rate)
        tau = numpyro.sample("gamete_tau", tau_prior.expand(each_gamete).to_event())
    else:
        tau = numpyro.sample("tau", dist.Gamma(*priors.tau))

    x_log_odds = None
    if data.has_x:
        odds_prior = dist.Normal(0, priors.x_log_odds_sd).expand([n_populations - 1])
        against_first = numpyro.sample("x_log_odds", odds_prior.to_event())
        x_log_odds = jnp.pad(against_first, (1, 0))
    return Admixture(theta, tau, x_log_odds)
