"""A file of rows of copies, which spares both the memory and a second parsing of the text."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Slot(NamedTuple):
    """Where one row is in the spool."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype


class Spool:
    """It is written and read, and not mapped, so that a full disk is an ``OSError``."""

    def __init__(self, folder: Path) -> None:
        descriptor, name = tempfile.mkstemp(prefix="ancestry-", suffix=".spool", dir=folder)
        self._path = Path(name)
        self._file = os.fdopen(descriptor, "wb")
        self._size = 0

    def close(self) -> None:
        """End the writing. The rows can then be read."""
        self._file.close()

    def add(self, row: np.ndarray) -> Slot:
        slot = Slot(self._size, row.shape, row.dtype)
        self._file.write(np.ascontiguousarray(row).data)
        self._size += row.nbytes
        return slot

    def rows(self, slots: Iterable[Slot]) -> Iterator[np.ndarray]:
        with self._path.open("rb") as file:
            for slot in slots:
                row = np.empty(slot.shape, slot.dtype)
                file.seek(slot.offset)
                if file.readinto(row.data) != row.nbytes:
                    raise OSError(f"{self._path} was cut short while it was in use")
                yield row
