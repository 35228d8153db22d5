"""VCF and BCF, through cyvcf2.

One quick pass lists the sites, and a second decodes only the calls that are asked for.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError, Markers
from jaxmix.data.checks import check_unique
from jaxmix.data.provenance import Log
from jaxmix.io.decode import first_bytes, read_lines
from jaxmix.io.source import (
    GenotypeFile,
    Wanted,
    blame_file,
    check_allele_counts,
    chromosome,
    listed_markers,
    require_phase,
    unknown_sex,
)

if TYPE_CHECKING:
    from cyvcf2 import VCF, Variant

# The first and last position that is of use on each chromosome.
Spans = Mapping[str, tuple[int, int]]

_FIXED_FIELDS = 9  # CHROM to FORMAT, before the samples
_LAST_POSITION = 2**31 - 2  # that an index can be asked for
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_AGAIN = "copy or export it again"


def _last_line_is_cut(tail: bytes, n_people: int) -> bool:
    """Whether the end of a plain VCF, if it lacks a line end, also lacks part of its record."""
    if tail.endswith(b"\n") or b"\n" not in tail:
        return False
    fields = tail.rsplit(b"\n", 1)[-1].split(b"\t")
    last_call = fields[-1]
    is_whole_call = len(last_call) >= len(b"0/0") and not last_call.endswith((b"/", b"|"))
    return len(fields) != _FIXED_FIELDS + n_people or not is_whole_call


def _check_not_truncated(path: Path, n_people: int) -> None:
    """htslib reads a file that was cut short as far as it goes, and only logs the fact."""
    longer_than_a_line = 200 * (n_people + 100)
    with path.open("rb") as stream:
        start = stream.read(16)
        size = stream.seek(0, os.SEEK_END)
        stream.seek(max(size - longer_than_a_line, 0))
        tail = stream.read()
    is_bgzf = start[12:14] == b"BC"
    if is_bgzf and not tail.endswith(_BGZF_END):
        raise InputError(f"the file is truncated (it lacks bgzip's closing block); {_AGAIN}", path)
    if start.startswith(b"##") and _last_line_is_cut(tail, n_people):
        raise InputError(f"the file is truncated (its last line is incomplete); {_AGAIN}", path)


def _check_sample_ids(path: Path) -> None:
    """Name a repeated ID, for which htslib refuses a header without saying why."""
    if first_bytes(path, 3) == b"BCF":
        return
    for number, line in read_lines(path, warnings=[]):
        if not line.startswith("##"):
            check_unique(line.split("\t")[_FIXED_FIELDS:], "sample ID", blame_file(path, number))
            return


def _open(path: Path, with_calls: bool = True) -> VCF:
    import cyvcf2

    cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        return cyvcf2.VCF(str(path.absolute()), lazy=True, samples=None if with_calls else [])
    except Exception:  # cyvcf2 raises nothing narrower
        _check_sample_ids(path)
        raise InputError(
            "the VCF header is damaged or truncated: it must be plain UTF-8, start with "
            f"##fileformat and end with a tab-separated #CHROM line; {_AGAIN}",
            path,
        ) from None


def _records_within(vcf: VCF, spans: Spans) -> Iterator[Variant]:
    for contig in vcf.seqnames:
        label = chromosome(contig)
        if label == "23" and label not in spans:
            label = "X"
        if label in spans:
            first, last = spans[label]
            yield from vcf(f"{contig}:{max(first, 1)}-{min(last, _LAST_POSITION)}")


def _damage_after(record: Variant | None, path: Path) -> InputError:
    if record is not None and not record.CHROM.strip():
        return InputError("there are empty lines, which a VCF may not have; remove them", path)
    place = (
        "its first record" if record is None else f"the record after {record.CHROM}:{record.POS}"
    )
    return InputError(f"the file is truncated or damaged at {place}; {_AGAIN}", path)


def _records(path: Path, spans: Spans | None, with_calls: bool = True) -> Iterator[Variant]:
    vcf = _open(path, with_calls)
    last_read = None
    try:
        records = vcf if spans is None else _records_within(vcf, spans)
        for record in records:
            last_read = record
            yield record
    except Exception:
        raise _damage_after(last_read, path) from None
    finally:
        vcf.close()


class _Listing(NamedTuple):
    """What the first pass finds."""

    markers: Markers  # those that are wanted
    record_numbers: np.ndarray  # of each, among the records that are read
    n_unlisted: int  # the other records


def _list_sites(path: Path, spans: Spans | None, wanted: Wanted | None) -> _Listing:
    names = []
    chrom = []
    bp = []
    alleles = []
    record_numbers = []
    # Millions of records share a few labels and tuples, which saves time and memory.
    labels: dict[str, str] = {}
    shared_alleles: dict[tuple[str, ...], tuple[str, ...]] = {}
    number = -1
    for number, record in enumerate(_records(path, spans, with_calls=False)):
        contig = record.CHROM
        position = record.start + 1
        if record.end < position:  # there is no REF, and cyvcf2 would crash if asked for it
            if not contig.strip():
                continue
            raise InputError(
                f"record {number + 1:,} ({contig[:30]}) is truncated, or not separated by tabs",
                path,
            )
        name = record.ID or "."
        if contig not in labels:
            labels[contig] = chromosome(contig)
        label = labels[contig]
        if wanted is None or wanted(name, label, position):
            record_alleles = (record.REF, *record.ALT)
            names.append(name)
            chrom.append(label)
            bp.append(position)
            alleles.append(shared_alleles.setdefault(record_alleles, record_alleles))
            record_numbers.append(number)
    markers = listed_markers(names=names, chrom=chrom, bp=np.array(bp), alleles=alleles)
    n_records = number + 1
    return _Listing(markers, np.array(record_numbers, dtype=np.int64), n_records - len(markers))


class _CallReader:
    """Reads on from where the last request ended, and starts again only if it must go back."""

    def __init__(self, path: Path, spans: Spans | None, ids: np.ndarray, listing: _Listing) -> None:
        self.path = path
        self.spans = spans
        self.ids = ids
        self.listing = listing
        self._rewind()

    def _rewind(self) -> None:
        self.records = _records(self.path, self.spans)
        self.next_number = 0

    def _record(self, number: int) -> Variant:
        if number < self.next_number:
            self._rewind()
        record = next(islice(self.records, number - self.next_number, None), None)
        if record is None:
            raise InputError(
                f"the file is truncated, or changed while it was read; {_AGAIN}", self.path
            )
        self.next_number = number + 1
        return record

    def _decode(self, record: Variant, name: str) -> np.ndarray:
        """A record's calls as [people, 3]: two alleles, and whether they are phased."""
        try:
            fields = record.genotype.array()
        except Exception:
            fields = None
        if fields is not None and fields.shape[1] == 3:
            return fields
        if "GT" not in record.FORMAT:
            raise InputError(
                f"{name} has no GT field; dosages and likelihoods are not read, so call it",
                self.path,
            )
        fields = record.genotype.array()
        ploidy = fields.shape[1] - 1
        if ploidy > 2:
            raise InputError(f"{name} has a call with {ploidy} alleles; the limit is 2", self.path)
        return np.column_stack([fields[:, 0], np.full(len(fields), HAPLOID), fields[:, -1]])

    def read(self, index: np.ndarray, phased: bool) -> np.ndarray:
        markers = self.listing.markers
        names = markers.names[index]
        fields = np.empty((len(index), len(self.ids), 3), np.int16)
        for row, number in enumerate(self.listing.record_numbers[index].tolist()):
            fields[row] = self._decode(self._record(number), names[row])

        beyond_alleles = np.flatnonzero(fields.max(axis=(1, 2)) >= markers.n_alleles[index])
        if len(beyond_alleles):
            row = beyond_alleles[0]
            person = self.ids[fields[row].max(axis=1).argmax()]
            raise InputError(
                f"{person} has an allele at {names[row]} beyond those in REF and ALT; mend it",
                self.path,
            )
        calls = np.empty((len(index), len(self.ids), 2), np.int8)
        calls[..., 0] = fields[..., 0]
        calls[..., 1] = fields[..., 1]
        if calls.min() == HAPLOID:  # only a second copy may be absent; a first is then missing
            np.maximum(calls[..., 0], MISSING, out=calls[..., 0])
        if phased:
            require_phase(calls, fields[..., 2] > 0, names, self.ids, self.path)
        return calls


def _has_fresh_index(path: Path) -> bool:
    earliest = path.stat().st_mtime - 1  # files that are copied together may differ by a second
    indexes = [Path(f"{path}.tbi"), Path(f"{path}.csi")]
    return any(index.is_file() and index.stat().st_mtime >= earliest for index in indexes)


def open_vcf(
    path: Path, log: Log, wanted: Wanted | None = None, spans: Spans | None = None
) -> GenotypeFile:
    """With an index beside the file, only ``spans`` are read."""
    header = _open(path)
    ids = np.array(header.samples, dtype=str)
    header.close()
    if not len(ids):
        raise InputError("there are no samples in this VCF; give one with genotypes", path)
    _check_not_truncated(path, len(ids))
    if not _has_fresh_index(path):
        spans = None
    if spans is not None:
        log.note(
            f"{path}: only the regions were read, through its index; markers elsewhere are not counted."
        )
    listing = _list_sites(path, spans, wanted)
    check_allele_counts(listing.markers, path)
    return GenotypeFile(
        path=str(path),
        ids=ids,
        sex=unknown_sex(len(ids)),
        markers=listing.markers,
        read=_CallReader(path, spans, ids, listing).read,
        blame=blame_file(path),
        unlisted=listing.n_unlisted,
    )
