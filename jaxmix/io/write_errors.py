"""One line for a write that fails: the folder, the cause, and what to do."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RUN_AGAIN = "run again"
RESUME = "run again with --resume, which goes on from the last checkpoint that could be written"

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def cause_of(error: OSError) -> str:
    """The system's own few words, without those that a library or ``writing_to`` has added."""
    return os.strerror(error.errno) if error.errno else str(error)


@contextmanager
def writing_to(folder: Path, then: str = RUN_AGAIN) -> Iterator[None]:
    """Reword an ``OSError``. It keeps its number, and so its class, such as ``PermissionError``.

    ``then`` is what to do once the cause is mended. Of nested blocks the outermost has the last word.
    """
    try:
        yield
    except OSError as error:
        message = (
            f"could not write to {folder}: {cause_of(error)}. Earlier results are intact; "
            f"{_mend(error)}, then {then}"
        )
        reworded = OSError(error.errno, message) if error.errno else OSError(message)
        raise reworded from error


def _mend(error: OSError) -> str:
    if error.errno in _NO_ROOM:
        return "make room"
    if error.errno == errno.EFBIG:
        return "raise the limit on a file's size (ulimit -f)"
    return "see that the folder can be written to"
