"""Writing BGZF, the gzip in independent blocks that tabix and bcftools can index (SAM specification, 4.1)."""

import struct
import zlib
from collections.abc import Iterable
from pathlib import Path

_BLOCK = 0xFF00
_HEAD = bytes.fromhex("1f8b08040000000000ff060042430200")


def _block(text: bytes | bytearray) -> bytes:
    packed = zlib.compress(text, level=1, wbits=-15)
    return _HEAD + struct.pack("<H", len(packed) + 25) + packed + struct.pack("<II", zlib.crc32(text), len(text))


def write_bgzf(path: Path, pieces: Iterable[bytes]) -> None:
    waiting = bytearray()
    with path.open("wb") as file:
        for piece in pieces:
            waiting += piece
            while len(waiting) >= _BLOCK:
                file.write(_block(waiting[:_BLOCK]))
                del waiting[:_BLOCK]
        file.write(_block(waiting) if waiting else b"")
        file.write(_block(b""))  # marks the end
