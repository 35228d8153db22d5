"""The whole model."""

import jax
import numpyro
from jax import Array

from jaxmix import hmm
from jaxmix.models.admixture import Admixture, admixture_model
from jaxmix.models.data import ModelData
from jaxmix.models.frequencies import frequency_model
from jaxmix.models.traits import trait_model

# NumPyro runs a model outside jit while it sets up, which would compile the kernel one
# operation at a time.
_log_likelihood = jax.jit(hmm.log_likelihood)


def genotype_model(data: ModelData, admixture: Admixture, allele_freqs: Array) -> None:
    """The calls, with ancestry at every locus summed out by forward filtering.

    Adds the factor ``genotypes``, each person's log-likelihood, in the plate ``people``. It can be
    differentiated once, in reverse mode. The model is that of Hoggart et al. (2004).

    Args:
        data: What ``prepare`` returns.
        admixture: What ``admixture_model`` returns.
        allele_freqs: What ``frequency_model`` returns, [states, populations].

    Example:
        >>> from numpyro import handlers
        >>> from jaxmix import models
        >>> def model(data):
        ...     admixture = models.admixture_model(data)
        ...     models.genotype_model(data, admixture, models.frequency_model(data))
        >>> sites = handlers.trace(handlers.seed(model, 0)).get_trace(models.prepare(study))
        >>> sites["genotypes"]["fn"].log_factor.shape
        (200,)
    """
    parameters = hmm.Parameters(
        admixture.proportions, admixture.tau, allele_freqs, admixture.x_log_odds
    )
    with numpyro.plate("people", data.n_people):
        numpyro.factor("genotypes", _log_likelihood(data.layout, parameters))


def study_model(data: ModelData) -> None:
    """The model that ``fit`` samples, which is that of Hoggart et al. (2004).

    In it no locus affects the trait; the score tests look for one that does. It calls
    ``admixture_model``, ``frequency_model``, ``genotype_model`` and ``trait_model``, which list the
    sites. Copy it to change or add a part.

    Args:
        data: What ``prepare`` returns.

    Example:
        >>> from numpyro import handlers
        >>> from jaxmix import models
        >>> data = models.prepare(study)
        >>> sites = handlers.trace(handlers.seed(models.study_model, 0)).get_trace(data)
        >>> samples = {name: site for name, site in sites.items() if site["type"] == "sample"}
        >>> [name for name, site in samples.items() if not site["is_observed"]]
        ['alpha', 'admixture_logits', 'tau', 'freq_logits', 'beta']
    """
    admixture = admixture_model(data)
    allele_freqs = frequency_model(data)
    genotype_model(data, admixture, allele_freqs)
    trait_model(data, admixture.proportions)
