"""Reading a study's calls at the markers that are worth keeping."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxmix.data import Genotypes, InputError
from jaxmix.data.checks import beyond_sources
from jaxmix.data.genotypes import pack_calls, unpack_calls
from jaxmix.data.linkage import (
    LinkageTest,
    linkage_beyond_admixture,
    linkage_in_panel,
    linkage_in_study,
)
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts, mixture, settle_strands
from jaxmix.data.reference_misses import warn_if_strands_lose_most
from jaxmix.data.selection import (
    Selection,
    principal_components,
    rank_by_freqs,
    rank_by_structure,
    shortlist,
    surplus,
    thin,
)
from jaxmix.reading.opened import Opened, require_memory
from jaxmix.reading.tally import Tally

# For some rows, each reference population's copies of allele 1, [rows, people].
PanelCopies = Callable[[np.ndarray], Sequence[np.ndarray]]

_SAMPLE_PEOPLE = 2000  # at most, evenly spread through the file, show LD and principal components
_MIN_MINOR_FREQUENCY = 0.05  # of a marker that is chosen with no reference
_MOST_SHARE_UNLIKE = 0.05  # more markers that fit no mixture of the references earn a warning
_GOLDEN_RATIO = 0.6180339887  # its multiples, modulo 1, are spread evenly with no random numbers
_BLOCK_MARKERS = 256  # are transposed at a time, which keeps them in the processor's cache


def compare_with_reference(
    study: AlleleCounts, reference: AlleleCounts, ambiguous: np.ndarray, log: Log
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Marks the ambiguous sites that are on the other strand; and by reason, the sites to drop."""
    strands = settle_strands(study, reference, ambiguous)
    warn_if_strands_lose_most(strands.unsettled, log)
    source_freqs = reference.swap(strands.flipped).freqs
    unlike = beyond_sources(study.ones[:, 0], study.total[:, 0], source_freqs)
    if unlike.mean() > _MOST_SHARE_UNLIKE:
        log.warn(
            f"At {unlike.mean():.0%} of markers no mixture of the reference populations gives "
            "the study's allele frequency: an ancestry may be lacking, or the alleles "
            "mislabelled."
        )
    reasons = {
        "A/T or C/G of unknown strand (see --same-strand)": strands.unsettled,
        "frequency unlike any mixture of the references": unlike,
    }
    return strands.flipped, reasons


class _StudyCalls:
    """The study's calls at the sites that are left, read in one pass.

    Its methods take the ``rows`` of ``Candidates``, which must be among those that it was made for.
    """

    def __init__(self, opened: Opened, rows: np.ndarray) -> None:
        people = opened.people
        require_memory(len(people), len(rows), opened.source.path)
        sample_step = math.ceil(len(people) / _SAMPLE_PEOPLE)
        self._rows = rows
        self._packed = np.empty((len(rows), len(people)), np.int16)
        self._sample = np.empty((len(rows), len(people[::sample_step])), np.int8)
        tally = Tally(len(rows), len(people))
        for places, block in opened.source.blocks(
            opened.sites.index, people, phased=opened.phased, log=opened.log
        ):
            self._packed[places] = pack_calls(block)
            copies = tally.add(places, block)
            self._sample[places] = copies[:, ::sample_step]
        self._counts, self._call_rate = tally.result(opened.source.path)

    def _places(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._rows, rows)

    def call_rate(self, rows: np.ndarray) -> np.ndarray:
        """The share that is called, of the people who have any call."""
        return self._call_rate[self._places(rows)]

    def counts(self, rows: np.ndarray) -> AlleleCounts:
        """The counts of the study as one population."""
        return self._counts.take(self._places(rows))

    def freqs(self, rows: np.ndarray) -> np.ndarray:
        return self.counts(rows).freqs[:, 0]

    def sample(self, rows: np.ndarray) -> np.ndarray:
        """Copies of allele 1 [markers, people] in a sample of the people."""
        return self._sample[self._places(rows)]

    def by_person(self, rows: np.ndarray) -> np.ndarray:
        """Everyone's calls, as [people, markers, 2]."""
        places = self._places(rows)
        packed = np.empty((self._packed.shape[1], len(rows)), np.int16)
        for start in range(0, len(rows), _BLOCK_MARKERS):
            block = slice(start, start + _BLOCK_MARKERS)
            packed[:, block] = self._packed[places[block]].T
        return unpack_calls(packed)


class Candidates:
    """The sites of an opened study, with what is known of each, while they are narrowed down.

    The arrays keep a *row* for every site that there was at the start.

    Attributes:
        counts: the reference's, of the study's allele 1; None if there is no reference.
        ambiguous: marks the A/T and C/G sites whose strand is in doubt. With None, the study's
            frequencies are not compared with the reference's at all.
        panel: the calls behind the counts, if there are any.
        rows: those of the sites that are left.
        rank: each row's rank for telling ancestries apart, with the lowest best.
        flipped: marks the ambiguous sites that proved to be on the other strand.
    """

    def __init__(
        self,
        opened: Opened,
        counts: AlleleCounts | None = None,
        *,
        ambiguous: np.ndarray | None = None,
        panel: PanelCopies | None = None,
    ) -> None:
        self.opened = opened
        self.counts = counts
        self.ambiguous = ambiguous
        self.panel = panel
        self.rows = np.arange(len(opened.sites))
        self.rank: np.ndarray = np.zeros(len(self.rows))
        self.flipped = np.zeros(len(self.rows), bool)

    def reference(self) -> AlleleCounts:
        """The reference's counts at the sites that are left, on the study's strand."""
        assert self.counts is not None
        return self.counts.take(self.rows).swap(self.flipped[self.rows])

    def choose(self, selection: Selection | None, n_populations: int) -> Genotypes:
        """The genotypes at the chosen sites, whose ``rows`` are then those that are left.

        With no ``selection``, only what the reference cannot serve is dropped.
        """
        if selection is not None:
            self._shortlist(selection)
        calls = _StudyCalls(self.opened, self.rows)
        if selection is not None:
            self._drop(
                {"poorly called": calls.call_rate(self.rows) < selection.min_call_rate - 1e-9}
            )
        if self.ambiguous is not None:
            self._compare_with_reference(calls.counts(self.rows), self.ambiguous[self.rows])
        if selection is not None:
            self._thin(selection, calls, n_populations)
        genotypes, kept = self.opened.genotypes(calls.by_person(self.rows))
        self.rows = self.rows[kept]
        return genotypes

    def _drop(self, reasons: dict[str, np.ndarray]) -> None:
        self.rows = self.rows[self.opened.sites.drop(reasons)]

    def _shortlist(self, selection: Selection) -> None:
        """Rank the sites, and keep those whose calls are worth reading."""
        if self.counts is None:
            # Nothing is known of a marker before it is read, so any few of a stretch will do.
            self.rank = self.rows * _GOLDEN_RATIO % 1
        else:
            self.rank, least_delta = rank_by_freqs(self.counts.freqs, selection.min_delta)
            if not np.isfinite(self.rank).any():
                greatest_delta = np.ptp(self.counts.freqs, axis=1).max()
                cause = f"no marker's frequencies differ by {least_delta:g} (at most {greatest_delta:.2f})"
                raise InputError(f"{cause}; lower --min-delta")
            self._drop({"uninformative for these ancestries": np.isinf(self.rank)})
        listed = shortlist(self.opened.sites.markers, self.rank[self.rows], selection.min_cm)
        self._drop({"surplus in a dense stretch": ~listed})

    def _compare_with_reference(self, study: AlleleCounts, ambiguous: np.ndarray) -> None:
        flipped, reasons = compare_with_reference(
            study, self.reference(), ambiguous, self.opened.log
        )
        self.flipped[self.rows] = flipped
        self._drop(reasons)

    def _linkage_given_reference(self, calls: _StudyCalls, max_r2: float) -> LinkageTest:
        rows = self.rows
        panel = self.panel
        if panel is not None:
            return linkage_in_panel(lambda run: panel(rows[run]), max_r2)
        freqs = self.reference().freqs
        shares = mixture(calls.freqs(rows), freqs)
        return linkage_beyond_admixture(calls.sample(rows), freqs, shares, max_r2)

    def _thin(self, selection: Selection, calls: _StudyCalls, n_populations: int) -> None:
        if self.counts is None:
            rare = np.abs(calls.freqs(self.rows) - 0.5) > 0.5 - _MIN_MINOR_FREQUENCY
            self._drop({"rare in the study": rare})
            copies = calls.sample(self.rows)
            axes = principal_components(copies, n_populations - 1)
            self.rank[self.rows] = rank_by_structure(copies, axes)
            linkage = linkage_in_study(copies, axes, selection.max_r2)
        else:
            linkage = self._linkage_given_reference(calls, selection.max_r2)
        sites = self.opened.sites
        self._drop(thin(sites.markers, self.rank[self.rows], linkage, selection))
        if selection.max_markers is not None:
            beyond_limit = surplus(sites.markers, self.rank[self.rows], selection.max_markers)
            self._drop({"beyond --max-markers": beyond_limit})
