"""VCF and BCF, through cyvcf2.

One quick pass lists the sites, and a second decodes only the calls that are asked for.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError, Markers
from jaxmix.data.genotypes import heterozygous
from jaxmix.data.provenance import Log
from jaxmix.io.site_quality import IMPUTATION_KEYS, SiteQuality, as_r2, fails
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
from jaxmix.io.vcf_damage import (
    AGAIN,
    FIXED_FIELDS,
    check_empty_lines,
    check_header_size,
    check_no_extra_calls,
    check_not_truncated,
    check_start,
    damaged_header,
    damaged_record,
    is_bcf,
    requiring_utf8,
)
from jaxmix.io.vcf_fields import (
    DOSAGE_FIELDS,
    READ_FIELDS,
    PhaseSets,
    check_dosages,
    dosages_in,
    mark_calls_without_reads,
)

if TYPE_CHECKING:
    from cyvcf2 import VCF, Variant

# The first and last position that is of use on each chromosome.
Spans = Mapping[str, tuple[int, int]]

_LAST_POSITION = 2**31 - 2  # that an index can be asked for
_ONLY_CALLS = "dosages and likelihoods are not read for this, so call the genotypes"


def _open(path: Path, with_calls: bool = True) -> VCF:
    import cyvcf2

    cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        return cyvcf2.VCF(str(path.absolute()), lazy=True, samples=None if with_calls else [])
    except Exception:  # cyvcf2 raises nothing narrower
        raise damaged_header(path) from None


class _Header(NamedTuple):
    ids: np.ndarray
    whole_number_fields: set[str]  # of FORMAT
    dosage_fields: list[str]  # likewise, the best first
    imputation_keys: list[str]  # of INFO
    chromosomes: frozenset[str]


def _read_header(path: Path) -> _Header:
    check_start(path)
    check_header_size(path)
    vcf = _open(path)
    try:
        ids = np.array(vcf.samples, dtype=str)
        entries = [entry.info() for entry in vcf.header_iter()]
    except ValueError:  # a name is not UTF-8
        raise damaged_header(path) from None
    finally:
        vcf.close()
    types = {(entry["HeaderType"], entry.get("ID")): entry.get("Type") for entry in entries}
    if is_bcf(path) and types.get(("FORMAT", "GT")) != "String":
        raise InputError(f"its header declares no GT field; {_ONLY_CALLS}", path)
    whole_number_fields = {
        name for name in (*READ_FIELDS, "PS") if types.get(("FORMAT", name)) == "Integer"
    }
    dosage_fields = [name for name in DOSAGE_FIELDS if types.get(("FORMAT", name)) == "Float"]
    declared_keys = [key for key in IMPUTATION_KEYS if ("INFO", key) in types]
    declares_info = any(kind == "INFO" for kind, _ in types)
    keys = declared_keys if declares_info else list(IMPUTATION_KEYS)
    contigs = [name for kind, name in types if kind == "CONTIG" and name]
    chromosomes = frozenset(map(chromosome, contigs))
    return _Header(ids, whole_number_fields, dosage_fields, keys, chromosomes)


def _records_within(vcf: VCF, spans: Spans) -> Iterator[Variant]:
    for contig in vcf.seqnames:
        label = chromosome(contig)
        if label == "23" and label not in spans:
            label = "X"
        if label in spans:
            first, last = spans[label]
            yield from vcf(f"{contig}:{max(first, 1)}-{min(last, _LAST_POSITION)}")


def _records(
    path: Path, spans: Spans | None, contigs: Collection[str] | None = None
) -> Iterator[Variant]:
    """The records without their calls; or with them, once the ``contigs`` of the file are known."""
    vcf = _open(path, with_calls=contigs is not None)
    last_read = None
    try:
        # On a contig that the header lacks, cyvcf2 hands over a record that htslib gave up on,
        # and to touch its calls ends the process.
        for contig in contigs or ():
            with suppress(Exception):  # a name that a header cannot hold
                vcf.add_to_header(f"##contig=<ID={contig}>")
        records = vcf if spans is None else _records_within(vcf, spans)
        for record in records:
            last_read = record
            yield record
    except Exception:
        place = None if last_read is None else (last_read.CHROM, last_read.POS)
        raise damaged_record(path, place) from None
    finally:
        vcf.close()


class _Listing(NamedTuple):
    """What the first pass finds."""

    markers: Markers  # those that are wanted
    record_numbers: np.ndarray  # of each, among the records that are read
    n_unlisted: int  # the other records
    quality: SiteQuality
    contigs: list[str]  # as the file writes them


def _has_failed(record: Variant) -> bool:
    try:
        return fails(record.FILTER)
    except UnicodeDecodeError:  # whatever it says, that is not PASS
        return True


def _imputation_r2(record: Variant, keys: list[str]) -> float:
    for key in keys:
        try:
            value = record.INFO.get(key)
        except UnicodeDecodeError:
            continue
        if value is not None:
            return as_r2(value)
    return math.nan


def _list_sites(
    path: Path, header: _Header, spans: Spans | None, wanted: Wanted | None
) -> _Listing:
    names = []
    chrom = []
    bp = []
    alleles = []
    record_numbers = []
    failed = []
    r2 = []
    # Millions of records share a few labels and tuples, which saves time and memory.
    labels: dict[str, str] = {}
    shared_alleles: dict[tuple[str, ...], tuple[str, ...]] = {}
    number = -1
    n_empty = 0
    for number, record in enumerate(_records(path, spans)):
        contig = record.CHROM
        position = record.start + 1
        if record.end < position:  # there is no REF, and cyvcf2 would crash if asked for it
            if not contig.strip():
                n_empty += 1
                check_empty_lines(n_empty, path)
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
            failed.append(_has_failed(record))
            r2.append(_imputation_r2(record, header.imputation_keys))
    markers = listed_markers(names=names, chrom=chrom, bp=np.array(bp), alleles=alleles)
    n_records = number + 1
    return _Listing(
        markers,
        np.array(record_numbers, dtype=np.int64),
        n_unlisted=n_records - len(markers),
        quality=SiteQuality.of(failed, r2),
        contigs=list(labels),
    )


def _whole_number(text: str) -> int:
    """A name, such as some programs give a phase set, becomes a number of its own."""
    if text.isdecimal():
        return int(text[-18:])
    return MISSING if text in (".", "") else zlib.crc32(text.encode())


def _values_from_text(record: Variant, name: str) -> np.ndarray:
    """A field that is not declared as whole numbers, for which cyvcf2's arrays are not safe."""
    column = record.FORMAT.index(name)
    values = []
    for cell in str(record).rstrip("\n").split("\t")[FIXED_FIELDS:]:
        parts = cell.split(":")
        texts = parts[column].split(",") if column < len(parts) else ["."]
        values.append(list(map(_whole_number, texts)))
    return np.array(list(zip_longest(*values, fillvalue=MISSING))).T


class _CallReader:
    """Reads on from where the last request ended, and starts again only if it must go back."""

    def __init__(self, path: Path, spans: Spans | None, header: _Header, listing: _Listing) -> None:
        self.path = path
        self.spans = spans
        self.ids = header.ids
        self.whole_number_fields = header.whole_number_fields
        self.dosage_fields = header.dosage_fields
        self.counts_haploids_twice = False  # in its dosages, as far as they have been read
        self.listing = listing
        self.phase_sets = PhaseSets(header.ids, path)
        self._rewind()

    def _rewind(self) -> None:
        self.records = _records(self.path, self.spans, self.listing.contigs)
        self.next_number = 0

    def _record(self, number: int) -> Variant:
        if number < self.next_number:
            self._rewind()
        record = next(islice(self.records, number - self.next_number, None), None)
        if record is None:
            raise InputError(
                f"the file is truncated, or changed while it was read; {AGAIN}", self.path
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
        # From the text, since cyvcf2 crashes if it lists the fields before it has found one.
        if fields is None and "GT" not in str(record).split("\t")[FIXED_FIELDS - 1].split(":"):
            raise InputError(
                f"{name} has no GT field; {_ONLY_CALLS}",
                self.path,
            )
        fields = record.genotype.array()
        ploidy = fields.shape[1] - 1
        if ploidy > 2:
            raise InputError(f"{name} has a call with {ploidy} alleles; the limit is 2", self.path)
        return np.column_stack([fields[:, 0], np.full(len(fields), HAPLOID), fields[:, -1]])

    def _values(self, record: Variant, name: str) -> np.ndarray:
        if name not in self.whole_number_fields:
            return _values_from_text(record, name)
        values = record.format(name, "Integer")
        if values is None or not values.size:
            return np.full((len(self.ids), 1), MISSING)
        return values

    def _heed_other_fields(
        self, record: Variant, marker: int, fields: np.ndarray, phased: bool
    ) -> None:
        """Mark in ``fields`` the calls with no reads, and refuse phase that is only local."""
        present = record.FORMAT
        if len(present) == 1:
            return
        values_of = partial(self._values, record)
        mark_calls_without_reads(fields[:, :2], present, values_of)
        if phased and "PS" in present:
            markers = self.listing.markers
            phased_heterozygotes = heterozygous(fields) & (fields[:, 2] > 0)
            self.phase_sets.check(
                markers.chrom[marker],
                markers.names[marker],
                values_of("PS")[:, 0],
                phased_heterozygotes,
            )

    def read(self, index: np.ndarray, phased: bool) -> np.ndarray:
        markers = self.listing.markers
        names = markers.names[index]
        fields = np.empty((len(index), len(self.ids), 3), np.int16)
        with requiring_utf8(self.path):
            for row, number in enumerate(self.listing.record_numbers[index].tolist()):
                record = self._record(number)
                fields[row] = self._decode(record, names[row])
                self._heed_other_fields(record, index[row], fields[row], phased)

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
        if calls.min() <= HAPLOID:  # only a second copy may be absent; a first is then missing
            first = calls[..., 0]
            first[first == HAPLOID] = MISSING
        if phased:
            require_phase(calls, fields[..., 2] > 0, names, self.ids, self.path)
        return calls

    def _dosages(self, record: Variant, name: str) -> np.ndarray | None:
        # Each field is asked for in turn, since cyvcf2 crashes if it must list them before that.
        for field in self.dosage_fields if len(record.ALT) == 1 else ():
            values = record.format(field, "Float")
            if values is not None and values.size:
                return dosages_in(field, values, name, self.path)
        return None

    def read_dosages(self, index: np.ndarray) -> np.ndarray:
        markers = self.listing.markers
        dosages = np.full((len(index), len(self.ids)), np.nan, np.float32)
        is_haploid = np.zeros(dosages.shape, bool)
        with requiring_utf8(self.path):
            for row, marker in enumerate(index.tolist()):
                record = self._record(int(self.listing.record_numbers[marker]))
                found = self._dosages(record, markers.names[marker])
                if found is None:
                    continue
                dosages[row] = found
                if markers.chrom[marker] in ("X", "23"):
                    is_haploid[row] = self._haploids(record, markers.names[marker])
        # Minimac counts a male's one X once, and plink2 may count it twice.
        self.counts_haploids_twice |= bool((dosages[is_haploid] > 1).any())
        if not self.counts_haploids_twice:
            dosages[is_haploid] *= 2
        check_dosages(dosages, markers.names[index], self.ids, self.path)
        return dosages

    def _haploids(self, record: Variant, name: str) -> np.ndarray:
        if "GT" not in record.FORMAT:
            raise InputError(
                f"{name} is on the X and has no GT, which would show whose dosage is of one copy; "
                "export the calls too, or convert the file to pgen with plink2",
                self.path,
            )
        return self._decode(record, name)[:, 1] == HAPLOID


def _has_fresh_index(path: Path) -> bool:
    earliest = path.stat().st_mtime - 1  # files that are copied together may differ by a second
    indexes = [Path(f"{path}.tbi"), Path(f"{path}.csi")]
    return any(index.is_file() and index.stat().st_mtime >= earliest for index in indexes)


def open_vcf(
    path: Path, log: Log, wanted: Wanted | None = None, spans: Spans | None = None
) -> GenotypeFile:
    """With an index beside the file, only ``spans`` are read."""
    header = _read_header(path)
    ids = header.ids
    if not len(ids):
        raise InputError("there are no samples in this VCF; give one with genotypes", path)
    check_not_truncated(path, len(ids))
    check_no_extra_calls(path, len(ids))
    if not _has_fresh_index(path):
        spans = None
    if spans is not None:
        log.note(
            f"{path}: only the regions were read, through its index; markers elsewhere are not counted."
        )
    with requiring_utf8(path):
        listing = _list_sites(path, header, spans, wanted)
    check_allele_counts(listing.markers, path)
    # Each has its own place in the file, so that neither sends the other back to the start.
    of_calls = _CallReader(path, spans, header, listing)
    of_dosages = _CallReader(path, spans, header, listing)
    return GenotypeFile(
        path=str(path),
        ids=ids,
        sex=unknown_sex(len(ids)),
        markers=listing.markers,
        read=of_calls.read,
        blame=blame_file(path),
        unlisted=listing.n_unlisted,
        quality=listing.quality,
        declared_chromosomes=header.chromosomes,
        read_dosages=of_dosages.read_dosages if header.dosage_fields else None,
    )
