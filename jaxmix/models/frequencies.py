"""Ancestry-specific allele frequencies."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxmix.models.data import ModelData
from jaxmix.models.simplex import LogitDirichlet


def frequency_model(data: ModelData) -> Float[Array, "states populations"]:
    """Fixed, or Dirichlet with the parameters given, or Dirichlet with those of the dispersion model."""
    if data.freq_kind == "fixed":
        return data.freq_table
    concentration = dispersion_model(data) if data.freq_kind == "historic" else data.freq_table
    logits = numpyro.sample("freq_logits", LogitDirichlet(concentration, data.loci))
    return numpyro.deterministic("allele_freqs", jnp.exp(data.loci.from_logits(logits)))


def dispersion_model(data: ModelData) -> Float[Array, "states populations"]:
    """The panel's population and the true ancestors each drift from a common mean: both are Dirichlet(eta * mean).

    The panel's own frequencies are integrated out, which leaves its counts Dirichlet-multinomial.
    """
    loci, counts = data.loci, data.freq_table
    eta = numpyro.sample("eta", dist.Gamma(*data.eta_prior.T).to_event())
    numpyro.deterministic("fst", 1 / (1 + eta))
    logits = numpyro.sample("mean_freq_logits", LogitDirichlet(jnp.ones_like(counts), loci))
    mu = eta * jnp.exp(loci.from_logits(logits))
    by_state, by_locus = gammaln(mu + counts) - gammaln(mu), gammaln(eta + loci.total(counts)) - gammaln(eta)
    numpyro.factor("panel", by_state.sum() - by_locus.sum())
    return mu
