"""The lines of a text file, whatever its compression, encoding and line ends.

The encoding follows a fixed rule, and is not guessed from the letters. charset-normalizer reads
UTF-8 and UTF-16 as well as this does, but a table has too few accents for its statistics: it took
Windows-1252 for Windows-1250, and so changed the names Muñoz, Søren and Hélène without a word.
"""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from jaxmix.data import InputError

FilePath = str | PathLike[str]
Line = tuple[int, str]  # its number, from 1, and its text

MAX_LINE_LENGTH = 2**25  # characters; a file with no line ends must not fill the memory
# Empty lines and comments may outnumber the other lines by this many, which is more than all the
# rows that a spreadsheet can export.
MAX_EMPTY_LINES = 1_100_000
# No stretch of this many bytes may expand by more than its format's limit. Tables shrink by 3 to 50
# times; a file that repeats one line shrinks by over 300 with gzip, and by thousands otherwise.
STRETCH_BYTES = 32_000_000
MAX_GZIP_EXPANSION = 200  # zip archives use the same method
MAX_OTHER_EXPANSION = 1000  # bzip2 and xz

# How files of each kind begin.
_GZIP = b"\x1f\x8b"
_BZIP2 = re.compile(rb"BZh[1-9]1A")
_XZ = b"\xfd7zXZ\x00"
_ZIP = b"PK\x03\x04"
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "this is an old Excel workbook (.xls); save it as .xlsx or as CSV",
    b"\x28\xb5\x2f\xfd": "this file is compressed with zstd; decompress it first",
}
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

# What word processors and spreadsheets put in place of plain characters.
PLAIN_TYPOGRAPHY = str.maketrans(
    {
        "\N{ZERO WIDTH NO-BREAK SPACE}": "",  # the byte-order mark
        "\N{ZERO WIDTH SPACE}": "",
        "\N{WORD JOINER}": "",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{THIN SPACE}": " ",
        "\N{LEFT DOUBLE QUOTATION MARK}": '"',
        "\N{RIGHT DOUBLE QUOTATION MARK}": '"',
    }
)
_UNDECODED = re.compile("[\udc80-\udcff]")  # what "surrogateescape" makes of bad bytes
_LINE_END = "\n\x1a\0"  # with DOS's end-of-file mark, and padding
_EMPTY_ROW = ' \t\v\f,;|"'  # what a row with no values is made of
READ_ERRORS = (EOFError, OSError, UnicodeDecodeError, zlib.error, lzma.LZMAError)


def require_file(path: FilePath) -> Path:
    file = Path(path)
    # Unlike Path's own methods, these two take a name that is too long for one that is absent.
    if os.path.isdir(file):
        raise InputError("this is a folder; give a file", path)
    if not os.path.exists(file):
        raise InputError("there is no such file; check the name and the working directory", path)
    return file


class _LimitedExpansion(io.RawIOBase):
    """A compressed file's contents, each stretch of which is checked before any of it is parsed."""

    def __init__(self, contents: IO[bytes], file: IO[bytes], limit: int, path: FilePath) -> None:
        self._contents = contents
        self._file = file
        self._limit = limit
        self._path = path
        # A reader that only wants the first lines does not wait for a whole stretch.
        self._stretch = io.BytesIO(contents.read(STRETCH_BYTES // 128))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stretch.readinto(buffer)
        if count:
            return count
        self._stretch = io.BytesIO(self._next_stretch())
        return self._stretch.readinto(buffer)

    def _next_stretch(self) -> bytes:
        start = self._file.tell()
        stretch = self._contents.read(STRETCH_BYTES)
        n_compressed = self._file.tell() - start
        if len(stretch) == STRETCH_BYTES and len(stretch) > self._limit * n_compressed:
            raise InputError(
                f"it expands by more than the limit of {self._limit:,} times its size, as a file of "
                "empty or repeated lines does; remove them, or decompress it first",
                self._path,
            )
        return stretch


def _decompressor(magic: bytes) -> ModuleType | None:
    if magic.startswith(_GZIP):
        return gzip
    if _BZIP2.match(magic):
        return bz2
    return lzma if magic == _XZ else None


@contextmanager
def open_decompressed(path: FilePath, *, limited: bool = False) -> Iterator[IO[bytes]]:
    """The contents tell the compression, and the name does not matter."""
    if not require_file(path).is_file():
        raise InputError(
            "this is a pipe or a device, which cannot be read twice; save it as a file", path
        )
    with open(path, "rb") as file:
        magic = file.read(len(_XZ))
        file.seek(0)
        decompressor = _decompressor(magic)
        if decompressor is None:
            yield file
            return
        limit = MAX_GZIP_EXPANSION if decompressor is gzip else MAX_OTHER_EXPANSION
        with decompressor.open(file) as contents:
            if limited:
                yield io.BufferedReader(_LimitedExpansion(contents, file, limit, path))
            else:
                yield contents


def unreadable(path: FilePath, error: Exception) -> InputError:
    if isinstance(error, PermissionError):
        return InputError("you have no permission to read this file", path)
    return InputError(f"the file is truncated or damaged ({error}); copy or export it again", path)


def first_bytes(path: FilePath, count: int = 4096) -> bytes:
    """The start of a file's contents, after any decompression."""
    try:
        with open_decompressed(path) as stream:
            return stream.read(count)
    except READ_ERRORS as error:
        raise unreadable(path, error) from None


def is_workbook(path: FilePath) -> bool:
    """Whether this is a zip archive, as an xlsx workbook is."""
    return first_bytes(path, len(_ZIP)) == _ZIP


def _encoding(path: FilePath) -> str:
    start = first_bytes(path)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for magic, refusal in _NOT_READ.items():
        if start.startswith(magic):
            raise InputError(refusal, path)
    if b"\0" not in start:
        return "utf-8"
    # In UTF-16 that is mostly ASCII, nearly every second byte is 0 and hardly any other is.
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer_zeros, more_zeros = sorted([even_zeros, odd_zeros])
    if more_zeros > 0.4 * len(start) and fewer_zeros < 0.02 * len(start):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    raise InputError("this is a binary file where a text table is expected", path)


def read_lines(path: FilePath, warnings: list[str]) -> Iterator[Line]:
    """Numbered lines without their ends, within the limits that this module states.

    A line that is not UTF-8 is read as Windows-1252, and the first such adds to ``warnings``.
    """
    encoding = _encoding(path)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    number = 0
    n_empty = 0
    has_warned = False
    try:
        with (
            open_decompressed(path, limited=True) as contents,
            io.TextIOWrapper(contents, encoding=encoding, errors=errors) as stream,
        ):
            while line := stream.readline(MAX_LINE_LENGTH + 1):
                number += 1
                if len(line) > MAX_LINE_LENGTH:
                    cause = f"the line is over the limit of {MAX_LINE_LENGTH:,} characters"
                    raise InputError(f"{cause}; use PLINK or VCF files", path, number)
                if not line.isascii():
                    if _UNDECODED.search(line):
                        line = line.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
                        if not has_warned:
                            warnings.append(
                                f"{path}, line {number}: not UTF-8, so read as Windows-1252; "
                                "if names look wrong, save the file as UTF-8."
                            )
                            has_warned = True
                    line = line.translate(PLAIN_TYPOGRAPHY)
                line = line.rstrip(_LINE_END)
                if line.lstrip(_EMPTY_ROW)[:1] in ("", "#"):
                    n_empty += 1
                    n_full = number - n_empty
                    if n_empty - n_full > MAX_EMPTY_LINES:
                        cause = (
                            f"it is over the limit of {MAX_EMPTY_LINES:,} empty lines and comments"
                        )
                        raise InputError(f"{cause}; remove them", path, number)
                yield number, line
    except READ_ERRORS as error:
        raise unreadable(path, error) from None
