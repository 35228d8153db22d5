"""Local ancestry on disk, in chunks, so that it can be written by people and read by loci."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

DIMS = {
    "copies": ("id", "locus", "population"),
    "dosage": ("id", "locus", "population"),
    "count_probability": ("id", "locus", "population", "count"),
    "gamete_probability": ("id", "locus", "gamete", "population"),
}
CHUNK_PEOPLE, CHUNK_LOCI = 256, 32


def shape_of(name: str, labels: xr.Dataset) -> tuple[int, ...]:
    return tuple(labels.sizes[dim] for dim in DIMS[name])


@contextmanager
def empty_variables(path: Path, labels: xr.Dataset, names: Collection[str]) -> Iterator[dict[str, Any]]:
    """Make a netCDF file of ``labels``, and yield its new variables, which are sliced like arrays."""
    labels.to_netcdf(path, engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:
        variables = {}
        for name in names:
            people, loci, *rest = shape_of(name, labels)
            chunks = (min(people, CHUNK_PEOPLE), min(loci, CHUNK_LOCI), *rest)
            variables[name] = file.create_variable(name, DIMS[name], np.float32, chunks=chunks)
        yield variables


def by_locus(variable: Any) -> Iterator[np.ndarray]:
    """Each locus's values in turn, [people, ...]."""
    for start in range(0, variable.shape[1], CHUNK_LOCI):
        yield from np.ascontiguousarray(variable[:, start : start + CHUNK_LOCI].swapaxes(0, 1))
