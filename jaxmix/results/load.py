"""Opening saved results."""

import json
import os
from pathlib import Path
from typing import Any

import xarray as xr

import jaxmix
from jaxmix.data import InputError
from jaxmix.io.atomic import finish_replacing
from jaxmix.io.tsv import read_tsv
from jaxmix.results.run_record import FORMAT_VERSION

_RESULT_TYPES = {
    "fit": "Fit",
    "peak": "Peak",
    "predict": "Prediction",
    "power": "Plan",
    "reliability": "Reliability",
    "haplotypes": "HaplotypeFit",
    "admixture-ld": "AdmixtureLD",
}


def load(directory: str | os.PathLike[str]) -> Any:
    """Open what an analysis saved in ``directory``, as the type that the analysis returns. Nothing is refitted."""
    directory = Path(directory)
    finish_replacing(directory)
    record = directory / "run.json"
    if not record.is_file():
        raise InputError("there is no run.json here; give the folder that was passed to --out", directory)
    try:
        run = json.loads(record.read_text(encoding="utf-8"))
        if run["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"these results have format {run['format_version']} and this jaxmix reads up to {FORMAT_VERSION}; "
                "upgrade jaxmix",
                record,
            )
        tables = {
            name: read_tsv(directory / f"{name}.tsv", about["text_columns"])
            for name, about in run.pop("tables").items()
        }
        arrays = {name: _read_tree(directory / f"{name}.nc") for name in run.pop("arrays")}
        del run["files"]
        result_type = getattr(jaxmix, _RESULT_TYPES[run["analysis"]])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the saved results are damaged or incomplete ({error!r}); run again", directory) from error
    return result_type(tables, arrays, run)


def _read_tree(path: Path) -> xr.DataTree:
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()
