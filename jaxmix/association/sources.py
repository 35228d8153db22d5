"""Where a scan's ancestry and kinship come from. Beyond here only a ``LocalAncestry`` is seen."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.ancestry import LocalAncestry
from jaxmix.ancestry.datasets import ancestry_of_dataset
from jaxmix.ancestry.readers import read_ancestry
from jaxmix.data import InputError, Study
from jaxmix.data.provenance import Log
from jaxmix.kinship.estimate import kinship_of_files, kinship_of_study
from jaxmix.kinship.files import read_kinship
from jaxmix.kinship.pairs import Kinship
from jaxmix.mapping.result import Fit, as_fit
from jaxmix.results.run_record import RECORD, record_or_empty

if TYPE_CHECKING:
    from jaxmix.io.formats import Files

AUTO = "auto"  # in the place of a file of kinship


class Source(NamedTuple):
    """Local ancestry, and what more is known of it if it comes from a fit."""

    ancestry: LocalAncestry
    study: Study | None = None
    admixture: np.ndarray | None = None  # [people, K]
    from_fit: str | None = None


def is_fit(source: object) -> bool:
    if isinstance(source, str | os.PathLike):
        return record_or_empty(Path(source) / RECORD).get("analysis") == "fit"
    return not isinstance(source, xr.Dataset) and as_fit(source) is not None


def listed(source: object) -> list[Any]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("give a fit's folder, or files of local ancestry")
    return sources


def open_source(
    sources: Sequence[Any],
    file_options: dict[str, Any],
    scratch: Path,
    log: Log,
    *,
    has_kinship: bool,
) -> Source:
    """``file_options`` are those arguments of ``read_ancestry`` that the user gave."""
    are_files = all(isinstance(s, str | os.PathLike) and not is_fit(s) for s in sources)
    if are_files:
        _refuse_other_results(sources)
        source = Source(read_ancestry(sources, scratch, log, **file_options))
    elif len(sources) > 1:
        raise InputError("a fit or a dataset must be the only source; only files can be several")
    elif file_options:
        raise InputError(
            "--map, --grid-cm and --ancestries are for other programs' files; a fit or a dataset "
            "has its own positions and names"
        )
    elif isinstance(sources[0], xr.Dataset):
        source = Source(ancestry_of_dataset(sources[0]))
    else:
        source = _of_fit(sources[0], has_kinship, log)
    if len(source.ancestry.populations) < 2:
        raise InputError("this source has one ancestry, and a scan needs two or more")
    return source


def _refuse_other_results(paths: Sequence[Any]) -> None:
    for path in paths:
        analysis = record_or_empty(Path(path) / RECORD).get("analysis")
        if analysis is not None:
            advice = "add --join to join scans" if analysis == "scan" else "give a fit's folder"
            raise InputError(f"these are results of jaxmix {analysis}; {advice}", path)


def _of_fit(given: Any, has_kinship: bool, log: Log) -> Source:
    # These load NumPyro and the models, which a scan of files can do without.
    from jaxmix.mapping.fitted import FittedModel
    from jaxmix.mapping.local_ancestry import fitted_ancestry
    from jaxmix.mapping.relatives import ADVICE

    fit: Fit | None = as_fit(given)
    if fit is None:
        raise InputError(
            f"the source is a {type(given).__name__}; give a Fit or its folder, files of local "
            "ancestry, or a dataset such as Fit.local_ancestry returns"
        )
    if isinstance(given, str | os.PathLike):
        log.file(Path(given) / RECORD)
    fitted = FittedModel.of(fit, fit.study)
    for warning in fitted.passed_on_warnings:
        if not (has_kinship and ADVICE in warning):  # or the user would be told what they have done
            log.warn(warning)
    admixture = fit.admixture[fit.populations].to_numpy()
    return Source(fitted_ancestry(fitted), fit.study, admixture, fitted.digest)


def is_auto(kinship: object) -> bool:
    return isinstance(kinship, str) and kinship == AUTO


def check_use_of_genotypes(
    genotypes: object, kinship: object, condition: Sequence[str], sources: Sequence[Any]
) -> None:
    needs = {"--kinship auto": is_auto(kinship), "--condition": bool(condition)}
    if genotypes is not None and not any(needs.values()):
        raise InputError(
            "--genotypes serves to estimate kinship, or to condition on variants; add --kinship "
            "auto or --condition, or leave it out"
        )
    for flag, is_given in needs.items():
        if is_given and genotypes is None and not is_fit(sources[0]):
            raise InputError(
                f"{flag} needs genotypes, which files of ancestry do not give; add --genotypes"
            )


def whereabouts(
    sources: Sequence[Any], opened: Source, file_options: dict[str, Any]
) -> dict[str, Any]:
    """For run.json, so that ``explain`` can read the ancestry of a region again."""
    is_saved_fit = opened.from_fit is not None and isinstance(sources[0], str | os.PathLike)
    return {
        "directory": str(Path.cwd()),
        "fit": str(sources[0]) if is_saved_fit else None,
        "files": {chrom: list(map(str, paths)) for chrom, paths in opened.ancestry.files.items()},
        "ancestries": file_options.get("ancestries"),
    }


def estimated_kinship(
    source: Source, genotypes: Files | None, people: np.ndarray, admixture: np.ndarray, log: Log
) -> Kinship:
    """Of the ``people``, whose ``admixture`` this is."""
    if genotypes is not None:
        return kinship_of_files(genotypes, source.ancestry.ids[people], admixture, log)
    assert source.study is not None and source.admixture is not None
    return kinship_of_study(source.study, source.admixture, log).take(people)


def given_kinship(kinship: Any, ids: np.ndarray, log: Log) -> Kinship | None:
    """That of a file or a data frame, if one was given."""
    if kinship is None or is_auto(kinship):
        return None
    if not isinstance(kinship, str | os.PathLike | pd.DataFrame):
        raise InputError('kinship must be a file, a data frame of pairs, or "auto"')
    return read_kinship(kinship, ids, log)
