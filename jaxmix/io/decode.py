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
import re
import zlib
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import IO, cast

from jaxmix.data import InputError

FilePath = str | PathLike[str]
Line = tuple[int, str]  # its number, from 1, and its text

MAX_LINE_LENGTH = 2**25  # characters; a file with no line ends must not fill the memory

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
_READ_ERRORS = (EOFError, OSError, UnicodeDecodeError, zlib.error, lzma.LZMAError)


def require_file(path: FilePath) -> Path:
    file = Path(path)
    if file.is_dir():
        raise InputError("this is a folder; give a file", path)
    if not file.exists():
        raise InputError("there is no such file; check the name and the working directory", path)
    return file


def _open_decompressed(path: FilePath) -> IO[bytes]:
    """The contents tell the compression, and the name does not matter."""
    if not require_file(path).is_file():
        raise InputError(
            "this is a pipe or a device, which cannot be read twice; save it as a file", path
        )
    with open(path, "rb") as stream:
        magic = stream.read(len(_XZ))
    if magic.startswith(_GZIP):
        return cast(IO[bytes], gzip.open(path))
    if _BZIP2.match(magic):
        return bz2.open(path)
    if magic == _XZ:
        return lzma.open(path)
    return open(path, "rb")


def _unreadable(path: FilePath, error: Exception) -> InputError:
    if isinstance(error, PermissionError):
        return InputError("you have no permission to read this file", path)
    return InputError(f"the file is truncated or damaged ({error}); copy or export it again", path)


def first_bytes(path: FilePath, count: int = 4096) -> bytes:
    """The start of a file's contents, after any decompression."""
    try:
        with _open_decompressed(path) as stream:
            return stream.read(count)
    except _READ_ERRORS as error:
        raise _unreadable(path, error) from None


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
    """Numbered lines without their ends.

    A line that is not UTF-8 is read as Windows-1252, and the first such adds to ``warnings``.
    """
    encoding = _encoding(path)
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    number = 0
    has_warned = False
    try:
        with io.TextIOWrapper(_open_decompressed(path), encoding=encoding, errors=errors) as stream:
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
                yield number, line.rstrip(_LINE_END)
    except _READ_ERRORS as error:
        raise _unreadable(path, error) from None
