"""``jaxmix.scan``."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from threadpoolctl import threadpool_limits

from jaxmix.association import sources
from jaxmix.association.batches import SCRATCH_PREFIX, SavedBatches, batch_folder, digest
from jaxmix.association.cohort import Cohort, prepare_cohort
from jaxmix.association.condition import conditioned_on
from jaxmix.association.copies import RowFile
from jaxmix.association.findings import Findings, joined, table_of
from jaxmix.association.parts import WHOLE, assembled, checked_part
from jaxmix.association.result import CohortScan
from jaxmix.association.tables import why_skipped
from jaxmix.association.traits import CohortTraits, TraitRequest, read_cohort_traits
from jaxmix.data import InputError
from jaxmix.data.arguments import number, one_of, whole_number
from jaxmix.data.provenance import Log
from jaxmix.data.traits import OUTCOME_TYPES
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.io.progress import progress_bar
from jaxmix.io.write_errors import writing_to
from jaxmix.results.run_record import dropped_table, run_record

if TYPE_CHECKING:
    import xarray as xr

    from jaxmix.mapping.result import Fit

FilePath = str | os.PathLike[str]
Names = str | Sequence[str]


def scan(
    source: Fit | xr.Dataset | FilePath | Sequence[FilePath],
    *,
    phenotypes: FilePath | pd.DataFrame,
    outcome: Names | None = None,
    all_outcomes: bool = False,
    outcome_type: str = "auto",
    covariates: FilePath | pd.DataFrame | None = None,
    covariate_names: Names | None = None,
    categorical: Names | None = None,
    kinship: FilePath | pd.DataFrame | None = None,
    genotypes: FilePath | Sequence[FilePath] | None = None,
    groups: Names | None = None,
    condition: Names | None = None,
    min_cases: int = 10,
    map: FilePath | Sequence[FilePath] | None = None,
    grid_cm: float | None = None,
    ancestries: Names | None = None,
    part: str | tuple[int, int] | None = None,
    checkpoints: FilePath | None = None,
    resume: bool = False,
    seed: int = 0,
    progress: bool = True,
) -> CohortScan:
    """Test any number of outcomes against local ancestry, allowing for relatives and for few cases.

    Each outcome is regressed on overall admixture and the covariates, in a mixed model if there is
    kinship or a group. Each ancestry at each locus then gets a score test (Hoggart et al. 2004).

    Args:
        source: A ``Fit`` or its folder; files of FLARE, RFMix, Gnomix, admix-kit or Tractor, whole
            or one a chromosome; or a dataset such as ``Fit.local_ancestry`` returns.
        phenotypes: A table of outcomes, joined by ID. Each has its own missing people.
        outcome: The names of the columns to test.
        all_outcomes: Test every column that is not an ID, a covariate or a group.
        outcome_type: "binary" or "quantitative", for outcomes whose values do not tell.
        covariates: A table of covariates. Whoever lacks one is left out.
        covariate_names: The covariates to use, from ``covariates`` or else from ``phenotypes``.
        categorical: The covariates whose numbers are labels.
        kinship: A file of KING or GCTA; a table or data frame of two IDs and their kinship; or
            "auto" to estimate it from ``genotypes``, or else from the markers of the fit.
        genotypes: The files from which to estimate kinship, or to read the variants of ``condition``.
        groups: Columns of the covariates or the phenotypes, such as households or sites, that are
            further random effects.
        condition: Variants to adjust for, by ID or as CHROM:POS, to look for a second signal. They
            are read from ``genotypes``, or else from the fit. Whoever lacks one is left out.
        min_cases: A binary outcome with fewer cases, or fewer controls, is skipped.
        map: A genetic map, for files that have no positions in cM.
        grid_cm: The least spacing of the loci that are kept from files. By default 0.1.
        ancestries: Their names, in order, for files that only number them.
        part: Test only part I of N of the outcomes, given as (I, N) or "I/N". See ``join_scans``.
        checkpoints: A folder in which each batch of outcomes is saved as it finishes. A later call
            with the same inputs goes on from there. Temporary files go there too.
        resume: Refuse to start again if the batches in ``checkpoints`` are of other inputs.
        seed: Of the null scans that give the threshold.
        progress: Show a progress bar, on a terminal or in a notebook.

    Returns:
        The tests, each outcome's threshold and inflation, and the peaks. An outcome that cannot be
        tested is skipped and listed.

    Raises:
        InputError: An input cannot be read, its people match none of the ancestry's, or no outcome
            can be tested.
        OSError: The temporary files or the checkpoints cannot be written.

    Example:
        >>> import pandas as pd
        >>> traits = pd.DataFrame({"id": study.ids, "case": study.traits.outcomes[0].values})
        >>> traits["height"] = np.random.default_rng(0).normal(170, 8, 200)
        >>> cohort = jaxmix.scan(fit, phenotypes=traits, all_outcomes=True)
        >>> cohort.outcomes["outcome"].tolist()
        ['case', 'height']
    """
    refuse_forked_jax()
    began = time.perf_counter()
    outcome_names = [outcome] if isinstance(outcome, str) else list(outcome or ())
    if bool(outcome_names) == bool(all_outcomes):
        raise InputError("give either --outcome or --all-outcomes")
    request = TraitRequest(
        phenotypes=phenotypes,
        outcomes=outcome_names,
        outcome_type=one_of("--outcome-type", outcome_type, OUTCOME_TYPES),
        covariates=covariates,
        covariate_names=_names(covariate_names),
        categorical=_names(categorical),
        groups=_names(groups),
        min_cases=whole_number("--min-cases", min_cases, 1),
        part=checked_part(part),
    )
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    given = sources.listed(source)
    genotypes = genotypes or None
    variants = _names(condition)
    sources.check_use_of_genotypes(genotypes, kinship, variants, given)
    file_options = _file_options(map, grid_cm, ancestries)
    folder = None if checkpoints is None else batch_folder(Path(checkpoints))

    use_compilation_cache()
    # NumPy's products here are small, and its threads would only spin beside JAX's.
    with (
        progress_bar(progress) as report,
        _scratch(folder) as scratch,
        threadpool_limits(1, "blas"),
    ):
        log = Log(progress=report)
        opened = sources.open_source(
            given, file_options, scratch, log, has_kinship=kinship is not None
        )
        dosages = conditioned_on(variants, opened, genotypes, log)
        traits = read_cohort_traits(opened.ancestry.ids, request, dosages, log)
        if not traits.outcomes and request.part == WHOLE:
            raise InputError(
                f"no outcome can be tested: {why_skipped(table_of('skipped', traits.skipped))}"
            )

        with RowFile.temporary(scratch.parent, len(traits.people)) as file:
            cohort = prepare_cohort(
                opened,
                traits,
                kinship=kinship,
                genotypes=genotypes,
                scratch=file,
                seed=seed,
                log=log,
            )
            prepared = time.perf_counter()
            saved = SavedBatches(folder, digest(cohort.facts["cohort"].values()))
            findings = _tested(cohort, traits, saved, resume, log)

    finished = time.perf_counter()
    n_here = len(traits.outcomes) + len(traits.skipped)
    facts = {
        **cohort.facts,
        "outcomes_in_other_parts": traits.n_columns - n_here,
        "source": sources.whereabouts(given, opened, file_options),
    }
    if opened.from_fit is not None:
        facts["from_fit"] = opened.from_fit
    record = run_record(
        "scan",
        seed=seed,
        settings={**_settings(request, kinship, file_options), "condition": variants},
        provenance=log.provenance,
        timings={
            "reading": prepared - began,
            "testing": finished - prepared,
            "total": finished - began,
        },
        **facts,
    )
    tables = {**cohort.tables, **dropped_table(log.provenance)}
    return assembled(findings, cohort.inputs, tables, record)


def _settings(request: TraitRequest, kinship: Any, file_options: dict[str, Any]) -> dict[str, Any]:
    """For run.json, which lists the files as its inputs."""
    return {
        "phenotypes": _described(request.phenotypes),
        "covariates": _described(request.covariates),
        "covariate_names": request.covariate_names,
        "outcomes": request.outcomes or "all",
        "outcome_type": request.outcome_type,
        "categorical": request.categorical,
        "kinship": _described(kinship),
        "groups": request.groups,
        "min_cases": request.min_cases,
        "grid_cm": file_options.get("grid_cm"),
        "part": list(request.part),
    }


def _described(table: Any) -> str | None:
    if table is None:
        return None
    return "a data frame" if isinstance(table, pd.DataFrame) else str(table)


def _names(given: Names | None) -> list[str]:
    """A text may hold several, separated by commas."""
    names = given.split(",") if isinstance(given, str) else given or ()
    return [name.strip() for name in names if name.strip()]


def _file_options(
    map_files: Any, grid_cm: float | None, ancestries: Names | None
) -> dict[str, Any]:
    """The arguments of ``read_ancestry`` that were given."""
    options = {
        "map_files": map_files or None,
        "grid_cm": None if grid_cm is None else number("--grid-cm", grid_cm, 0, ends="[)"),
        "ancestries": _names(ancestries) or None,
    }
    return {name: value for name, value in options.items() if value is not None}


@contextmanager
def _scratch(batches: Path | None) -> Iterator[Path]:
    """A folder for temporary files. They can be large, and a cluster's own such folder small."""
    parent = batches or Path(tempfile.gettempdir())
    new_folders = [folder for folder in (parent, *parent.parents) if not folder.exists()]
    with writing_to(parent):
        parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=parent)
    try:
        with scratch:
            yield Path(scratch.name)
    finally:
        # Input that is refused leaves no empty --out behind. Another job may share those above.
        with suppress(OSError):
            for folder in new_folders[:2]:
                folder.rmdir()


def _tested(
    cohort: Cohort, traits: CohortTraits, saved: SavedBatches, resume: bool, log: Log
) -> Findings:
    size = cohort.analysis.tester.batch_size
    outcomes = traits.outcomes
    batches = [outcomes[start : start + size] for start in range(0, len(outcomes), size)] or [[]]
    if resume:
        saved.refuse_others(batches)

    by_batch = []
    n_loaded = 0
    for n_done, batch in enumerate(batches):

        def report(share: float, n_done: int = n_done) -> None:
            log.progress("testing the outcomes", (n_done + share) / len(batches))

        findings = saved.load(batch)
        if findings is None:
            findings = cohort.analysis.test_batch(batch, report)
            saved.save(batch, findings)
        else:
            n_loaded += len(batch)
        by_batch.append(findings)
    if n_loaded:
        log.note(
            f"The tests of {n_loaded:,} outcomes were taken from the batches of an earlier run."
        )

    findings = joined(by_batch)
    from_reading = {"skipped": traits.skipped, "cautions": traits.cautions}
    tables = dict(findings.tables)
    for name, remarks in from_reading.items():
        tables[name] = table_of(name, [*remarks, *tables[name].to_numpy().tolist()])
    return findings._replace(tables=tables)
