"""A fit's checkpoints, and what tells one run's from another's."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmix.data import InputError, Study
from jaxmix.data.arguments import number
from jaxmix.inference.checkpoint import Checkpoints, Saved, digest_of
from jaxmix.io.write_errors import writing_to
from jaxmix.mapping.stored_study import study_to_dataset
from jaxmix.results.run_record import RECORD, record_or_empty
from jaxmix.results.trees import content_bytes

# What a refusal to resume calls each part of the input, and the stored study's names for it.
_INPUT_PARTS = {
    "genotypes": ("calls", "id", "phased"),
    "map": ("marker", "chrom", "cm", "joined", "n_alleles"),
    "allele frequencies": ("freq_table", "eta_prior", "population", "freq_kind"),
    "traits": ("outcomes", "outcome", "binary", "covariates", "covariate", "all_affected"),
}


class Resumption(NamedTuple):
    """Where a run saves itself, and what it goes on from. Each is None if there is no such thing."""

    checkpoints: Checkpoints | None
    saved: Saved | None

    @property
    def chains(self) -> int | None:
        if self.saved is None:
            return None
        header, _ = self.saved
        return int(header["chains"])

    @property
    def warnings(self) -> list[str]:
        return [] if self.checkpoints is None else self.checkpoints.warnings

    @property
    def digest(self) -> str | None:
        """By which a saved fit knows its own checkpoints."""
        return None if self.checkpoints is None else digest_of(self.checkpoints.identity)

    def clear_earlier_run(self) -> None:
        """Make way for a run that starts from the beginning."""
        if self.checkpoints is None or self.saved is not None:
            return
        folder = self.checkpoints.folder
        with writing_to(folder):
            self.checkpoints.start_afresh(saved_fit=record_or_empty(folder / RECORD))


def open_checkpoints(
    folder: str | os.PathLike[str] | None,
    study: Study,
    settings: Mapping[str, Any],
    *,
    seconds: float,
    resume: bool,
) -> Resumption:
    """With ``resume``, a checkpoint of other inputs or ``settings`` is refused. Nothing is written."""
    if folder is None:
        if resume:
            raise InputError("resume needs the folder of the checkpoints; give checkpoints")
        return Resumption(None, None)
    identity = {**settings, **_input_digests(study), "number of devices": jax.device_count()}
    checkpoints = Checkpoints(Path(folder), identity, number("checkpoint_seconds", seconds, 0))
    return Resumption(checkpoints, checkpoints.newest() if resume else None)


def _input_digests(study: Study) -> dict[str, str]:
    """It is the content of the inputs that must not change, and not their files."""
    stored = study_to_dataset(study)
    digests = {}
    for part, names in _INPUT_PARTS.items():
        digest = hashlib.sha256()
        for name in names:
            value = stored[name] if name in stored.variables else stored.attrs.get(name, "")
            digest.update(content_bytes(np.asarray(value)))
        digests[part] = digest.hexdigest()
    if study.dense is not None:
        digests["dense genotypes or panel"] = study.dense.digest
    return digests
