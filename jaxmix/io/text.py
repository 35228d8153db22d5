"""The one reader of text tables and spreadsheets. Every text input goes through ``read_table``.

A file becomes lines (``decode``), the lines become rows of cells (``layout``), and the rows below
the header become a ``TextTable`` (``table``), whose methods read numbers (``numbers``). Only the
first lines decide the layout, and the rest are streamed. To accept a new way of saving a table,
extend the one step that it concerns.

``pandas.read_csv`` is not used because it does not say which line each row came from, and an error
here must name the line. ``decode`` and ``layout`` say why no library guesses in their place.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from jaxmix.data import InputError, Provenance
from jaxmix.data.errors import some
from jaxmix.io import layout
from jaxmix.io.decode import FilePath, Line, is_workbook, read_lines
from jaxmix.io.table import Row, TextTable, of_width, stack_rows
from jaxmix.io.workbook import workbook_rows

# The layout is found from this many lines, or from fewer if they are very long.
_SAMPLE_LINES = 60
_FEWEST_SAMPLE_LINES = 7
_SAMPLE_CHARACTERS = 500_000

_MOST_LINES_A_ROW = 50  # a quoted cell that runs on for longer was never closed
_COMMON_HEADER_WORDS = frozenset({"id", "iid", "fid", "locus", "locusname", "locusnames", "chrom"})
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,; \t]*')  # Excel's hint, above the table
_COMMENTED_HEADER = re.compile(r"#(FID|IID|CHROM|ID|sample)\b", re.IGNORECASE)


class _Contents(NamedTuple):
    rows: Iterator[Row]  # all but comments and empty ones
    separator: str
    first_lines: list[Line]  # as they were written, with comments


class _Header(NamedTuple):
    line: int
    titles: list[str]


def _split_rows(lines: Iterator[Line], separator: str, path: FilePath) -> Iterator[Row]:
    for number, line in lines:
        if layout.is_comment(line):
            continue
        if '"' in line:
            line = _with_continuation(line, lines, separator, path, number)
        cells = layout.split(line, separator)
        if any(cells):
            yield number, cells


def _with_continuation(
    line: str, following: Iterator[Line], separator: str, path: FilePath, number: int
) -> str:
    """The line, joined to as many of the following as it takes to close its quotes."""
    for _ in range(_MOST_LINES_A_ROW):
        if not layout.ends_inside_quotes(line, separator):
            return line
        _, more = next(following, (0, ""))
        line += " " + more
    raise InputError("a quotation mark is never closed; close or remove it", path, number)


def _is_ample(sample: Sequence[str]) -> bool:
    if len(sample) >= _SAMPLE_LINES:
        return True
    return len(sample) >= _FEWEST_SAMPLE_LINES and sum(map(len, sample)) > _SAMPLE_CHARACTERS


def _text_contents(path: FilePath, warnings: list[str]) -> _Contents:
    lines = read_lines(path, warnings)
    first_lines = []
    sample: list[str] = []
    separator = None
    for number, line in lines:
        declaration = None if sample else _DECLARED_SEPARATOR.fullmatch(line)
        if declaration:
            separator = declaration[1]
            continue
        first_lines.append((number, line))
        if not layout.is_blank(line) and not layout.is_comment(line):
            sample.append(line)
            if _is_ample(sample):
                break
    if separator is None:
        separator = layout.find_separator(sample) if sample else ","
    # A line that is only a quotation mark may close a cell.
    kept = (
        (number, line)
        for number, line in chain(first_lines, lines)
        if not layout.is_blank(line) or '"' in line
    )
    return _Contents(_split_rows(kept, separator, path), separator, first_lines)


def _workbook_contents(path: FilePath, warnings: list[str]) -> _Contents:
    sheet = workbook_rows(path, warnings)
    first_lines = [(number, "\t".join(cells)) for number, cells in sheet[:_SAMPLE_LINES]]
    rows = ((number, cells) for number, cells in sheet if not layout.is_comment(cells[0]))
    return _Contents(rows, "\t", first_lines)


def _header_above(contents: _Contents, first_row: Row, is_data: bool) -> _Header | None:
    """A header just above the first row that is commented out, or has another separator.

    Unless that row surely ``is_data``, only a well-known header such as PLINK's #FID counts.
    """
    first_number, first_cells = first_row
    above = [(number, line) for number, line in contents.first_lines if number < first_number]
    above = [(number, line) for number, line in above if not layout.is_blank(line)]
    if not above:
        return None
    number, line = above[-1]
    if is_data or _COMMENTED_HEADER.match(line):
        for separator in (contents.separator, layout.WHITESPACE):
            titles = layout.split(line.lstrip("# "), separator)
            if len(titles) == len(first_cells) > 1 and not any(titles[1:]):
                return None  # the table's own title, which a spreadsheet pads with empty cells
            if len(titles) == len(first_cells):
                return _Header(number, titles)
    return None


def _mostly_values(cells: Sequence[str]) -> bool:
    return 2 * sum(map(layout.is_value, cells)) > len(cells)


def _has_row_names(titles: Sequence[str], rows: Sequence[Sequence[str]], *, numeric: bool) -> bool:
    """Whether the header lacks only the first column's name, as when R writes row names.

    They are words or the rows' numbers, or if ``numeric`` any whole numbers.
    """
    names = [cells[0] for cells in rows]
    if any(len(cells) != len(titles) + 1 for cells in rows) or len(set(names)) < len(names):
        return False
    if numeric:
        return all(name.isdigit() or not layout.is_value(name) for name in names)
    row_numbers = [str(i + 1) for i in range(len(names))]
    return names == row_numbers or not any(map(layout.is_value, names))


def _heads_row_names(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether a short line is a header over row names, and no title above PLINK's FID and IID."""
    if not _has_row_names(titles, rows, numeric=True):
        return False
    names_ids = any(layout.word(title) in _COMMON_HEADER_WORDS for title in titles)
    return names_ids or any(cells[0] != cells[1] for cells in rows)


def _find_header(
    contents: _Contents,
    sample: list[Row],
    *,
    expected: bool | None,
    header_words: Collection[str],
    ragged: bool,
    row_names: bool,
    is_data: Callable[[Sequence[str]], bool] | None,
) -> tuple[_Header | None, int]:
    """The header if there is one, and the index in ``sample`` of the first row of data."""
    rows = [cells for _, cells in sample]
    first, is_header = layout.find_start(
        rows, contents.separator, {*header_words, *_COMMON_HEADER_WORDS}
    )
    holds_values = is_header is False
    if is_data is not None:
        width = len(rows[first])
        known = [i for i in range(first + 1) if len(rows[i]) == width and is_data(rows[i])]
        if known:
            first, is_header = known[0], False
    if expected is not False:
        above = _header_above(contents, sample[first], is_data=holds_values)
        if above is not None:
            return above, first
        if is_header or (expected and is_header is None):
            return _Header(*sample[first]), first + 1

    # Lines of values above the first full row are damaged rows, not titles.
    while first > 0 and _mostly_values(rows[first - 1]):
        first -= 1
    if expected is False or first == 0:
        return None, first

    # What is left above the data is a title, or a header of another width than the rows.
    number, titles = sample[first - 1]
    if row_names and _heads_row_names(titles, rows[first:]):
        return _Header(number, ["", *titles]), first
    if not expected and not (ragged and len(titles) > 1):
        return None, first
    if not ragged and _has_row_names(titles, rows[first:], numeric=False):
        titles = ["", *titles]
    return _Header(number, titles), first


def _width(header: _Header | None, rows: Sequence[Row], ragged: bool) -> int:
    """The number of columns. Empty titles at the header's end count only as far as the rows go."""
    if ragged:
        widest_row = max(len(cells) for _, cells in rows)
        return widest_row if header is None else max(widest_row, len(header.titles))
    usual = layout.usual_width([cells for _, cells in rows])
    if header is None:
        return usual
    last_title = max(j for j, title in enumerate(header.titles) if title)
    return max(last_title + 1, min(usual, len(header.titles)))


def _without_empty_columns(titles: list[str], cells: np.ndarray) -> tuple[list[str], np.ndarray]:
    def is_used(column: int) -> bool:
        # The first cell nearly always settles it, which spares a wide table the search.
        return bool(
            cells[0, column] or (titles and titles[column]) or (cells[:, column] != "").any()
        )

    used = [column for column in range(cells.shape[1]) if is_used(column)]
    if len(used) == cells.shape[1]:
        return titles, cells
    return [titles[column] for column in used] if titles else [], cells[:, used]


def read_table(
    path: FilePath,
    *,
    header: bool | None = True,
    header_words: Collection[str] = (),
    ragged: bool = False,
    row_names: bool = False,
    is_data: Callable[[Sequence[str]], bool] | None = None,
) -> TextTable:
    """Read a table from text (plain or compressed, in any common encoding) or an xlsx workbook.

    The separator is found from the contents. Titles, ``#`` comments, repeats of the header, and
    empty rows and columns are skipped.

    Args:
        path: the file.
        header: True if the table must have one, False if it has none, and None to decide from the
            contents.
        header_words: names (lower case, letters and digits only) that mark a line as the header. A
            table that holds no numbers needs them when ``header`` is None.
        ragged: pad short rows, and a short header, with empty cells instead of refusing them.
        row_names: expect that a header may lack the first column's name, whose cells may be
            numbers, as when R writes people's IDs as row names.
        is_data: tells a line that is surely data, however like a title or a header it is.
    """
    warnings: list[str] = []
    contents = (
        _workbook_contents(path, warnings) if is_workbook(path) else _text_contents(path, warnings)
    )
    sample = list(islice(contents.rows, max(len(contents.first_lines), 1)))
    if not sample:
        raise InputError("the file is empty", path)

    head, first = _find_header(
        contents,
        sample,
        expected=header,
        header_words=header_words,
        ragged=ragged,
        row_names=row_names,
        is_data=is_data,
    )
    if header and head is None:
        number, _ = sample[first]
        raise InputError(
            "the first line holds values; add a header line of column names", path, number
        )
    if first == len(sample):
        raise InputError("there is a header but no rows", path)

    width = _width(head, sample[first:], ragged)
    body: Iterator[Row] = chain(sample[first:], contents.rows)
    skipped = [number for number, _ in sample[:first]]
    titles = []
    standard = "the other lines have"
    if head is not None:
        body = ((number, cells) for number, cells in body if cells != head.titles)
        skipped = [number for number in skipped if number < head.line]
        titles = of_width(head.titles, width)
        standard = "the header has"
    cells, lines = stack_rows(body, width, path, standard=standard, ragged=ragged)
    if not len(cells):
        raise InputError("there is a header but no rows", path)

    titles, cells = _without_empty_columns(titles, cells)
    notes = (f"{path}: skipped as titles: line {some(skipped)}.",) if skipped else ()
    return TextTable(
        path=str(path),
        header=tuple(titles),
        cells=cells,
        lines=lines,
        header_line=None if head is None else head.line,
        separator=contents.separator,
        provenance=Provenance(files=(str(path),), warnings=tuple(warnings), notes=notes),
    )
