"""How much memory this process may use: the machine's, or less in a container or a batch job."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_THIS_PROCESS = Path("/proc/self")


class _Version(NamedTuple):
    """How one version of Linux's control groups names things. A machine may use both at once."""

    file_system: str
    controller: str  # version 2 has a single tree, which names no controller
    limit_file: str


_VERSIONS = (
    _Version("cgroup", "memory", "memory.limit_in_bytes"),
    _Version("cgroup2", "", "memory.max"),
)


def machine_bytes() -> int:
    """This machine's memory, or the lower limit that a container or batch job has set."""
    limits = [psutil.virtual_memory().total]
    for version in _VERSIONS:
        with suppress(OSError):  # not Linux, or the files are hidden from us
            limits.extend(_limits(version))
    return min(limits)


def free_bytes() -> int:
    """At most so much more can be allocated."""
    left_by_limit = machine_bytes() - psutil.Process().memory_info().rss
    return max(min(psutil.virtual_memory().available, left_by_limit), 0)


def _limits(version: _Version) -> Iterator[int]:
    """The limits of this process's group and of those above it, such as a Slurm step's job."""
    group = _own_group(version)
    if group is None:
        return
    for top_group, mount_point in _mounts(version):
        # A container sees only the part of the tree under its own group.
        below_top = group.relative_to(top_group) if group.is_relative_to(top_group) else Path()
        for folder in (below_top, *below_top.parents):
            file = mount_point / folder / version.limit_file
            text = file.read_text().strip() if file.is_file() else ""
            if text.isdigit():  # "max" means no limit
                yield int(text)


def _own_group(version: _Version) -> PurePosixPath | None:
    """From lines such as ``4:memory:/slurm/uid_7/job_12/step_0``."""
    for line in _lines("cgroup"):
        _, controllers, group = line.split(":", 2)
        if version.controller in controllers.split(","):
            return PurePosixPath(group)
    return None


def _mounts(version: _Version) -> Iterator[tuple[str, Path]]:
    """The top group and the folder of each mount of the tree, from lines as in ``man 5 proc``."""
    for line in _lines("mountinfo"):
        mount, _, source = line.partition(" - ")
        file_system, *_, options = source.split(" ")
        if file_system == version.file_system and version.controller in ("", *options.split(",")):
            top_group, mount_point = mount.split(" ")[3:5]
            yield top_group, Path(mount_point)


def _lines(name: str) -> list[str]:
    # The name of some other mount need not be valid text.
    return (_THIS_PROCESS / name).read_text(errors="surrogateescape").rstrip("\n").split("\n")
