"""Replacing files so that an interruption leaves the old set or the new, and never a mixture."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_STAGING = ".jaxmix-staging"  # the folder in which a new set is written
_COMMITTED = ".jaxmix-committed"  # that folder once it is whole, until its files are moved out
_OBSOLETE = ".obsolete.json"  # in it, the names of the files to remove


def _sync(path: Path) -> None:
    """Wait until a file, or a folder's list of files, is on the disk."""
    if path.is_dir() and os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It becomes ``path`` only if the block ends without an error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    try:
        yield partial
        _sync(partial)
        partial.replace(path)
        _sync(path.parent)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def replacing_files(directory: Path, obsolete: Sequence[str] = ()) -> Iterator[Path]:
    """Yield an empty folder. Its files then replace their namesakes in ``directory``.

    The ``obsolete`` files that have no successor are removed. One rename commits the set. If the
    process dies after it, ``finish_replacing`` moves what is left.
    """
    directory.mkdir(parents=True, exist_ok=True)
    finish_replacing(directory)
    staging = directory / _STAGING
    shutil.rmtree(staging, ignore_errors=True)
    staging.mkdir()
    try:
        yield staging
        to_remove = [name for name in obsolete if not (staging / name).exists()]
        (staging / _OBSOLETE).write_text(json.dumps(to_remove), encoding="utf-8")
        for path in staging.iterdir():
            _sync(path)
        staging.rename(directory / _COMMITTED)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    finish_replacing(directory)


def listed_files(record: Path) -> list[str]:
    """The ``files`` that a JSON record lists as its own; none if the record cannot be read."""
    finish_replacing(record.parent)
    try:
        return list(json.loads(record.read_text(encoding="utf-8"))["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []


def finish_replacing(directory: Path) -> None:
    """Complete a committed replacement, if there is one."""
    committed = directory / _COMMITTED
    if not committed.is_dir():
        return
    listing = committed / _OBSOLETE
    if listing.exists():
        for name in json.loads(listing.read_text(encoding="utf-8")):
            # Only the last part of a name is used, so nothing outside the folder can be removed.
            (directory / Path(name).name).unlink(missing_ok=True)
        listing.unlink()
    for path in list(committed.iterdir()):
        path.replace(directory / path.name)
        path.unlink(missing_ok=True)  # it stays if both names were links to one file
    committed.rmdir()
    _sync(directory)
