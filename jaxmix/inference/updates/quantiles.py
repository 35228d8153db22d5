"""Moving alpha and taking Dirichlet vectors along with it.

Write a vector as normalised Gamma variables, and each of those as a function of its shape and of two numbers whose
distribution hardly depends on the shape. Holding those numbers while the shapes change crosses the funnel that a rare
ancestry makes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.special import log_gamma_function
from jaxmix.models.simplex import Simplexes


class Quantiles(NamedTuple):
    """G = d (1 + z / (3 sqrt d))^3 U^(1 / shape), with d = shape + 2/3. U is uniform and z nearly normal."""

    z: Array
    log_u: Array

    @classmethod
    def draw(cls, log_g: Array, shape: Array, noise: Noise) -> "Quantiles":
        """From their distribution given G."""
        log_cubed, d = jnp.log(jnp.exp(log_g) + noise.exponential(log_g.shape)), shape + 2 / 3
        return cls(3 * jnp.sqrt(d) * jnp.expm1((log_cubed - jnp.log(d)) / 3), shape * (log_g - log_cubed))

    def at(self, shape: Array) -> tuple[Array, Array]:
        """Log G, and the log of Gamma(shape) times the quantiles' density; NaN where z is out of range."""
        d = shape + 2 / 3
        base, log_d = 1 + self.z * jax.lax.rsqrt(9 * d), jnp.log(d)
        log_base = jnp.log(base)
        log_cubed = log_d + 3 * log_base
        return log_cubed + self.log_u / shape, shape * log_cubed - d * base**3 + 2 * log_base + log_d / 2 - jnp.log(
            shape
        )


def hold_admixture(log_admixture: Array, shape: Array, noise: Noise) -> Quantiles:
    """The shape is alpha (the prior), or alpha plus each person's arrivals (the conditional posterior)."""
    total = jnp.broadcast_to(shape.sum(-1, keepdims=True), (*log_admixture.shape[:-1], 1))
    return Quantiles.draw(log_admixture + noise.log_gamma(total), shape, noise)


def release_admixture(quantiles: Quantiles, alpha: Array, shape: Array) -> tuple[Array, Array]:
    """Log theta, and each person's log density of the quantiles, and of the arrivals if the shape has them."""
    log_g, density = quantiles.at(shape)
    constant = log_gamma_function(alpha.sum()) - log_gamma_function(alpha).sum()
    return jax.nn.log_softmax(log_g), (density.sum(-1) + constant - log_gamma_function(shape.sum(-1))).sum(-1)


def hold_freqs(loci: Simplexes, log_freqs: Array, shape: Array, noise: Noise) -> Quantiles:
    return Quantiles.draw(log_freqs + loci.spread(noise.log_gamma(loci.total(shape))), shape, noise)


def release_freqs(loci: Simplexes, quantiles: Quantiles, prior: Array, shape: Array) -> tuple[Array, Array]:
    """Log frequencies, and the quantiles' log density when the frequencies are Dirichlet(prior), less a constant."""
    log_g, density = quantiles.at(shape)
    log_freqs = loci.log_normalise(log_g)
    return log_freqs, (density + (prior - shape) * log_freqs).sum() - log_gamma_function(loci.total(shape)).sum()
