"""Special functions of positive arguments. They run and compile faster than the general ones."""

import math

import jax.numpy as jnp
from jax import Array


def log_gamma_function(x: Array) -> Array:
    """log Gamma(x), with an error below 1e-9."""
    # Stirling's series is that good from 4 upwards, so it is taken at y = x + 4.
    y = x + 4
    r = 1 / (y * y)
    series = (1 / 12 - r * (1 / 360 - r * (1 / 1260 - r * (1 / 1680 - r / 1188)))) / y
    at_y = (y - 0.5) * jnp.log(y) - y + math.log(2 * math.pi) / 2 + series
    # Gamma(x) = Gamma(y) / (x (x + 1) (x + 2) (x + 3)), and (x + 1) (x + 2) = x (x + 3) + 2.
    outer_pair = x * (x + 3)
    return at_y - jnp.log(outer_pair * (outer_pair + 2))


def log_gamma_prior(log_x: Array, shape: Array | float, rate: Array | float) -> Array:
    """The log density of the log of a Gamma variable, less a constant."""
    return shape * log_x - rate * jnp.exp(log_x)
