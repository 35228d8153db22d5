"""The odds of female founders, given a draw of the arrivals on the X."""

import jax.numpy as jnp
from jax import Array

from jaxmix.hmm.counts import Counts
from jaxmix.hmm.parameters import x_factors
from jaxmix.inference.metropolis import Clock, Tuning, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.admixture import alpha_directions
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


def log_odds_density(data: ModelData, admixture: Array, counts: Counts, later: Array) -> Array:
    """Each person's part of it, for the log odds of every population but the first."""
    by_person = (counts.x_arrivals * jnp.log(x_factors(admixture, jnp.pad(later, (1, 0))))).sum((1, 2))
    return by_person - ((later / data.priors.x_log_odds_sd) ** 2).sum() / (2 * data.n_people)


def update_x_odds(
    data: ModelData, values: Values, counts: Counts, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    """Each population's odds, the first's by moving all the others: a step, and then a fresh proposal."""
    k, admixture = data.n_populations, values.admixture
    later, tuning = walk(
        lambda later: log_odds_density(data, admixture, counts, later),
        data.n_people,
        values.x_log_odds[1:],
        jnp.array(alpha_directions(k - 1)),
        (jnp.arange(2 * k) % k, jnp.arange(2 * k) >= k),
        tuning,
        clock,
        noise.uniform((2 * k + 1, 2)),
    )
    return values._replace(x_log_odds=jnp.pad(later, (1, 0))), tuning
