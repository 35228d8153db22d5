"""Checkpoints: a zip of NumPy arrays and a JSON header, with no pickle.

The one before the last is kept too.
"""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmix.data import InputError
from jaxmix.io.atomic import replacing_file
from jaxmix.io.write_errors import cause_of

FORMAT_VERSION = 1

_LATEST = "checkpoint.npz"
_PREVIOUS = "checkpoint-previous.npz"
_SET_ASIDE = "checkpoint-unfinished.npz"

# What reading a missing, torn or overwritten file can raise.
_DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    EOFError,
    NotImplementedError,
    zipfile.BadZipFile,
    zlib.error,
)


class Saved(NamedTuple):
    """The contents of a checkpoint."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def read_checkpoint(path: Path) -> Saved:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        arrays = {name: archive[name] for name in archive.files}  # reading checks each member's CRC
    header = json.loads(str(arrays.pop("header")))
    return Saved(header, arrays)


@dataclass
class Checkpoints:
    """The checkpoints of one run."""

    folder: Path
    # What must not change between a run and its resumption, each with a value or digest.
    identity: Mapping[str, Any]
    seconds: float  # between checkpoints
    warnings: list[str] = field(default_factory=list)
    _latest_is_sound: bool = False  # a damaged file must not displace the one before it

    def save(self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bool:
        """Write a checkpoint, and return whether that worked.

        A failure is a warning: the run goes on, and what was saved before stays as it was.
        """
        text = json.dumps({"format_version": FORMAT_VERSION, "identity": self.identity, **header})
        latest = self.folder / _LATEST
        try:
            with replacing_file(latest) as partial:
                np.savez(partial, header=np.array(text), allow_pickle=False, **arrays)
                if self._latest_is_sound and latest.exists():
                    latest.replace(self.folder / _PREVIOUS)
        except OSError as error:
            warning = f"a checkpoint could not be written to {self.folder} ({cause_of(error)}); earlier ones are intact"
            if warning not in self.warnings:
                self.warnings.append(warning)
            return False
        self._latest_is_sound = True
        return True

    def newest(self) -> Saved | None:
        """The newest sound checkpoint, which must belong to this run; None if none exists."""
        paths = [path for path in self._newest_first() if path.exists()]
        if not paths:
            return None
        for path in paths:
            try:
                saved = read_checkpoint(path)
            except _DAMAGE:
                self.warnings.append(
                    f"{path} is damaged; the run went on from the checkpoint before it"
                )
                continue
            self._check_belongs(saved.header, path)
            self._latest_is_sound = path.name == _LATEST
            return saved
        raise InputError(
            "every checkpoint here is damaged; leave out --resume to start again", self.folder
        )

    def start_afresh(self) -> None:
        """Remove an earlier run's checkpoints, but set its newest aside if it had not finished."""
        is_newest = True  # of those that are sound
        for path in self._newest_first():
            try:
                finished = read_checkpoint(path).header["finished"]
            except _DAMAGE:
                continue
            if is_newest and not finished:
                set_aside = self.folder / _SET_ASIDE
                path.replace(set_aside)
                self.warnings.append(
                    f"an unfinished run was set aside as {set_aside}; to go on with it, rename that "
                    f"{_LATEST} and use --resume"
                )
            else:
                path.unlink()
            is_newest = False

    def _newest_first(self) -> list[Path]:
        return [self.folder / _LATEST, self.folder / _PREVIOUS]

    def _check_belongs(self, header: Mapping[str, Any], path: Path) -> None:
        if header["format_version"] > FORMAT_VERSION:
            raise InputError("this checkpoint is from a later jaxmix; upgrade to resume it", path)
        identity = json.loads(json.dumps(self.identity))  # as read back: tuples become lists
        changed = [
            name for name, saved in header["identity"].items() if saved != identity.get(name)
        ]
        if changed:
            raise InputError(
                f"this checkpoint belongs to another run: its {', '.join(changed)} differed; use the "
                "same inputs and settings, or leave out --resume to start again",
                path,
            )
