"""Finished batches of outcomes on disk, from which a run that was killed goes on."""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from jaxmix.association.findings import Findings
from jaxmix.data import InputError, Outcome
from jaxmix.results.base import Result
from jaxmix.results.folder import read_folder
from jaxmix.results.run_record import FORMAT_VERSION
from jaxmix.results.trees import content_bytes

SCRATCH_PREFIX = "jaxmix-scratch-"

_DIGEST_LETTERS = 16
_BATCHES = "-".join(["[0-9a-f]" * _DIGEST_LETTERS] * 2)  # a pattern for their folders' names


def batch_folder(checkpoints: Path) -> Path:
    return checkpoints / "scan-batches"


def digest(parts: Iterable[object]) -> str:
    """Of texts and arrays."""
    total = hashlib.sha256()
    for part in parts:
        total.update(content_bytes(np.asarray(part)))
        total.update(b"\0")
    return total.hexdigest()[:_DIGEST_LETTERS]


@dataclass(frozen=True)
class SavedBatches:
    """Each batch is a small result in a folder, named by the digests of the cohort and its outcomes.

    So a batch is never taken for one of other inputs.
    """

    folder: Path | None  # None keeps nothing
    cohort: str

    def refuse_others(self, batches: Iterable[Sequence[Outcome]]) -> None:
        """For a user who expects to go on, and would rather know than start again."""
        if self.folder is None:
            return
        saved = set(self.folder.glob(_BATCHES))
        if saved and saved.isdisjoint(map(self._path, batches)):
            raise InputError(
                "the batches that are saved here are of other inputs or settings; give the same "
                "ones, or leave out --resume to start again",
                self.folder,
            )

    def load(self, outcomes: Sequence[Outcome]) -> Findings | None:
        """None if the batch was not saved whole."""
        if self.folder is None:
            return None
        try:
            tables, arrays, _ = read_folder(self._path(outcomes))
        except InputError:
            return None
        return Findings(arrays["association"].to_dataset(), tables)

    def save(self, outcomes: Sequence[Outcome], findings: Findings) -> None:
        if self.folder is None:
            return
        path = self._path(outcomes)
        shutil.rmtree(path, ignore_errors=True)  # what is there is damaged
        run = {"format_version": FORMAT_VERSION, "analysis": "scan", "warnings": []}
        arrays = {"association": xr.DataTree(findings.tests)}
        Result(findings.tables, arrays, run).save(path, report=False)

    def _path(self, outcomes: Sequence[Outcome]) -> Path:
        assert self.folder is not None
        parts = (part for o in outcomes for part in (o.name, o.binary, o.values))
        return self.folder / f"{self.cohort}-{digest(parts)}"


def remove_batches(checkpoints: Path) -> None:
    """Once the whole result is saved."""
    folder = batch_folder(checkpoints)
    for pattern in (_BATCHES, f"{SCRATCH_PREFIX}*"):  # a killed run leaves the second too
        for path in folder.glob(pattern):
            shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):  # it is gone, or the user has put something there
        folder.rmdir()
