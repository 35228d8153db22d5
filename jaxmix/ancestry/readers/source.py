"""What every format offers: people, ancestries, and rows whose cells are parsed only if wanted."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmix.data import InputError
from jaxmix.data.checks import check_unique
from jaxmix.data.errors import counted, some
from jaxmix.io.source import blame_file

NO_BP = -1  # the position of a row that has none in base pairs
WRITE_AGAIN = "copy the file again, or run the program again"

Report = Callable[[float], None]  # is told the share of a file that has been read


class Layout(Enum):
    """The kinds of file. Of two that cover the same region, the one listed first is used."""

    NETCDF = "copies of the netCDF file"
    RFMIX_FB = "probabilities of the fb file"
    FLARE_PROBABILITIES = "probabilities of the VCF"
    FLARE_CALLS = "calls of the VCF"
    RFMIX_MSP = "calls of the msp file"
    LANC = "calls of the lanc file"
    TRACTOR = "copies of the hapcount files"

    @property
    def rank(self) -> int:
        return list(Layout).index(self)


class Row(NamedTuple):
    """One locus or window of a file."""

    line: int | None
    chrom: str  # in jaxmix's spelling, though 23 is not yet X
    bp: int  # of a window, its middle
    start_cm: float  # NaN if the file gives none
    end_cm: float  # the same as the start, unless this is a window
    name: str  # empty if it has none
    cells: Any  # whatever the source needs to work out the copies
    edges_bp: tuple[int, int] | None = None  # of a window


class PersonError(Exception):
    """A fault in one person's cells, found by code that knows neither the file nor the names."""

    def __init__(self, person: int, fault: str) -> None:
        self.person = int(person)
        self.fault = fault  # continues the sentence "NA123 has ..."


class Source(ABC):
    """One file of local ancestry, or one set of files that are read side by side."""

    layout: Layout
    has_names = True  # or else its ancestries are only numbered

    def __init__(
        self, path: Path, ids: Iterable[str], populations: Sequence[str], header_line: int | None
    ) -> None:
        self.path = path
        self.files: Sequence[Path] = [path]
        # The files of all chromosomes then share one copy of each ID.
        self.ids = tuple(sys.intern(str(name)) for name in ids)
        self.populations = tuple(populations)

        blame = blame_file(path, header_line)
        if not self.ids:
            raise blame(f"the header names no people; {WRITE_AGAIN}", None)
        check_unique(self.ids, "sample ID", blame)
        check_unique(self.populations, "name of an ancestry", blame_file(path))

    @abstractmethod
    def rows(self, report: Report) -> Iterator[Row]:
        """Every row, in the file's order. A second call starts afresh."""

    @abstractmethod
    def _copies(self, row: Row) -> np.ndarray:
        """As ``copies``, but it may raise a ``PersonError``."""

    def copies(self, row: Row) -> np.ndarray:
        """The latest row's copies [populations, people]: uint8, or float32 with NaN for no call."""
        try:
            return self._copies(row)
        except PersonError as error:
            name = some([self.ids[error.person]])
            raise InputError(f"{name} has {error.fault}", self.path, row.line) from None


def numbered_names(count: int) -> tuple[str, ...]:
    return tuple(f"anc{code}" for code in range(count))


def names_in_key(entries: Sequence[str], path: Path, line: int | None) -> tuple[str, ...]:
    """The ancestries in the order of their codes, from entries such as AFR=0."""
    by_code = {}
    for entry in entries:
        name, _, code = entry.rpartition("=")
        by_code[code.strip()] = name.strip()
    codes = [str(code) for code in range(len(entries))]
    if set(by_code) != set(codes):
        raise InputError(
            f"the key of ancestries is {some(entries)}; it must number them from 0 without a gap, "
            "as AFR=0 and EUR=1 do",
            path,
            line,
        )
    return tuple(by_code[code] for code in codes)


def names_without_key(given: Sequence[str] | None, key: str, path: Path) -> Sequence[str]:
    """For a file that has lost the line that names its ancestries."""
    if given is None:
        raise InputError(
            f"it lacks the line {key} that names the ancestries; put it back, or give their names "
            "in the order of their codes with --ancestries",
            path,
        )
    return given


def wrong_width(n_found: int, n_expected: int, path: Path, line: int | None) -> InputError:
    cause = "the line is cut short" if n_found < n_expected else "the line is too long"
    return InputError(
        f"{cause}: it has {counted(n_found, 'column')} where the header has {n_expected:,}, so the "
        f"file is truncated or damaged; {WRITE_AGAIN}",
        path,
        line,
    )
