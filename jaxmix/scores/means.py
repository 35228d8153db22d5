"""Posterior means and standard deviations of each person's admixture and of the allele frequencies."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmix.data import InputError, Markers, Study
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores.base import Findings


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PosteriorMeans:
    every: ClassVar[int] = 1

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        sums = {"admixture": values.admixture.mean(1), "freqs": jnp.exp(values.log_freqs)}
        if values.gamete_tau is not None:
            sums["tau"] = values.gamete_tau.mean(1)
        return Observation(sums | {f"{name}_square": x * x for name, x in sums.items()})

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        people, loci = len(study.ids), study.loci
        admixture = _by_population({"id": study.ids}, study, *(x[:people] for x in mean_and_sd(recorded, "admixture")))
        if "tau" in recorded.sums:
            admixture["tau"], admixture["tau_sd"] = (x[:people] for x in mean_and_sd(recorded, "tau"))
        states = {"locus": np.repeat(loci.names, loci.n_states), "allele": state_labels(study.genotypes.markers)}
        freqs = _by_population(states, study, *mean_and_sd(recorded, "freqs"))
        return Findings({"admixture": admixture, "allele_freqs": freqs})


def mean_and_sd(recorded: Recorded, name: str) -> tuple[np.ndarray, np.ndarray]:
    mean = recorded.mean(name)
    variance = recorded.mean(f"{name}_square") - mean**2
    return mean, np.sqrt(np.where(variance > 1e-13 * mean**2, variance, 0))


def state_labels(markers: Markers) -> list[str]:
    """Each row of the frequency table: an allele, or a haplotype's alleles joined."""
    loci = markers.loci
    own = (markers.alleles[first : first + n] for first, n in zip(loci.first_marker, loci.n_markers, strict=True))
    return ["".join(haplotype) for alleles in own for haplotype in itertools.product(*alleles)]


def check_column_names(populations: tuple[str, ...], gamete_tau: bool) -> None:
    """Each population names a column, which must not take the place of another."""
    taken = {"id", "locus", "allele", *(f"{name}_sd" for name in populations), *("tau", "tau_sd") * bool(gamete_tau)}
    for name in sorted(taken.intersection(populations)):
        raise InputError(f"the population {name!r} has the name of another column of the results; rename it")


def _by_population(names: dict[str, object], study: Study, mean: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
    means = dict(zip(study.populations, mean.T, strict=True))
    return pd.DataFrame(names | means | {f"{name}_sd": x for name, x in zip(study.populations, sd.T, strict=True)})
