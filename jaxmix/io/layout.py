"""Splitting a text table's lines into cells, and finding its separator and header.

The general sniffers do not know that a comma between digits may be a decimal mark or a genotype.
``csv.Sniffer``, on which pandas' ``sep=None`` rests, also misses the separator below a comment, and
splits a list of one column. CleverCSV is much better, but it splits ``41,5`` in one column and
``4 0,04`` at the comma, and takes only tabs where tabs and spaces are mixed. None of them skips the
titles above a header. Once the separator is known, ``csv`` does split the lines that have quotes.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jaxmix.io.numbers import is_missing, is_number

WHITESPACE = " "  # as a separator, any run of spaces and tabs

_QUOTED_OR_BARE_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_QUOTED = re.compile(r'"[^"]*"')
_NOT_AN_EXCEL_ERROR = r"(?!N/A|NULL!|DIV/0!|VALUE!|NUM!|REF!|NAME\?)"  # these also follow a #
_COMMENT_LINE = re.compile(rf'\s*"?#{_NOT_AN_EXCEL_ERROR}')
# Quoted text is matched too, so that a # within it is passed over.
_QUOTED_OR_COMMENT = re.compile(rf'"[^"]*"|\s+(?P<hash>#){_NOT_AN_EXCEL_ERROR}.+')
_COMMA_NOT_BETWEEN_DIGITS = re.compile(r"(?<!\d),|,(?!\d)")
_GENOTYPE = re.compile(r"\d+[,/|]\d+")
# How a cell is kept from a spreadsheet's reading of it: ="007", or '=name.
_FORMULA_GUARD = re.compile(r"""="(.*)"|'('*[=+\-@].*)""")

_MOST_TITLES = 3  # lines above a header; more lines that do not fit are something else
_TYPICAL_ROWS = 20  # show what each column holds
_MOST_COLUMNS_TRIED = 200  # for values; a genotype table may have a million
_HEADER_WORD_COLUMNS = 6  # a known name marks a header only in one of the first few
_MISSING_IN_A_ROW = ("", "NA", ".")  # cells that are neither a value nor a name

Cells = Sequence[str]


def is_blank(line: str) -> bool:
    """Whether a line holds nothing but separators and quotes, as a spreadsheet's empty row does."""
    return not line.strip(' \t,;"')


def is_comment(line: str) -> bool:
    return "#" in line and _COMMENT_LINE.match(line) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a genotype, and so not a name."""
    return is_number(cell) or _GENOTYPE.fullmatch(cell) is not None


def word(cell: str) -> str:
    """A header cell reduced to lower-case letters and digits, for comparing with known names."""
    return re.sub(r"[\W_]", "", cell.lower())


def title_words(title: str) -> list[str]:
    """The words of a header cell in lower case, as study and id of study_id or of StudyID."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())


def spelling_key(label: str) -> str:
    """What is left of a label without its case, its accents' encoding or a closing full stop."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".")


def commonest_spellings(cells: Cells) -> dict[str, str]:
    """For each label, the commonest that differs only in case, encoding or a closing full stop.

    Of equally common spellings, the first in sorted order is chosen.
    """
    counts = Counter(cells)
    commonest: dict[str, str] = {}
    for cell in sorted(counts, key=lambda cell: (-counts[cell], cell)):
        commonest.setdefault(spelling_key(cell), cell)
    return {cell: commonest[spelling_key(cell)] for cell in counts}


def _without_comment(line: str, separator: str) -> str:
    """Between tabs, only the last cell can end in a comment."""
    for match in _QUOTED_OR_COMMENT.finditer(line):
        if match["hash"] and (separator == WHITESPACE or "\t" not in line[match.start("hash") :]):
            return line[: match.start()]
    return line


def _split_with_quotes(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        words = _QUOTED_OR_BARE_WORD.findall(line)
        return [bare or quoted.replace('""', '"').strip() for quoted, bare in words]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)
    return [cell.strip() for cell in cells]


def _without_formula_guard(cell: str) -> str:
    match = _FORMULA_GUARD.fullmatch(cell)
    if match is None:
        return cell
    return match[1] or match[2] or ""


def split(line: str, separator: str) -> list[str]:
    """The trimmed, unquoted cells of a line."""
    if "#" in line and separator in (WHITESPACE, "\t"):
        line = _without_comment(line, separator)
    if '"' in line:
        cells = _split_with_quotes(line, separator)
    elif separator == WHITESPACE:
        cells = line.split()
    else:
        cells = list(map(str.strip, line.split(separator)))
    if "'" in line or '="' in line:
        return [_without_formula_guard(cell) for cell in cells]
    return cells


def ends_inside_quotes(line: str, separator: str) -> bool:
    """Whether a quoted cell goes on to the next line, as a spreadsheet's with a line break does."""
    if separator == WHITESPACE or line.count('"') % 2 == 0:
        return False
    unclosed_last_cell = rf'(^|{re.escape(separator)}) *"[^"]*$'
    return re.search(unclosed_last_cell, line.replace('""', "")) is not None


def usual_width(rows: Sequence[Cells]) -> int:
    """The commonest number of cells; of equally common ones, the greatest."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _n_misfits(rows: Sequence[Cells]) -> int:
    width = usual_width(rows)
    return sum(len(row) != width for row in rows)


def _most_are_split(rows: Sequence[Cells]) -> bool:
    """Whether most rows have several cells. The first row settles a tie."""
    n_split = sum(len(row) > 1 for row in rows)
    if 2 * n_split == len(rows):
        return len(rows[0]) > 1
    return 2 * n_split > len(rows)


def _holds_several_values(cell: str) -> bool:
    return " " in cell and not is_number(cell) and all(map(is_value, cell.split()))


def _spaces_also_separate(lines: Sequence[str], tab_rows: Sequence[Cells]) -> bool:
    """Whether a table that has tabs is more regular when split at any whitespace."""
    misfits_at_tabs = _n_misfits(tab_rows)
    misfits_at_spaces = _n_misfits([split(line, WHITESPACE) for line in lines])
    if misfits_at_spaces == 0:
        return misfits_at_tabs > 0 or any(map(_holds_several_values, tab_rows[-1]))
    return misfits_at_tabs > max(misfits_at_spaces, _MOST_TITLES)


def _separates_cells(mark: str, lines: Sequence[str], rows: Sequence[Cells]) -> bool:
    """Whether a comma or bar, which gives ``rows``, is no decimal mark or part of a genotype."""
    unquoted = [_QUOTED.sub("q", line).replace(mark, ",") for line in lines]
    # Lines with few cells may be titles, whose commas are only punctuation.
    least_cells = min(usual_width(rows), len(rows[0]) + 1)
    long_lines = [line for line, row in zip(unquoted, rows, strict=True) if len(row) >= least_cells]
    if any(_COMMA_NOT_BETWEEN_DIGITS.search(line) for line in long_lines):
        return True
    # Only digits surround it, so it separates them only if no spaces could.
    return len(rows[0]) > 1 and not any(" " in line.strip() for line in unquoted)


def find_separator(lines: Sequence[str]) -> str:
    """A tab, semicolon, comma or bar, tried in that order; or else ``WHITESPACE``."""
    for separator in "\t;,|":
        rows = [split(line, separator) for line in lines]
        if not _most_are_split(rows):
            continue
        if separator == "\t":
            return WHITESPACE if _spaces_also_separate(lines, rows) else separator
        if separator == ";" or _separates_cells(separator, lines, rows):
            return separator
    return WHITESPACE


class _Body(NamedTuple):
    """What a table's rows of data are like, to tell them from its titles and its header."""

    separator: str
    width: int
    filled: list[int]  # the columns that hold anything
    numeric: list[int]  # those of them that hold values

    @classmethod
    def of(cls, rows: Sequence[Cells], separator: str) -> "_Body":
        width = usual_width(rows)
        regular = [row for row in rows if len(row) == width]
        typical = regular[len(regular) // 2 :][:_TYPICAL_ROWS]  # well below any titles
        filled = [j for j in range(width) if any(row[j] for row in typical)]
        numeric = [
            j for j in filled[:_MOST_COLUMNS_TRIED] if any(is_value(row[j]) for row in typical)
        ]
        return cls(separator, width, filled, numeric)

    def numeric_cells(self, row: Cells) -> list[str]:
        return [row[j] for j in self.numeric if j < len(row)]

    def n_values(self, row: Cells) -> int:
        return sum(map(is_value, self.numeric_cells(row)))

    def could_hold(self, row: Cells) -> bool:
        """Whether a row is full enough to be the header or data, and not a title."""
        reaches_last_column = self.separator != WHITESPACE and len(row) > self.filled[-1]
        if len(row) != self.width and not reaches_last_column:
            return False
        least_filled = min(2, len(self.filled))
        if self.n_values(row) == 0:
            least_filled = max(least_filled, len(self.filled) // 2 + 1)
        return sum(map(bool, row)) >= max(least_filled, 1)

    def is_named_by(self, row: Cells) -> bool:
        """Whether a row has names where the body has values. A few among many may be slips."""
        n_values = self.n_values(row)
        n_names = sum(cell not in _MISSING_IN_A_ROW for cell in self.numeric_cells(row)) - n_values
        return n_names > 0 and (n_names >= n_values or len(self.numeric) < 4)


def _after_wordy_titles(rows: Sequence[Cells], start: int, body: _Body) -> int:
    """A title can have as many words as there are columns: the header is the last line of words."""

    def only_words(row: Cells) -> bool:
        is_gap = "NA" in row or all(map(is_missing, row))
        return not is_gap and not any(map(is_value, row))

    last = start
    while last + 1 < len(rows) and only_words(rows[last + 1]):
        last += 1
    starts_with_words = body.n_values(rows[start]) < len(body.numeric)
    if starts_with_words and last - start <= _MOST_TITLES and len(rows[last]) == body.width:
        return last
    return start


def find_start(
    rows: Sequence[Cells], separator: str, header_words: Collection[str]
) -> tuple[int, bool | None]:
    """The index of the first row after any titles, and whether that row is a header.

    The answer is None for a table of words alone, unless the row has one of ``header_words``.
    """
    body = _Body.of(rows, separator)
    start = next((i for i, row in enumerate(rows) if body.could_hold(row)), 0)
    if separator == WHITESPACE or len(body.filled) == 1:
        start = _after_wordy_titles(rows, start, body)
    if any(word(cell) in header_words for cell in rows[start][:_HEADER_WORD_COLUMNS]):
        return start, True
    if not body.numeric:
        return start, None
    return start, body.is_named_by(rows[start])
