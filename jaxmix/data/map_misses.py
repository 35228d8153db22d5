"""Why a map misses a study's markers, in the words of both files, and what to do about it."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from jaxmix.data.chromosome_names import are_named_alike
from jaxmix.data.errors import some
from jaxmix.data.map_scale import MapPoints
from jaxmix.data.sites import runs

CHECK_BUILD = "check that the map and the genotypes are of one genome build"

_MOST_BP_BETWEEN_BUILDS = 10_000_000  # a marker seldom moves further
_LEAST_RATIO_OF_UNITS = 200  # of markers' positions to a map's that are in kb or Mb


def why_no_chromosome(mapped: Collection[str], absent: Collection[str]) -> str:
    """For a map that has none of the study's chromosomes."""
    cause = f"the map has chromosomes {some(mapped)}, but the genotypes have {some(absent)}"
    if are_named_alike(mapped, absent):
        return f"{cause}; give a map of those, with a pattern if it has a file for each"
    return f"{cause}; give the chromosomes the same names in both"


class Overshoot(NamedTuple):
    """The marker that lies furthest beyond the ends of a map."""

    example: str
    advice: str
    is_in_other_units: bool


def overshoot(
    points: Mapping[str, MapPoints], names: np.ndarray, chrom: np.ndarray, bp: np.ndarray
) -> Overshoot:
    """For sorted markers, all on chromosomes that the map has."""
    bp_beyond = np.zeros(len(bp))
    ratios = []
    for run in runs(chrom):
        first, last = points[chrom[run.start]].bp[[0, -1]]
        bp_beyond[run] = np.abs(bp[run] - np.clip(bp[run], first, last))
        ratios.append(bp[run].max() / max(last, 1))
    j = int(np.argmax(bp_beyond))
    first, last = points[chrom[j]].bp[[0, -1]]
    example = (
        f"{some([names[j]])} is at {chrom[j]}:{bp[j]}, and the map of that chromosome runs from "
        f"{first} to {last}"
    )
    if np.median(ratios) > _LEAST_RATIO_OF_UNITS:
        advice = (
            "the map's positions seem to be kb or Mb, so give base pairs or head their column "
            "position(kb) or position(Mb)"
        )
        return Overshoot(example, advice, is_in_other_units=True)
    if bp_beyond[j] > _MOST_BP_BETWEEN_BUILDS:
        advice = (
            "that is too far for a genome build to explain, so give a map of this species that "
            "covers whole chromosomes"
        )
        return Overshoot(example, advice, is_in_other_units=False)
    return Overshoot(example, f"give a longer map, or {CHECK_BUILD}", is_in_other_units=False)
