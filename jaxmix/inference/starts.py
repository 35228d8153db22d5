"""Where a chain starts under NumPyro's ``MCMC``, which may be tracing it for ``pmap`` or ``vmap``."""

from __future__ import annotations

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array

from jaxmix.data import InputError
from jaxmix.inference.noise import Noise
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values, from_sites, starting_values, to_sites


class _TracedGenerator:
    """The draws that ``starting_values`` asks of NumPy's ``Generator``, from a JAX key."""

    def __init__(self, key: Array) -> None:
        self._noise = Noise(key)

    def normal(self, *, size: tuple[int, ...]) -> Array:
        return self._noise.normal(size)

    def gamma(self, shape: Array, *, size: tuple[int, ...]) -> Array:
        return jnp.exp(self._noise.log_gamma(jnp.broadcast_to(shape, size)))


@jax.jit
def random_start(data: ModelData, key: Array) -> Values:
    """Values scattered about equal admixture, with the frequencies near their prior mean."""
    pseudo_count = 0.5 if data.freq_kind == "historic" else 0  # a panel's counts can be 0
    table = data.freq_table + pseudo_count
    freqs = table / data.loci.spread(data.loci.total(table))
    equal_shares = jnp.full(data.n_populations, 1 / data.n_populations, float)
    values = starting_values(data, equal_shares, freqs, _TracedGenerator(key), xp=jnp)
    return values.kept_in_place(data)


def start_at_sites(data: ModelData, sites: Mapping[str, Array]) -> Values:
    """The values at a user's latent sites. Any other sites are ignored."""
    latent = jax.eval_shape(lambda: to_sites(data, random_start(data, jax.random.key(0))))
    missing = [name for name in latent if name not in sites]
    if missing:
        raise InputError(f"init_params needs every latent site, and lacks {', '.join(missing)}")

    given = {name: jnp.asarray(sites[name], float) for name in latent}
    for name, value in given.items():
        if value.shape != latent[name].shape:
            raise InputError(
                f"init_params gives a chain {name} of shape {value.shape}, and the model's has "
                f"shape {latent[name].shape}"
            )
    return from_sites(data, given)
