"""Why few of a study's markers match a reference, in the words of both files, and what to do.

As in ``reference``, ``ours`` are the study's markers and ``theirs`` are the reference's.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxmix.data.chromosome_names import are_named_alike
from jaxmix.data.errors import some
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log

# The reasons for which a marker is not shared.
ABSENT = "not in the reference"
OTHER_CHROMOSOME = "on another chromosome in the reference"
MULTIALLELIC = "more than two alleles"
COMPOUND = "in a compound locus"
ALLELE_UNKNOWN = "only one allele known"
OTHER_ALLELES = "other alleles in the reference"

ANY_ALLELES = ("first", "second")  # for markers that are matched without regard to their alleles

_MARKERS_TRIED = 2000  # evenly spread, of those that are absent
_LEAST_TELLING_MATCHES = 3  # fewer say nothing of the build
_EXAMPLES_A_CHROMOSOME = 3
_BASES = re.compile(r"[ACGT]+", re.IGNORECASE)
_RS_NUMBER = re.compile(r"rs\d+", re.IGNORECASE)

_CHECK_BUILD = (
    "check that both are of one genome build, and if not, lift one over or give both the same IDs"
)


def worth_listing(ours: Markers) -> Callable[[str, str, int], bool]:
    """Whether to list a panel's marker of this name, chromosome and position.

    This spares the memory of every site of a sequenced panel. Besides those that could match, a few
    are listed that can show why none does.
    """
    names = set(ours.names.tolist())
    positions = set() if ours.bp is None else set(ours.bp.tolist())
    sampled = [] if ours.bp is None else ours.bp[_spread(np.arange(len(ours)))].tolist()
    positions.update(bp + step for bp in sampled for step in (-1, 1))
    n_examples: dict[str, int] = {}

    def is_wanted(name: str, chrom: str, bp: int) -> bool:
        if bp in positions or name in names:
            return True
        if n_examples.get(chrom) == _EXAMPLES_A_CHROMOSOME:
            return False
        n_examples[chrom] = n_examples.get(chrom, 0) + 1
        return True

    return is_wanted


def warn_if_strands_lose_most(unsettled: np.ndarray, log: Log) -> None:
    """``unsettled`` marks the shared markers that are dropped since their strand cannot be told."""
    if unsettled.mean() > 0.5:
        log.warn(
            f"{unsettled.sum():,} of {len(unsettled):,} markers shared with the reference are A/T "
            "or C/G, and were dropped since their frequencies fit either strand; if both files "
            "are on one strand, give --same-strand."
        )


def _spread(places: np.ndarray) -> np.ndarray:
    return places[:: len(places) // _MARKERS_TRIED + 1]


def _written(markers: Markers, j: int) -> str:
    """A marker with its ID, position and alleles, such as rs12 at 1:1474304 (A/C)."""
    written = some([markers.names[j]])
    if markers.bp is not None:
        position = f"{some([markers.chrom[j]])}:{markers.bp[j]}"
        written = position if written == position else f"{written} at {position}"
    if markers.alleles[j] == ANY_ALLELES:
        return written
    return f"{written} ({some(['/'.join(markers.alleles[j])])})"


def _labels(markers: Markers) -> list[str]:
    return list(dict.fromkeys(markers.chrom.tolist()))


def _bare_name(name: str) -> str:
    """An ID without what programs add to it, as in GSA-rs12, rs12_A and RS12:100:A:C."""
    rs_number = _RS_NUMBER.search(name)
    return (rs_number[0] if rs_number else name).lower()


@dataclass(frozen=True, eq=False)
class Misses:
    ours: Markers
    theirs: Markers
    number: np.ndarray  # their marker for each of ours, or -1
    reasons: dict[str, np.ndarray]  # each marks those of ours for which it is the first to hold
    by_chance: bool  # as many alleles disagree as when positions of two builds coincide

    def explained(self) -> str:
        """Sentences on the commonest reason: an example from each file, and the advice."""
        reason = max(self.reasons, key=lambda reason: self.reasons[reason].sum())
        missed = np.flatnonzero(self.reasons[reason])
        if not len(missed):
            return "Give a study with more markers"
        if not len(self.theirs):
            return "The reference has no markers; give one that has"
        if reason == ABSENT:
            return self._why_absent(missed)
        j = int(missed[0])
        if reason == COMPOUND:
            return (
                f"A reference gives no haplotypes of compound loci, such as that of "
                f"{self.ours.names[j]}; use --prior-freqs, or give the markers distances above 0"
            )
        if self.number[j] < 0:
            return f"The study has {_written(self.ours, j)}; {self._advice(reason, j)}"
        return self._compared(j, self.number[j], self._advice(reason, j))

    def _compared(self, j: int, record: int, advice: str) -> str:
        return (
            f"The study has {_written(self.ours, j)}, and the reference "
            f"{_written(self.theirs, record)}; {advice}"
        )

    def _advice(self, reason: str, j: int) -> str:
        """For marker ``j``, which was found in the reference."""
        ours = self.ours.alleles[j]
        theirs = self.theirs.alleles[self.number[j]]
        if reason == OTHER_CHROMOSOME:
            return "give the chromosomes the same names in both"
        if reason == MULTIALLELIC:
            which = "study" if len(ours) > 2 else "reference"
            symbolic = [label for label in ours + theirs if label.startswith(("<", "*"))]
            if symbolic:
                return f"remove the symbolic allele {some(symbolic[:1])} from the {which}"
            return (
                f"a reference serves only markers with two alleles, so remove the {which}'s rarer "
                "ones, or give the frequencies of all with --prior-freqs"
            )
        if reason == ALLELE_UNKNOWN:
            which = "study" if "." in ours else "reference"
            return f"give both alleles in the {which}, even where nobody carries one of them"
        if all(map(_BASES.fullmatch, ours)) != all(map(_BASES.fullmatch, theirs)):
            return "one has codes where the other has bases, so write the alleles alike in both"
        return (
            "neither a swap nor the other strand makes these alleles agree, so check that each "
            "file's REF and ALT are the marker's own, and are written alike"
        )

    def _why_absent(self, missed: np.ndarray) -> str:
        if self.ours.bp is None or self.theirs.bp is None:
            return self._why_no_name(missed)
        their_labels = _labels(self.theirs)
        lacks_chromosome = ~np.isin(self.ours.chrom[missed], np.array(their_labels, dtype=object))
        if lacks_chromosome.mean() > 0.5:
            return self._why_no_chromosome(missed[lacks_chromosome], their_labels)
        return self._why_no_position(missed[~lacks_chromosome])

    def _why_no_name(self, missed: np.ndarray) -> str:
        """Where a file has no positions, so that only IDs can match."""
        records = {_bare_name(name): i for i, name in enumerate(self.theirs.names.tolist())}
        for j in _spread(missed).tolist():
            record = records.get(_bare_name(self.ours.names[j]))
            if record is not None:
                return self._compared(j, record, "spell the IDs alike in both")
        which = "study" if self.ours.bp is None else "reference"
        advice = (
            f"the {which} has no positions, so markers are matched by name: give both the same "
            "IDs, or use a reference that has the study's markers"
        )
        return self._compared(missed[0], 0, advice)

    def _why_no_chromosome(self, missed: np.ndarray, their_labels: list[str]) -> str:
        assert self.ours.bp is not None and self.theirs.bp is not None
        absent = list(dict.fromkeys(self.ours.chrom[missed].tolist()))
        cause = f"The reference lacks chromosome {some(absent)}, and has {some(their_labels)}."
        at_their_positions = missed[np.isin(self.ours.bp[missed], self.theirs.bp)]
        rename = "give the chromosomes the same names in both"
        if len(at_their_positions) > len(missed) / 2:
            j = at_their_positions[0]
            record = int(np.argmax(self.theirs.bp == self.ours.bp[j]))
            return f"{cause} {self._compared(j, record, rename)}"
        add = (
            "give a reference of the study's chromosomes, with a pattern if it has a file for each"
        )
        advice = add if are_named_alike(absent, their_labels) else rename
        return f"{cause} {self._compared(missed[0], 0, advice)}"

    def _why_no_position(self, missed: np.ndarray) -> str:
        """For markers on chromosomes that the reference has."""
        ours, theirs = self.ours, self.theirs
        assert ours.bp is not None and theirs.bp is not None
        j = int(missed[0])
        on_chromosome = np.flatnonzero(theirs.chrom == ours.chrom[j])
        nearest = int(on_chromosome[np.abs(theirs.bp[on_chromosome] - ours.bp[j]).argmin()])
        if self.by_chance:
            return self._compared(j, nearest, f"positions agree only by chance, so {_CHECK_BUILD}")

        tried = np.intersect1d(missed, _spread(np.arange(len(ours))))
        for step in (-1, 1):
            has_neighbour = np.isin(ours.bp[tried] + step, theirs.bp)
            if has_neighbour.sum() > max(0.5 * min(len(tried), len(theirs)), 1):
                j = int(tried[has_neighbour][0])
                record = int(np.argmax(theirs.bp == ours.bp[j] + step))
                which = "reference" if step < 0 else "study"
                advice = (
                    f"the {which} seems to count from 0, as BED files do, so add 1 to its positions"
                )
                return self._compared(j, record, advice)

        if self._are_of_one_build():
            advice = "the two hold different markers, so use a reference with more of the study's"
        else:
            advice = f"few IDs or positions agree, so {_CHECK_BUILD}"
        return self._compared(j, nearest, advice)

    def _are_of_one_build(self) -> bool:
        """Two builds agree in a few stretches, so the shared markers must be named alike or spread."""
        shared = np.flatnonzero(~np.any(list(self.reasons.values()), axis=0))
        if len(shared) < _LEAST_TELLING_MATCHES:
            return False
        names = self.ours.names[shared]
        is_id = np.array([":" not in name for name in names])  # and not made from the position
        has_same_id = is_id & (names == self.theirs.names[self.number[shared]])
        tenths = np.unique(10 * shared // len(self.ours))
        return bool(has_same_id.mean() > 0.5 or len(tenths) > 5)
