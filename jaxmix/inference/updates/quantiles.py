"""Moving alpha and taking Dirichlet vectors along with it.

Write a vector as normalised Gamma variables, and each of those as a function of its shape and of
two numbers whose distribution hardly depends on the shape. Holding those numbers while the shapes
change crosses the funnel that a rare ancestry makes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxmix.inference.noise import Noise
from jaxmix.inference.updates.special import log_gamma_function
from jaxmix.models.simplex import Simplexes


class Quantiles(NamedTuple):
    """A Gamma(shape) variable G as Marsaglia and Tsang (2000) make it.

    G = H U^(1 / shape), where U is uniform and H is Gamma(shape + 1). In turn
    H = d (1 + z / (3 sqrt d))^3, with d = shape + 2/3, and z is nearly normal.
    """

    z: Array
    log_u: Array

    @classmethod
    def draw(cls, log_g: Array, shape: Array, noise: Noise) -> "Quantiles":
        """Draw them from their distribution given G, under which H - G is exponential."""
        log_h = jnp.log(jnp.exp(log_g) + noise.exponential(log_g.shape))
        d = shape + 2 / 3
        z = 3 * jnp.sqrt(d) * jnp.expm1((log_h - jnp.log(d)) / 3)
        return cls(z, log_u=shape * (log_g - log_h))

    def at(self, shape: Array) -> tuple[Array, Array]:
        """Log G, and the log of Gamma(shape) times the quantiles' density; NaN if z is too low."""
        d = shape + 2 / 3
        base = 1 + self.z * jax.lax.rsqrt(9 * d)
        log_d = jnp.log(d)
        log_base = jnp.log(base)
        log_h = log_d + 3 * log_base
        log_g = log_h + self.log_u / shape
        # p(z) = p(H) dH/dz = H^shape exp(-H) / (shape Gamma(shape)) * base^2 sqrt(d)
        log_density = shape * log_h - d * base**3 + 2 * log_base + log_d / 2 - jnp.log(shape)
        return log_g, log_density


def hold_admixture(log_admixture: Array, shape: Array, noise: Noise) -> Quantiles:
    """Draw the quantiles of theta, taken as Dirichlet(shape).

    The shape is alpha (the prior), or alpha plus each person's arrivals (the conditional
    posterior).
    """
    # G = theta S, where the sum S is Gamma(sum of the shapes) whatever theta is.
    total_shape = jnp.broadcast_to(shape.sum(-1, keepdims=True), (*log_admixture.shape[:-1], 1))
    return Quantiles.draw(log_admixture + noise.log_gamma(total_shape), shape, noise)


def release_admixture(quantiles: Quantiles, alpha: Array, shape: Array) -> tuple[Array, Array]:
    """Log theta, and each person's log density of the quantiles and any arrivals in ``shape``."""
    log_g, log_density = quantiles.at(shape)
    # The arrivals are Dirichlet-multinomial, with probability B(shape) / B(alpha), where
    # B(a) = prod_k Gamma(a_k) / Gamma(sum_k a_k). ``at`` has supplied prod_k Gamma(shape_k).
    minus_log_b_alpha = log_gamma_function(alpha.sum()) - log_gamma_function(alpha).sum()
    log_admixture = jax.nn.log_softmax(log_g)
    by_gamete = log_density.sum(-1) + minus_log_b_alpha - log_gamma_function(shape.sum(-1))
    return log_admixture, by_gamete.sum(-1)


def hold_freqs(loci: Simplexes, log_freqs: Array, shape: Array, noise: Noise) -> Quantiles:
    """Draw the quantiles of the frequencies, taken as Dirichlet(shape) at each locus."""
    log_sums = noise.log_gamma(loci.total(shape))
    return Quantiles.draw(log_freqs + loci.spread(log_sums), shape, noise)


def release_freqs(
    loci: Simplexes,
    quantiles: Quantiles,
    prior: Array,
    shape: Array,
) -> tuple[Array, Array]:
    """Log frequencies, and the quantiles' log density if the frequencies are Dirichlet(prior).

    The prior's own normalising constant is left out.
    """
    log_g, log_density = quantiles.at(shape)
    log_freqs = loci.log_normalise(log_g)
    # Dir(p | prior) / Dir(p | shape) is proportional to B(shape) prod p^(prior - shape).
    reweighted = (log_density + (prior - shape) * log_freqs).sum()
    return log_freqs, reweighted - log_gamma_function(loci.total(shape)).sum()
