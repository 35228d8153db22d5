"""The region's variants, read once and kept on disk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmix.association.copies import RowFile
from jaxmix.association.dosages import list_variants, read_dosages
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.filters import Region, in_regions
from jaxmix.io.source import GenotypeFile

# In the sum of squares of a dosage about its mean, to which one carrier adds about 1.
LEAST_VARIATION = 0.5

_LEAST_CALL_RATE = 0.5


@dataclass(frozen=True, eq=False)
class Variants:
    """Those that can be tested, in the order of their positions.

    Attributes:
        table: The columns of ``list_variants``, with bp, frequency, call_rate and the file's row.
        copies_file: Holds the copies of each allele, with NaN where they are missing.
        order_file: Holds ``Dosages.order``, if the phase is used.
    """

    table: pd.DataFrame
    copies_file: RowFile
    order_file: RowFile | None

    def __len__(self) -> int:
        return len(self.table)

    def bp(self, places: np.ndarray) -> np.ndarray:
        return self.table["bp"].to_numpy()[places]

    def copies(self, places: np.ndarray) -> np.ndarray:
        """[places, people]."""
        return self._read(self.copies_file, places)

    def order(self, places: np.ndarray) -> np.ndarray | None:
        return None if self.order_file is None else self._read(self.order_file, places)

    def _read(self, file: RowFile, places: np.ndarray) -> np.ndarray:
        return np.concatenate([file.read(row, 1) for row in self.table["row"].to_numpy()[places]])


def read_variants(
    file: GenotypeFile,
    region: Region,
    people: np.ndarray,
    copies_file: RowFile,
    order_file: RowFile | None,
    log: Log,
) -> Variants:
    """``people`` are numbers in the file. With an ``order_file``, any phase that it has is read."""
    bp = file.markers.bp
    assert bp is not None
    numbers = np.flatnonzero(in_regions(file.markers, [region], file.path))
    listed = list_variants(file.markers, numbers[np.argsort(bp[numbers], kind="stable")])
    listed = listed.assign(bp=bp[listed["marker"]], row=np.arange(len(listed)))
    try:
        table = _spooled(file, listed, people, copies_file, order_file, log)
    except InputError:
        if order_file is None:
            raise
        # The file has no phase, or only dosages. Any other fault is met again.
        order_file = None
        table = _spooled(file, listed, people, copies_file, None, log)

    is_called = table["call_rate"] >= _LEAST_CALL_RATE
    varies = table.pop("variation") >= LEAST_VARIATION
    log.drop("marker", "over half the calls are missing", table["variant"][~is_called])
    log.drop("marker", "does not vary among the people", table["variant"][is_called & ~varies])
    if not (is_called & varies).any():
        raise InputError(
            f"no variant in the region {region.in_words()} can be tested ({log.dropped_markers()}); "
            "give the study's dense genotypes",
            file.path,
        )
    return Variants(table[is_called & varies].reset_index(drop=True), copies_file, order_file)


def _spooled(
    file: GenotypeFile,
    listed: pd.DataFrame,
    people: np.ndarray,
    copies_file: RowFile,
    order_file: RowFile | None,
    log: Log,
) -> pd.DataFrame:
    n_called, totals, squares = np.zeros((3, len(listed)))
    for block in read_dosages(file, listed, people, log, phased=order_file is not None):
        for place, row in enumerate(block.rows.tolist()):
            copies = block.copies[place]
            copies_file.write(row, copies[None])
            if order_file is not None and block.order is not None:
                order_file.write(row, block.order[place, None])
            called = copies[~np.isnan(copies)].astype(float)
            n_called[row] = len(called)
            totals[row] = called.sum()
            squares[row] = called @ called
    means = totals / np.maximum(n_called, 1)
    return listed.assign(
        frequency=means / 2, call_rate=n_called / len(people), variation=squares - means * totals
    )
