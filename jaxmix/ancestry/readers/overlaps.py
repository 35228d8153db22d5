"""What becomes of two files that cover the same region: one is preferred, or both are refused."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from jaxmix.ancestry.readers.source import NO_BP, Source
from jaxmix.data import InputError
from jaxmix.data.errors import counted
from jaxmix.data.provenance import Log

_MOST_OVERHANG_BP = 2_000_000  # by which two outputs of one run may differ at a chromosome's end


class Extent(NamedTuple):
    """The part of a chromosome that a source covers."""

    source: Source
    chrom: str
    first_bp: int
    last_bp: int

    def meets(self, other: Extent) -> bool:
        if self.chrom != other.chrom:
            return False
        if NO_BP in (self.first_bp, other.first_bp):
            return True
        return self.first_bp <= other.last_bp and other.first_bp <= self.last_bp


def is_superseded(extent: Extent, earlier: Sequence[Extent], log: Log) -> bool:
    """Whether a better layout covers this region. A second file of the same layout is refused."""
    source = extent.source
    rivals = [other for other in earlier if other.meets(extent)]
    for other in rivals:
        if other.source.layout == source.layout:
            raise given_twice(other, extent)
    if not rivals:
        return False

    preferred = rivals[0].source
    log.note(
        f"Where files cover the same region, the {preferred.layout.value} were used and not the "
        f"{source.layout.value}."
    )
    overhang = max(
        min(other.first_bp for other in rivals) - extent.first_bp,
        extent.last_bp - max(other.last_bp for other in rivals),
    )
    if overhang > _MOST_OVERHANG_BP and NO_BP not in (extent.first_bp, rivals[0].first_bp):
        log.warn(
            f"{preferred.path} was used in place of {source.path}, which goes {overhang / 1e6:,.0f} "
            f"Mb further along chromosome {extent.chrom}. If the first is truncated, leave it out."
        )
    n_others = len(set(source.ids) - set(preferred.ids))
    if n_others:
        log.warn(
            f"{preferred.path} was used in place of {source.path}, though it lacks "
            f"{counted(n_others, 'person', 'people')} of that file. To have them, leave it out."
        )
    return True


def given_twice(first: Extent, second: Extent) -> InputError:
    mend = "give only one of the two"
    if set(first.source.ids).isdisjoint(second.source.ids):
        mend = "they have different people, so merge them into one file with everybody's columns"
    return InputError(
        f"it covers a region of chromosome {second.chrom} that {first.source.path} covers too; "
        f"{mend}",
        second.source.path,
    )
