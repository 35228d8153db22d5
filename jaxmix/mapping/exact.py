"""``fit`` with an exact engine: how long it runs, and what its result says of convergence."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from jaxmix.data import Study
from jaxmix.inference.chain import Job
from jaxmix.inference.checkpoint import Saved
from jaxmix.inference.engines import gibbs_engine, nuts_engine
from jaxmix.inference.runner import Run, Sampler, Schedule
from jaxmix.io.progress import Report
from jaxmix.io.spare_time import in_spare_time
from jaxmix.mapping.analysis import Analysis, EarlyStop, FinishedRun
from jaxmix.mapping.kept_draws import most_kept
from jaxmix.mapping.options import FitOptions
from jaxmix.mapping.posterior import summary_table
from jaxmix.mapping.resuming import Resumption
from jaxmix.models.room import values_for
from jaxmix.models.values import Values
from jaxmix.scores.ancestry import GATED
from jaxmix.scores.base import Findings
from jaxmix.scores.control_variates import FrequencyPilot
from jaxmix.scores.convergence import Verdict, judge

_NUTS_WARMUP = 500
_NUTS_CAP = 2000  # draws of each chain
# The default engine's cap allows a chain so many people x loci x draws, within these limits.
_CELLS_OF_WORK = 3e10
_CAP_LIMITS = (2000, 50_000)


def run_exact(
    analysis: Analysis,
    starts: list[Values],
    options: FitOptions,
    resumption: Resumption,
    report: Report,
) -> FinishedRun:
    """Run a chain from each start."""
    schedule = _schedule(analysis.study, options)
    engine = nuts_engine(schedule.warmup) if options.engine == "nuts" else gibbs_engine()
    sampled = analysis.sampled
    scan = analysis.ancestry_scan
    pilot = None if scan is None else FrequencyPilot.of(analysis.study, sampled, scan)
    job = Job(sampled, analysis.data, engine, analysis.tests, most_kept(starts), pilot)
    sampler = Sampler(job, schedule, partial(_shortfall, analysis), resumption.checkpoints)

    saved = resumption.saved
    if saved is not None and scan is not None and analysis.study.dense is None:
        saved = _migrated(saved, scan.every)
    padded_starts = [values_for(sampled, start) for start in starts]
    in_spare_time(_import_statistics)
    run = sampler.run(padded_starts, options.seed, saved, report)
    return FinishedRun(run, schedule, partial(_diagnose, analysis.study, run, schedule))


def _import_statistics() -> None:
    """The tables' p-values need them, and they take as long to import as JAX."""
    import arviz_stats.base  # noqa: F401
    import scipy.stats  # noqa: F401


def _migrated(saved: Saved, scan_every: int) -> Saved:
    """In format 1 the scans of markers saw every draw. Their sums are scaled to keep their means."""
    if saved.header["format_version"] > 1:
        return saved
    arrays = dict(saved.arrays)
    for name in arrays:
        chain, _, part = name.partition("/")
        if part.startswith("batches/ancestry/"):
            arrays[name] = arrays[name] / scan_every
        elif part.startswith("open/ancestry/"):
            _, drawn, batch_length, _ = arrays[f"{chain}/counters"]
            in_batch = drawn % batch_length
            arrays[name] = arrays[name] * math.ceil(in_batch / scan_every) / in_batch
    return Saved(saved.header, arrays)


def _schedule(study: Study, options: FitOptions) -> Schedule:
    warmup = options.warmup
    if options.engine == "nuts":
        warmup = warmup or _NUTS_WARMUP
        usual_cap = _NUTS_CAP
    else:
        usual_cap = int(np.clip(_CELLS_OF_WORK // (len(study.ids) * len(study.loci)), *_CAP_LIMITS))
    return Schedule(
        warmup=warmup,
        draws=options.draws,
        max_draws=options.max_draws or usual_cap,
        relabel=study.freqs.kind == "unknown",
    )


def _shortfall(analysis: Analysis, run: Run) -> float:
    """How many times longer the run so far must be to pass; 1 or less is a pass."""
    tables: dict[str, pd.DataFrame] = {}
    if analysis.ancestry_scan is not None:
        tables |= analysis.ancestry_scan.tables(analysis.study, run.recorded["ancestry"], GATED)
    tables["summary"] = summary_table(analysis.posterior(run))
    return _verdict(analysis.study, run, tables).shortfall


def _verdict(study: Study, run: Run, tables: Mapping[str, pd.DataFrame]) -> Verdict:
    scans = {name: tables[name] for name in GATED if name in tables}
    return judge(tables["summary"], scans, run.recorded["means"], len(study.ids))


def _diagnose(
    study: Study, run: Run, schedule: Schedule, tables: Mapping[str, pd.DataFrame]
) -> Findings:
    failures = _verdict(study, run, tables).failures
    chains, draws = run.draws["tau"].shape
    length = f"{chains} chain(s) of {run.warmup:,} warm-up and {draws:,} draws"
    warnings = []
    if failures:
        early = EarlyStop.of(schedule)
        stopped = f"NOT CONVERGED: stopped at {early.where}, {length}."
        warnings.append(early.warning(failures))
    else:
        stopped = f"Converged: the diagnostics passed after {length}."
    divergent = int(np.sum(run.statistics.get("diverging", 0)))
    if divergent:
        warnings.append(
            f"{divergent:,} NUTS draws diverged, so the posterior may be biased; use the default engine"
        )
    facts = {
        "converged": not failures,
        "stopped": stopped,
        "approximate": False,
        "control_variates": run.piloted,
        "length": {"chains": chains, "warmup": run.warmup, "draws": draws},
    }
    return Findings(facts=facts, warnings=warnings)
