"""The hidden Markov model of ancestry along chromosomes (Hoggart et al. 2004), as array kernels.

Between loci d Morgans apart a gamete keeps its ancestry with probability exp(-tau d); otherwise it
draws a new one from its admixture proportions theta (an *arrival*).

``genotype_likelihoods`` and ``person_log_likelihood`` are public. The tiled kernels serve the
package, and may change. To read them, start with ``states``, ``layout``, ``tiles`` and
``recursions``.
"""

from jaxmix.hmm.layout import Layout, TileShape, build_layout
from jaxmix.hmm.likelihood import log_likelihood
from jaxmix.hmm.parameters import Parameters
from jaxmix.hmm.person import genotype_likelihoods, person_log_likelihood

__all__ = [
    "Layout",
    "Parameters",
    "TileShape",
    "build_layout",
    "genotype_likelihoods",
    "log_likelihood",
    "person_log_likelihood",
]
