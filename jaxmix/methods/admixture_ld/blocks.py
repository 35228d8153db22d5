"""Which markers form which block."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from os import PathLike
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import Dropped, InputError, Markers, Provenance
from jaxmix.data.errors import some

_UNLINKED_CM = 50.0


class Blocks(NamedTuple):
    """The markers in use, block by block, and in map order within a block."""

    markers: np.ndarray  # int: places in the genotypes
    labels: np.ndarray  # str: the block of each
    provenance: Provenance = Provenance()

    def take(self, kept: np.ndarray, reason: str, all_markers: Markers) -> Blocks:
        """Keep those where ``kept`` is true, and record the others as dropped for this reason."""
        provenance = self.provenance
        if not kept.all():
            names = tuple(all_markers.names[self.markers[~kept]].tolist())
            provenance += Provenance(dropped=(Dropped("marker", reason, names),))
        return Blocks(self.markers[kept], self.labels[kept], provenance)


def _grouped(markers: Markers, labels: np.ndarray, order: Iterable[str]) -> Blocks:
    """From one label for every marker, empty where it has none. Blocks come as they first do in ``order``."""
    block_names = pd.Index(list(dict.fromkeys(order)))
    block = block_names.get_indexer(pd.Index(labels))  # -1 for a marker in none
    by_block = np.argsort(block, kind="stable")
    return Blocks(by_block, labels[by_block]).take(block[by_block] >= 0, "in no block", markers)


def chromosome_blocks(markers: Markers) -> Blocks:
    return _grouped(markers, markers.chrom, markers.chrom)


def region_blocks(markers: Markers, regions: Sequence[tuple[str, np.ndarray]]) -> Blocks:
    """``regions`` pairs each region's name with a mask of its markers. Markers outside them all are left out."""
    labels = np.full(len(markers), "", dtype=object)
    for name, inside in regions:
        shared = np.flatnonzero(inside & (labels != ""))
        if len(shared):
            raise InputError(
                f"marker {markers.names[shared[0]]} is in two blocks, because regions {labels[shared[0]]} and {name} "
                "overlap; give regions that do not"
            )
        labels[inside] = name
    return _grouped(markers, labels.astype(str), (name for name, _ in regions))


def listed_blocks(
    markers: Markers,
    listed: Mapping[str, str],
    drop_unlisted: bool,
    path: str | PathLike[str] | None = None,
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
    blocks = _grouped(markers, labels, listed.values())
    known = set(markers.names.tolist())
    absent = tuple(name for name in listed if name not in known)
    if not absent:
        return blocks
    record = Provenance(
        warnings=(
            f"Loci that were given a block but are not among the markers read: {some(absent)}.",
        ),
        dropped=(Dropped("marker", "given a block but not among the markers read", absent),),
    )
    return blocks._replace(provenance=blocks.provenance + record)


def thin(blocks: Blocks, most: int, markers: Markers) -> Blocks:
    """At most ``most`` markers of each block, evenly spaced in their order."""
    keep = np.zeros(len(blocks.markers), bool)
    for label in np.unique(blocks.labels):
        members = np.flatnonzero(blocks.labels == label)
        midpoints = (np.arange(most) + 0.5) * len(members) / most  # of so many equal shares
        keep[members[midpoints.astype(int)]] = True
    return blocks.take(keep, f"thinned to {most} a block", markers)


def linkage_warnings(blocks: Blocks, markers: Markers) -> tuple[str, ...]:
    """A warning if markers of different blocks lie close together on the map."""
    chrom = markers.chrom[blocks.markers]
    cm = markers.cm[blocks.markers]
    linked = []
    for name in dict.fromkeys(chrom):
        here = chrom == name
        cm_of = {
            label: cm[here & (blocks.labels == label)]
            for label in dict.fromkeys(blocks.labels[here])
        }
        for first, second in combinations(cm_of, 2):
            gap = np.abs(cm_of[first][:, None] - cm_of[second]).min()
            if gap < _UNLINKED_CM:
                linked.append(f"{first} and {second} ({gap:.3g} cM apart on chromosome {name})")
    if not linked:
        return ()
    return (
        f"The map shows blocks to be linked: {some(linked)}. Disequilibrium between them from linkage is counted as "
        f"admixture, and may add sources. Merge them, or keep blocks {_UNLINKED_CM:.0f} cM apart.",
    )
