"""The default sampler: Metropolis within Gibbs on ``study_model``, using its structure."""

from __future__ import annotations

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
    z: Values
    tuning: dict[str, Any]
    sweep: Array
    warmup: Array
    rng_key: Array


class StructuredGibbs(MCMCKernel):
    """A NumPyro kernel for ``jaxmix.models.study_model``: ``MCMC(StructuredGibbs(), ...).run(key, prepare(study))``.

    A sweep draws every gamete's ancestry and arrivals. Given those, the frequencies and admixture are conjugate or
    nearly so. It then forgets them, and moves tau, which mixes badly given ancestry, on the marginal likelihood.
    """

    @property
    def sample_field(self) -> str:
        return "z"

    def postprocess_fn(self, model_args: tuple[ModelData], model_kwargs: Any) -> Any:
        def sites(values: Values) -> dict[str, Array]:
            derived = {"admixture": values.admixture, "allele_freqs": jnp.exp(values.log_freqs), "tau": values.tau}
            return derived | {"mean_admixture": values.alpha / values.alpha.sum()} | to_sites(model_args[0], values)

        return sites

    def init(
        self, rng_key: Array, num_warmup: Any, init_params: Any, model_args: tuple[ModelData], model_kwargs: Any
    ) -> GibbsState:
        """``init_params`` are ``Values``, or the model's latent sites, or None to start near the prior's mean."""
        (data,) = model_args
        k, values = data.n_populations, init_params
        if init_params is None:
            table = data.freq_table + (0.5 if data.freq_kind == "historic" else 0)
            freqs = np.asarray(table / data.loci.spread(data.loci.total(table)))
            rng = np.random.default_rng(np.asarray(jax.random.bits(rng_key, (2,))))
            values = starting_values(data, np.full(k, 1 / k), freqs, rng).placed(data)
        elif not isinstance(init_params, Values):
            values = from_sites(data, init_params)
        tuning = {
            "alpha": Tuning.start(k + 1),
            "marginal": Tuning.start(len(marginal.directions(data))),
            "eta": Tuning.start(k, 1),
            "pooled": jnp.zeros((len(data.freq_table), 1)),
        }
        if data.has_x:
            tuning["x"] = Tuning.start(k)
        return GibbsState(values, tuning, jnp.int32(0), jnp.asarray(num_warmup, jnp.int32), rng_key)

    def sample(self, state: GibbsState, model_args: tuple[ModelData], model_kwargs: Any) -> GibbsState:
        (data,) = model_args
        key, path_key, noise_key = jax.random.split(state.rng_key, 3)
        values, tuning, noise = state.z, dict(state.tuning), Noise(noise_key)
        clock = Clock(state.sweep, state.sweep < state.warmup)

        counts = sample_counts(data.layout, values.parameters, path_key)
        copies = counts.alleles.astype(float)
        if data.freq_kind == "historic":
            values, tuning["eta"] = frequencies.update_dispersion(data, values, copies, tuning["eta"], clock, noise)
        if data.freq_kind != "fixed":
            values = frequencies.update_freqs(data, values, copies, noise)
        if data.n_populations > 1:
            values = admixture.update_admixture(data, values, counts, noise)
            if data.has_x:
                values, tuning["x"] = x_odds.update_x_odds(data, values, counts, tuning["x"], clock, noise)
            if data.priors.admixture is None:
                values, tuning["alpha"] = admixture.carry_alpha(data, values, counts, tuning["alpha"], clock, noise)
                values = admixture.update_alpha(data, values, clock, noise)
            tuning["pooled"] += clock.weight * (copies.sum(1, keepdims=True) - tuning["pooled"])
            values, tuning["marginal"] = marginal.update_marginally(
                data, values, tuning["pooled"], tuning["marginal"], clock, noise
            )
            if data.gamete_tau:
                values = marginal.update_gamete_tau(data, values, noise)
        if data.traits is not None:
            values = traits.update_traits(data, values, clock, noise)
        return GibbsState(values.kept_in_place(data), tuning, state.sweep + 1, state.warmup, key)
