"""Writing local ancestry as a set of files, in bounded memory.

A fit works it out for a block of people at a time, but a line of the text layouts is one locus for
everybody. So the blocks go to a chunked file, which is then read across.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from jaxmix.ancestry.formats import FORMATS
from jaxmix.ancestry.local import LocalAncestry, Piece
from jaxmix.ancestry.netcdf import spooled
from jaxmix.ancestry.text import PREFIX
from jaxmix.data.errors import InputError, some
from jaxmix.io.atomic import finish_replacing, listed_files, replacing_files
from jaxmix.io.progress import progress_bar
from jaxmix.results.derived import ANCESTRY_RECORD, enclosing_fit
from jaxmix.results.folder import stage_added_files
from jaxmix.results.notices import FolderNotice
from jaxmix.results.run_record import record_or_empty, write_record


def chosen_variables(ancestry: LocalAncestry, probabilities: bool) -> list[str]:
    """What a user gets in a dataset or a netCDF file: the copies, and if asked all probabilities."""
    wanted = ["copies", "count_probability", "gamete_probability"] if probabilities else ["copies"]
    return [name for name in wanted if name in ancestry.variables]


def write_local_ancestry(
    ancestry: LocalAncestry,
    directory: Path,
    formats: Sequence[str],
    *,
    probabilities: bool = False,
    chr_prefix: bool = False,
    from_fit: str | None = None,
    progress: bool = True,
) -> list[Path]:
    """Replace the files of these layouts in ``directory`` as one set, and return their paths.

    ``formats`` are as ``checked_formats`` returns them. ``from_fit`` is the digest of the source.
    """
    if probabilities and "netcdf" not in formats:
        raise InputError(
            "--probabilities adds variables to the netCDF file; add netcdf to the formats"
        )
    if directory.exists() and not directory.is_dir():
        raise InputError("this is a file; give a folder for the local ancestry files", directory)
    in_netcdf = chosen_variables(ancestry, probabilities) if "netcdf" in formats else []
    for_text = {variable for name in formats for variable in FORMATS[name].needs}
    if ancestry.snps is not None and for_text:  # all else is then worked out from this one
        for_text = {ancestry.joint_variable}

    older = _existing_files(directory, formats)
    with progress_bar(progress) as report, replacing_files(directory, older) as staging:
        scratch = staging / "scratch.nc"
        spools = {staging / f"{PREFIX}.nc": in_netcdf, scratch: sorted(for_text - set(in_netcdf))}
        with spooled(ancestry, spools, partial(report, "local ancestry")) as stored:
            for name in formats:
                write = FORMATS[name].write
                if write is not None:
                    watched = _reporting(stored, partial(report, f"writing {name}"))
                    write(watched, staging, chr_prefix=chr_prefix)
        scratch.unlink(missing_ok=True)
        written = sorted(path.name for path in staging.iterdir())
        strays = []
        if enclosing_fit(directory):  # a new fit there must be able to tell that these are not its
            strays = _stage_record(directory, staging, written, older, from_fit)
            added = [*written, ANCESTRY_RECORD]
            stage_added_files(directory, staging, added=added, removed=older, from_fit=from_fit)
    if strays:
        notice = f"{some(strays)} in {directory} came from another fit than the new files"
        warnings.warn(notice, FolderNotice, stacklevel=3)
    return [directory / name for name in written]


def _stage_record(
    directory: Path, staging: Path, written: list[str], removed: list[str], from_fit: str | None
) -> list[str]:
    """List the folder's local ancestry from this fit. Returns the files that are left of another's."""
    record = directory / ANCESTRY_RECORD
    listed = set(listed_files(record)) - {*written, *removed}
    left = sorted(name for name in listed if (directory / name).exists())
    is_same_fit = record_or_empty(record).get("from_fit") == from_fit
    files = [*left, *written] if is_same_fit else written
    write_record(staging / ANCESTRY_RECORD, {"from_fit": from_fit, "files": files})
    return [] if is_same_fit else left


def _existing_files(directory: Path, formats: Sequence[str]) -> list[str]:
    """All must go: Tractor finds its input by a pattern, and would read an older fit's extra ancestry."""
    finish_replacing(directory)
    endings = "|".join(FORMATS[name].files for name in formats)
    pattern = re.compile(f"{PREFIX}({endings})")
    return [path.name for path in directory.glob(f"{PREFIX}.*") if pattern.fullmatch(path.name)]


def _reporting(ancestry: LocalAncestry, report: Callable[[float], None]) -> LocalAncestry:
    """The same ancestry, which tells ``report`` how far along the genome it has been read."""

    def read(names: Collection[str]) -> Iterator[Piece]:
        for piece in ancestry.read(names):
            report(piece.positions.start / ancestry.n_positions)
            yield piece

    return replace(ancestry, read=read)
