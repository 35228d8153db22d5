"""Random damage to a file's bytes, cells, lines and columns."""

import random
import re

_CELLS = (
    *(b"", b" ", b".", b"-", b"NA", b"nan", b"inf", b"-inf", b"None", b"#", b'"', b"'", b"\\"),
    *(b"0", b"1", b"2", b"-1", b"-9", b"9", b"23", b"24", b"128", b"257", b"0.5", b"1,5", b"1e3"),
    *(b"1e308", b"1e-320", b"2147483648", b"9" * 19, b"9" * 5000, b"-0", b"+1", b"1_0", b"0x1"),
    *(b"X", b"chrX", b"Z", b"id", b"FID", b"IID", b"sex", b"chr", b"pos", b"cM", b"Mb", b"s1"),
    *(b"0/0", b"1", b"|0|1", b"0/", b"./1", b"0/1/1", b"1,2", b"GT", b"GT:GT", b"DP", b"<*>"),
    *("\N{SUPERSCRIPT TWO}".encode(), "\N{ARABIC-INDIC DIGIT THREE}".encode(), b"\xff", b"\x00"),
)
_SEPARATORS = (b"\t", b" ", b",", b";", b":", b"\n", b"\r", b"\t\t", b"")
_BETWEEN_CELLS = re.compile(rb"([\t ,;:=\n])")


def _change_bytes(data: bytes, rng: random.Random) -> bytes:
    place = rng.randrange(len(data) + 1)
    new = rng.randbytes(rng.choice([0, 1, 1, 1, 4]))
    return data[:place] + new + data[place + rng.choice([0, 1, len(new), 20]) :]


def _truncate(data: bytes, rng: random.Random) -> bytes:
    return data[: rng.randrange(len(data) + 1)]


def _change_cell(data: bytes, rng: random.Random) -> bytes:
    """The first lines decide a layout, so they get half of the damage."""
    parts = _BETWEEN_CELLS.split(data)
    place = rng.randrange(min(len(parts), rng.choice([60, len(parts)])))
    is_separator = place % 2 == 1
    parts[place] = rng.choice(_SEPARATORS if is_separator else [*_CELLS, *parts[:40:2]])
    return b"".join(parts)


def _change_lines(data: bytes, rng: random.Random) -> bytes:
    lines = data.split(b"\n")
    first, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    changed = rng.choice(
        [
            lines[:first] + lines[first + 1 :],
            [*lines[:first], lines[other], *lines[first:]],
            lines[1:],
            [*lines[: rng.randrange(4)], b""],
            [lines[0], *[lines[other]] * 5, b""],
            lines[::-1],
        ]
    )
    return b"\n".join(changed)


def _change_column(data: bytes, rng: random.Random) -> bytes:
    separator = max((b"\t", b" ", b","), key=data.count)
    rows = [line.split(separator) for line in data.split(b"\n")]
    width = max(map(len, rows))
    column, other = (rng.randrange(min(width, rng.choice([10, width]))) for _ in range(2))
    change = rng.choice(["remove", "repeat", "swap", "fill"])
    filler = rng.choice(_CELLS)
    for cells in rows[rng.choice([0, 1]) :]:
        if len(cells) <= max(column, other):
            continue
        if change == "remove":
            del cells[column]
        elif change == "repeat":
            cells.insert(column, cells[other])
        elif change == "swap":
            cells[column], cells[other] = cells[other], cells[column]
        else:
            cells[column] = filler
    return b"\n".join(map(separator.join, rows))


_CHANGES = (_change_bytes, _truncate, _change_cell, _change_lines, _change_column)
_TEXT_WEIGHTS = (2, 1, 8, 3, 4)
_BINARY_WEIGHTS = (8, 1, 1, 0, 0)


def damaged(data: bytes, rng: random.Random) -> bytes:
    weights = _BINARY_WEIGHTS if b"\0" in data or not data.isascii() else _TEXT_WEIGHTS
    for change in rng.choices(_CHANGES, weights, k=rng.choice([1, 1, 2, 3, 6])):
        data = change(data, rng)
    return data
