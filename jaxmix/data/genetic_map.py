"""Placing markers on a genetic map."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxmix.data.chromosome_names import are_named_alike
from jaxmix.data.errors import InputError, some
from jaxmix.data.map_misses import CHECK_BUILD, overshoot, why_no_chromosome
from jaxmix.data.map_scale import (
    CM_PER_BP,
    MapPoints,
    check_scale,
    chromosomes_in_morgans,
    scaled_to_cm,
)
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log
from jaxmix.data.sites import Sites, runs

LEAST_GAP_CM = 1e-6  # separate loci never share a position, however flat the map

_LEAST_SHARE_RISING = 0.9  # of a genotype file's own cM, on each chromosome
_LEAST_SHARED_IDS = 20  # fewer cannot show that a map is of another build
_MOST_MARKERS_ALL_BEYOND = 50  # a longer list that misses the map altogether is refused
_MOST_SHARE_BEYOND = 0.02  # more markers beyond the ends earn a warning, and fewer a note
_MOST_CM = 1e6  # along a chromosome that has no base pairs to compare them with


class Agreement(NamedTuple):
    """How well some positions suit a map. Of two, the greater suits it better."""

    on_points: int  # how many are points of the map
    within: int  # how many lie between its ends


@dataclass(frozen=True, eq=False)
class GeneticMap:
    path: str
    points: Mapping[str, MapPoints]  # by chromosome
    # The chromosome, bp and cM of each marker ID, if the map has IDs.
    named: Mapping[str, tuple[str, int, float]] = field(default_factory=dict)
    all_zero: frozenset[str] = frozenset()  # chromosomes that it lists with no genetic positions

    def cm(self, label: str, bp: np.ndarray) -> np.ndarray:
        """Linear between the points of chromosome ``label``, and 1 cM a Mb beyond its ends."""
        points = self.points[label]
        bp_beyond_ends = bp - np.clip(bp, points.bp[0], points.bp[-1])
        return np.interp(bp, points.bp, points.cm) + bp_beyond_ends * CM_PER_BP

    def agreement(self, chrom: np.ndarray, bp: np.ndarray) -> Agreement:
        on_points = 0
        within = 0
        for run in runs(chrom):
            points = self.points.get(chrom[run.start])
            if points is not None:
                on_points += int(np.isin(bp[run], points.bp).sum())
                within += int(((bp[run] >= points.bp[0]) & (bp[run] <= points.bp[-1])).sum())
        return Agreement(on_points, within)


def in_order(values: np.ndarray) -> np.ndarray:
    """Marks a longest subsequence of values that never decreases, found by patience sorting."""
    if (values[1:] >= values[:-1]).all():
        return np.ones(len(values), bool)
    # Entry n is for the subsequence of n + 1 values so far that ends lowest.
    last_values: list[float] = []
    last_places: list[int] = []
    predecessors = []
    for j, value in enumerate(values.tolist()):
        length = bisect_right(last_values, value)
        predecessors.append(last_places[length - 1] if length else -1)
        if length == len(last_values):
            last_values.append(value)
            last_places.append(j)
        else:
            last_values[length] = value
            last_places[length] = j
    kept = np.zeros(len(values), bool)
    j = last_places[-1]
    while j >= 0:
        kept[j] = True
        j = predecessors[j]
    return kept


def _map_of_genotype_file(sites: Sites, bp: np.ndarray, quiet: bool) -> GeneticMap:
    """The cM that the genotype file gives, and 1 cM a Mb on chromosomes where it gives none."""
    markers = sites.markers
    points = {}
    unmapped = []
    for run in runs(markers.chrom):
        label = markers.chrom[run.start]
        cm = np.nan_to_num(markers.cm[run])
        if not cm.any():
            if len(cm) > 1:
                unmapped.append(label)
            continue
        known = cm != 0
        known[0] = True  # only a later 0 means unknown
        rising = in_order(cm[known])
        if rising.mean() < _LEAST_SHARE_RISING:
            cause = (
                f"negative distances: the cM of chromosome {label} do not rise with its base pairs"
            )
            raise InputError(f"{cause}; mend them, or give a map with --map", sites.path)
        points[label] = MapPoints(bp[run][known][rising], cm[known][rising])
    points = scaled_to_cm(points, chromosomes_in_morgans(points, sites.path, sites.log))
    check_scale(points, sites.path, "give a map with --map, or set the cM to 0", sites.log)

    labels = set(markers.chrom.tolist())
    if unmapped:
        where = "" if len(unmapped) == len(labels) else f" for chromosome {some(unmapped)}"
        report = sites.log.note if quiet else sites.log.warn
        report(f"There is no genetic map{where}, so 1 cM a Mb is assumed; give --map.")
    origin_alone = MapPoints(np.zeros(1), np.zeros(1))
    return GeneticMap(sites.path, dict.fromkeys(labels, origin_alone) | points)


def _carried_over(
    genetic_map: GeneticMap, markers: Markers, bp: np.ndarray, log: Log
) -> GeneticMap:
    """The map moved to the markers' build, if most IDs that they share lie elsewhere in it."""
    shared = []
    shared_cm = []
    n_moved = 0
    for j, name in enumerate(markers.names.tolist()):
        if name in genetic_map.named:
            map_chrom, map_bp, map_cm = genetic_map.named[name]
            if map_chrom == markers.chrom[j]:
                shared.append(j)
                shared_cm.append(map_cm)
                n_moved += map_bp != bp[j]
    if len(shared) < min(_LEAST_SHARED_IDS, len(markers)) or 2 * n_moved <= len(shared):
        return genetic_map
    log.warn(
        f"{genetic_map.path} is of another genome build than the genotypes ({n_moved:,} of "
        f"{len(shared):,} shared IDs lie elsewhere), so markers were placed on it by ID."
    )
    chrom = markers.chrom[shared]
    shared_bp = bp[shared]
    cm = np.array(shared_cm)
    points = {}
    for run in runs(chrom):
        rising = in_order(cm[run])
        points[chrom[run.start]] = MapPoints(shared_bp[run][rising], cm[run][rising])
    return GeneticMap(genetic_map.path, points)


def _better_build(
    genetic_map: GeneticMap,
    chrom: np.ndarray,
    study_bp: np.ndarray,
    reference_bp: np.ndarray,
    log: Log,
) -> np.ndarray:
    """Of the same markers' positions in two builds, those that suit the map."""
    if genetic_map.agreement(chrom, reference_bp) >= genetic_map.agreement(chrom, study_bp):
        log.note("The map suits the positions of the reference, which were used.")
        return reference_bp
    log.note("The map suits the positions of the study, which were used.")
    return study_bp


def _check_chromosomes(genetic_map: GeneticMap, markers: Markers, log: Log) -> np.ndarray:
    """Report the chromosomes that the map lacks. Marks the markers of the others."""
    mapped = np.isin(markers.chrom, np.array(list(genetic_map.points), dtype=object))
    absent = list(dict.fromkeys(markers.chrom[~mapped].tolist()))
    if not absent:
        return mapped
    are_all_zero = genetic_map.all_zero.issuperset(absent)
    if not mapped.any():
        if are_all_zero:
            cause = f"every genetic position of chromosome {some(absent)} is 0"
            raise InputError(f"{cause}; give a real map", genetic_map.path)
        raise InputError(why_no_chromosome(genetic_map.points, absent), genetic_map.path)
    ours = set(markers.chrom.tolist())
    unused = [label for label in genetic_map.points if label not in ours]
    advice = "Add what it lacks to --map"
    if are_all_zero:
        advice = "It has rows there, but every genetic position is 0"
    elif unused and not are_named_alike(unused, absent):
        advice += f", or give its chromosomes {some(unused)} the genotypes' names"
    log.warn(
        f"The map lacks chromosome {some(absent)}, so {(~mapped).sum():,} markers were dropped. "
        f"{advice}."
    )
    return mapped


def _check_coverage(genetic_map: GeneticMap, markers: Markers, bp: np.ndarray, log: Log) -> None:
    """Report the markers that the map does not reach, and signs that it is of another build."""
    mapped = _check_chromosomes(genetic_map, markers, log)
    names = markers.names[mapped]
    chrom = markers.chrom[mapped]
    # A fault in a chromosome that the study lacks does no harm.
    used = {label: genetic_map.points[label] for label in dict.fromkeys(chrom.tolist())}
    furthest = overshoot(used, names, chrom, bp[mapped])
    why = f"{furthest.example}; {furthest.advice}"

    agreement = genetic_map.agreement(chrom, bp[mapped])
    n_beyond = len(names) - agreement.within
    is_long_list = len(names) > _MOST_MARKERS_ALL_BEYOND
    if not agreement.within and (is_long_list or furthest.is_in_other_units):
        raise InputError(f"every marker lies beyond the ends of the map: {why}", genetic_map.path)
    check_scale(used, genetic_map.path, "mend it, or leave out --map to assume 1 cM a Mb", log)
    extrapolated = (
        f"{n_beyond:,} markers lie beyond the ends of the map and were extrapolated at 1 cM a Mb"
    )
    if n_beyond > _MOST_SHARE_BEYOND * len(names):
        log.warn(f"{extrapolated}: {why}.")
    elif n_beyond:
        log.note(f"{extrapolated}.")
    if _meets_only_by_chance(genetic_map, names, agreement.on_points):
        log.warn(
            f"Only {agreement.on_points:,} markers fall on a point of {genetic_map.path}, "
            f"no more than by chance; {CHECK_BUILD}."
        )


def _meets_only_by_chance(genetic_map: GeneticMap, names: np.ndarray, on_points: int) -> bool:
    """Whether too few of the markers ``names`` lie on the map's points for both to be of one build.

    Published maps have their points at known SNPs, so a study's rs markers land on many of them.
    """
    map_bp = np.concatenate([points.bp for points in genetic_map.points.values()])
    span = sum(np.ptp(points.bp) for points in genetic_map.points.values())
    density = len(map_bp) / max(span, 1)
    expected_by_chance = density * sum(name.startswith("rs") for name in names.tolist())
    can_tell = expected_by_chance > 0.05
    points_are_snps = (map_bp % 100 > 0).mean() > 0.5  # and not a grid of round numbers
    return bool(can_tell and points_are_snps and on_points < 3 + 5 * expected_by_chance)


def _refuse_base_pairs_as_cm(sites: Sites) -> None:
    """For markers that have only genetic positions."""
    markers = sites.markers
    for run in runs(markers.chrom):
        length = np.ptp(markers.cm[run])
        # The X of a locus file stays in one piece, with great distances between unlinked loci.
        if length > _MOST_CM and markers.chrom[run.start] != "X":
            raise InputError(
                f"chromosome {markers.chrom[run.start]} is {length:,.0f} cM long, which no species "
                "is: base pairs seem to stand in place of its cM; move them to their own column",
                sites.path,
            )


def place(
    sites: Sites,
    genetic_map: GeneticMap | None,
    *,
    other_bp: np.ndarray | None = None,
    quiet: bool = False,
) -> np.ndarray:
    """Give sorted markers their cM, and drop any that can have none. Returns the others' places.

    ``other_bp`` are the same markers' positions in the reference's build, which are used if they
    suit the map as well or better. With ``quiet``, the lack of a map is a note and not a warning.
    """
    markers = sites.markers
    bp = markers.bp
    if bp is None:
        _refuse_base_pairs_as_cm(sites)
        return np.arange(len(sites))
    if genetic_map is None:
        genetic_map = _map_of_genotype_file(sites, bp, quiet)
    else:
        if other_bp is not None:
            bp = _better_build(genetic_map, markers.chrom, bp, other_bp, sites.log)
        if bp is markers.bp:
            genetic_map = _carried_over(genetic_map, markers, bp, sites.log)
        _check_coverage(genetic_map, markers, bp, sites.log)

    cm = np.full(len(sites), np.nan)
    ordered = np.ones(len(sites), bool)
    for run in runs(markers.chrom):
        label = markers.chrom[run.start]
        if label in genetic_map.points:
            cm[run] = genetic_map.cm(label, bp[run])
            ordered[run] = in_order(bp[run])
    sites.markers = replace(markers, cm=cm)
    return sites.drop(
        {
            "chromosome not in the map": np.isnan(cm),
            "in another order in the map's build": ~ordered,
        }
    )


def spaced(markers: Markers) -> np.ndarray:
    """The markers' cM, with any that the map gives one position moved just apart."""
    cm = markers.cm.copy()
    for run in runs(markers.chrom):
        # Gaps are at least g if cm[j] - j g never falls, so raise that to its running maximum.
        least_rise = np.arange(run.stop - run.start) * LEAST_GAP_CM
        slack = cm[run] - least_rise
        floor = np.maximum.accumulate(slack)
        cm[run] = np.where(floor > slack, floor + least_rise, cm[run])
    return cm
