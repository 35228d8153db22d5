"""Bayesian admixture mapping in JAX and NumPyro.

Names are imported on first use, so that ``import jaxmix`` and ``jaxmix --help`` do not load JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "InputError": "jaxmix.data.errors",
    "Study": "jaxmix.data.study",
    "read_genotypes": "jaxmix.reading.run",
    "read_study": "jaxmix.reading.run",
    "fit": "jaxmix.mapping.run",
    "Fit": "jaxmix.mapping.result",
    "Peak": "jaxmix.mapping.peak.result",
    "Prediction": "jaxmix.mapping.predict.result",
    "Priors": "jaxmix.models.priors",
    "StructuredGibbs": "jaxmix.inference.gibbs",
    "load": "jaxmix.results.load",
    "simulate_study": "jaxmix.simulate.run",
    "Simulation": "jaxmix.simulate.result",
    "power": "jaxmix.design.run",
    "Plan": "jaxmix.design.result",
    "estimate_reliability": "jaxmix.methods.reliability.run",
    "Reliability": "jaxmix.methods.reliability.result",
    "fit_haplotypes": "jaxmix.methods.haplotypes.run",
    "HaplotypeFit": "jaxmix.methods.haplotypes.result",
    "fit_admixture_ld": "jaxmix.methods.admixture_ld.run",
    "AdmixtureLD": "jaxmix.methods.admixture_ld.result",
}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("jaxmix.plot")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'jaxmix' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "plot", "__version__"]
