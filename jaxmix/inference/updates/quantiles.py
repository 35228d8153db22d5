"""Moving alpha and taking everybody's admixture along with it.

Write theta as normalised Gamma variables, and each of those as a function of its shape and of two numbers whose
distribution hardly depends on the shape. Holding those numbers while alpha moves crosses the funnel that a rare
ancestry makes. The shapes are alpha (the prior), or alpha plus the person's arrivals (the conditional posterior).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.special import log_gamma_function


class Quantiles(NamedTuple):
    """G = d (1 + z / (3 sqrt d))^3 U^(1 / shape), with d = shape + 2/3. U is uniform and z nearly normal."""

    z: Array
    log_u: Array
    arrivals: Array | None

    @classmethod
    def draw(cls, log_admixture: Array, alpha: Array, arrivals: Array | None, noise: Noise) -> "Quantiles":
        """From their distribution given theta."""
        shape = jnp.broadcast_to(alpha, log_admixture.shape) if arrivals is None else alpha + arrivals
        log_g = log_admixture + noise.log_gamma(shape.sum(-1, keepdims=True))
        log_cubed = jnp.log(jnp.exp(log_g) + noise.exponential(shape.shape))
        d = shape + 2 / 3
        return cls(3 * jnp.sqrt(d) * jnp.expm1((log_cubed - jnp.log(d)) / 3), shape * (log_g - log_cubed), arrivals)

    def at(self, alpha: Array) -> tuple[Array, Array]:
        """Log theta, and each person's log density of the quantiles and the arrivals; NaN where z is out of range."""
        shape = alpha if self.arrivals is None else alpha + self.arrivals
        d = shape + 2 / 3
        base, log_d = 1 + self.z * jax.lax.rsqrt(9 * d), jnp.log(d)
        log_base = jnp.log(base)
        log_cubed = log_d + 3 * log_base
        density = shape * log_cubed - d * base**3 + 2 * log_base + log_d / 2 - jnp.log(shape)
        density = density.sum(-1) - log_gamma_function(alpha).sum()
        if self.arrivals is not None:
            density += log_gamma_function(alpha.sum()) - log_gamma_function(shape.sum(-1))
        return jax.nn.log_softmax(log_cubed + self.log_u / shape), density.sum(-1)
