"""A copy of an xlsx archive that is quick to parse, or a quick refusal.

openpyxl takes microseconds over each element of XML, whether or not it holds anything, and a column
that was formatted to the foot of a sheet has a million. So they are cut out of the bytes first.
"""

import io
import re
import zipfile
from typing import IO

from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.io import decode
from jaxmix.io.decode import FilePath

MAX_WORKBOOK_BYTES = 500_000_000  # expanded; a million rows of ten columns take less
# The tags of XML that a workbook may have beyond those that its values account for.
MAX_IDLE_TAGS = 1_000_000
_TAGS_A_VALUE = 20  # with its cell, its row, a formula and a shared string

SAVE_AS_CSV = "save the table alone as CSV"

_CHUNK_BYTES = 4_000_000
_MANIFEST = "[Content_Types].xml"
_HOLDS_NO_CELLS = re.compile(
    r"xl/(calcChain|charts|comments|drawings|embeddings|externalLinks|media|model|pivot|vbaProject)"
)
_VALUE = re.compile(rb"[<:](?:v>[^<]|v xml|is><[^/])")

# A cell or row without the attribute r takes its place from the one before, which must then stay.
# Whatever these patterns miss, as at the edge of a chunk, is only slower to read.
_EMPTY_CELL = rb'<c r="[^<>]*(?:/>|>(?:<v ?/>|<v></v>)?</c>)'
_EMPTY_ROW = rb'<row r="[^<>]*(?:/>|></row>)'
_EMPTY_CELLS = re.compile(rb"%b(?:%b){0,999}(?=<c r=|</row>)" % (_EMPTY_CELL, _EMPTY_CELL))
_EMPTY_ROWS = re.compile(rb"%b(?:%b){0,999}(?=<row r=|</sheetData>)" % (_EMPTY_ROW, _EMPTY_ROW))


def _check_sizes(parts: list[zipfile.ZipInfo], path: FilePath) -> None:
    """The sizes that an archive declares can be trusted, since ``zipfile`` reads no further."""
    expanded = sum(part.file_size for part in parts)
    if expanded > MAX_WORKBOOK_BYTES:
        cause = f"it expands to {expanded:,} bytes, but the limit is {MAX_WORKBOOK_BYTES:,}"
        raise InputError(f"{cause}; {SAVE_AS_CSV}", path)
    limit = decode.MAX_GZIP_EXPANSION
    if expanded > max(decode.STRETCH_BYTES, limit * sum(part.compress_size for part in parts)):
        cause = f"it expands by more than the limit of {limit} times its size"
        raise InputError(f"{cause}; {SAVE_AS_CSV}", path)


def lean_copy(path: FilePath) -> IO[bytes]:
    """The workbook in memory, without its empty cells, pictures and caches."""
    copy = io.BytesIO()
    n_tags = 0
    n_values = 0
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as lean:
        if _MANIFEST not in archive.namelist():
            raise InputError(
                f"this is a zip archive of {some(archive.namelist(), 3) or 'nothing'}, and not an "
                "xlsx workbook; unpack it, or save the table as .xlsx or as CSV",
                path,
            )
        names = dict.fromkeys(archive.namelist())
        parts = [archive.getinfo(name) for name in names if not _HOLDS_NO_CELLS.match(name)]
        _check_sizes(parts, path)
        for part in parts:
            with archive.open(part) as source, lean.open(part.filename, "w") as target:
                while chunk := source.read(_CHUNK_BYTES):
                    chunk = _EMPTY_CELLS.sub(b"", chunk)
                    chunk = _EMPTY_ROWS.sub(b"", chunk)
                    n_tags += chunk.count(b"<")
                    n_values += len(_VALUE.findall(chunk))
                    target.write(chunk)
    if n_tags > MAX_IDLE_TAGS + _TAGS_A_VALUE * n_values:
        raise InputError(
            f"its empty cells, unused text and formatting are over the limit of {MAX_IDLE_TAGS:,} "
            f"XML tags; {SAVE_AS_CSV}",
            path,
        )
    return copy
