"""Placing markers on a genetic map."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jaxmix.data.errors import InputError, some
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log
from jaxmix.data.sites import Sites, runs

CM_PER_BP = 1e-6
# Separate loci never share a position, however flat the map.
LEAST_GAP_CM = 1e-6


@dataclass(frozen=True, eq=False)
class GeneticMap:
    path: str
    points: Mapping[str, tuple[np.ndarray, np.ndarray]]  # for each chromosome, increasing bp and their cM
    named: Mapping[str, tuple[str, int, float]] = field(default_factory=dict)  # chromosome, bp and cM of an ID

    def cm(self, label: str, bp: np.ndarray) -> np.ndarray:
        """Linear between the points, and 1 cM a Mb beyond the ends."""
        known, cm = self.points[label]
        return np.interp(bp, known, cm) + (bp - np.clip(bp, known[0], known[-1])) * CM_PER_BP

    def agreement(self, chrom: np.ndarray, bp: np.ndarray) -> tuple[int, int]:
        """How many positions are points of the map, and how many lie between its ends."""
        hits = within = 0
        for part in runs(chrom):
            if chrom[part.start] in self.points:
                known = self.points[chrom[part.start]][0]
                hits += int(np.isin(bp[part], known).sum())
                within += int(((bp[part] >= known[0]) & (bp[part] <= known[-1])).sum())
        return hits, within


def in_centimorgans(points: dict[str, tuple[np.ndarray, np.ndarray]], path: str, log: Log) -> float:
    """100 if PLINK's column of positions is too short for centimorgans, and so holds Morgans; else 1."""
    length, span = (sum(np.ptp(pair[j]) for pair in points.values()) for j in (1, 0))
    if span < 5e6 or not 0 < length < 0.05 * span * CM_PER_BP:
        return 1.0
    log.warn(f"{path}: the genetic positions come to {length / span * 1e6:.3f} a Mb, so they are read as Morgans.")
    return 100.0


def in_order(values: np.ndarray) -> np.ndarray:
    """Marks a longest run of values, not necessarily adjacent, that never decreases."""
    if (np.diff(values) >= 0).all():
        return np.ones(len(values), bool)
    tails: list[float] = []
    ends: list[int] = []
    before = []
    for j, value in enumerate(values.tolist()):
        length = bisect_right(tails, value)
        before.append(ends[length - 1] if length else -1)
        tails[length : length + 1], ends[length : length + 1] = [value], [j]
    kept, j = np.zeros(len(values), bool), ends[-1]
    while j >= 0:
        kept[j], j = True, before[j]
    return kept


def _own_map(markers: Markers, bp: np.ndarray, path: str, log: Log) -> tuple[GeneticMap, list[str]]:
    """The genotype file's cM, in which a later 0 means unknown; and the chromosomes that have none."""
    points, lacking = {}, []
    for part in runs(markers.chrom):
        label, cm = markers.chrom[part.start], np.nan_to_num(markers.cm[part])
        known = (cm != 0) | (np.arange(len(cm)) == 0)
        if not cm.any():
            lacking += [label] if len(cm) > 1 else []
            continue
        if (ordered := in_order(cm[known])).mean() < 0.9:
            message = f"negative distances: the cM of chromosome {label} do not rise with its base pairs"
            raise InputError(f"{message}; mend them, or give a map with --map", path)
        points[label] = bp[part][known][ordered], cm[known][ordered]
    scale = in_centimorgans(points, path, log)
    plain = {label: (np.zeros(1), np.zeros(1)) for label in set(markers.chrom.tolist())}
    return GeneticMap(path, plain | {label: (at, cm * scale) for label, (at, cm) in points.items()}), lacking


def _carried_over(genetic_map: GeneticMap, markers: Markers, bp: np.ndarray, log: Log) -> GeneticMap:
    """A map whose IDs lie elsewhere than the markers of the same ID, moved to the markers' build."""
    found = [(j, genetic_map.named[name]) for j, name in enumerate(markers.names.tolist()) if name in genetic_map.named]
    found = [(j, point) for j, point in found if point[0] == markers.chrom[j]]
    moved = sum(point[1] != bp[j] for j, point in found)
    if len(found) < min(20, len(markers)) or 2 * moved <= len(found):
        return genetic_map
    log.warn(
        f"{genetic_map.path} is of another genome build than the genotypes ({moved:,} of {len(found):,} shared IDs "
        "lie elsewhere), so markers were placed on it by ID."
    )
    index, cm = np.array([j for j, _ in found]), np.array([point[2] for _, point in found])
    points = {}
    for part in runs(markers.chrom[index]):
        ordered = in_order(cm[part])
        points[markers.chrom[index[part.start]]] = bp[index[part]][ordered], cm[part][ordered]
    return GeneticMap(genetic_map.path, points)


def _judge_fit(genetic_map: GeneticMap, markers: Markers, bp: np.ndarray, log: Log) -> None:
    hits, within = genetic_map.agreement(markers.chrom, bp)
    build = "check that the map and the genotypes are of one genome build"
    if not within and len(markers) > 50:
        raise InputError(f"every marker lies beyond the ends of the map; {build}", genetic_map.path)
    if beyond := len(markers) - within:
        message = f"{beyond:,} markers lie beyond the ends of the map and were extrapolated at 1 cM a Mb"
        log.warn(f"{message}; {build}.") if beyond > 0.02 * len(markers) else log.note(f"{message}.")
    # Published maps have their points at known SNPs, so a real study in the same build lands on many of them.
    known = np.concatenate([at for at, _ in genetic_map.points.values()])
    density = len(known) / max(sum(np.ptp(at) for at, _ in genetic_map.points.values()), 1)
    chance = density * sum(name.startswith("rs") for name in markers.names.tolist())
    if chance > 0.05 and hits < 3 + 5 * chance and (known % 100 > 0).mean() > 0.5:
        log.warn(f"Only {hits:,} markers fall on a point of {genetic_map.path}, no more than by chance; {build}.")


def place(
    sites: Sites, genetic_map: GeneticMap | None, *, other_bp: np.ndarray | None = None, quiet: bool = False
) -> np.ndarray:
    """Give sorted markers their cM. Returns the places of those that are left.

    ``other_bp`` are the same markers' positions in another build, which are used if they suit the map better.
    """
    markers, log, bp = sites.markers, sites.log, sites.markers.bp
    if bp is None:
        return np.arange(len(sites))
    if genetic_map is None:
        genetic_map, lacking = _own_map(markers, bp, sites.path, log)
        if lacking:
            where = "" if len(lacking) == len(genetic_map.points) else f" for chromosome {some(lacking)}"
            (log.note if quiet else log.warn)(f"There is no genetic map{where}, so 1 cM a Mb is assumed; give --map.")
    else:
        if other_bp is not None:
            ours, theirs = (genetic_map.agreement(markers.chrom, at) for at in (bp, other_bp))
            bp = other_bp if theirs >= ours else bp
            log.note(
                f"The map suits the positions of the {'reference' if theirs >= ours else 'study'}, which were used."
            )
        if bp is markers.bp:
            genetic_map = _carried_over(genetic_map, markers, bp, log)
        present = np.isin(markers.chrom, np.array(list(genetic_map.points), dtype=object))
        absent = list(dict.fromkeys(markers.chrom[~present].tolist()))
        if not present.any():
            message = f"the map has chromosomes {some(genetic_map.points)}, but the genotypes have {some(absent)}"
            raise InputError(f"{message}; give a map of those", genetic_map.path)
        if absent:
            log.warn(f"The map lacks chromosome {some(absent)}, so {(~present).sum():,} markers were dropped.")
        _judge_fit(genetic_map, markers.take(np.flatnonzero(present)) if absent else markers, bp[present], log)
    cm, ordered = np.full(len(sites), np.nan), np.ones(len(sites), bool)
    for part in runs(markers.chrom):
        if markers.chrom[part.start] in genetic_map.points:
            cm[part], ordered[part] = genetic_map.cm(markers.chrom[part.start], bp[part]), in_order(bp[part])
    sites.markers = replace(markers, cm=cm)
    return sites.drop({"chromosome not in the map": np.isnan(cm), "in another order in the map's build": ~ordered})


def spaced(markers: Markers) -> np.ndarray:
    """The markers' cM, with any that the map gives one position moved just apart."""
    cm = markers.cm.copy()
    for part in runs(markers.chrom):
        steps = np.arange(part.stop - part.start) * LEAST_GAP_CM
        floor = np.maximum.accumulate(cm[part] - steps)
        cm[part] = np.where(floor > cm[part] - steps, floor + steps, cm[part])
    return cm
