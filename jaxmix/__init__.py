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
    "fit": "jaxmix.api.fit",
    "Fit": "jaxmix.results.fit",
    "Peak": "jaxmix.results.peak",
    "Prediction": "jaxmix.results.prediction",
    "Priors": "jaxmix.models.priors",
    "StructuredGibbs": "jaxmix.inference.gibbs",
    "load": "jaxmix.results.load",
    "simulate_study": "jaxmix.simulate.run",
    "Simulation": "jaxmix.simulate.result",
    "power": "jaxmix.api.power",
    "Plan": "jaxmix.results.plan",
    "estimate_reliability": "jaxmix.api.reliability",
    "Reliability": "jaxmix.results.reliability",
    "fit_haplotypes": "jaxmix.api.haplotypes",
    "HaplotypeFit": "jaxmix.results.haplotypes",
    "fit_admixture_ld": "jaxmix.api.admixture_ld",
    "AdmixtureLD": "jaxmix.results.admixture_ld",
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
