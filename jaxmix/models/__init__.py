"""The NumPyro models of Hoggart et al. (2004), with locus ancestry summed out.

    data = prepare(study)
    mcmc = MCMC(NUTS(study_model), num_warmup=500, num_samples=500)
    mcmc.run(key, data)

``study_model`` is four calls long: copy it to change or add a part.
"""

from jaxmix.models.admixture import admixture_model
from jaxmix.models.data import ModelData, prepare
from jaxmix.models.frequencies import frequency_model
from jaxmix.models.study import genotype_model, study_model
from jaxmix.models.traits import trait_model

__all__ = [
    "ModelData",
    "admixture_model",
    "frequency_model",
    "genotype_model",
    "prepare",
    "study_model",
    "trait_model",
]
