"""The lines of a text file, whatever its compression, encoding and line ends; and the rows of a workbook."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import IO, Any

from jaxmix.data import InputError

FilePath = str | PathLike[str]

MAX_LINE_LENGTH = 2**25

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans(
    {"\ufeff": "", "\u200b": "", "\u2060": "", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u201c": '"', "\u201d": '"'}
)
_UNDECODED = re.compile("[\udc80-\udcff]")


def require_file(path: FilePath) -> Path:
    file = Path(path)
    if file.is_dir():
        raise InputError("this is a folder; give a file", path)
    if not file.exists():
        raise InputError("there is no such file; check the name and the working directory", path)
    return file


def first_bytes(path: FilePath, count: int = 4096) -> bytes:
    """The start of a file's contents, after any decompression."""
    try:
        with _open(path) as stream:
            return stream.read(count)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise _unreadable(path, error) from None


def _unreadable(path: FilePath, error: Exception) -> InputError:
    if isinstance(error, PermissionError):
        return InputError("you have no permission to read this file", path)
    return InputError(f"the file is truncated or damaged ({error}); copy or export it again", path)


def _open(path: FilePath) -> Any:
    if not require_file(path).is_file():
        raise InputError("this is a pipe or a device, which cannot be read twice; save it as a file", path)
    with open(path, "rb") as stream:
        magic = stream.read(6)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    if re.match(rb"BZh[1-9]1A", magic):
        return bz2.open(path)
    return lzma.open(path) if magic == b"\xfd7zXZ\x00" else open(path, "rb")


def _encoding(start: bytes, path: FilePath) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old Excel workbook (.xls); save it as .xlsx or as CSV", path)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        raise InputError("this file is compressed with zstd; decompress it first", path)
    if b"\0" not in start:
        return "utf-8"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    raise InputError("this is a binary file where a text table is expected", path)


def read_lines(path: FilePath, warnings: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines without their ends. Bytes that are not UTF-8 are read as Windows-1252, with a warning."""
    encoding = _encoding(first_bytes(path), path)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    number, guessed = 0, False
    try:
        stream: IO[str]
        with io.TextIOWrapper(_open(path), encoding=encoding, errors=errors) as stream:
            while line := stream.readline(MAX_LINE_LENGTH + 1):
                number += 1
                if len(line) > MAX_LINE_LENGTH:
                    message = f"the line is over the limit of {MAX_LINE_LENGTH:,} characters; use PLINK or VCF files"
                    raise InputError(message, path, number)
                if not line.isascii():
                    if _UNDECODED.search(line):
                        line = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
                        if not guessed:
                            warnings.append(
                                f"{path}, line {number}: not UTF-8, so read as Windows-1252; "
                                "if names look wrong, save the file as UTF-8."
                            )
                        guessed = True
                    line = line.translate(_TYPOGRAPHY)
                yield number, line.rstrip("\n\x1a\0")
    except (EOFError, OSError, UnicodeDecodeError, zlib.error, lzma.LZMAError) as error:
        raise _unreadable(path, error) from None


def is_workbook(path: FilePath) -> bool:
    return first_bytes(path, 4) == b"PK\x03\x04"


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value).translate(_TYPOGRAPHY).strip()


def workbook_rows(path: FilePath, warnings: list[str]) -> list[tuple[int, list[str]]]:
    """The numbered rows of the largest visible sheet of an xlsx file, all of one length."""
    import openpyxl

    sheets = {}
    try:
        with open(path, "rb") as stream:
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = [(n, [_cell_text(cell) for cell in row]) for n, row in enumerate(sheet.iter_rows(), 1)]
                if sheet.sheet_state == "visible" and (filled := [(n, row) for n, row in rows if any(row)]):
                    sheets[sheet.title] = filled
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError, OSError):
        raise InputError("this is not a whole xlsx workbook; save it again as .xlsx or as CSV", path) from None
    if not sheets:
        return []
    title = max(sheets, key=lambda name: len(sheets[name]))
    if len(sheets) > 1:
        warnings.append(f"{path} has {len(sheets)} sheets; the longest, {title!r}, was read.")
    width = max(len(row) for _, row in sheets[title])
    return [(number, row + [""] * (width - len(row))) for number, row in sheets[title]]
