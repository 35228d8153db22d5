"""Local ancestry on disk, in chunks, so that it can be written by people and read by positions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import h5netcdf
import numpy as np

from jaxmix.ancestry.local import DIMS, LocalAncestry, Piece
from jaxmix.io.netcdf import ShieldedFile, uninterrupted, write_netcdf

_CHUNK_PEOPLE = 256
_CHUNK_POSITIONS = 32


@contextmanager
def spooled(
    ancestry: LocalAncestry, files: Mapping[Path, Collection[str]], report: Callable[[float], None]
) -> Iterator[LocalAncestry]:
    """Write the variables named for each netCDF file, all in one pass over the source.

    Yields the same ancestry as read back from those files, in the order of its positions.
    ``report`` is told the share that has been written.
    """
    with ExitStack() as open_files:
        stored: dict[str, h5netcdf.Variable] = {}
        streams = []
        for path, names in files.items():
            if names:
                write_netcdf(ancestry.labels(names), path)
                stream = open_files.enter_context(ShieldedFile(path))
                streams.append(stream)
                stored |= open_files.enter_context(_empty_variables(stream, ancestry, names))
        for share_written in _fill(stored, ancestry):
            for stream in streams:
                stream.check()
            report(share_written)

        def read(names: Collection[str]) -> Iterator[Piece]:
            everybody = slice(0, ancestry.n_people)
            for start in range(0, ancestry.n_positions, _CHUNK_POSITIONS):
                positions = slice(start, min(start + _CHUNK_POSITIONS, ancestry.n_positions))
                with uninterrupted():
                    values = {name: stored[name][:, positions] for name in names}
                yield Piece(everybody, positions, values)

        yield replace(ancestry, variables=tuple(stored), read=read)


@contextmanager
def _empty_variables(
    stream: ShieldedFile, ancestry: LocalAncestry, names: Collection[str]
) -> Iterator[dict[str, h5netcdf.Variable]]:
    """Add variables to a file that has their coordinates, and yield them. They are sliced like arrays."""
    with ExitStack() as opened:
        with uninterrupted():
            file = h5netcdf.File(stream, "r+")
            opened.callback(_close, file)
            variables = {name: _add_variable(file, name, ancestry.shape(name)) for name in names}
        yield variables
    stream.check()  # closing writes too


def _add_variable(file: h5netcdf.File, name: str, shape: tuple[int, ...]) -> h5netcdf.Variable:
    people, positions, *other_sizes = shape
    chunks = (min(people, _CHUNK_PEOPLE), min(positions, _CHUNK_POSITIONS), *other_sizes)
    return file.create_variable(name, DIMS[name], np.float32, chunks=chunks)


def _close(file: h5netcdf.File) -> None:
    with uninterrupted():
        file.close()


def _fill(stored: Mapping[str, h5netcdf.Variable], ancestry: LocalAncestry) -> Iterator[float]:
    """Write a piece at a time, and after each yield the share that has been written."""
    cells_written = 0
    for piece in ancestry.pieces(list(stored)):
        with uninterrupted():
            for name, variable in stored.items():
                variable[piece.people, piece.positions] = piece.values[name]
        n_people = piece.people.stop - piece.people.start
        n_positions = piece.positions.stop - piece.positions.start
        cells_written += n_people * n_positions
        yield cells_written / (ancestry.n_people * ancestry.n_positions)
