"""Leaving out the markers that their file marks as doubtful, or saying that they were kept."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np

from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.site_quality import IMPUTATION_KEYS
from jaxmix.io.source import GenotypeFile

_DOUBTFUL_R2 = 0.8  # a marker that is kept with less earns a warning, unless the user set a limit


@dataclass(frozen=True)
class QualityFilter:
    """What the user asked for: ``--pass-only`` and ``--min-imputation-r2``."""

    pass_only: bool = False
    min_r2: float | None = None

    def __post_init__(self) -> None:
        r2 = self.min_r2
        if r2 is not None and not (isinstance(r2, Real) and 0 <= r2 <= 1):
            raise InputError(f"--min-imputation-r2 is {r2!r}; give a number from 0 to 1")

    def reasons(
        self, source: GenotypeFile, numbers: np.ndarray, where: str = ""
    ) -> dict[str, np.ndarray]:
        """Marks the markers to drop among these ``numbers`` of the file, by reason."""
        if source.quality is None:
            return {}
        failed, r2 = source.quality.take(numbers)
        reasons = {}
        if self.pass_only:
            reasons[f"failed FILTER{where}"] = failed
        if self.min_r2 is not None:
            # In single precision, as VCF holds it, so that a score at the limit is kept.
            reasons[f"below --min-imputation-r2{where}"] = r2 < np.float32(self.min_r2)
        return reasons

    def warn_if_idle(self, source: GenotypeFile, log: Log) -> None:
        """Of a filter that the file gives nothing to go by."""
        quality = source.quality
        if self.pass_only and quality is None:
            log.warn(f"--pass-only drops nothing, as no FILTER is read from {source.path}.")
        if self.min_r2 and (quality is None or np.isnan(quality.r2).all()):
            log.warn(
                f"--min-imputation-r2 drops nothing, as no INFO field {some(IMPUTATION_KEYS, 9)} "
                f"is read from {source.path}."
            )

    def warn_if_ignored(self, source: GenotypeFile, numbers: np.ndarray, log: Log) -> None:
        """Of the doubtful markers among those ``numbers`` of the file that are in use."""
        if source.quality is None:
            return
        failed, r2 = source.quality.take(numbers)
        names = source.markers.names[numbers]
        if failed.any():
            log.warn(
                f"{source.path}: FILTER is ignored, and {failed.sum():,} of the {len(numbers):,} "
                f"markers in use failed it ({some(names[failed], 3)}); --pass-only drops them."
            )
        poor = r2 < np.float32(_DOUBTFUL_R2)
        if self.min_r2 is None and poor.any():
            log.warn(
                f"{source.path}: imputation quality is ignored, and {poor.sum():,} of the "
                f"{len(numbers):,} markers in use have under {_DOUBTFUL_R2} "
                f"({some(names[poor], 3)}); --min-imputation-r2 {_DOUBTFUL_R2} drops them."
            )
