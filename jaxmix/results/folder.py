"""A folder of results: writing it as one set, and reading it back.

run.json lists the folder's tables, arrays and files, so that a later save knows what to remove.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from jaxmix.data import InputError
from jaxmix.io.atomic import finish_replacing, listed_files, replacing_files
from jaxmix.io.netcdf import write_netcdf
from jaxmix.io.tsv import read_tsv, text_columns, write_tsv
from jaxmix.results.run_record import FORMAT_VERSION

RECORD = "run.json"
REPORT = "report.html"

# A tree of arrays with this attribute has more files beside it. In memory the attribute says where
# they are, so that a folder can be moved.
OWN_FOLDER = "folder"

# Each value of "analysis" in run.json, and the public name of its result's class.
RESULT_TYPES = {
    "fit": "Fit",
    "peak": "Peak",
    "predict": "Prediction",
    "power": "Plan",
    "reliability": "Reliability",
    "haplotypes": "HaplotypeFit",
    "admixture-ld": "AdmixtureLD",
}

# What reading a file that is absent, cut short or edited can raise.
_DAMAGE = (OSError, ValueError, KeyError, TypeError)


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
    try:
        run = _read_record(directory)
        held = run["analysis"]
    except _DAMAGE:
        return {}
    if held != analysis:
        raise InputError(
            f"this folder holds results of jaxmix {held}, which would be lost; give another folder",
            directory,
        )
    return run


def write_folder(
    directory: Path, contents: Contents, write_other_files: Callable[[Path], None]
) -> None:
    """Replace the result in ``directory``, all at once."""
    tables, arrays, run = contents
    check_folder(directory, run["analysis"])
    earlier = listed_files(directory / RECORD)
    # Their report goes with them, so that it is not left beside results that it does not describe.
    obsolete = [*earlier, REPORT] if earlier else []
    with replacing_files(directory, obsolete) as staging:
        for name, table in tables.items():
            write_tsv(table, staging / f"{name}.tsv")
        for name, tree in arrays.items():
            if OWN_FOLDER in tree.attrs:
                tree = tree.copy(deep=False)
                tree.attrs = {**tree.attrs, OWN_FOLDER: "."}
            write_netcdf(tree, staging / f"{name}.nc")
        write_other_files(staging)
        files = sorted(path.name for path in staging.iterdir())
        _refuse_to_replace_inputs([directory / name for name in files if name not in earlier], run)
        record = {
            **run,
            "tables": {
                name: {"text_columns": text_columns(table)} for name, table in tables.items()
            },
            "arrays": list(arrays),
            "files": files,
        }
        _write_record(staging, record)


def stage_added_files(
    directory: Path, staging: Path, *, added: Collection[str], removed: Collection[str]
) -> None:
    """If ``directory`` holds a fit, stage a record of it that lists these files as its own.

    A new fit that is saved there then removes them, and does not leave them looking current.
    """
    try:
        run = _read_record(directory)
        kept = set(run["files"]) - set(removed)
        run["files"] = sorted(kept | set(added))
        is_fit = run["analysis"] == "fit"
    except _DAMAGE:
        return
    if is_fit:
        _write_record(staging, run)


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
    except _DAMAGE as error:
        raise InputError(
            f"the saved results are damaged or incomplete ({error!r}); run again", directory
        ) from error


def _read_contents(directory: Path) -> Contents:
    run = _read_record(directory)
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
    arrays = {name: _read_tree(directory / f"{name}.nc") for name in run.pop("arrays")}
    del run["files"]
    if run["analysis"] not in RESULT_TYPES:
        raise KeyError(run["analysis"])
    return Contents(tables, arrays, run)


def _refuse_to_replace_inputs(paths: list[Path], run: Mapping[str, Any]) -> None:
    inputs = {Path(name).resolve() for name in run.get("inputs", ())}
    for path in paths:
        if path.exists() and path.resolve() in inputs:
            raise InputError(
                "a result would replace this input; rename it (a fit can then --resume)", path
            )


def _read_record(directory: Path) -> dict[str, Any]:
    return json.loads((directory / RECORD).read_text(encoding="utf-8"))


def _write_record(directory: Path, record: Mapping[str, Any]) -> None:
    (directory / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def _read_tree(path: Path) -> xr.DataTree:
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        tree.load()
    if OWN_FOLDER in tree.attrs:
        tree.attrs[OWN_FOLDER] = str(path.absolute().parent)
    return tree
