"""jaxmix's own ``local_ancestry.nc``."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from jaxmix.ancestry.local import DIMS
from jaxmix.ancestry.readers import copies
from jaxmix.ancestry.readers.source import NO_BP, Layout, Report, Row, Source
from jaxmix.data import InputError
from jaxmix.io.decode import unreadable
from jaxmix.io.source import chromosomes

MAGIC = b"\x89HDF"

_POSITIONS_A_READ = 32  # as in the file's chunks
_NEEDED = ("copies", "id", "locus", "population", "chrom", "cm")
_WRITE_AGAIN = "write it again with jaxmix local-ancestry"
# What h5py and xarray raise for a damaged file.
_LIBRARY_ERRORS = (OSError, KeyError, ValueError, RuntimeError, TypeError, AttributeError)


class OtherNetcdf(InputError):
    """A netCDF file of something else, such as a fit's draws."""


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _LIBRARY_ERRORS as error:
        raise unreadable(path, error) from None


def _open(path: Path) -> xr.Dataset:
    return xr.open_dataset(path, engine="h5netcdf", cache=False, phony_dims="access")


class NetcdfFile(Source):
    """The expected copies of each ancestry at each locus."""

    layout = Layout.NETCDF

    def __init__(self, path: Path) -> None:
        with _refusing_damage(path), _open(path) as dataset:
            absent = [name for name in _NEEDED if name not in dataset.variables]
            if absent or set(dataset["copies"].dims) != set(DIMS["copies"]):
                cause = "this netCDF file has no copies of ancestry by person, locus and population"
                raise OtherNetcdf(f"{cause}; give a local_ancestry.nc that jaxmix wrote", path)
            ids = dataset["id"].values.astype(str).tolist()
            populations = dataset["population"].values.astype(str).tolist()
            self._names = dataset["locus"].values.astype(str).tolist()
            self._chrom = chromosomes(dataset["chrom"].values.astype(str).tolist())
            self._cm = dataset["cm"].values.astype(float).tolist()
            bp = dataset["bp"].values if "bp" in dataset.variables else [NO_BP] * len(self._cm)
            self._bp = list(map(int, bp))
        if not self._names:
            raise InputError(f"it has no loci; {_WRITE_AGAIN}", path)
        super().__init__(path, ids, populations, header_line=None)

    def rows(self, report: Report) -> Iterator[Row]:
        with _refusing_damage(self.path), _open(self.path) as dataset:
            for start in range(0, len(self._names), _POSITIONS_A_READ):
                report(start / len(self._names))
                run = dataset["copies"].isel(locus=slice(start, start + _POSITIONS_A_READ)).load()
                by_locus = run.transpose("locus", "population", "id").values
                for j, values in enumerate(by_locus, start):
                    cm = self._cm[j]
                    yield Row(None, self._chrom[j], self._bp[j], cm, cm, self._names[j], values)

    def _copies(self, row: Row) -> np.ndarray:
        values = np.ascontiguousarray(row.cells, dtype=np.float32)
        return copies.from_counts(values, row.chrom, _WRITE_AGAIN)
