"""The analysis of one window of SNPs, or of several with a correction for their number."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import Markers
from jaxmix.io.progress import Report
from jaxmix.methods.haplotypes import bayes_factor, cautions, evidence
from jaxmix.methods.haplotypes.layout import Shape
from jaxmix.methods.haplotypes.sampling import (
    PartitionPosterior,
    Problem,
    SamplerSettings,
    sample,
)

_MOST_WINDOWS_QUOTED = 5  # whose warnings are given in full, besides the best window's


class Window(NamedTuple):
    """Some neighbouring SNPs, phased."""

    markers: Markers
    people: np.ndarray  # those of the region who are in ``problem``
    problem: Problem


class WindowScan(NamedTuple):
    """The evidence in every window, and the posterior of the one with the largest Bayes factor."""

    table: pd.DataFrame  # a row for each window
    best: int
    posterior: PartitionPosterior  # of the best
    warnings: list[str]


def scan(
    windows: Sequence[Window], settings: SamplerSettings, rng: np.random.Generator, report: Report
) -> WindowScan:
    n_windows = len(windows)
    shape = _common_shape(windows, permuted=False)
    rows = []
    warnings_by_window = []
    best = 0
    best_score = -np.inf
    for index, window in enumerate(windows):
        posterior, weighed = _analyse(
            window.problem, settings, rng, shape, _report_within(report, index, n_windows)
        )
        corrected = weighed.p_association
        if n_windows > 1:
            corrected = evidence.corrected_for_windows(weighed, n_windows)
        rows.append(
            {
                "window": index + 1,
                **_place_and_size(window),
                **weighed._asdict(),
                "p_association_corrected": corrected,
                "converged": int(not posterior.unconverged),
            }
        )
        warnings_by_window.append(
            cautions.about_phases(window.problem.phases)
            + cautions.about_sampling(posterior, settings)
        )
        score = np.nan_to_num(weighed.log10_bayes_factor, nan=-np.inf)
        if index == 0 or score > best_score:
            best = index
            best_score = score
            best_posterior = posterior
    return WindowScan(
        pd.DataFrame(rows), best, best_posterior, _gather_warnings(warnings_by_window, best)
    )


def _common_shape(windows: Sequence[Window], *, permuted: bool) -> Shape:
    """A shape large enough for every window, so that one compilation serves all."""
    shapes = [window.problem.shape(permuted=permuted) for window in windows]
    return Shape(*np.max(shapes, axis=0).tolist())


def _report_within(report: Report, index: int, n_windows: int) -> Report:
    """Turn the progress of one window into that of them all."""

    def report_window(stage: str, fraction: float) -> None:
        if n_windows > 1:
            stage = f"window {index + 1} of {n_windows}"
        report(stage, (index + fraction) / n_windows)

    return report_window


def _ticker(report: Report, stage: str, n_ticks: int) -> Callable[[], None]:
    """A function that reports the stage as done once it has been called ``n_ticks`` times."""
    ticks = itertools.count(1)
    return lambda: report(stage, next(ticks) / n_ticks)


def _analyse(
    problem: Problem,
    settings: SamplerSettings,
    rng: np.random.Generator,
    shape: Shape,
    report: Report,
) -> tuple[PartitionPosterior, evidence.Evidence]:
    posterior = sample(problem, settings, rng, shape=shape, report=report)

    def by_tempering() -> tuple[float, float]:
        tick = _ticker(report, "Bayes factor", bayes_factor.TICKS)
        return bayes_factor.log_chance_of_one_cluster(
            problem,
            posterior.draws,
            settings.max_clusters,
            rng,
            shape=shape,
            tick=tick,
            archive=posterior.archive,
        )

    return posterior, evidence.weigh(posterior.traces["p_association"], by_tempering)


def _place_and_size(window: Window) -> dict[str, object]:
    """The columns of association.tsv that need no sampling."""
    markers = window.markers
    phases = window.problem.phases
    return {
        "chrom": markers.chrom[0],
        "first_snp": markers.names[0],
        "last_snp": markers.names[-1],
        "cm": (markers.cm[0] + markers.cm[-1]) / 2,
        "bp": np.nan if markers.bp is None else (markers.bp[0] + markers.bp[-1]) // 2,
        "people": len(window.people),
        "haplotypes": len(phases.frequency),
        "culled": phases.culled.mean(),
    }


def _gather_warnings(by_window: Sequence[list[str]], best: int) -> list[str]:
    """The best window's warnings, then those of a few others, then the numbers of the rest."""
    warnings = list(by_window[best])
    troubled = [index for index in range(len(by_window)) if by_window[index] and index != best]
    for index in troubled[:_MOST_WINDOWS_QUOTED]:
        warnings += [f"Window {index + 1}: {warning}" for warning in by_window[index]]
    unquoted = [str(index + 1) for index in troubled[_MOST_WINDOWS_QUOTED:]]
    if unquoted:
        warnings.append(f"Windows with warnings like these: {', '.join(unquoted)}.")
    return warnings


def permute(
    windows: Sequence[Window],
    case: np.ndarray,
    basis: np.ndarray,
    *,
    n_permutations: int,
    max_clusters: int,
    rng: np.random.Generator,
    report: Report,
) -> np.ndarray:
    """The probability of association as [window, 1 + permutations], the true outcomes first.

    Every window sees the same permutations, which keeps their correlation for the family-wise
    p-value. ``case`` and ``basis`` are those of everyone in the region.
    """
    shape = _common_shape(windows, permuted=True)
    seed = int(rng.integers(2**63))
    strata = evidence.strata_for(basis, case, rng)
    n_batches = n_permutations // evidence.LANES + 1
    tick = _ticker(report, "permuting", len(windows) * n_batches)
    statistics = []
    for window in windows:
        of_everyone = evidence.permuted_outcomes(case, strata, n_permutations, seed)
        batches = (batch[window.people] for batch in of_everyone)
        statistics.append(
            evidence.permutation_statistics(
                window.problem, batches, max_clusters, rng, shape=shape, tick=tick
            )
        )
    return np.array(statistics)[:, : n_permutations + 1]
