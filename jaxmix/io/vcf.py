"""VCF and BCF, through cyvcf2: one quick pass for the sites, and one that decodes only the calls that are asked for."""

import os
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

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
)

# The first and last position that is of use on each chromosome.
Spans = Mapping[str, tuple[int, int]]

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_AGAIN = "copy or export it again"


def _check_whole(path: Path, n_people: int) -> None:
    """htslib reads a file that was cut short as far as it goes, and only logs the fact."""
    with path.open("rb") as stream:
        start = stream.read(16)
        stream.seek(max(stream.seek(0, os.SEEK_END) - 200 * (n_people + 100), 0))
        end = stream.read()
    if start[12:14] == b"BC" and not end.endswith(_BGZF_END):
        raise InputError(f"the file is truncated (it lacks bgzip's closing block); {_AGAIN}", path)
    if start.startswith(b"##") and not end.endswith(b"\n"):
        fields = end.rsplit(b"\n", 1)[-1].split(b"\t")
        if b"\n" in end and (len(fields) != 9 + n_people or fields[-1][-1:] in b"/|" or len(fields[-1]) < 3):
            raise InputError(f"the file is truncated (its last line is incomplete); {_AGAIN}", path)


def _header_fault(path: Path) -> InputError:
    """Why htslib refused the header."""
    if not first_bytes(path, 3).startswith(b"BCF"):
        for number, line in read_lines(path, []):
            if not line.startswith("##"):
                check_unique(line.split("\t")[9:], "sample ID", lambda text, _, n=number: InputError(text, path, n))  # type: ignore[misc]
                break
    return InputError(
        "the VCF header is damaged or truncated: it must be plain UTF-8, start with ##fileformat and end with a "
        f"tab-separated #CHROM line; {_AGAIN}",
        path,
    )


def _open(path: Path, **options: Any) -> Any:
    import cyvcf2

    cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        return cyvcf2.VCF(str(path.absolute()), lazy=True, **options)
    except Exception:  # cyvcf2 raises nothing narrower
        raise _header_fault(path) from None


def _records(path: Path, spans: Spans | None, **options: Any) -> Iterator[Any]:
    vcf, record = _open(path, **options), None
    try:
        if spans is None:
            for record in vcf:
                yield record
            return
        for contig in vcf.seqnames:
            label = chromosome(contig)
            if span := spans.get("X" if label == "23" and "23" not in spans else label):
                for record in vcf(f"{contig}:{max(span[0], 1)}-{min(span[1], 2**31 - 2)}"):
                    yield record
    except Exception:
        if record is not None and not record.CHROM.strip():
            raise InputError("there are empty lines, which a VCF may not have; remove them", path) from None
        place = "its first record" if record is None else f"the record after {record.CHROM}:{record.POS}"
        raise InputError(f"the file is truncated or damaged at {place}; {_AGAIN}", path) from None
    finally:
        vcf.close()


def _sites(path: Path, records: Iterator[Any], wanted: Wanted | None) -> tuple[Markers, np.ndarray, int]:
    """The wanted markers, the number of each one's record, and how many others there are."""
    names, chrom, bp, alleles, numbers = [], [], [], [], []
    labels: dict[str, str] = {}
    known: dict[tuple[str, ...], tuple[str, ...]] = {}
    number = -1
    for number, record in enumerate(records):
        contig, position = record.CHROM, record.start + 1
        if record.end < position:  # there is no REF, and cyvcf2 would crash if asked for it
            if not contig.strip():
                continue
            raise InputError(f"record {number + 1:,} ({contig[:30]}) is truncated, or not separated by tabs", path)
        name = record.ID or "."
        label = labels.get(contig) or labels.setdefault(contig, chromosome(contig))
        if wanted is None or wanted(name, label, position):
            own = (record.REF, *record.ALT)
            names.append(name)
            chrom.append(label)
            bp.append(position)
            alleles.append(known.setdefault(own, own))
            numbers.append(number)
    markers = listed_markers(names, chrom, np.array(bp), alleles, None)
    return markers, np.array(numbers, dtype=np.int64), number + 1 - len(markers)


class _Cursor:
    """Reads on from where the last request ended, and starts again only if it must go back."""

    def __init__(self, path: Path, spans: Spans | None, ids: np.ndarray, markers: Markers, numbers: np.ndarray) -> None:
        self.path, self.spans, self.ids, self.markers, self.numbers = path, spans, ids, markers, numbers
        self.records, self.next = _records(path, spans), 0

    def _record(self, number: int) -> Any:
        if number < self.next:
            self.records, self.next = _records(self.path, self.spans), 0
        record = next(islice(self.records, number - self.next, None), None)
        if record is None:
            raise InputError(f"the file is truncated, or changed while it was read; {_AGAIN}", self.path)
        self.next = number + 1
        return record

    def _unusual(self, record: Any, name: str) -> np.ndarray:
        """The two alleles and the phase of a record that is not plainly diploid."""
        if "GT" not in record.FORMAT:
            raise InputError(f"{name} has no GT field; dosages and likelihoods are not read, so call it", self.path)
        given = record.genotype.array()
        if given.shape[1] > 3:
            raise InputError(f"{name} has a call with {given.shape[1] - 1} alleles; the limit is 2", self.path)
        return np.column_stack([given[:, 0], np.full(len(given), HAPLOID), given[:, -1]])

    def __call__(self, index: np.ndarray, phased: bool) -> np.ndarray:
        given = np.empty((len(index), len(self.ids), 3), np.int16)
        names = self.markers.names[index]
        for row, number in enumerate(self.numbers[index].tolist()):
            record = self._record(number)
            try:
                values = record.genotype.array()
            except Exception:
                values = None
            given[row] = values if values is not None and values.shape[1] == 3 else self._unusual(record, names[row])
        for row in np.flatnonzero(given.max(axis=(1, 2)) >= self.markers.n_alleles[index])[:1]:
            person = self.ids[given[row].max(axis=1).argmax()]
            raise InputError(f"{person} has an allele at {names[row]} beyond those in REF and ALT; mend it", self.path)
        calls = np.empty((*given.shape[:2], 2), np.int8)
        calls[..., 0], calls[..., 1] = given[..., 0], given[..., 1]
        if calls.min() == HAPLOID:
            np.maximum(calls[..., 0], MISSING, out=calls[..., 0])
        if phased:
            require_phase(calls, given[..., 2] > 0, names, self.ids, self.path)
        return calls


def open_vcf(path: Path, log: Log, wanted: Wanted | None = None, spans: Spans | None = None) -> GenotypeFile:
    """With an index beside the file, only ``spans`` are read."""
    header = _open(path)
    ids = np.array(header.samples, dtype=str)
    header.close()
    if not len(ids):
        raise InputError("there are no samples in this VCF; give one with genotypes", path)
    _check_whole(path, len(ids))
    indexes = [Path(f"{path}{suffix}") for suffix in (".tbi", ".csi")]
    if not any(index.is_file() and index.stat().st_mtime >= path.stat().st_mtime - 1 for index in indexes):
        spans = None
    if spans is not None:
        log.note(f"{path}: only the regions were read, through its index; markers elsewhere are not counted.")
    markers, numbers, unlisted = _sites(path, _records(path, spans, samples=[]), wanted)
    check_allele_counts(markers, path)
    read = _Cursor(path, spans, ids, markers, numbers)
    return GenotypeFile(str(path), ids, np.zeros(len(ids), np.int8), markers, read, blame_file(path), unlisted=unlisted)
