"""The scan or fit whose peak is to be explained, as one thing."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmix.ancestry import Positions
from jaxmix.association.model_inputs import MODEL_INPUTS, ModelInputs
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.mapping.result import Fit
from jaxmix.results.base import Result
from jaxmix.results.folder import read_folder
from jaxmix.results.run_record import RECORD


@dataclass(frozen=True, eq=False)
class Origin:
    """The result, and what is needed of it.

    Attributes:
        result: A scan, or a ``Fit``.
        folder: Where it is saved, if it was given so.
        inputs: Of its null models.
        populations: The ancestries.
        loci: Where they were tested.
        tests_at: For some numbers of loci, their rows of ``ancestry_association``.
    """

    result: Result
    folder: Path | None
    inputs: ModelInputs
    populations: tuple[str, ...]
    loci: Positions
    tests_at: Callable[[np.ndarray], pd.DataFrame]

    @property
    def kind(self) -> str:
        """Either "scan" or "fit"."""
        return str(self.result.run["analysis"])

    @property
    def bp(self) -> np.ndarray:
        assert self.loci.bp is not None
        return self.loci.bp


def open_origin(given: object, log: Log) -> Origin:
    folder = Path(given) if isinstance(given, str | os.PathLike) else None
    result = given if folder is None else Result(*read_folder(folder))
    if not isinstance(result, Result):
        raise InputError(f"give a scan or a fit, or its folder, and not a {type(given).__name__}")
    kind = result.run["analysis"]
    if kind not in ("scan", "fit"):
        raise InputError(f"these are results of jaxmix {kind}; give a scan's or a fit's", folder)
    origin = _of_scan(result, folder) if kind == "scan" else _of_fit(result, folder)
    if origin.loci.bp is None:
        raise InputError(
            f"the {kind}'s loci have no base-pair positions, so no variant can be placed among "
            "them; infer ancestry from files that have positions",
            folder,
        )
    if folder is not None:
        log.file(folder / RECORD)
    # A scan's other warnings are about single outcomes.
    for warning in result.run.get("cohort_warnings", result.warnings):
        log.warn(f"From the {kind}: {warning}")
    return origin


def _of_scan(scan: Result, folder: Path | None) -> Origin:
    if MODEL_INPUTS not in scan.arrays:
        raise InputError("this scan did not save its outcomes and covariates; run it again", folder)
    if not len(scan.tables["outcomes"]):
        raise InputError("every outcome of this part of the scan was skipped", folder)
    tests = scan.arrays["association"].to_dataset()
    loci = Positions(
        names=tests["locus"].to_numpy().astype(str),
        chrom=tests["chrom"].to_numpy().astype(str),
        cm=tests["cm"].to_numpy(),
        bp=tests["bp"].to_numpy() if "bp" in tests.coords else None,
    )

    def tests_at(numbers: np.ndarray) -> pd.DataFrame:
        return tests[["z", "p_adjusted"]].isel(locus=numbers).to_dataframe().reset_index()

    inputs = ModelInputs.of_tree(scan.arrays[MODEL_INPUTS])
    return Origin(scan, folder, inputs, tuple(scan.run["populations"]), loci, tests_at)


def _of_fit(result: Result, folder: Path | None) -> Origin:
    fit = Fit(result.tables, result.arrays, result.run)
    study = fit.study
    if "ancestry_association" not in fit.tables:
        cause = "everybody in this fit is a case" if study.traits.all_affected else None
        raise InputError(
            f"{cause or 'this fit has no outcome, or one ancestry'}, and variants are tested "
            "against an outcome that varies; give one to jaxmix scan, and explain the scan",
            folder,
        )
    inputs = ModelInputs(
        ids=study.ids,
        admixture=fit.admixture[fit.populations].to_numpy(),
        covariates=study.traits.covariates,
        covariate_names=study.traits.covariate_names,
        relationship=None,
        groups={},
        outcomes=study.traits.outcomes,
    )
    marker_bp = study.genotypes.markers.bp
    bp = None if marker_bp is None else marker_bp[study.loci.first_marker]
    loci = Positions(study.loci.names, study.loci.chrom, study.loci.cm, bp)
    tests_at = partial(_rows_of_fit, fit.ancestry_association, loci.names)
    return Origin(fit, folder, inputs, tuple(fit.populations), loci, tests_at)


def _rows_of_fit(tests: pd.DataFrame, names: np.ndarray, numbers: np.ndarray) -> pd.DataFrame:
    return tests[tests["locus"].isin(names[numbers])]
