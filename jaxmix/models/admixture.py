"""Admixture in the population and in each person."""

from typing import NamedTuple

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, Float

from jaxmix.models.data import ModelData
from jaxmix.models.simplex import LogitDirichlet, Simplexes


class Admixture(NamedTuple):
    proportions: Float[Array, "people gametes populations"]  # theta
    tau: Float[Array, ""] | Float[Array, "people gametes"]
    x_log_odds: Float[Array, " populations"] | None


def admixture_model(data: ModelData) -> Admixture:
    """alpha ~ Gamma; each theta ~ Dirichlet(alpha); tau ~ Gamma, shared or one for each theta."""
    priors, k, people = data.priors, data.n_populations, (data.n_people, data.gametes)
    if k == 1:
        return Admixture(jnp.ones((*people, 1)), jnp.ones(()), None)

    if priors.admixture is None:
        alpha = numpyro.sample("alpha", dist.Gamma(*priors.alpha).expand([k]).to_event())
        numpyro.deterministic("mean_admixture", alpha / alpha.sum())
    else:
        alpha = jnp.array(priors.admixture)
    simplex = Simplexes.of([k])
    concentration = jnp.broadcast_to(alpha[:, None, None], (k, *people))
    logits = numpyro.sample("admixture_logits", LogitDirichlet(concentration, simplex))
    theta = numpyro.deterministic("admixture", jnp.moveaxis(jnp.exp(simplex.from_logits(logits)), 0, -1))

    if data.gamete_tau:
        rate = numpyro.sample("tau_rate", dist.Gamma(*priors.gamete_tau_rate))
        numpyro.deterministic("tau", priors.gamete_tau_shape / rate)
        tau = numpyro.sample("gamete_tau", dist.Gamma(priors.gamete_tau_shape, rate).expand(people).to_event())
    else:
        tau = numpyro.sample("tau", dist.Gamma(*priors.tau))

    x_log_odds = None
    if data.has_x:
        later = numpyro.sample("x_log_odds", dist.Normal(0, priors.x_log_odds_sd).expand([k - 1]).to_event())
        x_log_odds = jnp.pad(later, (1, 0))
    return Admixture(theta, tau, x_log_odds)
