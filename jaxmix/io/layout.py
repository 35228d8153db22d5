"""Finding a text table's separator and header from its first lines."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

from jaxmix.io.numbers import is_number

WHITESPACE = " "

_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_QUOTED = re.compile(r'"[^"]*"')
_NOT_COMMENT = r"(?!N/A|NULL!|DIV/0!|VALUE!|NUM!|REF!|NAME\?)"
_COMMENT_LINE = re.compile(rf'\s*"?#{_NOT_COMMENT}')
_TRAILING_COMMENT = re.compile(rf'"[^"]*"|\s+(#){_NOT_COMMENT}.+')
_SEPARATING_COMMA = re.compile(r"(?<!\d),|,(?!\d)")
_GENOTYPE = re.compile(r"\d+[,/|]\d+")
_FORMULA_GUARD = re.compile(r"""="(.*)"|'('*[=+\-@].*)""")


def is_comment(line: str) -> bool:
    return "#" in line and _COMMENT_LINE.match(line) is not None


def _without_comment(line: str, separator: str) -> str:
    for match in _TRAILING_COMMENT.finditer(line):
        if match[1] and (separator == WHITESPACE or "\t" not in line[match.start(1) :]):
            return line[: match.start()]
    return line


def split(line: str, separator: str) -> list[str]:
    """The trimmed, unquoted cells of a line."""
    if "#" in line and separator in " \t":
        line = _without_comment(line, separator)
    if '"' not in line:
        cells = line.split() if separator == WHITESPACE else [cell.strip() for cell in line.split(separator)]
    elif separator == WHITESPACE:
        cells = [word or quoted.replace('""', '"').strip() for quoted, word in _WORD.findall(line)]
    else:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            cells = line.split(separator)
    if "'" in line or '="' in line:
        cells = [(m[1] or m[2] or "") if (m := _FORMULA_GUARD.fullmatch(cell)) else cell for cell in cells]
    return cells


def ends_inside_quotes(line: str, separator: str) -> bool:
    """Whether a quoted cell goes on to the next line, as a spreadsheet's cell with a line break does."""
    if separator == WHITESPACE or line.count('"') % 2 == 0:
        return False
    edge = re.escape(separator)
    return re.search(rf'(^|{edge}) *"[^"]*$', line.replace('""', "")) is not None


def usual_width(rows: Sequence[Sequence[str]]) -> int:
    """The commonest number of cells; of equally common ones, the greatest."""
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width))


def _misfits(rows: Sequence[Sequence[str]]) -> int:
    width = usual_width(rows)
    return sum(len(row) != width for row in rows)


def is_value(cell: str) -> bool:
    return is_number(cell) or _GENOTYPE.fullmatch(cell) is not None


def find_separator(lines: Sequence[str]) -> str:
    for separator in "\t;,|":
        rows = [split(line, separator) for line in lines]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows) - (len(rows[0]) > 1):
            continue
        if separator == "\t":
            words = [split(line, WHITESPACE) for line in lines]
            runs = any(" " in cell and not is_number(cell) and all(map(is_value, cell.split())) for cell in rows[-1])
            spaced = _misfits(words) < _misfits(rows) or (runs and _misfits(words) == 0)
            return WHITESPACE if spaced and (_misfits(words) == 0 or _misfits(rows) > 3) else "\t"
        if separator == ";":
            return separator
        # A comma between digits may be a decimal mark or part of a genotype, and so may a bar.
        bare = [_QUOTED.sub("q", line).replace(separator, ",") for line in lines]
        width = usual_width(rows)
        usual = [line for line, row in zip(bare, rows, strict=True) if len(row) >= min(width, len(rows[0]) + 1) > 1]
        if any(_SEPARATING_COMMA.search(line) for line in usual or bare):
            return separator
        if len(rows[0]) > 1 and not any(" " in line.strip() for line in bare):
            return separator
    return WHITESPACE


def word(cell: str) -> str:
    """A header cell reduced to lower-case letters and digits, for comparing with known names."""
    return re.sub(r"[\W_]", "", cell.lower())


def commonest_spellings(cells: Sequence[str]) -> dict[str, str]:
    """For each label, the commonest of those that differ from it only in case, encoding or a closing full stop."""

    def key(cell: str) -> str:
        return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")

    counts = Counter(cells)
    usual = {key(cell): cell for cell in sorted(sorted(counts, reverse=True), key=counts.__getitem__)}
    return {cell: usual[key(cell)] for cell in counts}


def find_start(rows: Sequence[Sequence[str]], separator: str, header_words: Collection[str]) -> tuple[int, bool | None]:
    """The first row after any titles, and whether it is a header (None where a table of words does not tell)."""
    width = usual_width(rows)
    usual = [row for row in rows if len(row) == width]
    body = usual[len(usual) // 2 :][:20]
    filled = [j for j in range(width) if any(row[j] for row in body)]
    numeric = [j for j in filled[:200] if any(is_value(row[j]) for row in body)]

    def n_values(row: Sequence[str]) -> int:
        return sum(j < len(row) and is_value(row[j]) for j in numeric)

    def is_full(row: Sequence[str]) -> bool:
        count = sum(map(bool, row))
        long_enough = len(row) == width or (separator != WHITESPACE and len(row) > filled[-1])
        return long_enough and count >= max(min(2, len(filled)), len(filled) // 2 + 1 if n_values(row) == 0 else 1)

    start = next((i for i, row in enumerate(rows) if is_full(row)), 0)
    if separator == WHITESPACE or len(filled) == 1:
        # A title can have as many words as the table has columns: the header is the last line before the values.
        last = start
        while last + 1 < len(rows) and not any(map(is_value, rows[last + 1])) and "NA" not in rows[last + 1]:
            last += 1
        if numeric and last - start <= 3 and len(rows[last]) == width and n_values(rows[start]) < len(numeric):
            start = last
    if any(word(cell) in header_words for cell in rows[start][:6]):
        return start, True
    if not numeric:
        return start, None
    named = sum(j < len(rows[start]) and rows[start][j] not in ("", "NA", ".") for j in numeric) - n_values(rows[start])
    return start, named > 0 and (named >= n_values(rows[start]) or len(numeric) < 4)
