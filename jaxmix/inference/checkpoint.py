"""Checkpoints: a zip of NumPy arrays and a JSON header, with no pickle. The one before the last is kept too."""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxmix.data import InputError
from jaxmix.io.atomic import replacing_file

FORMAT_VERSION = 1
_LATEST, _PREVIOUS, _SET_ASIDE = "checkpoint.npz", "checkpoint-previous.npz", "checkpoint-unfinished.npz"
_DAMAGE = (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)

Saved = tuple[dict[str, Any], dict[str, np.ndarray]]


def read_checkpoint(path: Path) -> Saved:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
        arrays = {name: archive[name] for name in archive.files}  # reading checks each member's CRC
    return json.loads(str(arrays.pop("header"))), arrays


@dataclass
class Checkpoints:
    """``identity`` names what must not change between a run and its resumption, each with a value or digest."""

    folder: Path
    identity: Mapping[str, Any]
    seconds: float
    warnings: list[str] = field(default_factory=list)
    _latest_is_sound: bool = False

    def save(self, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bool:
        """A failure is a warning: the run goes on, and what was saved before stays as it was."""
        text = json.dumps({"format_version": FORMAT_VERSION, "identity": self.identity, **header})
        try:
            with replacing_file(self.folder / _LATEST) as partial:
                np.savez(partial, header=np.array(text), allow_pickle=False, **arrays)
                if self._latest_is_sound and (self.folder / _LATEST).exists():
                    (self.folder / _LATEST).replace(self.folder / _PREVIOUS)
        except OSError as error:
            message = f"a checkpoint could not be written to {self.folder} ({error.strerror}); earlier ones are intact"
            self.warnings += [] if message in self.warnings else [message]
            return False
        self._latest_is_sound = True
        return True

    def newest(self) -> Saved | None:
        """The newest sound checkpoint, if it belongs to this run; None if there is none at all."""
        paths = [path for name in (_LATEST, _PREVIOUS) if (path := self.folder / name).exists()]
        for path in paths:
            try:
                header, arrays = read_checkpoint(path)
            except _DAMAGE:
                self.warnings.append(f"{path} is damaged; the run went on from the checkpoint before it")
                continue
            if header["format_version"] > FORMAT_VERSION:
                raise InputError("this checkpoint is from a later jaxmix; upgrade to resume it", path)
            before, now = header["identity"], json.loads(json.dumps(self.identity))
            if changed := [name for name in before if before[name] != now.get(name)]:
                raise InputError(
                    f"this checkpoint belongs to another run: its {', '.join(changed)} differed; use the same inputs "
                    "and settings, or leave out --resume to start again",
                    path,
                )
            self._latest_is_sound = path.name == _LATEST
            return header, arrays
        if paths:
            raise InputError("every checkpoint here is damaged; leave out --resume to start again", self.folder)
        return None

    def start_afresh(self) -> None:
        """An earlier run's checkpoint is removed if that run had finished, and otherwise set aside."""
        found = False
        for name in (_LATEST, _PREVIOUS):
            try:
                finished = read_checkpoint(self.folder / name)[0]["finished"]
            except _DAMAGE:
                continue
            wanted, found = not finished and not found, True  # only the newest that is sound
            if wanted:
                (self.folder / name).replace(self.folder / _SET_ASIDE)
                self.warnings.append(
                    f"an unfinished run was set aside as {self.folder / _SET_ASIDE}; to go on with it, rename that "
                    f"{_LATEST} and use --resume"
                )
            else:
                (self.folder / name).unlink()
