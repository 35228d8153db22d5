"""The analysis of one window of SNPs, or of several with a correction for their number."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import Markers
from jaxmix.methods.haplotypes import bayes_factor, cautions, evidence
from jaxmix.methods.haplotypes.layout import Shape
from jaxmix.methods.haplotypes.sampling import PartitionPosterior, Problem, Report, Settings, sample


class Window(NamedTuple):
    markers: Markers
    people: np.ndarray  # those of the study who are in ``problem``
    problem: Problem


class WindowScan(NamedTuple):
    table: pd.DataFrame  # a row a window
    best: int
    posterior: PartitionPosterior  # of the best
    warnings: list[str]


def _common_shape(windows: Sequence[Window], *, permuted: bool) -> Shape:
    """Large enough for every window, so that one compilation serves all."""
    return Shape(*np.max([window.problem.shape(permuted=permuted) for window in windows], axis=0).tolist())


def analyse(
    problem: Problem, settings: Settings, rng: np.random.Generator, shape: Shape | None, report: Report
) -> tuple[PartitionPosterior, evidence.Evidence]:
    posterior, calls = sample(problem, settings, rng, shape=shape, report=report), itertools.count(1)

    def by_tempering() -> tuple[float, float]:
        return bayes_factor.log_chance_of_one_cluster(
            problem,
            posterior.draws,
            settings.max_clusters,
            rng,
            shape,
            lambda: report("Bayes factor", next(calls) / bayes_factor.CALLS),
        )

    return posterior, evidence.weigh(posterior.traces["p_association"], by_tempering)


def scan(windows: Sequence[Window], settings: Settings, rng: np.random.Generator, report: Report) -> WindowScan:
    """The best window has the largest Bayes factor."""
    shape, rows, n = _common_shape(windows, permuted=False), [], len(windows)
    best: tuple[float, int, PartitionPosterior] | None = None
    troubled: dict[int, list[str]] = {}
    for i, (markers, _, problem) in enumerate(windows):

        def report_window(what: str, fraction: float, i: int = i) -> None:
            report(what if n == 1 else f"window {i + 1} of {n}", (i + fraction) / n)

        posterior, weight = analyse(problem, settings, rng, shape, report_window)
        rows.append(
            {
                "window": i + 1,
                "chrom": markers.chrom[0],
                "first_snp": markers.names[0],
                "last_snp": markers.names[-1],
                "cm": (markers.cm[0] + markers.cm[-1]) / 2,
                "bp": np.nan if markers.bp is None else (markers.bp[0] + markers.bp[-1]) // 2,
                "people": len(problem.case),
                "haplotypes": len(problem.phases.frequency),
                "culled": problem.phases.culled.mean(),
                **weight._asdict(),
                "p_association_corrected": evidence.corrected_for_windows(weight, n) if n > 1 else weight.p_association,
                "converged": int(not posterior.unconverged),
            }
        )
        if found := cautions.about_phases(problem.phases) + cautions.about_sampling(posterior, settings):
            troubled[i] = found
        score = np.nan_to_num(weight.log10_bayes_factor, nan=-np.inf)
        if best is None or score > best[0]:
            best = score, i, posterior
    assert best is not None
    _, chosen, posterior = best
    warnings = troubled.pop(chosen, [])
    for i in list(troubled)[:5]:
        warnings += [f"Window {i + 1}: {warning}" for warning in troubled.pop(i)]
    if troubled:
        warnings.append(f"Windows with warnings like these: {', '.join(str(i + 1) for i in troubled)}.")
    return WindowScan(pd.DataFrame(rows), chosen, posterior, warnings)


def permute(
    windows: Sequence[Window],
    case: np.ndarray,
    basis: np.ndarray,
    n: int,
    max_clusters: int,
    rng: np.random.Generator,
    report: Report,
) -> np.ndarray:
    """The probability of association as [window, 1 + n]: for the true outcomes, then for permutations of them.

    Every window sees the same permutations, which keeps their correlation for the family-wise p-value.
    """
    shape, seed = _common_shape(windows, permuted=True), int(rng.integers(2**63))
    strata = evidence.strata_for(basis, case, rng)
    total = len(windows) * (n // evidence.LANES + 1)
    done = iter(range(1, total + 1))
    statistics = [
        evidence.permutation_statistics(
            window.problem,
            (batch[window.people] for batch in evidence.permuted_outcomes(case, strata, n, seed)),
            max_clusters,
            rng,
            shape=shape,
            tick=lambda: report("permuting", next(done) / total),
        )
        for window in windows
    ]
    return np.array(statistics)[:, : n + 1]
