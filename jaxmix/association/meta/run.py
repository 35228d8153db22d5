"""``jaxmix.meta``."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from jaxmix.ancestry import Positions
from jaxmix.association.meta import agreement, concerns, tables
from jaxmix.association.meta.builds import check_builds
from jaxmix.association.meta.cohorts import Cohort, open_cohorts, renamed
from jaxmix.association.meta.contribution import Contribution
from jaxmix.association.meta.grid import Interpolation, common_grid, usual_gap_cm
from jaxmix.association.meta.outcome import VARIABLES, CombinedOutcome, SharedFacts, tested_of
from jaxmix.association.meta.overlap import check_overlap
from jaxmix.association.meta.result import MetaAnalysis
from jaxmix.association.meta.summaries import Source
from jaxmix.association.meta.threshold import NullLaws
from jaxmix.association.meta.words import peak_warnings
from jaxmix.data import InputError
from jaxmix.data.arguments import number, whole_number
from jaxmix.data.provenance import Log
from jaxmix.io.progress import progress_bar
from jaxmix.results.run_record import run_record

_LEAST_SHARED = 0.5  # of a cohort's loci that some other cohort covers; less gets a warning


def meta(
    *cohorts: Source | Sequence[Source],
    names: str | Sequence[str] | None = None,
    outcome: str | Sequence[str] | None = None,
    rename_ancestry: Mapping[str, str] | None = None,
    rename_outcome: Mapping[str, str] | None = None,
    standardise: bool = False,
    max_gap_cm: float | None = None,
    same_build: bool = False,
    seed: int = 0,
    progress: bool = True,
) -> MetaAnalysis:
    """Combine the tests of ancestry association of several cohorts, from their summaries alone.

    Each cohort's scores are interpolated to one grid of loci, and added. For a binary outcome p is a
    saddlepoint approximation, so it holds with few cases. Peaks are those of the fixed effect.

    Args:
        *cohorts: Two or more, or a list of them. Each is a ``Fit``, a ``CohortScan``, the
            ``CohortSummary`` that ``summarise`` makes of either, or the folder of any of these.
        names: One for each cohort. By default those of the folders, or cohort1, cohort2 and so on.
        outcome: The outcomes to combine. By default all that two cohorts or more have.
        rename_ancestry: The common name for an ancestry that some cohort calls otherwise, as in
            ``{"YRI": "AFR"}``. A key such as "north:anc0" renames it in one cohort only.
        rename_outcome: The same for outcomes.
        standardise: Put the effects on a quantitative outcome in units of each cohort's residual sd.
        max_gap_cm: A cohort adds nothing between two of its loci that are further apart. By default
            ten times its median spacing, but from 5 to 20 cM.
        same_build: Trust the positions, even if the cohorts seem to be on different builds or maps.
        seed: Of the null scans that give the threshold.
        progress: Show a progress bar, on a terminal or in a notebook.

    Returns:
        Fixed and random effects and heterogeneity at each locus, each outcome's threshold, and the
        peaks with each cohort's estimate there.

    Raises:
        InputError: There are under two cohorts, or one is there twice; they are on different
            builds; they have no trait, ancestry or place in common; or an outcome's effects are on
            different scales.

    Example:
        >>> import pandas as pd
        >>> traits = pd.DataFrame({"id": study.ids, "case": study.traits.outcomes[0].values})
        >>> ancestry = fit.local_ancestry(draws=8)
        >>> halves = [jaxmix.scan(ancestry, phenotypes=traits[i::2], outcome="case") for i in (0, 1)]
        >>> combined = jaxmix.meta(halves, names=["north", "south"])
        >>> combined.outcomes[["outcome", "n", "cohorts"]].to_numpy().tolist()
        [['case', 200, 2]]
    """
    began = time.perf_counter()
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    if max_gap_cm is not None:
        max_gap_cm = number("--max-gap-cm", max_gap_cm, 0)
    given = [
        one for item in cohorts for one in (item if isinstance(item, list | tuple) else [item])
    ]
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",")]
    settings = {
        "outcomes": outcome if isinstance(outcome, str) else list(outcome or ()) or "all",
        "rename_ancestry": _checked_renames("rename_ancestry", rename_ancestry),
        "rename_outcome": _checked_renames("rename_outcome", rename_outcome),
        "standardise": bool(standardise),
        "max_gap_cm": max_gap_cm,
        "same_build": bool(same_build),
    }

    # The products here are small, and more threads would only spin.
    with progress_bar(progress) as report, threadpool_limits(1, "blas"):
        log = Log(progress=report)
        opened = renamed(
            open_cohorts(given, names, log), rename_ancestry or {}, rename_outcome or {}
        )
        by_bp = all(cohort.positions.bp is not None for cohort in opened)
        opened = [cohort.in_order(by_bp=by_bp) for cohort in opened]
        agreement.check_ancestries(opened, log)
        common, skipped = agreement.common_outcomes(opened, outcome, log)
        cautions = _cautions_of_cohorts(common, standardise=standardise)
        if not same_build:
            check_builds(opened, log)
        used = [cohort for cohort in opened if any(cohort in own for own in common.values())]
        grid, interpolations = _on_one_grid(used, max_gap_cm, log)
        check_overlap(common, log)

        is_flagged = {
            cohort.name: interpolation.scores(cohort.tests["flagged"].to_numpy().astype(float)) > 0
            for cohort, interpolation in interpolations.items()
        }
        shared = SharedFacts(
            grid=grid,
            populations=agreement.populations_of(used),
            is_flagged=np.any(list(is_flagged.values()), axis=0),
            nulls=NullLaws(grid, seed),
            n_outcomes=len(common),
            standardise=standardise,
        )
        tests, rows = _combined(shared, common, interpolations, report)

    rows["cautions"] = [*cautions, *rows["cautions"]]
    all_tables = {
        **tables.tables_of(tests, rows),
        "cohorts": tables.cohort_table(interpolations, common),
        "skipped": skipped,
        "flagged_regions": tables.flagged_regions(grid, is_flagged),
    }
    record = run_record(
        "meta",
        seed=seed,
        settings=settings,
        provenance=log.provenance,
        timings={"total": time.perf_counter() - began},
        warnings=[*_passed_on(used, all_tables["cautions"]), *peak_warnings(all_tables["peaks"])],
        populations=list(shared.populations),
        size={
            "cohorts": len(used),
            "people": sum(cohort.run["size"]["people"] for cohort in used),
            "loci": len(grid.cm),
        },
        matched_by="bp" if by_bp else "cm",
        unconverged=[c.name for c in used if concerns.UNCONVERGED in c.run["cohort_warnings"]],
    )
    return MetaAnalysis(all_tables, {"association": xr.DataTree(tests)}, record)


def _checked_renames(argument: str, renames: object) -> dict[str, str]:
    if renames is None:
        return {}
    if isinstance(renames, Mapping):
        names = [*renames, *renames.values()]
        if all(isinstance(name, str) and name for name in names):
            return dict(renames)
    raise InputError(
        f'{argument} is {renames!r}; give a mapping of names, such as {{"old": "new"}}'
    )


def _cautions_of_cohorts(
    common: Mapping[str, Sequence[Cohort]], *, standardise: bool
) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for outcome, cohorts in common.items():
        rows += agreement.scale_cautions(outcome, cohorts, standardise=standardise)
        for cohort in cohorts:
            own = cohort.cautions["caution"][cohort.cautions["outcome"] == outcome]
            rows += [{"outcome": outcome, "cohort": cohort.name, "caution": text} for text in own]
    return rows


def _on_one_grid(
    cohorts: Sequence[Cohort], max_gap_cm: float | None, log: Log
) -> tuple[Positions, dict[Cohort, Interpolation]]:
    # The grid takes the names and the map of the cohort with most loci, whatever their order.
    ranked = sorted(cohorts, key=lambda c: (-len(c.positions.cm), -c.run["size"]["people"], c.name))
    grid = common_grid([cohort.positions for cohort in ranked])
    interpolations = {}
    for cohort in cohorts:
        gap_cm = max_gap_cm or usual_gap_cm(cohort.positions)
        generations = cohort.run["generations"]
        interpolations[cohort] = Interpolation.of(cohort.positions, grid, generations, gap_cm)

    is_shared = sum(interpolation.is_covered for interpolation in interpolations.values()) > 1
    for cohort, interpolation in interpolations.items():
        share = np.mean(np.asarray(is_shared)[interpolation.is_covered])
        if not share > 0:
            raise InputError(
                "this cohort has no place in common with the others; check that they name their "
                "chromosomes alike, and if their loci are far apart give a larger --max-gap-cm",
                cohort.place,
            )
        if share < _LEAST_SHARED:
            log.warn(
                f"Other cohorts cover only {share:.0%} of the loci of {cohort.name}, so elsewhere the "
                "tests are its own. If their loci are far apart, see --max-gap-cm."
            )
    return grid, interpolations


def _combined(
    shared: SharedFacts,
    common: Mapping[str, Sequence[Cohort]],
    interpolations: Mapping[Cohort, Interpolation],
    report: Callable[[str, float], None],
) -> tuple[xr.Dataset, dict[str, list[dict[str, Any]]]]:
    """Every test, and the rows of each table of outcomes."""
    shape = (len(common), len(shared.grid.cm), len(shared.populations))
    arrays = {name: np.empty(shape, kind) for name, kind in VARIABLES.items()}
    rows: dict[str, list[dict[str, Any]]] = {name: [] for name in tables.COLUMNS}
    for n_done, (outcome, cohorts) in enumerate(common.items()):
        report("combining the outcomes", n_done / len(common))
        populations = agreement.populations_of(cohorts)
        parts = [
            Contribution.of(
                cohort,
                interpolations[cohort],
                outcome,
                tested_of(populations),
                standardise=shared.standardise,
            )
            for cohort in cohorts
        ]
        combined = CombinedOutcome(shared, outcome, populations, parts)
        for name, values in combined.arrays().items():
            arrays[name][n_done] = values
        for name, own_rows in combined.rows().items():
            rows[name] += own_rows
    return tables.dataset_of(shared, list(common), arrays), rows


def _passed_on(cohorts: Sequence[Cohort], cautions: pd.DataFrame) -> list[str]:
    """Each cohort's warnings, and then those about the combined tests of single outcomes."""
    warnings = []
    for cohort in cohorts:
        own = concerns.in_words(cautions[cautions["cohort"] == cohort.name])
        warnings += [f"{cohort.name}: {text}" for text in (*cohort.run["cohort_warnings"], *own)]
    return [*warnings, *concerns.in_words(cautions[cautions["cohort"] == ""])]
