"""What differs, for a score's null law, between the autosomes and the X."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from jaxmix.data import HAPLOID, Study


class Inheritance(NamedTuple):
    """Of the autosomes, or of the X."""

    positions: np.ndarray  # a mask of the scan's
    shares: np.ndarray  # each person's admixture there, [people, K]
    haploid: np.ndarray  # [people]

    @property
    def n_gametes(self) -> np.ndarray:
        return np.where(self.haploid, 1.0, 2.0)


def inheritances(
    study: Study, tables: Mapping[str, pd.DataFrame], on_x: np.ndarray
) -> list[Inheritance]:
    """One for each kind of chromosome that the scan has. ``on_x`` marks its positions on the X."""
    admixture = tables["admixture"][list(study.populations)].to_numpy()
    kinds = []
    if not on_x.all():
        kinds.append(Inheritance(~on_x, admixture, np.zeros(len(admixture), bool)))
    if on_x.any():
        means = tables["summary"].set_index("parameter")["mean"]
        log_odds = np.array([0, *(means[f"x_log_odds[{name}]"] for name in study.populations[1:])])
        marker = np.argmax(study.genotypes.markers.chrom == "X")
        haploid = study.genotypes.calls[:, marker, 1] == HAPLOID
        kinds.append(Inheritance(on_x, _shares_of_x(admixture, log_odds), haploid))
    return kinds


def _shares_of_x(admixture: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """``hmm.parameters.shift_odds``, with one constant for everybody and nothing to compile."""
    mean_shares = admixture.mean(0)

    def excess_of_females(constant: float) -> float:
        return mean_shares @ special.expit(constant + log_odds) - 0.5

    reach = np.abs(log_odds).max() + 1
    female = special.expit(optimize.brentq(excess_of_females, -reach, reach) + log_odds)
    shifted = admixture * (1 + female)  # a female founder brings two X, and a male one
    return shifted / shifted.sum(1, keepdims=True)
