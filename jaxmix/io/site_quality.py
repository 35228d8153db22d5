"""What VCF's FILTER and INFO say of a marker, in whichever format carries them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

# The estimated squared correlation with the true genotypes, as Minimac, Beagle, IMPUTE and GLIMPSE
# name it. The first that a marker has is used.
IMPUTATION_KEYS = ("R2", "DR2", "INFO", "AR2", "RSQ", "INFO_SCORE")

# Minimac marks the markers that were typed in FILTER.
_PASSES = {"PASS", ".", "", "GENOTYPED", "GENOTYPED_ONLY"}
_IMPUTATION_ENTRY = re.compile(rf"(?:^|;)({'|'.join(IMPUTATION_KEYS)})=([^;]*)")


class SiteQuality(NamedTuple):
    failed: np.ndarray  # marks the markers that failed a filter
    r2: np.ndarray  # float32, each marker's imputation quality; NaN if it has none

    @classmethod
    def of(cls, failed: Sequence[bool], r2: Sequence[float] | np.ndarray) -> SiteQuality:
        with np.errstate(over="ignore"):
            return cls(np.array(failed, dtype=bool), np.array(r2, dtype=np.float32))

    @classmethod
    def unknown(cls, n_markers: int) -> SiteQuality:
        return cls(np.zeros(n_markers, bool), np.full(n_markers, np.nan, np.float32))

    def take(self, index: np.ndarray) -> SiteQuality:
        return SiteQuality(self.failed[index], self.r2[index])


@lru_cache(maxsize=256)
def fails(filters: str | None) -> bool:
    """Whether a FILTER field names a failure."""
    return filters is not None and not _PASSES.issuperset(filters.upper().split(";"))


def as_r2(value: object) -> float:
    """An INFO value as one number: the least of one for each allele, or NaN if there is none."""
    parts: Iterable[object] = value if isinstance(value, tuple) else str(value).split(",")
    numbers = []
    for part in parts:
        try:
            numbers.append(float(str(part)))
        except ValueError:  # such as "." for a marker that was typed
            continue
    return min(numbers, default=math.nan)


def r2_in_info(info: str) -> float:
    """The imputation quality in the text of an INFO field."""
    entries = dict(_IMPUTATION_ENTRY.findall(info))
    return next((as_r2(entries[key]) for key in IMPUTATION_KEYS if key in entries), math.nan)
