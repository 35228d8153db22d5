"""The immutable input types. Input is checked here, once; the rest of jaxmix trusts the arrays."""

from jaxmix.data.errors import InputError
from jaxmix.data.freqs import FreqPrior
from jaxmix.data.genotypes import FEMALE, HAPLOID, MALE, MISSING, UNKNOWN_SEX, Genotypes
from jaxmix.data.markers import Loci, Markers
from jaxmix.data.provenance import Dropped, Provenance
from jaxmix.data.study import Study
from jaxmix.data.traits import Outcome, Traits

__all__ = [
    "FEMALE",
    "HAPLOID",
    "MALE",
    "MISSING",
    "UNKNOWN_SEX",
    "Dropped",
    "FreqPrior",
    "Genotypes",
    "InputError",
    "Loci",
    "Markers",
    "Outcome",
    "Provenance",
    "Study",
    "Traits",
]
