"""Which markers form which block."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import Dropped, InputError, Markers, Provenance
from jaxmix.data.errors import some

UNLINKED_CM = 50.0


class Blocks(NamedTuple):
    """The markers in use, block by block, and in map order within a block."""

    markers: np.ndarray  # int: places in the genotypes
    labels: np.ndarray  # str: the block of each
    provenance: Provenance = Provenance()

    def take(self, index: np.ndarray, reason: str, all_markers: Markers) -> "Blocks":
        """Keep those where ``index`` is true, and record the others."""
        gone = tuple(all_markers.names[self.markers[~index]].tolist())
        record = Provenance(dropped=(Dropped("marker", reason, gone),) if gone else ())
        return Blocks(self.markers[index], self.labels[index], self.provenance + record)


def _grouped(markers: Markers, labels: np.ndarray, order: Iterable[str]) -> Blocks:
    """From one label for every marker, empty where it has none."""
    place = pd.Index(list(dict.fromkeys(order))).get_indexer(pd.Index(labels))
    index = np.argsort(place, kind="stable")
    return Blocks(index, labels[index]).take(place[index] >= 0, "in no block", markers)


def chromosome_blocks(markers: Markers) -> Blocks:
    return _grouped(markers, markers.chrom, markers.chrom)


def region_blocks(markers: Markers, regions: Sequence[tuple[str, np.ndarray]]) -> Blocks:
    """``regions`` pairs each region's name with a mask of its markers. Markers outside them all are left out."""
    labels = np.full(len(markers), "", dtype=object)
    for name, inside in regions:
        if (shared := np.flatnonzero(inside & (labels != ""))).size:
            raise InputError(
                f"marker {markers.names[shared[0]]} is in two blocks, because regions {labels[shared[0]]} and {name} "
                "overlap; give regions that do not"
            )
        labels[inside] = name
    return _grouped(markers, labels.astype(str), (name for name, _ in regions))


def listed_blocks(
    markers: Markers, listed: Mapping[str, str], drop_unlisted: bool, path: str | PathLike[str] | None = None
) -> Blocks:
    """``listed`` maps a marker's name to its block."""
    labels = np.array([listed.get(name, "") for name in markers.names.tolist()])
    unlisted = markers.names[labels == ""]
    if len(unlisted) == len(markers):
        raise InputError(
            f"none of the loci given blocks ({some(listed, 3)}) is among the markers ({some(markers.names, 3)}); "
            "name them as the genotypes do",
            path,
        )
    if len(unlisted) and not drop_unlisted:
        raise InputError(
            f"{len(unlisted):,} of the {len(markers):,} markers are in no block ({some(unlisted)}); give each a "
            "block, or leave them out with --drop-unlisted (drop_unlisted=True)",
            path,
        )
    blocks, known = _grouped(markers, labels, listed.values()), set(markers.names.tolist())
    absent = tuple(name for name in listed if name not in known)
    record = Provenance()
    if absent:
        record += Provenance(
            warnings=(f"Loci that were given a block but are not among the markers read: {some(absent)}.",),
            dropped=(Dropped("marker", "given a block but not among the markers read", absent),),
        )
    return blocks._replace(provenance=blocks.provenance + record)


def thin(blocks: Blocks, most: int, markers: Markers) -> Blocks:
    """At most ``most`` markers of each block, evenly spaced in their order."""
    keep = np.zeros(len(blocks.markers), bool)
    for label in np.unique(blocks.labels):
        members = np.flatnonzero(blocks.labels == label)
        keep[members[((np.arange(most) + 0.5) * len(members) / most).astype(int)]] = True
    return blocks.take(keep, f"thinned to {most} a block", markers)


def linkage_warnings(blocks: Blocks, markers: Markers) -> tuple[str, ...]:
    """A warning if markers of different blocks lie close together on the map."""
    chrom, cm = markers.chrom[blocks.markers], markers.cm[blocks.markers]
    linked = []
    for name in dict.fromkeys(chrom):
        here = chrom == name
        for a, b in combinations(dict.fromkeys(blocks.labels[here]), 2):
            gap = np.abs(cm[here & (blocks.labels == a), None] - cm[here & (blocks.labels == b)]).min()
            if gap < UNLINKED_CM:
                linked.append(f"{a} and {b} ({gap:.3g} cM apart on chromosome {name})")
    if not linked:
        return ()
    return (
        f"The map shows blocks to be linked: {some(linked)}. Disequilibrium between them from linkage is counted as "
        f"admixture, and may add sources. Merge them, or keep blocks {UNLINKED_CM:.0f} cM apart.",
    )
