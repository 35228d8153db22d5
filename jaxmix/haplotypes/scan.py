"""The analysis of one window of SNPs, or of several with a correction for their number."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import Markers
from jaxmix.haplotypes import cautions, evidence
from jaxmix.haplotypes.layout import Shape
from jaxmix.haplotypes.sampling import Posterior, Problem, Report, Settings, sample


class Window(NamedTuple):
    markers: Markers
    people: np.ndarray  # those of the study who are in ``problem``
    problem: Problem


class Scan(NamedTuple):
    table: pd.DataFrame  # a row a window
    best: int
    posterior: Posterior  # of the best
    warnings: list[str]


def _common_shape(windows: Sequence[Window], *, permuted: bool) -> Shape:
    """Large enough for every window, so that one compilation serves all."""
    return Shape(*np.max([window.problem.shape(permuted=permuted) for window in windows], axis=0).tolist())


def scan(windows: Sequence[Window], settings: Settings, rng: np.random.Generator, report: Report) -> Scan:
    """The best window is the likeliest to be associated and, among equals, has the highest mean likelihood."""
    shape, rows, n = _common_shape(windows, permuted=False), [], len(windows)
    best: tuple[tuple[float, float], int, Posterior] | None = None
    troubled: dict[int, list[str]] = {}
    for i, (markers, _, problem) in enumerate(windows):

        def report_window(what: str, fraction: float, i: int = i) -> None:
            report(what if n == 1 else f"window {i + 1} of {n}", (i + fraction) / n)

        posterior = sample(problem, settings, rng, shape=shape, report=report_window)
        weight, gain = evidence.weigh(posterior.traces), float(posterior.draws.log_likelihood.mean())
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
                "log_likelihood_gain": gain,
                "converged": int(not posterior.unconverged),
            }
        )
        if found := cautions.about_phases(problem.phases) + cautions.about_sampling(posterior, settings):
            troubled[i] = found
        if best is None or (weight.p_association, gain) > best[0]:
            best = (weight.p_association, gain), i, posterior
    assert best is not None
    _, chosen, posterior = best
    warnings = troubled.pop(chosen, [])
    for i in list(troubled)[:5]:
        warnings += [f"Window {i + 1}: {warning}" for warning in troubled.pop(i)]
    if troubled:
        warnings.append(f"Windows with warnings like these: {', '.join(str(i + 1) for i in troubled)}.")
    return Scan(pd.DataFrame(rows), chosen, posterior, warnings)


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
