"""From an engine's run to a ``Fit``."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import Study
from jaxmix.inference import devices
from jaxmix.inference.runner import Run, Schedule
from jaxmix.mapping.kept_draws import KeptDraws
from jaxmix.mapping.options import FitOptions
from jaxmix.mapping.pointwise import pointwise_groups
from jaxmix.mapping.posterior import posterior_dataset, summary_table
from jaxmix.mapping.relatives import check_relatives
from jaxmix.mapping.result import Fit
from jaxmix.mapping.stored_study import study_to_dataset
from jaxmix.models.data import ModelData, term_names
from jaxmix.models.room import with_room
from jaxmix.results.run_record import dropped_table, run_record
from jaxmix.scores import neighbours
from jaxmix.scores.ancestry import AncestryScan
from jaxmix.scores.base import Findings, Test
from jaxmix.scores.catalogue import choose_tests
from jaxmix.scores.genome_wide import genome_wide
from jaxmix.scores.positions import scan_positions

# Neighbouring draws of the default engine have much the same scores, which cost half a sweep.
GIBBS_SCAN_EVERY = 2

# The axes of each field of ``Values`` in thinned_draws.nc, after that of the draws.
_THINNED_DIMS = {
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


class FinishedRun(NamedTuple):
    """What either kind of engine hands back."""

    run: Run
    schedule: Schedule  # the lengths that it was held to
    # Given the fit's tables, says whether the run converged. Each kind has its own diagnostics.
    diagnose: Callable[[Mapping[str, pd.DataFrame]], Findings]


@dataclass(frozen=True)
class Analysis:
    """A study, its model's data, and the tests that watch the draws, by name."""

    study: Study
    data: ModelData
    sampled: ModelData  # the data as the engine and the tests take them, perhaps with room
    tests: Mapping[str, Test]

    @classmethod
    def of(cls, study: Study, data: ModelData, options: FitOptions) -> Analysis:
        is_default = options.engine == "auto"
        # On a GPU a grid has narrower tiles than the loci, which may have no lanes for the padding.
        grid_differs = options.grid_cm is not None and devices.accelerators() is not None
        sampled = with_room(data) if is_default and not grid_differs else data
        tests = choose_tests(
            study,
            data,
            options.tests,
            options.grid_cm,
            with_room=sampled,
            scan_every=GIBBS_SCAN_EVERY if is_default else 1,
        )
        return cls(study, data, sampled, tests)

    @property
    def ancestry_scan(self) -> AncestryScan | None:
        """None for a study with no trait, or with one population."""
        scan = self.tests.get("ancestry")
        return scan if isinstance(scan, AncestryScan) else None

    def posterior(self, run: Run) -> xr.Dataset:
        fixed_alpha = self.data.priors.admixture is not None
        return posterior_dataset(
            self.study, run.draws, terms=term_names(self.study), fixed_alpha=fixed_alpha
        )

    def result(
        self,
        finished: FinishedRun,
        settings: Mapping[str, Any],
        earlier: Findings,
        *,
        began: float,
    ) -> Fit:
        """``earlier`` was found before the engine ran. ``began`` is ``time.perf_counter`` then."""
        study = self.study
        run = finished.run
        is_fast = settings["engine"] == "fast"
        kept = KeptDraws.of_fast(run) if is_fast else KeptDraws.of_exact(run)
        findings = earlier + self._findings(run, kept)
        findings += finished.diagnose(findings.tables)
        admixture = findings.tables["admixture"][list(study.populations)].to_numpy()
        exact_draws = None if is_fast else run.draws["tau"].size
        findings += check_relatives(study, admixture, exact_draws=exact_draws)

        traits = self.data.traits
        if traits is not None:
            findings += pointwise_groups(study, traits, kept, findings.groups, settings["seed"])

        saved = kept.to_save()
        thinned = xr.Dataset(
            {name: (("sample", *_THINNED_DIMS[name]), draws) for name, draws in saved.items()}
        )
        thinned = thinned.isel(id=slice(len(study.ids)))  # people were padded to fill the devices
        arrays = {
            "posterior": xr.DataTree.from_dict(dict(findings.groups)),
            "thinned_draws": xr.DataTree(thinned),
            "study": xr.DataTree(study_to_dataset(study)),
        }
        facts = {
            "populations": list(study.populations),
            "size": {"people": len(study.ids), "loci": len(study.loci)},
            "study_warnings": list(study.provenance.warnings),
        }
        if traits is not None:
            facts["admixture_centre"] = np.asarray(traits.centre).tolist()
        record = run_record(
            "fit",
            seed=settings["seed"],
            settings={**settings, "frequencies": study.freqs.kind},
            provenance=study.provenance,
            timings={**run.timings, "total": time.perf_counter() - began},
            warnings=list(findings.warnings),
            **facts,
            **findings.facts,
        )
        return Fit({**findings.tables, **dropped_table(study.provenance)}, arrays, record)

    def _findings(self, run: Run, kept: KeptDraws) -> Findings:
        """The posterior and every test, with the scans judged against the whole genome."""
        study = self.study
        posterior = self.posterior(run)
        loci = scan_positions(study.genotypes.markers).astype({"bp": "Int64"})
        findings = Findings(
            tables={"summary": summary_table(posterior), "loci": loci},
            groups={"posterior": posterior},
        )
        for name, test in self.tests.items():
            if isinstance(test, AncestryScan):
                findings += self._scans(test, run, kept, findings.tables)
            else:
                findings += test.finish(study, run.recorded[name])
        if run.statistics:
            statistics = xr.Dataset(
                {name: (("chain", "draw"), values) for name, values in run.statistics.items()}
            )
            labels = {dim: np.arange(size) for dim, size in statistics.sizes.items()}
            findings += Findings(groups={"sample_stats": statistics.assign_coords(labels)})
        return findings

    def _scans(
        self, scan: AncestryScan, run: Run, kept: KeptDraws, tables: Mapping[str, pd.DataFrame]
    ) -> Findings:
        """``tables`` hold the posterior means."""
        study = self.study
        recorded = run.recorded["ancestry"]
        draws = kept.spread(neighbours.DRAWS)
        rough = neighbours.roughness_of_groups(study, self.sampled, scan, recorded, draws)
        scans = scan.finish(study, recorded, rough)
        mean_tau = float(run.draws["tau"].mean())
        precision = self.data.priors.coefficient_precision
        all_tables = {**tables, **scans.tables}
        return scans + genome_wide(study, all_tables, mean_tau, scan.grid_cm, precision, rough)


class EarlyStop(NamedTuple):
    """The words for a run that stopped before its diagnostics passed."""

    where: str  # it stopped
    flag: str  # that makes it longer

    @classmethod
    def of(cls, schedule: Schedule) -> EarlyStop:
        if schedule.draws is None:
            return cls("the cap", "--max-draws")
        return cls("the length asked for", "--draws")

    def warning(self, failures: Sequence[str]) -> str:
        return (
            f"the run has not converged: {'; '.join(failures)}. "
            f"To mend it, raise {self.flag} and go on with --resume"
        )
