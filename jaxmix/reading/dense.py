"""A dense study's files to disk, in one pass over the panel and one over the calls."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from jaxmix.data import HAPLOID, MALE, FreqPrior, Genotypes, InputError, Markers
from jaxmix.data.checks import warn_of_similar_sources
from jaxmix.data.dense import DenseData
from jaxmix.data.genotypes import pack_calls, split_calls, unpack_calls
from jaxmix.data.heterozygosity import warn_of_inbred_people
from jaxmix.data.ploidy import PloidyTally, clear_stray_calls, half_called, warn_of_half_calls
from jaxmix.data.reference import AlleleCounts, Match
from jaxmix.data.sex import pseudoautosomal
from jaxmix.data.sites import runs
from jaxmix.data.windows import (
    LEAST_SNPS,
    LEAST_SNPS_A_CM,
    middle_snps,
    snps_a_cm,
    thinned,
    window_starts,
)
from jaxmix.inference.memory import least_dense_bytes
from jaxmix.io import dense_files
from jaxmix.io.decode import FilePath
from jaxmix.io.dense_files import Snps
from jaxmix.io.machine import machine_bytes
from jaxmix.reading import dense_panel
from jaxmix.reading.choose import compare_with_reference
from jaxmix.reading.freqs import (
    LabelledPanel,
    as_prior,
    harmonising_note,
    match_with_panel,
    poorly_called,
    require_reference_calls,
)
from jaxmix.reading.opened import Opened
from jaxmix.reading.tally import Tally

_LEAST_MINOR_COPIES = 2  # in the whole panel
_X_SNPS_FOR_SEX = 2000  # about so many, evenly spread
_DISK_BYTES_AN_EMISSION = 6  # two, in each of the three forms that it has on the way


def with_haplotypes(
    opened: Opened,
    panel: LabelledPanel,
    folder: FilePath | None,
    *,
    min_call_rate: float,
    same_strand: bool,
) -> tuple[Genotypes, FreqPrior, DenseData]:
    """Write the study's files in ``folder``. The genotypes are those of each window's middle SNP."""
    if opened.source.mapped or opened.sites.markers.bp is None:
        raise InputError(
            "--dense needs SNPs with base-pair positions; give VCF, BCF or PLINK files",
            opened.source.path,
        )

    home = _temporary_folder() if folder is None else Path(folder).absolute()
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".dense-reading-", dir=home) as staging:
        reading = _Reading(opened, panel, Path(staging))
        reading.read_panel(min_call_rate)
        reading.read_study(min_call_rate, same_strand or panel.source is opened.source)
        genotypes, snps = reading.in_windows()

        digest = snps.digest(reading.calls_path, reading.panel_path)
        dense = DenseData(home, digest, rows=np.arange(len(genotypes)))
        snps.save(Path(staging, dense_files.SNPS))
        for part in (dense_files.CALLS, dense_files.PANEL, dense_files.SNPS):
            dense_files.keep(Path(staging, part), dense, part)

    counts = snps.counts.take(snps.window_snps)
    populations = tuple(panel.groups)
    as_counts = as_prior(counts, populations, "dispersion")
    warn_of_similar_sources(as_counts, genotypes.markers.loci, opened.log)
    warn_of_inbred_people(genotypes, counts.freqs, opened.log)
    opened.warn_of_doubtful_markers()
    opened.log.note(
        f"Haplotypes are copied at {len(snps.used):,} SNPs in {len(snps.middles):,} windows. "
        f"Files of local ancestry that list SNPs have all {len(snps.markers):,}."
    )
    return genotypes, as_prior(counts, populations, "fixed"), dense


@cache
def _temporary_folder() -> Path:
    """It lasts as long as the process, since a study or a fit may point to it."""
    folder = tempfile.mkdtemp(prefix="jaxmix-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


class _Reading:
    """The SNPs that copying can use, as they are narrowed down. They are ``opened.sites``.

    Attributes:
        listed: every SNP whose calls are kept, in use or not.
        rows: those of the sites that are left, in the panel's file and in the arrays beside it.
    """

    def __init__(self, opened: Opened, panel: LabelledPanel, staging: Path) -> None:
        self.opened = opened
        self.panel = panel
        self.calls_path = staging / dense_files.CALLS
        self.panel_path = staging / dense_files.PANEL
        self.groups = dense_panel.chosen_people(panel.groups, opened.log)

        self.listed = replace(opened.sites)
        self.match: Match = match_with_panel(opened, panel.source)
        self.rows = np.arange(len(opened.sites))
        self.swapped = self.match.swapped.copy()
        self._require_density()
        self._list_snps()
        self._require_room(staging)

    def _drop(self, reasons: dict[str, np.ndarray]) -> None:
        self.rows = self.rows[self.opened.sites.drop(reasons)]

    def _require_density(self) -> None:
        markers = self.opened.sites.markers
        if len(markers) < LEAST_SNPS:
            raise InputError(
                f"only {len(markers):,} usable SNPs are shared with the panel, and --dense needs "
                f"{LEAST_SNPS} or more (dropped: {self.opened.log.dropped_markers()}); give a "
                "panel that has the study's SNPs, or leave out --dense",
                self.opened.source.path,
            )
        density = snps_a_cm(markers.chrom, markers.cm)
        if density < LEAST_SNPS_A_CM:
            raise InputError(
                f"the SNPs shared with the panel are too sparse for --dense to gain anything: "
                f"{density:.1f} a cM, where it needs {LEAST_SNPS_A_CM}; give all of an array's "
                "SNPs, unpruned, or leave out --dense",
                self.opened.source.path,
            )

    def _list_snps(self) -> None:
        """Keep the SNPs of the chromosomes in use, and place those that the panel lacks."""
        shared = self.opened.sites.markers
        is_snp = self.listed.markers.n_alleles == 2
        chromosomes = [shared.chrom[run.start] for run in runs(shared.chrom)]
        self.listed.take(np.flatnonzero(is_snp & np.isin(self.listed.markers.chrom, chromosomes)))

        markers = self.listed.markers
        assert markers.bp is not None and shared.bp is not None
        cm = np.empty(len(markers))
        for ours, theirs in zip(runs(markers.chrom), runs(shared.chrom), strict=True):
            cm[ours] = np.interp(markers.bp[ours], shared.bp[theirs], shared.cm[theirs])
        self.listed.markers = replace(markers, cm=cm)

    def _require_room(self, folder: Path) -> None:
        markers = self.opened.sites.markers
        n_people = len(self.opened.people)
        n_populations = len(self.groups)
        n_windows = len(window_starts(markers.chrom, markers.cm))
        size = f"{n_people:,} people at {len(self.listed):,} SNPs in {n_windows:,} windows"

        needed = least_dense_bytes(n_people, n_windows)
        if needed > machine_bytes():
            raise InputError(
                f"{size} need over {needed / 1e9:.1f} GB of memory, and this machine has "
                f"{machine_bytes() / 1e9:.1f} GB; keep fewer with --samples or --region"
            )

        # Beside an emission for each pair of ancestries, the pairs of two have an orientation.
        n_emissions = n_people * n_windows * n_populations**2
        panel_bytes = len(markers) * sum(map(len, self.groups)) // 2
        needed = dense_files.calls_bytes(n_people, len(self.listed)) + panel_bytes
        needed += _DISK_BYTES_AN_EMISSION * n_emissions
        n_used = thinned(markers.chrom, markers.cm, worth=np.zeros(len(markers))).sum()
        needed += n_people * n_used  # a byte for each call's crossing, until the copying is done
        free = shutil.disk_usage(folder).free
        if needed > free:
            raise InputError(
                f"{size} need about {needed / 1e9:.2g} GB of disk here, and {free / 1e9:.2g} GB "
                "are free; give --emissions a folder on a larger disk, or keep fewer with "
                "--samples or --region",
                folder.parent,
            )

    def read_panel(self, min_call_rate: float) -> None:
        self.panel_counts = dense_panel.write_haplotypes(
            self.panel.source, self.match.number, self.groups, self.panel_path, self.opened.log
        )
        require_reference_calls(tuple(self.panel.groups), self.panel_counts)
        ones = self.panel_counts.ones.sum(axis=1)
        total = self.panel_counts.total
        on_x = self.opened.sites.markers.chrom == "X"
        minor_copies = np.minimum(ones, total.sum(axis=1) - ones)
        self._drop(
            {
                "poorly called in the reference": poorly_called(total, on_x, min_call_rate),
                "hardly varies in the reference": minor_copies < _LEAST_MINOR_COPIES,
            }
        )
        self._require_density()

    def read_study(self, min_call_rate: float, same_strand: bool) -> None:
        sites = self.opened.sites
        counts, call_rate = self._write_calls()
        self._drop({"poorly called": call_rate[self._in_list()] < min_call_rate - 1e-9})

        in_doubt = self.match.ambiguous[self.rows] & (not same_strand)
        flipped, reasons = compare_with_reference(
            counts.take(self._in_list()), self._reference(), in_doubt, sites.log
        )
        self.swapped[self.rows] ^= flipped
        self._drop(reasons)
        turned = (self.swapped != self.match.swapped)[self.rows]
        sites.log.note(harmonising_note(self.match, self.rows, turned, same_strand))

        # Not by their differences between ancestries, which chance in the panel exaggerates.
        pooled = self._reference().freqs.mean(axis=1)
        worth = np.round(pooled * (1 - pooled), 9)
        kept = thinned(sites.markers.chrom, sites.markers.cm, worth)
        self._drop({"surplus in a dense stretch": ~kept})
        self._require_density()

    def _reference(self) -> AlleleCounts:
        """The panel's counts of the study's allele 1, at the sites that are left."""
        return self.panel_counts.take(self.rows).swap(self.swapped[self.rows])

    def _in_list(self) -> np.ndarray:
        """The places of the sites that are left, among those that are listed."""
        return np.flatnonzero(np.isin(self.listed.index, self.opened.sites.index))

    def _write_calls(self) -> tuple[AlleleCounts, np.ndarray]:
        """The study's counts at each listed SNP, and the share called of those who have any call."""
        opened = self.opened
        n_snps = len(self.listed)
        dense_files.create_calls(self.calls_path, len(opened.people), n_snps)
        tally = Tally(n_snps, len(opened.people))
        ploidy = PloidyTally(self.listed.markers, len(opened.people))
        n_half_calls = 0
        for places, calls in opened.source.blocks(
            self.listed.index, opened.people, phased=opened.phased, log=opened.log
        ):
            dense_files.write_calls(self.calls_path, places, calls, phased=opened.phased)
            n_half_calls += int(half_called(*split_calls(calls)).sum())
            tally.add(places, calls)
            ploidy.add(places, calls)

        self.haploid = ploidy.haploid_people(opened.ids, opened.log, opened.blame)
        warn_of_half_calls(n_half_calls, opened.log)
        return tally.result(opened.source.path)

    def in_windows(self) -> tuple[Genotypes, Snps]:
        """Cut the sites into windows. Returns the genotypes at their middle SNPs, and the list."""
        markers = self.opened.sites.markers
        used = self._in_list()
        starts = window_starts(markers.chrom, markers.cm)
        middles = middle_snps(markers.cm, starts)

        # More of the X is read, so that a miscall or two cannot change a person's sex.
        on_x = np.flatnonzero(markers.chrom == "X")
        read = np.union1d(middles, on_x[:: max(len(on_x) // _X_SNPS_FOR_SEX, 1)])
        genotypes = self._genotypes_at(markers.take(read), used[read])
        if len(genotypes.markers) < len(read):  # males have two copies of the X's ends
            self._drop({"pseudoautosomal": pseudoautosomal(markers)})
            return self.in_windows()
        if len(read) > len(middles):
            genotypes = genotypes.take_markers(np.searchsorted(read, middles))

        counts = AlleleCounts(*np.zeros((2, len(self.listed), len(self.groups))))
        reference = self._reference()
        counts.ones[used] = reference.ones
        counts.total[used] = reference.total

        on_autosomes = genotypes.calls[:, np.argmin(genotypes.markers.chrom == "X"), 1] == HAPLOID
        snps = Snps(
            markers=self.listed.markers,
            used=used,
            panel_row=self.rows,
            panel_swapped=self.swapped[self.rows],
            counts=counts,
            panel_sizes=np.array([2 * len(people) for people in self.groups]),
            window_starts=starts,
            middles=middles,
            haploid=np.stack([on_autosomes, on_autosomes | (genotypes.sex == MALE)]),
            phased=self.opened.phased,
        )
        return genotypes, snps

    def _genotypes_at(self, markers: Markers, snps: np.ndarray) -> Genotypes:
        opened = self.opened
        people = np.arange(len(opened.people))
        by_person = np.empty((len(people), len(snps)), np.int16)
        for start in range(0, len(people), dense_files.PIECE_PEOPLE):
            piece = people[start : start + dense_files.PIECE_PEOPLE]
            calls = dense_files.read_calls(np.load(self.calls_path, mmap_mode="r"), snps, piece)
            by_person[piece] = pack_calls(calls).T
        calls = unpack_calls(by_person)
        clear_stray_calls(markers, calls, self.haploid)  # they were warned of among all the SNPs
        return opened.genotypes_of(markers, calls)
