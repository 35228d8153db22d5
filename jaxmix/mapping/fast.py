"""``fit`` with the fast engine: what it refuses, how it meets the tests, and what it says of itself."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Study
from jaxmix.inference import devices
from jaxmix.inference.fast.engine import FastRun, Optimisation, Task
from jaxmix.inference.fast.laplace import Laplace
from jaxmix.inference.fast.lengths import Lengths
from jaxmix.inference.fast.optimiser import Chains
from jaxmix.inference.observers import Recorded
from jaxmix.inference.runner import Schedule
from jaxmix.io.progress import Report
from jaxmix.mapping.analysis import Analysis, EarlyStop, FinishedRun
from jaxmix.mapping.engine_costs import surely_quicker
from jaxmix.mapping.options import FitOptions
from jaxmix.mapping.resuming import Resumption
from jaxmix.models.values import Values
from jaxmix.results.notices import SlowEngineNotice
from jaxmix.scores.ancestry import GATED, scans_of
from jaxmix.scores.base import Findings
from jaxmix.scores.convergence import judge_scans
from jaxmix.scores.linear_response import ScanTilts, allow_for_estimates, with_freqs
from jaxmix.scores.positions import scan_positions

_LEAST_PEOPLE = 100
# The Laplace step holds two dense matrices for each chromosome: frequencies by frequencies, and
# frequencies by tests.
_MOST_FREQUENCIES = 4000
_MOST_PRODUCTS = 4e7
# The cap allows a chain so many people x loci x draws, within these limits.
_CELLS_OF_WORK = 1.5e9
_CAP_LIMITS = (96, 1536)
# These tests are made with the parameters at their mode, and then corrected for the parameters'
# uncertainty. The rest are made on draws from the approximation.
_AT_MODE = ("means", "ancestry")
_USE_EXACT = "use --engine auto"


def refuse_unsuited(study: Study, options: FitOptions) -> None:
    """Refuse the variants for which the approximation would be wrong, or its matrices too large."""
    if len(study.populations) == 1:
        raise InputError(
            f"the fast engine needs two populations or more; with one the exact engine is quick: {_USE_EXACT}"
        )
    if study.freqs.kind == "unknown":
        raise InputError(
            "the fast engine cannot fit unknown allele frequencies, whose posterior has many modes; "
            f"give a reference panel or prior frequencies, or {_USE_EXACT}"
        )
    if options.gamete_tau:
        raise InputError(
            f"the fast engine has one tau for everybody; leave out --gamete-tau, or {_USE_EXACT}"
        )
    if len(study.ids) < _LEAST_PEOPLE:
        raise InputError(
            f"the fast engine's approximation needs {_LEAST_PEOPLE} people or more, and this study has "
            f"{len(study.ids)}; {_USE_EXACT}"
        )
    if study.freqs.kind != "fixed":
        _refuse_large_chromosomes(study, options.grid_cm)


def _refuse_large_chromosomes(study: Study, grid_cm: float | None) -> None:
    loci = study.loci
    n_populations = len(study.populations)
    scans, _ = scans_of(study)
    positions = scan_positions(study.genotypes.markers, grid_cm)
    for chrom, n_positions in positions.chrom.value_counts(sort=False).items():
        n_frequencies = n_populations * int((loci.n_states[loci.chrom == chrom] - 1).sum())
        n_tests = n_positions * len(scans) * (n_populations - 1)
        if n_frequencies > _MOST_FREQUENCIES:
            raise InputError(
                f"chromosome {chrom} has {n_frequencies:,} free allele frequencies, and the fast engine "
                f"takes {_MOST_FREQUENCIES:,}; use fewer markers or smaller compound loci, fix the "
                f"frequencies, or {_USE_EXACT}"
            )
        if n_frequencies * n_tests > _MOST_PRODUCTS:
            raise InputError(
                f"chromosome {chrom} has too many tests ({n_tests:,}) for the fast engine; use a wider "
                f"--grid-cm, fewer outcomes or fewer markers, or {_USE_EXACT}"
            )


def warn_if_slow(study: Study, options: FitOptions) -> Findings:
    """Say at once that the exact engine may be as quick, while the user can still change to it."""
    # More chains shorten neither engine's warm-up, so two stand for any number.
    lengths = lengths_of(study, options, n_chains=2)
    extras = bool(options.fixed_settings()["tests"])
    if surely_quicker(study, lengths, options.grid_cm, extras):
        return Findings()
    notice = (
        f"on this study of {len(study.ids):,} people x {len(study.loci):,} loci the fast engine may "
        f"be slower than the exact one, and it is only approximate; {_USE_EXACT}"
    )
    if devices.is_leader():
        warnings.warn(notice, SlowEngineNotice, stacklevel=3)
    return Findings(facts={"early_warnings": [notice]}, warnings=[notice])


def run_fast(
    analysis: Analysis,
    starts: list[Values],
    options: FitOptions,
    resumption: Resumption,
    report: Report,
) -> FinishedRun:
    """Climb to the mode from these starts, and approximate the posterior there."""
    lengths = lengths_of(analysis.study, options, len(starts))
    schedule = lengths.schedule
    scan = analysis.ancestry_scan
    layout = analysis.data.layout
    if scan is not None and scan.layout is not None:  # it has positions between the loci
        layout = scan.layout
    task = Task(
        chains=Chains(analysis.data, layout, options.seed),
        at_mode={name: test for name, test in analysis.tests.items() if name in _AT_MODE},
        on_draws={name: test for name, test in analysis.tests.items() if name not in _AT_MODE},
        tilts=None if scan is None else ScanTilts(scan),
        settle=partial(_settle, analysis),
    )
    fast_run = Optimisation(task, lengths, resumption.checkpoints, report).run(
        starts, resumption.saved
    )
    return FinishedRun(fast_run.run, schedule, partial(_diagnose, fast_run, schedule, len(starts)))


def lengths_of(study: Study, options: FitOptions, n_chains: int) -> Lengths:
    usual_cap = int(np.clip(_CELLS_OF_WORK // (len(study.ids) * len(study.loci)), *_CAP_LIMITS))
    schedule = Schedule(
        warmup=options.warmup,
        draws=options.draws,
        max_draws=options.max_draws or usual_cap,
        relabel=False,
    )
    has_dispersion = study.freqs.kind == "historic"
    return Lengths(len(study.ids), len(study.loci), n_chains, has_dispersion, schedule)


def _settle(
    analysis: Analysis, at_mode: Mapping[str, Recorded], laplace: Laplace
) -> tuple[dict[str, Recorded], list[str]]:
    """The sums taken at the mode, corrected for the parameters' uncertainty; and the checks that fail."""
    settled = {
        "means": with_freqs(at_mode["means"], np.exp(laplace.mode.log_freqs), laplace.freq_sd)
    }
    scan = analysis.ancestry_scan
    if scan is None:
        return settled, []
    settled["ancestry"] = allow_for_estimates(at_mode["ancestry"], laplace.gains)
    tables = scan.tables(analysis.study, settled["ancestry"], GATED)
    return settled, judge_scans(tables).failures


def _diagnose(
    fast_run: FastRun, schedule: Schedule, n_chains: int, tables: Mapping[str, pd.DataFrame]
) -> Findings:
    stopped = "These results are approximate (fast engine: a Laplace approximation)."
    complaints = []
    if fast_run.failures:
        early = EarlyStop.of(schedule)
        stopped += f" NOT CONVERGED: stopped at {early.where}."
        complaints.append(f"{early.warning(fast_run.failures)}, or {_USE_EXACT}")
    else:
        stopped += f" Converged: its checks passed after {fast_run.rounds} round(s)."
    facts = {
        "converged": not fast_run.failures,
        "stopped": stopped,
        "approximate": True,
        "length": {
            "chains": n_chains,
            "warmup": fast_run.run.warmup,
            "draws": fast_run.draws,
            "rounds": fast_run.rounds,
        },
        "last_step_in_sd": round(fast_run.longest_step, 3),
    }
    # The draws are independent by construction, so a sampler's diagnostics would only flatter them.
    summary = tables["summary"].assign(ess_bulk=np.nan, rhat=np.nan, mcse_mean=np.nan)
    return Findings(tables={"summary": summary}, facts=facts, warnings=complaints)
