"""What every analysis returns: tables, labelled arrays and a record of the run."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxmix.data import InputError
from jaxmix.io.atomic import finish_replacing, listed_files, replacing_file, replacing_files
from jaxmix.io.tsv import text_columns, write_tsv

_REPORT = "report.html"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """``tables[name]`` is saved as ``name.tsv``, ``arrays[name]`` as ``name.nc`` and ``run`` as ``run.json``.

    A subclass adds properties and methods but no field, so that one writer and one reader serve every analysis.
    """

    tables: Mapping[str, pd.DataFrame]
    arrays: Mapping[str, xr.DataTree]
    run: Mapping[str, Any]

    @property
    def warnings(self) -> list[str]:
        return list(self.run["warnings"])

    def headline(self) -> str:
        """The finding, in a few lines of plain text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join([self.headline(), *(f"Warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        from jaxmix.report.page import brief

        return brief(self)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the self-contained page that ``save`` names report.html."""
        from jaxmix.report.page import page

        if Path(path).is_dir():
            raise InputError(f"this is a folder; give the name of a file, such as {_REPORT}", path)
        text = page(self)
        with replacing_file(Path(path)) as partial:
            partial.write_text(text, encoding="utf-8", errors="replace")

    def save(self, directory: str | os.PathLike[str], *, report: bool | None = None) -> None:
        """Write every file, replacing as one set any results of the same analysis in ``directory``.

        ``report`` adds report.html; by default it does, unless the environment sets JAXMIX_REPORT=0. The page is
        drawn once the results are safe, and a failure to draw it is only a warning.
        """
        directory = Path(directory)
        check_folder(directory, self.run["analysis"])
        earlier = listed_files(directory / "run.json")
        # Their report goes with them, so that it is not left beside results that it does not describe.
        with replacing_files(directory, obsolete=[*earlier, _REPORT] if earlier else []) as staging:
            for name, table in self.tables.items():
                write_tsv(table, staging / f"{name}.tsv")
            for name, tree in self.arrays.items():
                tree.to_netcdf(staging / f"{name}.nc", engine="h5netcdf")
            self._write_other_files(staging)
            inputs = {Path(name).resolve() for name in self.run.get("inputs", ())}
            for path in (directory / new.name for new in staging.iterdir() if new.name not in earlier):
                if path.exists() and path.resolve() in inputs:
                    raise InputError("a result would replace this input; rename it (a fit can then --resume)", path)
            record = {
                **self.run,
                "tables": {name: {"text_columns": text_columns(table)} for name, table in self.tables.items()},
                "arrays": list(self.arrays),
                "files": sorted(path.name for path in staging.iterdir()),
            }
            (staging / "run.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        if os.environ.get("JAXMIX_REPORT") != "0" if report is None else report:
            try:
                self.write_report(directory / _REPORT)
            except Exception as error:
                message = f"the results are saved, but {_REPORT} could not be made ({error!r}); try jaxmix report"
                warnings.warn(message, stacklevel=2)

    def _write_other_files(self, directory: Path) -> None:
        """Write files that are derived from the tables and arrays, and that loading therefore need not read."""


def check_folder(directory: Path, analysis: str) -> dict[str, Any]:
    """Refuse a folder that holds another kind of result, which saving would remove. Returns its record, if any."""
    finish_replacing(directory)
    try:
        run = json.loads((directory / "run.json").read_text(encoding="utf-8"))
        held = run["analysis"]
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    if held != analysis:
        raise InputError(
            f"this folder holds results of jaxmix {held}, which would be lost; give another folder", directory
        )
    return run
