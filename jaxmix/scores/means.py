"""Posterior means and standard deviations of each person's admixture and of allele frequencies."""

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

_ROUNDING = 1e-13  # a variance under this share of the squared mean is rounding error


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PosteriorMeans:
    every: ClassVar[int] = 1

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        # A person's admixture and tau are the means over their gametes.
        sums = {"admixture": values.admixture.mean(1), "freqs": jnp.exp(values.log_freqs)}
        if values.gamete_tau is not None:
            sums["tau"] = values.gamete_tau.mean(1)
        squares = {f"{name}_square": x * x for name, x in sums.items()}
        return Observation(sums | squares)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        admixture = _admixture_table(study, recorded)
        return Findings({"admixture": admixture, "allele_freqs": _freq_table(study, recorded)})


def _admixture_table(study: Study, recorded: Recorded) -> pd.DataFrame:
    people = slice(len(study.ids))  # the rows beyond are padding
    mean, sd = mean_and_sd(recorded, "admixture")
    table = pd.DataFrame({"id": study.ids} | _population_columns(study, mean[people], sd[people]))
    if "tau" in recorded.sums:
        mean, sd = mean_and_sd(recorded, "tau")
        table["tau"] = mean[people]
        table["tau_sd"] = sd[people]
    return table


def _freq_table(study: Study, recorded: Recorded) -> pd.DataFrame:
    states = {
        "locus": np.repeat(study.loci.names, study.loci.n_states),
        "allele": state_labels(study.genotypes.markers),
    }
    mean, sd = mean_and_sd(recorded, "freqs")
    rows = slice(study.loci.n_states.sum())  # those beyond are padding
    return pd.DataFrame(states | _population_columns(study, mean[rows], sd[rows]))


def _population_columns(study: Study, mean: np.ndarray, sd: np.ndarray) -> dict[str, np.ndarray]:
    means = dict(zip(study.populations, mean.T, strict=True))
    sds = {f"{name}_sd": column for name, column in zip(study.populations, sd.T, strict=True)}
    return means | sds


def mean_and_sd(recorded: Recorded, name: str) -> tuple[np.ndarray, np.ndarray]:
    """From the sums ``name`` and ``name_square``. What never varied has an sd of exactly 0."""
    mean = recorded.mean(name)
    variance = recorded.mean(f"{name}_square") - mean**2
    return mean, np.sqrt(np.where(variance > _ROUNDING * mean**2, variance, 0))


def state_labels(markers: Markers) -> list[str]:
    """The name of each row of the frequency table: an allele, or a haplotype's alleles joined."""
    labels = []
    for first, n_markers in zip(markers.loci.first_marker, markers.loci.n_markers, strict=True):
        haplotypes = itertools.product(*markers.alleles[first : first + n_markers])
        labels += ["".join(haplotype) for haplotype in haplotypes]
    return labels


def check_column_names(populations: tuple[str, ...], gamete_tau: bool) -> None:
    """Each population names a column, which must not take the place of another."""
    taken = {"id", "locus", "allele"} | {f"{name}_sd" for name in populations}
    if gamete_tau:
        taken |= {"tau", "tau_sd"}
    clashes = sorted(taken.intersection(populations))
    if clashes:
        raise InputError(
            f"the population {clashes[0]!r} has the name of another column of the results; rename it"
        )
