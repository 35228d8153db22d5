"""Writing netCDF files without letting HDF5 see a write fail.

After a failed write HDF5 cannot close its file, and the process ends in a segmentation fault.
"""

from __future__ import annotations

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr


def write_netcdf(arrays: xr.Dataset | xr.DataTree, path: Path) -> None:
    """The file is made in memory, so that Python does the writing."""
    # No view of the contents may outlive a failed write, as the one in ``Path.write_bytes`` does in
    # the traceback. Python 3.13 would print an error when it collected their buffer.
    with arrays.to_netcdf(engine="h5netcdf") as contents, path.open("wb") as stream:
        stream.write(contents)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C to the end of the block. Within a ``ShieldedFile`` it would fail a write."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield  # no Python code would be interrupted
        return
    received = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            signal.raise_signal(signal.SIGINT)


class ShieldedFile(io.FileIO):
    """A file for HDF5 that is too large to be made in memory, and whose writes seem never to fail.

    From the first failure on, what is written is held in memory, where HDF5 can read it back and
    so close in good order. Call ``check`` after each large write, so that little is held, and
    make every call of HDF5 ``uninterrupted``.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self._failure: OSError | None = None
        self._held: list[tuple[int, bytes]] = []  # each with its offset in the file

    def check(self) -> None:
        """Raise the failure that HDF5 was spared, if there was one."""
        if self._failure is not None:
            raise self._failure

    def write(self, buffer: Any) -> int:
        data = memoryview(buffer).cast("B")
        start = self.tell()
        n_written = 0
        with self._noting_failure():
            while self._failure is None and n_written < len(data):
                n_written += super().write(data[n_written:])
        if self._failure is not None:
            self._held.append((start, bytes(data)))
            self.seek(start + len(data))
        return len(data)

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        start = self.tell()
        stop = start + len(target)
        n_read = super().readinto(target) or 0
        target[n_read:] = bytes(len(target) - n_read)  # HDF5 expects zeros beyond the end
        for offset, data in self._held:
            first = max(start, offset)
            last = min(stop, offset + len(data))
            if first < last:
                target[first - start : last - start] = data[first - offset : last - offset]
        self.seek(stop)
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_failure():
            super().truncate(size)
        return self.tell() if size is None else size

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Without its traceback, whose frames point to memory that HDF5 will free.
            self._failure = self._failure or error.with_traceback(None)
