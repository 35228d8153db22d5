"""Ancestry-specific allele frequencies."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxmix.models.data import ModelData
from jaxmix.models.simplex import LogitDirichlet


def frequency_model(data: ModelData) -> Float[Array, "states populations"]:
    """The allele frequencies of each ancestral population (Hoggart et al. 2004).

    Fixed frequencies are returned as they are, with no sites. Any others are Dirichlet at each
    locus, with the latent site ``freq_logits`` and the deterministic site ``allele_freqs``. The
    Dirichlet's parameters are the study's own, or for historic frequencies those of the dispersion
    model. That adds the latent sites ``eta`` and ``mean_freq_logits``, the deterministic site
    ``fst``, and the factor ``panel``.

    Args:
        data: What ``prepare`` returns.

    Returns:
        Frequencies [states, populations], with a row for each allele or haplotype of each locus in
        turn. In each column a locus's rows add up to 1.

    Example:
        >>> from numpyro import handlers
        >>> from jaxmix import models
        >>> allele_freqs = handlers.seed(models.frequency_model, 0)(models.prepare(study))
        >>> allele_freqs.shape  # 60 SNPs and 2 populations
        (120, 2)
    """
    if data.freq_kind == "fixed":
        return data.freq_table
    concentration = dispersion_model(data) if data.freq_kind == "historic" else data.freq_table
    logits = numpyro.sample("freq_logits", LogitDirichlet(concentration, data.loci))
    return numpyro.deterministic("allele_freqs", jnp.exp(data.loci.from_logits(logits)))


def dispersion_model(data: ModelData) -> Float[Array, "states populations"]:
    """The Dirichlet parameters mu = eta * mean of the true ancestors' frequencies.

    The panel's population and the true ancestors each drift from a common mean, which is uniform:
    both are Dirichlet(mu).
    """
    loci = data.loci
    counts = data.freq_table
    eta = numpyro.sample("eta", dist.Gamma(*data.eta_prior.T).to_event())
    numpyro.deterministic("fst", 1 / (1 + eta))
    logits = numpyro.sample("mean_freq_logits", LogitDirichlet(jnp.ones_like(counts), loci))
    mu = eta * jnp.exp(loci.from_logits(logits))

    # With the panel's own frequencies integrated out, its counts n are Dirichlet-multinomial:
    #   prod_h [Gamma(mu_h + n_h) / Gamma(mu_h)] / [Gamma(eta + sum_h n_h) / Gamma(eta)]
    by_state = gammaln(mu + counts) - gammaln(mu)
    by_locus = gammaln(eta + loci.total(counts)) - gammaln(eta)
    numpyro.factor("panel", by_state.sum() - by_locus.sum())
    return mu
