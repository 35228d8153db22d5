"""admix-kit's .lanc file, whose people and SNPs are named in the PLINK files beside it.

After a line with the numbers of SNPs and people, each person has a line of tracts. "475:10 900:11"
says that the first 475 SNPs have ancestries 1 and 0, and the rest up to the 900th have 1 and 1.
Tracts are few, so they are held in memory, and each SNP's row is made by applying those that begin.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry.readers.lines import numbered_lines
from jaxmix.ancestry.readers.phased import PhasedSource
from jaxmix.ancestry.readers.source import WRITE_AGAIN, Layout, Report, Row, numbered_names
from jaxmix.data import InputError
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.io.plink import markers_beside, people_beside

HEADER = re.compile(rb"\s*(\d{1,9})\s+(\d{1,9})\s*\Z")

_TRACTS = re.compile(rb"\s*(?:\d{1,9}:\d\d(?:\s+|\Z))++")
_SNPS_A_REPORT = 4096


class _Tracts(NamedTuple):
    """Everybody's tracts, in the order of their first SNPs."""

    first_snp: np.ndarray
    person: np.ndarray
    codes: np.ndarray  # [tracts, 2]


class LancFile(PhasedSource):
    """Each haplotype's call at each SNP."""

    layout = Layout.LANC

    def __init__(self, path: Path, ancestries: Sequence[str] | None, log: Log) -> None:
        self._log = log
        is_compressed = path.suffix in (".gz", ".bgz", ".bz2", ".xz")
        self._plain_name = path.with_suffix("") if is_compressed else path
        ids = people_beside(self._plain_name, log)

        lines = numbered_lines(path)
        number, first_line = next(lines)
        sizes = HEADER.match(first_line)
        if sizes is None:
            cause = "it does not begin with the numbers of SNPs and people"
            raise InputError(f"{cause}; {WRITE_AGAIN}", path, number)
        self._n_snps = int(sizes[1])
        if int(sizes[2]) != len(ids):
            raise _mismatch(f"{int(sizes[2]):,} people", "psam", len(ids), path)
        self._tracts = _read_tracts(lines, self._n_snps, len(ids), ancestries, path)

        self.has_names = ancestries is not None
        populations = ancestries or numbered_names(int(self._tracts.codes.max()) + 1)
        super().__init__(path, ids, populations, header_line=None)
        self._codes = np.zeros((len(ids), 2), np.uint8)  # at the latest SNP that was wanted
        self._n_applied = 0

    def rows(self, report: Report) -> Iterator[Row]:
        markers = markers_beside(self._plain_name, self._log)
        if len(markers) != self._n_snps:
            raise _mismatch(f"{self._n_snps:,} SNPs", "pvar", len(markers), self.path)
        assert markers.bp is not None
        if (markers.bp < 0).any():
            name = some(markers.names[markers.bp < 0])
            raise InputError(
                f"its pvar file has a negative position for {name}; mend it", self.path
            )
        self._n_applied = 0
        # PLINK writes 0 for every SNP if it has no map.
        cm = markers.cm if markers.cm.any() else np.full(len(markers), np.nan)
        sites = zip(markers.chrom, markers.bp.tolist(), cm.tolist(), markers.names, strict=True)
        for snp, (chrom, bp, snp_cm, name) in enumerate(sites):
            if snp % _SNPS_A_REPORT == 0:
                report(snp / self._n_snps)
            yield Row(None, chrom, bp, snp_cm, snp_cm, name, cells=snp)

    def _by_gamete(self, row: Row) -> np.ndarray:
        tracts = self._tracts
        n_begun = int(tracts.first_snp.searchsorted(np.int32(row.cells), side="right"))
        begun = slice(self._n_applied, n_begun)
        self._n_applied = n_begun
        # Of a person's tracts that have begun since the last SNP that was wanted, the last holds.
        people, from_end = np.unique(tracts.person[begun][::-1], return_index=True)
        self._codes[people] = tracts.codes[begun][::-1][from_end]
        return self._codes


def _mismatch(stated: str, companion: str, n_listed: int, path: Path) -> InputError:
    return InputError(
        f"it is of {stated}, but the {companion} file beside it has {n_listed:,}; give it the "
        "PLINK files that it was made from",
        path,
        1,
    )


def _read_tracts(
    lines: Iterator[tuple[int, bytes]],
    n_snps: int,
    n_people: int,
    ancestries: Sequence[str] | None,
    path: Path,
) -> _Tracts:
    first_snps = bytearray()
    pairs = bytearray()
    counts = []
    for number, line in lines:
        starts, codes = _one_person(line, n_snps, path, number)
        if ancestries is not None and codes.max() >= len(ancestries):
            raise InputError(
                f"it has the ancestry code {codes.max()}, but --ancestries has only "
                f"{some(ancestries)}; give a name for each code from 0",
                path,
                number,
            )
        first_snps += starts.astype(np.int32).tobytes()
        pairs += codes.astype(np.uint8).tobytes()
        counts.append(len(starts))
    if len(counts) != n_people:
        raise InputError(
            f"it has lines for {counted(len(counts), 'person', 'people')} where its first line "
            f"says {n_people:,}, so it is truncated or damaged; {WRITE_AGAIN}",
            path,
        )
    first_snp = np.frombuffer(first_snps, np.int32)
    person = np.repeat(np.arange(n_people, dtype=np.int32), counts)
    order = np.argsort(first_snp, kind="stable")
    return _Tracts(
        first_snp[order], person[order], np.frombuffer(pairs, np.uint8).reshape(-1, 2)[order]
    )


def _one_person(line: bytes, n_snps: int, path: Path, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The first SNP of each tract, and its codes [tracts, 2]."""
    if not _TRACTS.fullmatch(line):
        cause = "the line is not a list of tracts such as 475:10, so it is cut short or damaged"
        raise InputError(f"{cause}; {WRITE_AGAIN}", path, number)
    ends, pairs = np.fromstring(line.replace(b":", b" "), np.int64, sep=" ").reshape(-1, 2).T
    starts = np.concatenate([[0], ends[:-1]])
    if (ends < starts).any():
        raise InputError(f"the tracts are out of order; {WRITE_AGAIN}", path, number)
    if ends[-1] != n_snps:
        cause = f"the tracts end at SNP {ends[-1]:,} of {n_snps:,}"
        raise InputError(
            f"{cause}, so the line is cut short or damaged; {WRITE_AGAIN}", path, number
        )
    return starts, np.stack(np.divmod(pairs, 10), axis=1)
