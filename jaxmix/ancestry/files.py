"""Writing local ancestry in bounded memory.

It is worked out for a block of people at a time, but a line of the text layouts is one locus for everybody. So the
blocks go to a chunked file, which is then read across.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxmix.ancestry.netcdf import by_locus, empty_variables
from jaxmix.ancestry.text import FORMATS, PREFIX, TextWriter, check_format
from jaxmix.data import InputError, Study
from jaxmix.data.arguments import one_of
from jaxmix.io.atomic import finish_replacing, replacing_files
from jaxmix.io.progress import progress_bar
from jaxmix.mapping.local_ancestry import Request

if TYPE_CHECKING:
    from jaxmix.mapping.result import Fit

_NEEDS = {"tractor": ("copies", "dosage"), "rfmix": ("gamete_probability",), "flare": ("gamete_probability",)}


def checked_formats(formats: str | Sequence[str], study: Study | None = None) -> list[str]:
    """Names, perhaps separated by commas. With a study, those that it cannot fill are refused."""
    given = ",".join(map(str, formats)) if isinstance(formats, list | tuple | set) else str(formats)
    names = [one_of("the local ancestry format", name.strip().lower(), list(FORMATS)) for name in given.split(",")]
    if study is not None:
        for name in names:
            check_format(name, study.genotypes, study.populations)
    return list(dict.fromkeys(names))


def write_local_ancestry(
    fit: Fit,
    directory: str | os.PathLike[str],
    formats: str | Sequence[str],
    samples: Any,
    region: Any,
    probabilities: bool,
    draws: int | None,
    chr_prefix: bool,
    progress: bool,
) -> list[Path]:
    directory, formats = Path(directory), checked_formats(formats, fit.study)
    if probabilities and "netcdf" not in formats:
        raise InputError("--probabilities adds variables to the netCDF file; add netcdf to the formats")
    if directory.exists() and not directory.is_dir():
        raise InputError("this is a file; give a folder for the local ancestry files", directory)
    request = Request.of(fit, None, samples, region, draws)
    finish_replacing(directory)
    # Tractor finds its input by a pattern, so it would read an older fit's extra ancestry.
    ours = re.compile(f"{PREFIX}({'|'.join(FORMATS[name] for name in formats)})")
    older = [path.name for path in directory.glob(f"{PREFIX}.*") if ours.fullmatch(path.name)]
    with progress_bar(progress) as report, replacing_files(directory, older) as staging:
        _write(request, staging, formats, probabilities, chr_prefix, report)
        written = sorted(path.name for path in staging.iterdir())
        _record(directory, staging, older, written)
    return [directory / name for name in written]


def _write(
    request: Request,
    folder: Path,
    formats: list[str],
    probabilities: bool,
    chr_prefix: bool,
    report: Callable[[str, float], None],
) -> None:
    kept = request.variables(probabilities) if "netcdf" in formats else []
    passing = sorted({name for layout in formats for name in _NEEDS.get(layout, ())} - set(kept))
    scratch = folder / "scratch.nc"
    stored: dict[str, Any] = {}
    with ExitStack() as stack:
        for path, names in ((folder / f"{PREFIX}.nc", kept), (scratch, passing)):
            if names:
                stored |= stack.enter_context(empty_variables(path, request.labels_of(names), names))
        for part, piece in request.pieces(list(stored)):
            for name, values in piece.items():
                stored[name][part] = values
            report("local ancestry", part.stop / len(request.people))

        def rows(layout: str, name: str) -> Iterator[np.ndarray]:
            for j, row in enumerate(by_locus(stored[name])):
                report(f"writing {layout}", j / len(request.loci))
                yield row

        writer = TextWriter(folder, request.genotypes(request.loci), request.fit.populations, chr_prefix)
        for layout in formats:
            if layout in _NEEDS:
                getattr(writer, layout)(*(rows(layout, name) for name in _NEEDS[layout]))
    scratch.unlink(missing_ok=True)


def _record(directory: Path, staging: Path, older: list[str], written: list[str]) -> None:
    """List the files among the folder's results, so that a new fit saved there does not leave them looking current."""
    try:
        run = json.loads((directory / "run.json").read_text(encoding="utf-8"))
        run["files"] = sorted(set(run["files"]) - set(older) | set(written))
        is_fit = run["analysis"] == "fit"
    except (OSError, ValueError, KeyError, TypeError):
        return
    if is_fit:
        (staging / "run.json").write_text(json.dumps(run, indent=2) + "\n", encoding="utf-8")
