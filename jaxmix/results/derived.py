"""What was made from a fit and saved in its folder or below: peaks, predictions and the like.

Each names its fit by the digest "from_fit", so that it is never taken for another fit's.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxmix.io.atomic import listed_files
from jaxmix.results.previous import MARKER, is_previous
from jaxmix.results.run_record import RECORD, REPORT, checksum, record_or_empty

ANCESTRY_RECORD = ".jaxmix-ancestry.json"  # lists the files of local ancestry beside it
_ANCESTRY_FILES = "local_ancestry.*"

_DEEPEST = 3  # levels of subfolders, as in peaks/m51/previous-1


class Derived(NamedTuple):
    folder: Path
    files: list[Path]  # only those that are known to be jaxmix's, and not the user's
    from_fit: str | None  # None if it does not say


def find_derived(directory: Path) -> Iterator[Derived]:
    """All that is in or under ``directory``, but for what belongs to a fit in a subfolder."""
    for name, subfolders, _ in os.walk(directory):
        folder = Path(name)
        depth = len(folder.relative_to(directory).parts)
        run = record_or_empty(folder / RECORD) if depth else {}
        if run.get("analysis") == "fit" or (depth == 1 and is_previous(folder)):
            subfolders.clear()
            continue
        subfolders[:] = [sub for sub in sorted(subfolders) if depth < _DEEPEST and sub[0] != "."]

        if run.get("analysis") in ("peak", "predict") or _read_the_fit_in(directory, run):
            files = [RECORD, REPORT, MARKER, *listed_files(folder / RECORD)]
            yield Derived(folder, _existing(folder, files), run.get("from_fit"))
        ancestry = record_or_empty(folder / ANCESTRY_RECORD)
        if ancestry:
            files = [ANCESTRY_RECORD, *listed_files(folder / ANCESTRY_RECORD)]
            yield Derived(folder, _existing(folder, files), ancestry.get("from_fit"))
        elif depth and any(folder.glob(_ANCESTRY_FILES)):  # from the first release, or a copy
            yield Derived(folder, [], None)


def _read_the_fit_in(directory: Path, run: Mapping[str, Any]) -> bool:
    """An analysis that was given ``--fit`` has that fit's record among its inputs."""
    inputs = run.get("inputs")
    if not isinstance(inputs, dict):
        return False
    record = (directory / RECORD).resolve()
    return any(
        Path(name).resolve() == record or digest == checksum(record)
        for name, digest in inputs.items()
        if Path(name).name == RECORD
    )


def _existing(folder: Path, names: list[str]) -> list[Path]:
    return [folder / name for name in names if (folder / name).is_file()]


def enclosing_fit(directory: Path) -> Path | None:
    """The nearest folder of a fit in which ``find_derived`` would look at ``directory``."""
    directory = directory.resolve()
    for folder in (directory, *directory.parents[:_DEEPEST]):
        if record_or_empty(folder / RECORD).get("analysis") == "fit":
            return folder
    return None


def stray_warnings(directory: Path, run: Mapping[str, Any]) -> list[str]:
    """For a saved result that lies under the folder of a fit from which it was not made."""
    folder = enclosing_fit(directory) if "from_fit" in run else None
    if folder is None:
        return []
    fit_there = record_or_empty(folder / RECORD).get("digests", {}).get("fit")
    if fit_there in (None, run["from_fit"]):
        return []
    return [f"this was made from another fit than the one that is now in {folder}"]
