"""Replacing files so that an interruption leaves the old set or the new, and never a mixture."""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from jaxmix.io.write_errors import writing_to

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
    partial = path.with_name(f".partial-{path.name}")
    with writing_to(path.parent):
        path.parent.mkdir(parents=True, exist_ok=True)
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

    The ``obsolete`` files that have no successor are removed, with any subfolder that this empties.
    That list is read at the end, so the block may add to it. One rename commits the set. If the
    process dies after it, ``finish_replacing`` moves what is left.
    """
    with writing_to(directory), _sole_writer(directory):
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


@contextmanager
def _sole_writer(directory: Path) -> Iterator[None]:
    """Make the folder, and wait for any other run that is writing a set of files there.

    Where the system has no locks on folders, nobody waits.
    """
    directory.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(directory, os.O_RDONLY)
            held.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name. On one file system that takes no more space."""
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
        _sync(target)


def listed_files(record: Path) -> list[str]:
    """The ``files`` beside it that a JSON record lists as its own; none if it cannot be read."""
    finish_replacing(record.parent)
    try:
        return [Path(name).name for name in json.loads(record.read_text(encoding="utf-8"))["files"]]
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
            _remove(directory, name)
        listing.unlink()
    for path in list(committed.iterdir()):
        path.replace(directory / path.name)
        path.unlink(missing_ok=True)  # it stays if both names were links to one file
    committed.rmdir()
    _sync(directory)


def _remove(directory: Path, name: str) -> None:
    """Remove a file, and the subfolders that this empties. Nothing outside the folder is touched."""
    directory = directory.resolve()
    path = directory / name
    folder = path.parent.resolve()
    if not folder.is_relative_to(directory) or (path.is_dir() and not path.is_symlink()):
        return
    path.unlink(missing_ok=True)
    with suppress(OSError):  # it is not empty
        while folder != directory:
            folder.rmdir()
            folder = folder.parent
