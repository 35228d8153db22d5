"""The odds of female founders, given a draw of the arrivals on the X."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxmix.hmm.counts import Counts
from jaxmix.hmm.parameters import x_factors
from jaxmix.inference.metropolis import Clock, Moves, Tuning, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.admixture import alpha_directions
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


def log_odds_density(
    data: ModelData,
    admixture: Array,
    counts: Counts,
    against_first: Array,
) -> Array:
    """Each person's part of the log density of the log odds of every population but the first."""
    # An arrival of ancestry k on the X has probability theta_k factor_k, and the prior is normal.
    log_factors = jnp.log(x_factors(admixture, jnp.pad(against_first, (1, 0))))
    by_person = (counts.x_arrivals * log_factors).sum((1, 2))
    squares = ((against_first / data.priors.x_log_odds_sd) ** 2).sum()
    return by_person - squares / (2 * data.n_people)


def update_x_odds(
    data: ModelData, values: Values, counts: Counts, tuning: Tuning, clock: Clock, noise: Noise
) -> tuple[Values, Tuning]:
    """A step for each population's odds, and then a fresh proposal for each.

    The first population's are moved by moving all the others together.
    """
    n_populations = data.n_populations
    n_moves = 2 * n_populations
    against_first, tuning = walk(
        partial(log_odds_density, data, values.admixture, counts),
        n_terms=data.n_people,
        x=values.x_log_odds[1:],
        directions=jnp.array(alpha_directions(n_populations - 1)),
        moves=Moves(
            direction=jnp.arange(n_moves) % n_populations,
            fresh=jnp.arange(n_moves) >= n_populations,
        ),
        tuning=tuning,
        clock=clock,
        uniforms=noise.uniform((n_moves + 1, 2)),
    )
    return values._replace(x_log_odds=jnp.pad(against_first, (1, 0))), tuning
