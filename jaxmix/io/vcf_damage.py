"""Saying what is wrong with a VCF or BCF file, where htslib reads on or gives no cause."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxmix.data import InputError
from jaxmix.data.checks import check_unique
from jaxmix.io.decode import MAX_EMPTY_LINES, first_bytes, open_decompressed, read_lines
from jaxmix.io.source import blame_file

AGAIN = "copy or export it again"
MAX_HEADER_BYTES = 200_000_000  # which is some five million contigs

VCF_MAGIC = (b"##fileformat=VCF", b"BCF")
FIXED_FIELDS = 9  # CHROM to FORMAT, before the samples

_USUAL_HEADER_BYTES = 1_000_000
_BYTES_COUNTED = 4_000_000  # of the first records, whose columns are counted
_OTHER_COMPRESSION = {b"\xfd7zXZ": "xz", b"BZh": "bzip2", b"\x28\xb5\x2f\xfd": "zstd"}
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_CALL = re.compile(r"([0-9]{1,9}|\.)([/|]([0-9]{1,9}|\.))*")
_STRIP_PHASE_MARKS = r"sed -E '/^#/! s/\t[|/]/\t/g'"


def is_bcf(path: Path) -> bool:
    return first_bytes(path, 3) == b"BCF"


def check_start(path: Path) -> None:
    """htslib goes by the contents, and ends the process on some that it knows but cannot read."""
    start = first_bytes(path, 16)
    with path.open("rb") as stream:
        as_stored = stream.read(8)
    for magic, program in _OTHER_COMPRESSION.items():
        if as_stored.startswith(magic):
            raise InputError(
                f"a VCF that is compressed with {program} is not read; decompress it, or compress "
                "it with bgzip",
                path,
            )
    if not start.startswith(VCF_MAGIC):
        raise damaged_header(path)


def _first_records(path: Path) -> Iterator[tuple[int, bytes]]:
    """The numbers and texts of a VCF's lines, from its header's end to ``_BYTES_COUNTED``."""
    # Other damage is named when htslib comes to it.
    with suppress(EOFError, OSError, zlib.error), open_decompressed(path) as contents:
        number = 0
        n_bytes = 0
        in_header = True
        while n_bytes < _BYTES_COUNTED and (line := contents.readline(MAX_HEADER_BYTES)):
            number += 1
            if in_header:
                in_header = line.startswith(b"##")
            else:
                n_bytes += len(line)
                yield number, line


def check_no_extra_calls(path: Path, n_people: int) -> None:
    """htslib ignores them, so if the header lacks a name, those after it get others' calls."""
    if is_bcf(path):
        return
    for number, line in _first_records(path):
        n_calls = line.rstrip().count(b"\t") + 1 - FIXED_FIELDS
        if n_calls > n_people:
            raise InputError(
                f"it has {n_calls:,} calls, but the #CHROM line names {n_people:,} samples; give "
                f"each column its name, or {AGAIN}",
                path,
                number,
            )


def _last_line_is_cut(tail: bytes, n_people: int) -> bool:
    """Whether the end of a plain VCF, if it lacks a line end, also lacks part of its record."""
    if tail.endswith(b"\n") or b"\n" not in tail:
        return False
    fields = tail.rsplit(b"\n", 1)[-1].split(b"\t")
    last_call = fields[-1]
    is_whole_call = len(last_call) >= len(b"0/0") and not last_call.endswith((b"/", b"|"))
    return len(fields) != FIXED_FIELDS + n_people or not is_whole_call


def check_not_truncated(path: Path, n_people: int) -> None:
    """htslib reads a file that was cut short as far as it goes, and only logs the fact."""
    longer_than_a_line = 200 * (n_people + 100)
    with path.open("rb") as stream:
        start = stream.read(16)
        size = stream.seek(0, os.SEEK_END)
        stream.seek(max(size - longer_than_a_line, 0))
        tail = stream.read()
    is_bgzf = start[12:14] == b"BC"
    if is_bgzf and not tail.endswith(_BGZF_END):
        raise InputError(f"the file is truncated (it lacks bgzip's closing block); {AGAIN}", path)
    if start.startswith(b"##") and _last_line_is_cut(tail, n_people):
        raise InputError(f"the file is truncated (its last line is incomplete); {AGAIN}", path)


def check_header_size(path: Path) -> None:
    """htslib holds a header whole, however far a compressed file expands."""
    if b"\n#CHROM" in first_bytes(path, _USUAL_HEADER_BYTES):
        return
    start = first_bytes(path, MAX_HEADER_BYTES)
    if len(start) == MAX_HEADER_BYTES and b"\n#CHROM" not in start:
        raise InputError(
            f"no #CHROM line comes within the limit of {MAX_HEADER_BYTES // 10**6} MB; remove the "
            "header's lines that are not needed, such as those of contigs",
            path,
        )


def check_empty_lines(count: int, path: Path) -> None:
    if count > MAX_EMPTY_LINES:
        raise InputError(
            f"it is over the limit of {MAX_EMPTY_LINES:,} empty lines; remove them", path
        )


@contextmanager
def requiring_utf8(path: Path) -> Iterator[None]:
    """cyvcf2 decodes each field only when it is asked for."""
    try:
        yield
    except UnicodeDecodeError as error:
        text = error.object[max(error.start - 20, 0) : error.end + 20].decode(errors="replace")
        raise InputError(f"{text!r} is not UTF-8, as a VCF must be; {AGAIN}", path) from None


def damaged_header(path: Path) -> InputError:
    """htslib refuses a header with a repeated ID without saying why."""
    if not is_bcf(path):
        for number, line in read_lines(path, warnings=[]):
            if not line.startswith("##"):
                ids = line.split("\t")[FIXED_FIELDS:]
                check_unique(ids, "sample ID", blame_file(path, number))
                break
    return InputError(
        "the VCF header is damaged or truncated: it must be plain UTF-8, start with "
        f"##fileformat and end with a tab-separated #CHROM line; {AGAIN}",
        path,
    )


def _fault_in_calls(fields: list[str], ids: list[str]) -> str | None:
    place = f"{fields[0][:30]}:{fields[1][:30]}"
    cells = fields[FIXED_FIELDS:]
    if len(cells) < len(ids):
        return (
            f"the file is damaged at {place}, which has calls for {len(cells):,} of its "
            f"{len(ids):,} samples; {AGAIN}"
        )
    if fields[FIXED_FIELDS - 1].split(":")[0] != "GT":
        return None
    for person, cell in zip(ids, cells, strict=False):
        call = cell.split(":")[0]
        if _CALL.fullmatch(call):
            continue
        if call[:1] in ("|", "/") and _CALL.fullmatch(call[1:]):
            return (
                f"the call {call} of {person} at {place} starts with a phase mark, as VCF 4.4 "
                f"allows, and those are not read; remove them with {_STRIP_PHASE_MARKS}"
            )
        return (
            f"{call[:30]!r} of {person} at {place} is not a call; write the numbers of its alleles, "
            "as 0/1, or ./. if it is missing"
        )
    return None


def _fault_in_text(path: Path, after: tuple[str, int] | None) -> InputError | None:
    """Look for the cause in the records that follow the last place that htslib could read."""
    ids: list[str] = []
    prefix = None if after is None else f"{after[0]}\t{after[1]}\t"
    reached = after is None
    for number, line in read_lines(path, warnings=[]):
        if line.startswith("#"):
            ids = line.split("\t")[FIXED_FIELDS:]
            continue
        at_that_place = prefix is not None and line.startswith(prefix)
        reached |= at_that_place
        fields = line.split("\t") if reached else []
        if len(fields) >= FIXED_FIELDS and (fault := _fault_in_calls(fields, ids)):
            return InputError(fault, path, number)
        if reached and not at_that_place:
            break
    return None


def damaged_record(path: Path, after: tuple[str, int] | None) -> InputError:
    """``after`` is the contig and position of the last record that could be read, if any could."""
    if after is not None and not after[0].strip():
        return InputError("there are empty lines, which a VCF may not have; remove them", path)
    fault = None if is_bcf(path) else _fault_in_text(path, after)
    if fault is not None:
        return fault
    place = "its first record" if after is None else f"the record after {after[0]}:{after[1]}"
    return InputError(f"the file is truncated or damaged at {place}; {AGAIN}", path)
