"""The whole model."""

import jax
import numpyro
from jax import Array

from jaxmix import hmm
from jaxmix.models.admixture import Admixture, admixture_model
from jaxmix.models.data import ModelData
from jaxmix.models.frequencies import frequency_model
from jaxmix.models.traits import trait_model

# NumPyro runs a model outside jit while it sets up, which would compile the kernel one operation at a time.
_log_likelihood = jax.jit(hmm.log_likelihood)


def genotype_model(data: ModelData, admixture: Admixture, allele_freqs: Array) -> None:
    """The calls, with ancestry at every locus summed out by forward filtering."""
    parameters = hmm.Parameters(admixture.proportions, admixture.tau, allele_freqs, admixture.x_log_odds)
    with numpyro.plate("people", data.n_people):
        numpyro.factor("genotypes", _log_likelihood(data.layout, parameters))


def study_model(data: ModelData) -> None:
    """The model that ``fit`` samples: no locus affects the trait, and the score tests look for one that does."""
    admixture = admixture_model(data)
    allele_freqs = frequency_model(data)
    genotype_model(data, admixture, allele_freqs)
    trait_model(data, admixture.proportions)
