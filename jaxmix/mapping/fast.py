"""``fit`` with the fast engine: what it refuses, how it meets the tests, and what its result says of itself."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from jaxmix.data import InputError, Study
from jaxmix.inference.checkpoint import Checkpoints, Saved
from jaxmix.inference.fast.engine import FastRun, Optimisation, Task
from jaxmix.inference.fast.laplace import Laplace
from jaxmix.inference.fast.optimiser import Chains
from jaxmix.inference.observers import Recorded
from jaxmix.inference.runner import Run, Schedule
from jaxmix.mapping.analysis import Analysis
from jaxmix.models.values import Values
from jaxmix.scores.ancestry import GATED, AncestryScan, scans_of
from jaxmix.scores.base import Findings
from jaxmix.scores.convergence import judge_scans
from jaxmix.scores.linear_response import ScanTilts, allow_for_estimates, with_freqs
from jaxmix.scores.positions import scan_positions

_LEAST_PEOPLE, _MOST_FREQUENCIES, _MOST_PRODUCTS = 100, 4000, 4e7
_AT_MODE = ("means", "ancestry")


def refuse_unsuited(study: Study, gamete_tau: bool, grid_cm: float | None) -> None:
    """The variants for which the approximation would be wrong, or its matrices too large."""
    k, loci, exact = len(study.populations), study.loci, "use --engine auto"
    if k == 1:
        raise InputError(f"the fast engine needs two populations or more; with one the exact engine is quick: {exact}")
    if study.freqs.kind == "unknown":
        raise InputError(
            "the fast engine cannot fit unknown allele frequencies, whose posterior has many modes; give a reference "
            f"panel or prior frequencies, or {exact}"
        )
    if gamete_tau:
        raise InputError(f"the fast engine has one tau for everybody; leave out --gamete-tau, or {exact}")
    if len(study.ids) < _LEAST_PEOPLE:
        raise InputError(
            f"the fast engine's approximation needs {_LEAST_PEOPLE} people or more, and this study has "
            f"{len(study.ids)}; {exact}"
        )
    if study.freqs.kind == "fixed":
        return
    by_position = len(scans_of(study)[0]) * (k - 1)
    for chrom, positions in scan_positions(study.genotypes.markers, grid_cm).chrom.value_counts(sort=False).items():
        frequencies = k * int((loci.n_states[loci.chrom == chrom] - 1).sum())
        if frequencies > _MOST_FREQUENCIES:
            raise InputError(
                f"chromosome {chrom} has {frequencies:,} free allele frequencies, and the fast engine takes "
                f"{_MOST_FREQUENCIES:,}; use fewer markers or smaller compound loci, fix the frequencies, or {exact}"
            )
        if frequencies * positions * by_position > _MOST_PRODUCTS:
            raise InputError(
                f"chromosome {chrom} has too many tests ({positions * by_position:,}) for the fast engine; use a "
                f"wider --grid-cm, fewer outcomes or fewer markers, or {exact}"
            )


def schedule_of(study: Study, warmup: int | None, draws: int | None, max_draws: int | None) -> Schedule:
    cap = max_draws or np.clip(1.5e9 // (len(study.ids) * len(study.loci)), 96, 1536)
    return Schedule(warmup and int(warmup), draws and int(draws), int(cap), relabel=False)


def run_fast(
    analysis: Analysis,
    starts: list[Values],
    seed: int,
    schedule: Schedule,
    checkpoints: Checkpoints | None,
    saved: Saved | None,
    report: Callable[[str, float], None],
) -> tuple[Run, Findings]:
    """The run, and what takes the place of a sampler's diagnostics."""
    tests, scan = analysis.tests, analysis.tests.get("ancestry")
    scan = scan if isinstance(scan, AncestryScan) else None
    task = Task(
        chains=Chains(analysis.data, (scan and scan.layout) or analysis.data.layout, seed),
        at_mode={name: test for name, test in tests.items() if name in _AT_MODE},
        on_draws={name: test for name, test in tests.items() if name not in _AT_MODE},
        tilts=None if scan is None else ScanTilts(scan),
        settle=partial(_settle, analysis.study, scan),
    )
    outcome = Optimisation(task, schedule, checkpoints, report).run(starts, saved)
    return outcome.run, _statement(outcome, len(starts), capped=schedule.draws is None)


def _settle(
    study: Study, scan: AncestryScan | None, recorded: Mapping[str, Recorded], fitted: Laplace
) -> tuple[dict[str, Recorded], list[str]]:
    settled = {"means": with_freqs(recorded["means"], np.exp(fitted.mode.log_freqs), fitted.freq_sd)}
    if scan is None:
        return settled, []
    settled["ancestry"] = allow_for_estimates(recorded["ancestry"], fitted.shift, fitted.lost)
    return settled, judge_scans(scan.tables(study, settled["ancestry"], GATED)).failures


def _statement(outcome: FastRun, chains: int, capped: bool) -> Findings:
    what, warnings = "These results are approximate (fast engine: a Laplace approximation).", []
    if not outcome.failures:
        stopped = f"{what} Converged: its checks passed after {outcome.rounds} round(s)."
    else:
        stopped = f"{what} NOT CONVERGED: stopped at the {'cap' if capped else 'length asked for'}."
        mend = f"raise --{'max-draws' if capped else 'draws'} and go on with --resume, or use --engine auto"
        warnings.append(f"the run has not converged: {'; '.join(outcome.failures)}. To mend it, {mend}")
    length = {"chains": chains, "warmup": outcome.run.warmup, "draws": outcome.draws, "rounds": outcome.rounds}
    facts = {"converged": not outcome.failures, "stopped": stopped, "approximate": True, "length": length}
    return Findings(facts=facts | {"last_step_in_sd": round(outcome.longest_step, 3)}, warnings=warnings)
