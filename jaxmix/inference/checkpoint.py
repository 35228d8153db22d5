"""Checkpoints: a zip of NumPy arrays and a JSON header, with no pickle.

The one before the last is kept too.
"""

from __future__ import annotations

import hashlib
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

FORMAT_VERSION = 2

_LATEST = "checkpoint.npz"
_PREVIOUS = "checkpoint-previous.npz"
_OF_SAVED_FIT = "checkpoint-of-saved-fit.npz"  # while another run goes on in that fit's folder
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


def digest_of(identity: Mapping[str, Any]) -> str:
    """A short name for a run, which its result records."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def _belongs_to(path: Path, run: Mapping[str, Any]) -> bool:
    """Whether this is a checkpoint of the fit whose record is ``run``.

    Records of the first release do not name their run, and any finished one is taken for theirs.
    """
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
        if "checkpoint" in run:
            return run["checkpoint"] == digest_of(header["identity"])
        return bool(run and header["finished"])
    except _DAMAGE:
        return False


def left_by(folder: Path, earlier: Mapping[str, Any], new: Mapping[str, Any]) -> dict[Path, str]:
    """The checkpoints of the fit ``earlier`` that ``new`` has no use for, and their usual names."""
    if (folder / _OF_SAVED_FIT).exists():
        return {folder / _OF_SAVED_FIT: _LATEST}
    paths = [folder / _LATEST, folder / _PREVIOUS]
    return {
        path: path.name
        for path in paths
        if _belongs_to(path, earlier) and not _belongs_to(path, new)
    }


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

    def start_afresh(self, saved_fit: Mapping[str, Any]) -> None:
        """Remove an earlier run's checkpoints, but set its newest aside if it had not finished.

        It is kept too if it is that of the fit in this folder, whose record is ``saved_fit``.
        """
        of_saved_fit = self.folder / _OF_SAVED_FIT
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
            elif is_newest and _belongs_to(path, saved_fit) and not of_saved_fit.exists():
                path.replace(of_saved_fit)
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
