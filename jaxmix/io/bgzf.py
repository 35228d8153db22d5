"""Writing BGZF, the gzip in independent blocks that tabix and bcftools can index.

The format is in section 4.1 of the SAM specification.

It is written here because no library that we already need can do it: cyvcf2 writes only VCF records
that it has parsed. pysam's ``BGZFile`` at level 1 serves as well, but would add 14 MB and a second
htslib to replace two short functions. Biopython's ``Bio.bgzf`` is larger still, and raises on data
that do not compress. The bgzip package took 80 times as long as this, for a file of half the size.
"""

import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

_TEXT_A_BLOCK = 0xFF00  # bytes, as in htslib: even text that does not compress fits in 64 KiB
# A gzip header with one extra field, "BC". Its value, the block's size less 1, follows.
_HEADER = bytes.fromhex("1f8b08040000000000ff060042430200")
_RAW_DEFLATE = -15  # zlib's code for no header or trailer of its own


def _block(text: bytes | bytearray) -> bytes:
    compressed = zlib.compress(text, level=1, wbits=_RAW_DEFLATE)
    trailer = struct.pack("<II", zlib.crc32(text), len(text))
    size = len(_HEADER) + struct.calcsize("<H") + len(compressed) + len(trailer)
    return _HEADER + struct.pack("<H", size - 1) + compressed + trailer


def write_bgzf(path: Path, pieces: Iterable[bytes]) -> None:
    """Write the pieces end to end, holding little more than one at a time."""
    waiting = bytearray()
    with path.open("wb") as file:
        for piece in pieces:
            waiting += piece
            while len(waiting) >= _TEXT_A_BLOCK:
                file.write(_block(waiting[:_TEXT_A_BLOCK]))
                del waiting[:_TEXT_A_BLOCK]
        if waiting:
            file.write(_block(waiting))
        file.write(_block(b""))  # an empty block marks the end
