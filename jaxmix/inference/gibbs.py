"""The default sampler: Metropolis within Gibbs on ``study_model``, using its structure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.mcmc import MCMCKernel

from jaxmix.hmm.counts import sample_counts
from jaxmix.inference.metropolis import Clock, Tuning
from jaxmix.inference.noise import Noise
from jaxmix.inference.updates import admixture, frequencies, marginal, traits, x_odds
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values, from_sites, starting_values, to_sites


class GibbsState(NamedTuple):
    """Checkpoints hold the names of these fields, and the keys of ``tuning``."""

    z: Values
    # Each walk's ``Tuning``; and as "pooled", the copies of each allele averaged over warm-up.
    tuning: dict[str, Any]
    sweep: Array  # sweeps done
    warmup: Array  # tuning changes while ``sweep`` is less than this
    rng_key: Array


class StructuredGibbs(MCMCKernel):
    """The default sampler of ``fit``, as a kernel for NumPyro's ``MCMC``.

    It samples ``jaxmix.models.study_model`` and no other model, so it takes no arguments. Run it as
    ``mcmc.run(key, jaxmix.models.prepare(study))``.

    A sweep draws every gamete's ancestry and arrivals. Given those, the frequencies and admixture
    are conjugate or nearly so. It then forgets them, and moves tau, which mixes badly given
    ancestry, on the marginal likelihood. Step sizes are tuned in warm-up only.

    Example:
        >>> from numpyro.infer import MCMC
        >>> mcmc = MCMC(jaxmix.StructuredGibbs(), num_warmup=150, num_samples=600)
        >>> type(mcmc.sampler).__name__
        'StructuredGibbs'
    """

    @property
    def sample_field(self) -> str:
        """The field of the state that ``MCMC`` collects as a draw.

        Example:
            >>> jaxmix.StructuredGibbs().sample_field
            'z'
        """
        return "z"

    def postprocess_fn(
        self,
        model_args: tuple[ModelData],
        model_kwargs: Any,
    ) -> Callable[[Values], dict[str, Array]]:
        """How ``MCMC`` turns a draw into the sites that ``get_samples`` returns.

        Args:
            model_args: A tuple of one item: what ``jaxmix.models.prepare`` returns.
            model_kwargs: Not used.

        Returns:
            A function from a state's ``z`` to a dict of the model's latent sites, together with
            ``admixture``, ``mean_admixture``, ``allele_freqs`` and ``tau``.

        Example:
            >>> import jax
            >>> from jaxmix import models
            >>> kernel = jaxmix.StructuredGibbs()
            >>> model_args = (models.prepare(study),)
            >>> state = kernel.init(jax.random.key(0), 100, None, model_args, {})
            >>> sites = kernel.postprocess_fn(model_args, {})(state.z)
            >>> sites["admixture"].shape
            (200, 1, 2)
        """

        def sites(values: Values) -> dict[str, Array]:
            derived = {
                "admixture": values.admixture,
                "allele_freqs": jnp.exp(values.log_freqs),
                "tau": values.tau,
                "mean_admixture": values.alpha / values.alpha.sum(),
            }
            return derived | to_sites(model_args[0], values)

        return sites

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Values | Mapping[str, Array] | None,
        model_args: tuple[ModelData],
        model_kwargs: Any,
    ) -> GibbsState:
        """Start one chain. ``MCMC`` calls this.

        Args:
            rng_key: A single JAX random key.
            num_warmup: The number of sweeps in which step sizes are tuned.
            init_params: Where to start: a dict of the model's latent sites, or another state's
                ``z``. With None, the frequencies start near their prior mean and the rest at
                random.
            model_args: A tuple of one item: what ``jaxmix.models.prepare`` returns.
            model_kwargs: Not used.

        Returns:
            The state before the first sweep. Its ``z`` holds the parameters.

        Example:
            >>> import jax
            >>> from jaxmix import models
            >>> model_args = (models.prepare(study),)
            >>> state = jaxmix.StructuredGibbs().init(jax.random.key(0), 100, None, model_args, {})
            >>> int(state.sweep), state.z.alpha.shape
            (0, (2,))
        """
        (data,) = model_args
        if init_params is None:
            values = _random_start(data, rng_key)
        elif isinstance(init_params, Values):
            values = init_params
        else:
            values = from_sites(data, init_params)

        n_populations = data.n_populations
        tuning = {
            "alpha": Tuning.start(n_populations + 1),
            "marginal": Tuning.start(len(marginal.directions(data))),
            "eta": Tuning.start(n_populations, 1),
            "pooled": jnp.zeros((len(data.freq_table), 1)),
        }
        if data.has_x:
            tuning["x"] = Tuning.start(n_populations)
        return GibbsState(
            z=values,
            tuning=tuning,
            sweep=jnp.int32(0),
            warmup=jnp.asarray(num_warmup, jnp.int32),
            rng_key=rng_key,
        )

    def sample(
        self,
        state: GibbsState,
        model_args: tuple[ModelData],
        model_kwargs: Any,
    ) -> GibbsState:
        """Make one sweep over every parameter. ``MCMC`` calls this; to call it yourself, jit it.

        Args:
            state: What ``init`` or the last sweep returned.
            model_args: A tuple of one item: what ``jaxmix.models.prepare`` returns.
            model_kwargs: Not used.

        Returns:
            The next state, which has the same shapes.

        Example:
            >>> import jax
            >>> from jaxmix import models
            >>> kernel = jaxmix.StructuredGibbs()
            >>> model_args = (models.prepare(study),)
            >>> state = kernel.init(jax.random.key(0), 100, None, model_args, {})
            >>> sweep = jax.jit(kernel.sample)
            >>> sweep.eval_shape(state, model_args, {}).z.log_admixture.shape  # without compiling
            (200, 1, 2)
        """
        (data,) = model_args
        next_key, path_key, noise_key = jax.random.split(state.rng_key, 3)
        noise = Noise(noise_key)
        clock = Clock(state.sweep, warming=state.sweep < state.warmup)
        values = state.z
        tuning = dict(state.tuning)

        # Ancestry, arrivals and phase, of which only the counts are kept.
        counts = sample_counts(data.layout, values.parameters, path_key)
        copies = counts.alleles.astype(float)

        # The frequencies, given the gene copies of each ancestry.
        if data.freq_kind == "historic":
            values, tuning["eta"] = frequencies.update_dispersion(
                data, values, copies, tuning["eta"], clock, noise
            )
        if data.freq_kind != "fixed":
            values = frequencies.update_freqs(data, values, copies, noise)

        if data.n_populations > 1:
            # Admixture and its hyperparameters, given the arrivals.
            values = admixture.update_admixture(data, values, counts, noise)
            if data.has_x:
                values, tuning["x"] = x_odds.update_x_odds(
                    data, values, counts, tuning["x"], clock, noise
                )
            if data.priors.admixture is None:
                values, tuning["alpha"] = admixture.carry_alpha(
                    data, values, counts, tuning["alpha"], clock, noise
                )
                values = admixture.update_alpha(data, values, clock, noise)

            # Ancestry is summed out from here on, so no later step may condition on the counts.
            # Their running average is only tuning, which stops with warm-up.
            tuning["pooled"] += clock.weight * (copies.sum(1, keepdims=True) - tuning["pooled"])
            values, tuning["marginal"] = marginal.update_marginally(
                data, values, tuning["pooled"], tuning["marginal"], clock, noise
            )
            if data.gamete_tau:
                values = marginal.update_gamete_tau(data, values, noise)

        if data.traits is not None:
            values = traits.update_traits(data, values, clock, noise)
        return GibbsState(
            values.kept_in_place(data), tuning, state.sweep + 1, state.warmup, next_key
        )


def _random_start(data: ModelData, key: Array) -> Values:
    """Values scattered about equal admixture, with the frequencies near their prior mean."""
    pseudo_count = 0.5 if data.freq_kind == "historic" else 0  # a panel's counts can be 0
    table = data.freq_table + pseudo_count
    freqs = np.asarray(table / data.loci.spread(data.loci.total(table)))
    equal_shares = np.full(data.n_populations, 1 / data.n_populations)
    rng = np.random.default_rng(np.asarray(jax.random.bits(key, (2,))))
    return starting_values(data, equal_shares, freqs, rng).placed(data)
