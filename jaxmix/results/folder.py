"""A folder of results: writing it as one set, and reading it back.

run.json lists the folder's tables, arrays and files, so that a later save knows which are not the user's.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from jaxmix.data import InputError
from jaxmix.io.atomic import finish_replacing, replacing_files
from jaxmix.io.tsv import read_tsv, text_columns, write_tsv
from jaxmix.results.derived import stray_warnings
from jaxmix.results.run_record import (
    DAMAGE,
    FORMAT_VERSION,
    RECORD,
    read_record,
    record_or_empty,
    write_record,
)
from jaxmix.results.succession import Succession
from jaxmix.results.trees import fit_digests, read_tree, write_tree

# Each value of "analysis" in run.json, and the public name of its result's class.
RESULT_TYPES = {
    "fit": "Fit",
    "scan": "CohortScan",
    "summarise": "CohortSummary",
    "meta": "MetaAnalysis",
    "peak": "Peak",
    "explain": "Explanation",
    "predict": "Prediction",
    "power": "Plan",
    "reliability": "Reliability",
    "haplotypes": "HaplotypeFit",
    "admixture-ld": "AdmixtureLD",
}


class Contents(NamedTuple):
    """The fields of a ``Result``, in their order."""

    tables: Mapping[str, pd.DataFrame]
    arrays: Mapping[str, xr.DataTree]
    run: Mapping[str, Any]


def check_folder(directory: Path, analysis: str) -> dict[str, Any]:
    """Refuse a folder that holds another kind of result, which saving would remove.

    Returns the record of the result that it holds, which is empty if there is none.
    """
    finish_replacing(directory)
    run = record_or_empty(directory / RECORD)
    if "analysis" not in run:
        return {}
    if run["analysis"] != analysis:
        raise InputError(
            f"this folder holds results of jaxmix {run['analysis']}, which would be lost; "
            "give another folder",
            directory,
        )
    return run


def write_folder(
    directory: Path,
    contents: Contents,
    *,
    write_other_files: Callable[[Path], None],
    earlier_checkpoints: Callable[[Path, Mapping[str, Any]], Mapping[Path, str]],
    with_report: bool,
) -> list[str]:
    """Replace the result in ``directory``, all at once. Returns what became of the earlier one.

    The two functions are the methods of ``Result`` that have their names.
    """
    obsolete: list[str] = []
    with replacing_files(directory, obsolete) as staging:
        earlier = check_folder(directory, contents.run["analysis"])
        write_other_files(staging)
        _write_contents(staging, contents)
        # As read back, so that it compares with the earlier record: tuples become lists.
        new = read_record(staging / RECORD)
        succession = Succession(directory, staging, earlier, new)
        succession.stage(earlier_checkpoints(directory, earlier), with_report=with_report)
        obsolete += [path.relative_to(directory).as_posix() for path in succession.obsolete]
    return succession.notices


def _write_contents(folder: Path, contents: Contents) -> None:
    """The record comes last, and lists every other file in the folder."""
    tables, arrays, run = contents
    for name, table in tables.items():
        write_tsv(table, folder / f"{name}.tsv")
    for name, tree in arrays.items():
        write_tree(tree, folder / f"{name}.nc")
    record = {
        **run,
        "tables": {name: {"text_columns": text_columns(table)} for name, table in tables.items()},
        "arrays": list(arrays),
        "files": sorted(path.name for path in folder.iterdir()),
    }
    if run["analysis"] == "fit":
        record["digests"] = fit_digests(arrays)
    write_record(folder / RECORD, record)


def stage_added_files(
    directory: Path,
    staging: Path,
    *,
    added: Collection[str],
    removed: Collection[str],
    from_fit: str | None,
) -> None:
    """If ``directory`` holds the fit that gave these files, stage a record that lists them as its own.

    A new fit that is saved there then takes them away, and does not leave them looking current.
    """
    run = record_or_empty(directory / RECORD)
    if run.get("analysis") != "fit":
        return
    kept = set(run.get("files", ())) - {*removed, *added}
    is_of_another = "digests" in run and from_fit not in (None, run["digests"]["fit"])
    run["files"] = sorted(kept if is_of_another else kept | set(added))
    write_record(staging / RECORD, run)


def read_folder(directory: Path) -> Contents:
    """What ``write_folder`` wrote."""
    finish_replacing(directory)
    if not (directory / RECORD).is_file():
        raise InputError(
            "there is no run.json here; give the folder that was passed to --out", directory
        )
    try:
        return _read_contents(directory)
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"the saved results are damaged or incomplete ({error!r}); run again", directory
        ) from error


def _read_contents(directory: Path) -> Contents:
    run = read_record(directory / RECORD)
    if run["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"these results have format {run['format_version']} and this jaxmix reads up to "
            f"{FORMAT_VERSION}; upgrade jaxmix",
            directory / RECORD,
        )
    tables = {
        name: read_tsv(directory / f"{name}.tsv", about["text_columns"])
        for name, about in run.pop("tables").items()
    }
    arrays = {name: read_tree(directory / f"{name}.nc") for name in run.pop("arrays")}
    del run["files"]
    run.pop("digests", None)
    run["warnings"] = list(dict.fromkeys([*run["warnings"], *stray_warnings(directory, run)]))
    if run["analysis"] not in RESULT_TYPES:
        raise KeyError(run["analysis"])
    return Contents(tables, arrays, run)
