"""The calls (msp) and probabilities (fb) of RFMix 2 and of Gnomix.

Gnomix differs in small ways. Its windows have gaps between them, and are never merged. Its fb file
has a space in "physical position", a point for the marker's index, and numbers of any length.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from jaxmix.ancestry.readers.lines import Table, as_chromosome, as_name
from jaxmix.ancestry.readers.phased import PhasedSource
from jaxmix.ancestry.readers.source import (
    WRITE_AGAIN,
    Layout,
    Report,
    Row,
    names_in_key,
    names_without_key,
)
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log

MSP_HEADER = re.compile(rb'"?#?chm"?\s+"?spos', re.IGNORECASE)
FB_HEADER = re.compile(rb'"?#?chromosome"?\s+"?physical[ _.]position', re.IGNORECASE)
MSP_KEY = "#Subpopulation order/codes:"
FB_KEY = "#reference_panel_population:"


def _misplaced_title(table: Table, found: str, expected: str) -> InputError:
    shown = repr(some([found])) if found else "nothing"
    return InputError(
        f"the header has {shown} where {some([expected])!r} belongs; each person's columns must "
        f"be complete and in the program's order, so {WRITE_AGAIN}",
        table.path,
        table.header_line,
    )


def _people(table: Table, titles: list[str], endings: Sequence[str]) -> list[str]:
    """The IDs, from titles that are each ID in turn with each of these endings."""
    ids = [title.removesuffix(endings[0]) for title in titles[:: len(endings)]]
    expected = [name + ending for name in ids for ending in endings]
    if titles != expected:
        pairs = zip([*titles, ""], expected, strict=False)
        raise _misplaced_title(table, *next(pair for pair in pairs if pair[0] != pair[1]))
    return ids


class MspFile(PhasedSource):
    """Each haplotype's likeliest ancestry in each window."""

    layout = Layout.RFMIX_MSP

    def __init__(self, path: Path, ancestries: Sequence[str] | None, log: Log) -> None:
        self._table = table = Table(path, MSP_HEADER, n_leading=6, log=log)
        ids = _people(table, list(map(as_name, table.take_titles())), (".0", ".1"))
        populations = self._key() or names_without_key(ancestries, repr(MSP_KEY), path)
        super().__init__(path, ids, populations, table.header_line)

    def _key(self) -> tuple[str, ...]:
        for number, line in self._table.keys:
            key = "\t".join(map(as_name, line.split("\t")))
            if key.startswith(MSP_KEY):
                entries = re.findall(r"\S.*?=\s*\d+(?=\s|$)|\S+", key.removeprefix(MSP_KEY))
                return names_in_key(entries, self._table.path, number)
        return ()

    def rows(self, report: Report) -> Iterator[Row]:
        table = self._table
        for line in table.lines(report):
            start_bp = table.base_pairs(line, 1)
            end_bp = table.base_pairs(line, 2)
            if end_bp < start_bp:
                cause = "this window ends before it begins"
                raise InputError(f"{cause}; mend it, or {WRITE_AGAIN}", self.path, line.number)
            yield Row(
                line=line.number,
                chrom=as_chromosome(line.leading[0]),
                bp=(start_bp + end_bp) // 2,
                start_cm=table.position(line, 3),
                end_cm=table.position(line, 4),
                name="",
                cells=line,
                edges_bp=(start_bp, end_bp),
            )

    def _by_gamete(self, row: Row) -> np.ndarray:
        return self._table.numbers(row.cells, self.ids).reshape(-1, 2)


class FbFile(PhasedSource):
    """Each haplotype's probability of each ancestry at each point."""

    layout = Layout.RFMIX_FB

    def __init__(self, path: Path, log: Log) -> None:
        self._table = table = Table(path, FB_HEADER, n_leading=4, log=log)
        titles = list(map(as_name, table.take_titles()))
        populations = self._of_first_haplotype(titles)
        endings = [f":::hap{gamete}:::{name}" for gamete in (1, 2) for name in populations]
        super().__init__(path, _people(table, titles, endings), populations, table.header_line)

    def _of_first_haplotype(self, titles: list[str]) -> list[str]:
        """The ancestries. The titles say what each column holds, so the key is not needed."""
        first_title = titles[0] if titles else ""
        first_id = first_title.partition(":::hap1:::")[0]
        start = f"{first_id}:::hap1:::"
        populations = []
        for title in titles:
            if not title.startswith(start):
                break
            populations.append(title.removeprefix(start))
        if not populations:
            raise _misplaced_title(self._table, first_title, "ID:::hap1:::ANCESTRY")
        return populations

    def rows(self, report: Report) -> Iterator[Row]:
        table = self._table
        for line in table.lines(report):
            chrom = as_chromosome(line.leading[0])
            cm = table.position(line, 2)
            yield Row(line.number, chrom, table.base_pairs(line, 1), cm, cm, name="", cells=line)

    def _by_gamete(self, row: Row) -> np.ndarray:
        return self._table.numbers(row.cells, self.ids).reshape(len(self.ids), 2, -1)
