"""Reading a study's calls at the markers that are worth keeping."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxmix.data import Genotypes, InputError
from jaxmix.data import selection as rules
from jaxmix.data.checks import beyond_sources
from jaxmix.data.reference import AlleleCounts, mixture, settle_strands
from jaxmix.data.selection import Selection
from jaxmix.io.source import copies_and_gametes, pairs
from jaxmix.reading.opened import Opened, require_memory

# LD and principal components are measured on no more people than this, evenly spread through the file.
_SAMPLE_PEOPLE = 2000
_MIN_MINOR_FREQUENCY = 0.05


@dataclass
class Candidates:
    """The sites that are left, with what is known of each. ``row`` is its place in the tables given at the start."""

    opened: Opened
    counts: AlleleCounts | None = None  # the reference's, for allele 1 of the study
    ambiguous: np.ndarray | None = None
    panel: Callable[[np.ndarray], Sequence[np.ndarray]] | None = None  # each population's copies at some rows

    def __post_init__(self) -> None:
        self.row = np.arange(len(self.opened.sites))
        self.rank: np.ndarray = np.zeros(len(self.row))
        self.flipped = np.zeros(len(self.row), bool)

    def drop(self, reasons: dict[str, np.ndarray]) -> None:
        self.row = self.row[self.opened.sites.drop(reasons)]

    def reference(self) -> AlleleCounts:
        assert self.counts is not None
        return self.counts.take(self.row).swap(self.flipped[self.row])

    def choose(self, selection: Selection | None, n_populations: int) -> Genotypes:
        """With no ``selection``, only what the reference cannot serve is dropped."""
        if selection is not None:
            self._shortlist(selection)
        calls = _Calls(self.opened, self.row)
        if selection is not None:
            self.drop({"poorly called": calls.rate[calls.place(self.row)] < selection.min_call_rate - 1e-9})
        if self.ambiguous is not None:
            self._against_reference(calls.counts.take(calls.place(self.row)), self.ambiguous[self.row])
        if selection is not None:
            self._thin(selection, calls, n_populations)
        genotypes, kept = self.opened.genotypes(calls.of_people(self.row))
        self.row = self.row[kept]
        return genotypes

    def _shortlist(self, selection: Selection) -> None:
        sites = self.opened.sites
        if self.counts is None:
            # Nothing is known of a marker before it is read, so any few of a stretch will do.
            self.rank = self.row * 0.6180339887 % 1
        else:
            self.rank, least = rules.rank_by_freqs(self.counts.freqs, selection.min_delta)
            if not np.isfinite(self.rank).any():
                most = np.ptp(self.counts.freqs, axis=1).max()
                raise InputError(f"no marker's frequencies differ by {least:g} (at most {most:.2f}); lower --min-delta")
            self.drop({"uninformative for these ancestries": np.isinf(self.rank)})
        listed = rules.shortlist(sites.markers, self.rank[self.row], selection.min_cm)
        self.drop({"surplus in a dense stretch": ~listed})

    def _against_reference(self, study: AlleleCounts, ambiguous: np.ndarray) -> None:
        strands = settle_strands(study, self.reference(), ambiguous)
        self.flipped[self.row] = strands.flipped
        unlike = beyond_sources(study.ones[:, 0], study.total[:, 0], self.reference().freqs)
        if unlike.mean() > 0.05:
            self.opened.log.warn(
                f"At {unlike.mean():.0%} of markers no mixture of the reference populations gives the study's allele "
                "frequency: an ancestry may be lacking, or the alleles mislabelled."
            )
        self.drop(
            {
                "A/T or C/G of unknown strand (see --same-strand)": strands.unsettled,
                "frequency unlike any mixture of the references": unlike,
            }
        )

    def _thin(self, selection: Selection, calls: _Calls, n_populations: int) -> None:
        sites, study = self.opened.sites, calls.counts.freqs[:, 0]
        if self.counts is None:
            self.drop({"rare in the study": np.abs(study[calls.place(self.row)] - 0.5) > 0.5 - _MIN_MINOR_FREQUENCY})
            copies = calls.sample[calls.place(self.row)]
            self.rank[self.row], axes = rules.rank_by_structure(copies, n_populations)
            linkage = rules.linkage_in_study(copies, axes, selection.max_r2)
        elif (panel := self.panel) is not None:
            linkage = rules.linkage_in_panel(lambda part: panel(self.row[part]), selection.max_r2)
        else:
            places, freqs = calls.place(self.row), self.reference().freqs
            shares = mixture(study[places], freqs)
            linkage = rules.linkage_beyond_admixture(calls.sample[places], freqs, shares, selection.max_r2)
        self.drop(rules.thin(sites.markers, self.rank[self.row], linkage, selection))
        if selection.max_markers is not None:
            self.drop(
                {"beyond --max-markers": rules.surplus(sites.markers, self.rank[self.row], selection.max_markers)}
            )


class _Calls:
    """The study's calls at the candidates, read in one pass."""

    def __init__(self, opened: Opened, rows: np.ndarray) -> None:
        people, self.rows = opened.people, rows
        require_memory(len(people), len(rows), opened.source.path)
        step = -(-len(people) // _SAMPLE_PEOPLE)
        self.packed = np.empty((len(rows), len(people)), np.int16)
        self.sample = np.empty((len(rows), len(people[::step])), np.int8)
        ones, total, called = np.zeros((3, len(rows), 1))
        anyone = np.zeros(len(people), bool)
        for places, block in opened.source.blocks(opened.sites.index, people, opened.phased, opened.log):
            self.packed[places] = block.view(np.int16)[..., 0]
            copies, gametes = copies_and_gametes(block)
            known = gametes > 0
            called[places, 0], total[places, 0] = known.sum(axis=1, dtype=np.int32), gametes.sum(axis=1, dtype=np.int32)
            ones[places, 0] = np.maximum(copies, 0).sum(axis=1, dtype=np.int32)
            anyone |= known.any(axis=0)
            # One copy counts as two, so that a male's X is the same whether written haploid or diploid.
            single = gametes == 1
            if single.any():
                ones[places, 0] += (copies * single).sum(axis=1)
                total[places, 0] += single.sum(axis=1)
                copies = copies + copies * single
            self.sample[places] = copies[:, ::step]
        if not anyone.any():
            raise InputError("every call is missing; check the genotypes", opened.source.path)
        self.counts, self.rate = AlleleCounts(ones, total), called[:, 0] / anyone.sum()

    def place(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.rows, rows)

    def of_people(self, rows: np.ndarray) -> np.ndarray:
        """Calls as [people, markers, 2]."""
        places = self.place(rows)
        out = np.empty((self.packed.shape[1], len(rows)), np.int16)
        for start in range(0, len(rows), 256):
            out[:, start : start + 256] = self.packed[places[start : start + 256]].T
        return pairs(out)
