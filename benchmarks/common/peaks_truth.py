"""What the benchmarks of thresholds and peaks share: the scan at the true parameters, and a test of a rate."""

from __future__ import annotations

import jax
import numpy as np
from scipy import stats

from jaxmix.inference.devices import compiled
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import moments
from jaxmix.scores.ancestry import AncestryScan
from jaxmix.scores.null_scan import Map
from jaxmix.simulate.result import Simulation

_derivatives = compiled(AncestryScan.derivatives)


def true_values(truth: Simulation) -> Values:
    with np.errstate(divide="ignore"):
        log_admixture = np.log(truth.admixture[:, :1])
        log_freqs = np.log(truth.allele_freqs)
    return Values(truth.alpha, log_admixture, np.float64(truth.tau), log_freqs)  # type: ignore[arg-type]


def true_scores(truth: Simulation, data: ModelData, weights: np.ndarray) -> moments.Score:
    """[positions, groups, populations], for groups of people with these ``weights`` [people, groups]."""
    scan = AncestryScan(
        data.by_person(weights.astype(np.float32)), None, None, every=1, centred=False
    )
    k = data.n_populations
    score, observed, complete = jax.device_get(_derivatives(scan, data, true_values(truth)))
    # The first is against all the rest.
    each_population = np.vstack([-np.ones(k - 1), np.eye(k - 1)])
    return moments.along(moments.Score(score, complete, observed), each_population)


def true_map(truth: Simulation) -> Map:
    loci = truth.study.loci
    return Map.of(truth.tau * loci.morgans, loci.n_states, truth.allele_freqs, truth.alpha)


def is_rate(hits: np.ndarray, rate: float) -> bool:
    """By a two-sided binomial test at 1%."""
    return bool(stats.binomtest(int(np.sum(hits)), len(hits), rate).pvalue > 0.01)
