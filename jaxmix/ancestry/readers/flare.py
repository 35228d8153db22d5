"""FLARE's VCF, with each haplotype's call (AN1, AN2) and perhaps its probabilities (ANP1, ANP2).

htslib is not used, since it would parse every person's fields in the many records that are skipped.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxmix.ancestry.readers import cells
from jaxmix.ancestry.readers.lines import Line, Table, as_chromosome, as_text
from jaxmix.ancestry.readers.phased import PhasedSource
from jaxmix.ancestry.readers.source import (
    WRITE_AGAIN,
    Layout,
    PersonError,
    Report,
    Row,
    names_in_key,
    names_without_key,
)
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.vcf_damage import FIXED_FIELDS

HEADER = re.compile(rb"#CHROM\s+POS\s+ID\s+REF\s+ALT\s+QUAL")
KEY = "##ANCESTRY="

_CALLS = (b"AN1", b"AN2")
_PROBABILITIES = (b"ANP1", b"ANP2")
_COLON = ord(":")
_COMMA = ord(",")


class NoAncestry(InputError):
    """A VCF of genotypes alone, such as often lies beside FLARE's output."""


def _field_names(line: Line) -> list[bytes]:
    return line.leading[FIXED_FIELDS - 1].strip().split(b":")


def _places(wanted: Sequence[bytes], fields: list[bytes]) -> list[int] | None:
    return [fields.index(name) for name in wanted] if set(wanted) <= set(fields) else None


class FlareFile(PhasedSource):
    """Probabilities are used wherever a record has them."""

    def __init__(self, path: Path, ancestries: Sequence[str] | None, log: Log) -> None:
        self._table = table = Table(path, HEADER, FIXED_FIELDS, log)
        ids = [title.strip() for title in table.take_titles()]
        key = self._key()
        fields = _field_names(next(table.lines())) if ids else []
        if _places(_PROBABILITIES, fields):
            self.layout = Layout.FLARE_PROBABILITIES
        elif _places(_CALLS, fields):
            self.layout = Layout.FLARE_CALLS
        else:
            raise NoAncestry(
                "this VCF has no local ancestry (the fields AN1 and AN2); give the .anc.vcf.gz "
                "that FLARE wrote, or infer ancestry with jaxmix fit and give its folder",
                path,
            )
        populations = key or names_without_key(ancestries, KEY, path)
        super().__init__(path, ids, populations, table.header_line)

    def _key(self) -> tuple[str, ...]:
        for number, line in self._table.keys:
            if line.startswith(KEY):
                entries = line.removeprefix(KEY).strip("<>").split(",")
                return names_in_key(entries, self._table.path, number)
        return ()

    def rows(self, report: Report) -> Iterator[Row]:
        for line in self._table.lines(report):
            chrom = as_chromosome(line.leading[0])
            bp = self._table.base_pairs(line, 1)
            name = as_text(line.leading[2]).strip()
            yield Row(line.number, chrom, bp, math.nan, math.nan, name, cells=line)

    def _by_gamete(self, row: Row) -> np.ndarray:
        line: Line = row.cells
        fields = _field_names(line)
        n_populations = len(self.populations)
        if places := _places(_PROBABILITIES, fields):
            sizes = [n_populations if name in _PROBABILITIES else 1 for name in fields]
            return self._values(line, sizes, places)

        places = _places(_CALLS, fields)
        if places is None:
            raise InputError(
                "this record has no ancestry (the fields AN1 and AN2); remove the records that "
                "FLARE did not write",
                self.path,
                row.line,
            )
        codes = self._usual_calls(line) if fields == [b"GT", *_CALLS] else None
        if codes is None:
            codes = self._values(line, [1] * len(fields), places)[:, :, 0]
        return codes

    def _usual_calls(self, line: Line) -> np.ndarray | None:
        """The codes [people, 2], if every cell is like 0|1:2:0."""
        digits = cells.digits_like(line.cells, b"0|0:0:0", len(self.ids))
        return None if digits is None else np.stack([digits[4::8], digits[6::8]]).T

    def _values(self, line: Line, sizes: list[int], places: list[int]) -> np.ndarray:
        """Two fields, [people, 2, values]. ``sizes`` has the usual number of values in each field."""
        size = sizes[places[0]]
        try:
            values = _of_regular_cells(line.cells, len(self.ids), sizes, places)
            if values is None:
                self._table.check_width(line)
                values = _of_any_cells(line.cells, size, places)
        except cells.NotANumber as error:
            raise PersonError(error.index // (2 * size), error.fault) from None
        return values.reshape(len(self.ids), 2, size)


def _of_regular_cells(
    text: bytes, n_people: int, sizes: list[int], places: list[int]
) -> np.ndarray | None:
    """The values of the fields at ``places``, if everybody's fields have these sizes."""
    one_cell = b":".join(b"," * (size - 1) for size in sizes) + b"\t"
    text = b"\t%b\t" % text
    codes = np.frombuffer(text, np.uint8)
    separators = np.flatnonzero((codes == cells.TAB) | (codes == _COLON) | (codes == _COMMA))
    if codes.take(separators[1:]).tobytes() != one_cell * n_people:
        return None
    wanted = [sum(sizes[:place]) + j for place in places for j in range(sizes[place])]
    starts = separators[:-1].reshape(n_people, -1).take(wanted, axis=1)
    starts += 1
    ends = separators[1:].reshape(n_people, -1).take(wanted, axis=1)
    del separators  # with fewer large arrays alive, the heap is not regrown for every row
    return cells.between(text, starts.ravel(), ends.ravel())


def _of_any_cells(text: bytes, size: int, places: list[int]) -> np.ndarray:
    """The same, one person at a time. VCF lets a point, or nothing, stand for a whole field."""
    values: list[bytes] = []
    for person, cell in enumerate(text.split(b"\t")):
        fields = cell.split(b":")
        for place in places:
            field = fields[place] if place < len(fields) else b"."
            found = [b"."] * size if field == b"." else field.split(b",")
            if len(found) != size:
                fault = f"{len(found)} values in a field that should have {size}"
                raise PersonError(person, f"{fault}; mend the line {KEY}, or {WRITE_AGAIN}")
            values += found
    return cells.of_any_width(b"\t".join(values))
