"""From an engine's run to a ``Fit``."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import Study
from jaxmix.inference.runner import Run
from jaxmix.mapping.posterior import posterior_dataset, summary_table
from jaxmix.mapping.result import Fit
from jaxmix.mapping.stored_study import study_to_dataset
from jaxmix.models.data import ModelData, term_names
from jaxmix.results.run_record import dropped_table, run_record
from jaxmix.scores.ancestry import GATED, AncestryScan
from jaxmix.scores.base import Findings, Test
from jaxmix.scores.convergence import Verdict, judge
from jaxmix.scores.genome_wide import genome_wide
from jaxmix.scores.positions import scan_positions

_KEPT_DIMS = {
    "alpha": ("population",),
    "log_admixture": ("id", "gamete", "population"),
    "tau": (),
    "log_freqs": ("state", "population"),
    "gamete_tau": ("id", "gamete"),
    "x_log_odds": ("population",),
    "eta": ("population",),
    "log_mean_freqs": ("state", "population"),
    "beta": ("outcome", "term"),
    "precision": ("outcome",),
}


@dataclass(frozen=True)
class Analysis:
    study: Study
    data: ModelData
    tests: Mapping[str, Test]

    def shortfall(self, run: Run) -> float:
        scan = self.tests.get("ancestry")
        scans = scan.tables(self.study, run.recorded["ancestry"], GATED) if isinstance(scan, AncestryScan) else {}
        return self._verdict(run, summary_table(self._posterior(run)), scans).shortfall

    def _posterior(self, run: Run) -> xr.Dataset:
        return posterior_dataset(self.study, run.draws, term_names(self.study), self.data.priors.admixture is not None)

    def _verdict(self, run: Run, summary: pd.DataFrame, tables: Mapping[str, pd.DataFrame]) -> Verdict:
        scans = {name: tables[name] for name in GATED if name in tables}
        return judge(summary, scans, run.recorded["means"], len(self.study.ids))

    def result(
        self, run: Run, settings: Mapping[str, Any], warnings: Sequence[str], began: float, fast: Findings | None = None
    ) -> Fit:
        """``fast`` is that engine's own account of the run, which has no chains to diagnose."""
        study, posterior = self.study, self._posterior(run)
        loci = scan_positions(study.genotypes.markers).astype({"bp": "Int64"})
        findings = Findings({"summary": summary_table(posterior), "loci": loci}, {"posterior": posterior})
        for name, test in self.tests.items():
            findings += test.finish(study, run.recorded[name])
        if "ancestry" in self.tests:
            tau, precision = float(run.draws["tau"].mean()), self.data.priors.coefficient_precision
            findings += genome_wide(study, findings.tables, tau, settings["grid_cm"], precision)
        if run.statistics:
            statistics = xr.Dataset({name: (("chain", "draw"), x) for name, x in run.statistics.items()})
            labels = {dim: np.arange(size) for dim, size in statistics.sizes.items()}
            findings += Findings(groups={"sample_stats": statistics.assign_coords(labels)})
        if fast is None:
            findings += _convergence(run, settings, self._verdict(run, findings.tables["summary"], findings.tables))
        else:
            summary = findings.tables["summary"].assign(ess_bulk=np.nan, rhat=np.nan, mcse_mean=np.nan)
            findings += fast + Findings({"summary": summary})

        kept = xr.Dataset({name: (("sample", *_KEPT_DIMS[name]), x) for name, x in run.kept.items()})
        arrays = {
            "posterior": xr.DataTree.from_dict(dict(findings.groups)),
            "thinned_draws": xr.DataTree(kept.isel(id=slice(len(study.ids)))),
            "study": xr.DataTree(study_to_dataset(study)),
        }
        facts = {"populations": list(study.populations), "size": {"people": len(study.ids), "loci": len(study.loci)}}
        if self.data.traits is not None:
            facts["admixture_centre"] = np.asarray(self.data.traits.centre).tolist()
        record = run_record(
            "fit",
            seed=settings["seed"],
            settings={**settings, "frequencies": study.freqs.kind},
            provenance=study.provenance,
            timings={**run.timings, "total": time.perf_counter() - began},
            warnings=[*warnings, *findings.warnings],
            **facts,
            **findings.facts,
        )
        return Fit({**findings.tables, **dropped_table(study.provenance)}, arrays, record)


def _convergence(run: Run, settings: Mapping[str, Any], verdict: Verdict) -> Findings:
    chains, draws = run.draws["tau"].shape
    length, warnings = f"{chains} chain(s) of {run.warmup:,} warm-up and {draws:,} draws", []
    if not verdict.failures:
        stopped = f"Converged: the diagnostics passed after {length}."
    else:
        capped = settings["draws"] is None
        stopped = f"NOT CONVERGED: stopped at the {'cap' if capped else 'length asked for'}, {length}."
        mend = f"raise --{'max-draws' if capped else 'draws'} and go on with --resume"
        warnings.append(f"the run has not converged: {'; '.join(verdict.failures)}. To mend it, {mend}")
    if divergent := int(np.sum(run.statistics.get("diverging", 0))):
        warnings.append(f"{divergent:,} NUTS draws diverged, so the posterior may be biased; use the default engine")
    facts = {"converged": not verdict.failures, "stopped": stopped, "approximate": False}
    return Findings(
        facts=facts | {"length": {"chains": chains, "warmup": run.warmup, "draws": draws}}, warnings=warnings
    )
