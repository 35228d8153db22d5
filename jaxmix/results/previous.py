"""The subfolders previous-1, previous-2 and so on, in which replaced results are kept."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from jaxmix.io.atomic import link_or_copy
from jaxmix.results.run_record import record_or_empty, write_record

MOST_KEPT = 3
# Lists the files that may be dropped. A folder without it, or of another name, is the user's.
MARKER = "set-aside.json"

_NAME = re.compile(r"previous-([0-9]+)")


def is_previous(folder: Path) -> bool:
    return _NAME.fullmatch(folder.name) is not None


def _by_number(directory: Path) -> dict[int, Path]:
    """Oldest first."""
    matches = (_NAME.fullmatch(path.name) for path in directory.iterdir())
    return dict(sorted((int(match[1]), directory / match[0]) for match in matches if match))


def next_name(directory: Path) -> str:
    """Numbers only rise, so that a folder that a message has named never holds another result."""
    return f"previous-{max(_by_number(directory), default=0) + 1}"


def fill(folder: Path, files: Mapping[str, Path], study: str | None) -> None:
    """Give ``folder`` these files under these names. ``study`` is the digest of a fit's study."""
    for name, source in files.items():
        link_or_copy(source, folder / name)
    write_record(folder / MARKER, {"study": study, "files": sorted(files)})


def surplus(
    directory: Path, newer_studies: set[str | None], inputs: Collection[Path]
) -> list[Path]:
    """The folders to drop, to make way for one more. None holds one of the new run's ``inputs``.

    First go the fits of a study that has a newer fit, so that trying many settings on one study
    does not push out the only fit of another. Otherwise the oldest go first.
    """
    kept = [path for path in _by_number(directory).values() if (path / MARKER).is_file()]
    studies = [record_or_empty(folder / MARKER).get("study") for folder in kept]
    refitted = [
        folder
        for age, (folder, study) in enumerate(zip(kept, studies, strict=True))
        if study is not None and study in (*studies[age + 1 :], *newer_studies)
    ]
    in_turn = [
        folder
        for folder in dict.fromkeys([*refitted, *kept])
        if not any(path.is_relative_to(folder.resolve()) for path in inputs)
    ]
    return in_turn[: max(len(kept) + 1 - MOST_KEPT, 0)]


def own_files(folder: Path) -> list[Path]:
    """Those that were set aside there, and none that the user has added."""
    paths = [folder / name for name in record_or_empty(folder / MARKER).get("files", ())]
    inside = [path for path in paths if path.parent.resolve().is_relative_to(folder.resolve())]
    return [*inside, folder / MARKER]
