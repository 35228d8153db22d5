"""Reading a table of pairs a block at a time, since one of all pairs can have a billion lines."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from jaxmix.data.provenance import Log
from jaxmix.io import layout
from jaxmix.io.decode import is_workbook, read_lines
from jaxmix.io.table import TextTable, stack_rows
from jaxmix.io.text import read_table

_MOST_LINES_READ_WHOLE = 200_000
_LINES_AT_ONCE = 50_000
_LINES_FOR_SEPARATOR = 60
_NOT_FINITE = ("-nan", "inf", "-inf", "Inf", "-Inf")  # as C and R print a division by zero


def table_blocks(path: Path, header_words: Collection[str], log: Log) -> Iterator[TextTable]:
    """The table's rows. A lone header, as a program that finds no relatives writes, has none.

    A short table may be saved in any way that ``read_table`` knows. A long one is a program's
    output, with at most a header above its rows.
    """
    log.file(path)
    warnings: list[str] = []
    lines = iter(()) if is_workbook(path) else read_lines(path, warnings)
    filled = ((number, line) for number, line in lines if not layout.is_blank(line))
    start = list(islice(filled, _MOST_LINES_READ_WHOLE + 1))
    separator = layout.find_separator([line for _, line in start[:_LINES_FOR_SEPARATOR]] or [""])
    titles = layout.split(start[0][1].lstrip("#"), separator) if start else []
    has_header = any(layout.word(title) in header_words for title in titles)

    if has_header and len(start) == 1:
        no_cells = np.empty((0, len(titles)), StringDType())
        yield TextTable(str(path), tuple(titles), no_cells, np.empty(0, int), start[0][0])
        return
    if len(start) <= _MOST_LINES_READ_WHOLE:
        table = read_table(path, header=None, header_words=header_words, row_names=True)
        log.add(table.provenance)
        yield table
        return

    has_header = has_header or not any(map(layout.is_value, titles))
    header = tuple(titles) if has_header else ()
    # Files that were written in parts, and then joined, repeat their header.
    header_text = start[0][1] if has_header else None
    rows = (
        (number, layout.split(line, separator))
        for number, line in chain(start, filled)
        if line != header_text and not layout.is_comment(line)
    )
    while True:
        block = islice(rows, _LINES_AT_ONCE)
        cells, numbers = stack_rows(block, len(titles), path, standard="the first line has")
        if not len(cells):
            break
        log.progress(f"reading {path}, line {numbers[0]:,}", 0)
        yield TextTable(str(path), header, cells, numbers, start[0][0], separator)
    for warning in warnings:
        log.warn(warning)


def values_of(table: TextTable, column: int) -> np.ndarray:
    """A column of coefficients, with NaN for any that the program could not work out."""
    cells = table.cells[:, column]
    not_finite = np.logical_or.reduce([cells == spelling for spelling in _NOT_FINITE])
    if not_finite.any():
        table = replace(table, cells=table.cells.copy())
        table.cells[not_finite, column] = "NA"
    return table.numbers(column, missing=True)
