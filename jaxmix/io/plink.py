"""PLINK 1 (bed, bim, fam) and PLINK 2 (pgen, pvar, psam) file sets."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from jaxmix.data import MISSING, InputError, Markers
from jaxmix.data.checks import check_unique
from jaxmix.data.provenance import Log
from jaxmix.io.decode import first_bytes, read_lines
from jaxmix.io.source import (
    GenotypeFile,
    check_allele_counts,
    listed_markers,
    needs_extra,
    pairs,
    read_sex,
    require_phase,
)
from jaxmix.io.text import TextTable, stack_rows

_BIM = ("CHROM", "ID", "CM", "POS", "ALT", "REF")
_FAM = ("FID", "IID", "PAT", "MAT", "SEX", "PHENO1")
# Indexed by copies of ALT; bed-reader's missing value, -127, is clipped to -1.
_CALLS = np.array([[MISSING, MISSING], [0, 0], [0, 1], [1, 1]], np.int8).view(np.int16)[:, 0]


def _companion(path: Path, *suffixes: str) -> Path:
    for suffix in suffixes:
        if (other := path.with_suffix(suffix)).is_file():
            return other
    raise InputError(f"{path.with_suffix(suffixes[0]).name} is not beside it; a PLINK set is three files", path)


def _table(path: Path, default: Sequence[str], log: Log) -> TextTable:
    """One of PLINK's text files, which has a header starting with # or else the ``default`` columns."""
    warnings: list[str] = []
    lines = (item for item in read_lines(path, warnings) if item[1].strip() and not item[1].startswith("##"))
    first = next(lines, None)
    if first is None:
        raise InputError("the file is empty", path)
    has_header = first[1].startswith(("#CHROM", "#FID", "#IID"))
    header = tuple(first[1][1:].split()) if has_header else tuple(default)
    if header == _BIM and len(first[1].split()) == 5 != first[1].count("\t"):
        header = tuple(name for name in _BIM if name != "CM")
    # What follows ALT in a pvar file may be long, and is not needed.
    width = 1 + max(j for j, name in enumerate(header) if name in _BIM + _FAM or j == 0)

    def cells(line: str) -> list[str]:
        words = line.split(None, width)
        if len(words) != width == len(header) and line.count("\t") == width - 1:
            return [cell.strip() for cell in line.split("\t")]
        return words[:width] if has_header or header == _FAM else words

    rows = ((number, cells(line)) for number, line in (lines if has_header else chain([first], lines)))
    values, numbers = stack_rows(rows, width, False, path, "this kind of file has")
    if not len(values):
        raise InputError("there is a header but no rows", path)
    log.file(path)
    for warning in warnings:
        log.warn(warning)
    return TextTable(str(path), header[:width], values, numbers)


def _people(path: Path, log: Log) -> tuple[TextTable, np.ndarray, np.ndarray]:
    table = _table(path, _FAM, log)
    ids, sex = table.text("IID"), table.find("SEX")
    check_unique(ids, "sample ID", table.error)
    return table, np.array(ids), np.zeros(len(ids), np.int8) if sex is None else read_sex(table, sex)


def _markers(path: Path, log: Log) -> Markers:
    table = _table(path, _BIM, log)
    alleles = ((ref, *alt.split(",")) for ref, alt in zip(table.text("REF"), table.text("ALT"), strict=True))
    cm = table.numbers("CM") if "CM" in table.header else None
    return listed_markers(table.text("ID"), table.text("CHROM"), table.integers("POS"), alleles, cm)


def open_bed(path: Path, log: Log) -> GenotypeFile:
    """The second allele of the bim file is taken as REF, as PLINK takes it."""
    from bed_reader import open_bed as open_with_library

    bim, fam = _companion(path, ".bim"), _companion(path, ".fam")
    if first_bytes(path, 3) != b"\x6c\x1b\x01":
        raise InputError("this is not a PLINK bed file in SNP order; write it again with plink --make-bed", path)
    people, ids, sex = _people(fam, log)
    markers = _markers(bim, log)
    size, expected = path.stat().st_size, 3 + len(markers) * ((len(ids) + 3) // 4)
    mismatch = "it is truncated, or the three files are mismatched; copy or export the set again"
    if size != expected:
        raise InputError(
            f"{size:,} bytes, but the {len(ids):,} people of {fam.name} and {len(markers):,} markers of {bim.name} "
            f"need {expected:,}: {mismatch}",
            path,
        )
    # The size cannot show that up to three people are lacking, but their calls, where zeros belong, can.
    last_bytes = np.memmap(path, np.uint8, "r", 3, (len(markers), (len(ids) + 3) // 4))[:1000, -1]
    spare = last_bytes >> 2 * (len(ids) % 4)
    if len(ids) % 4 and len(np.unique(spare)) > 2:
        raise InputError(f"it holds calls for more than the {len(ids):,} people of {fam.name}: {mismatch}", path)
    bed = open_with_library(path, iid_count=len(ids), sid_count=len(markers), num_threads=1)

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        if phased:
            raise InputError("a bed file holds no phase; drop --phased, or give a phased VCF or pgen file", path)
        copies = bed.read(np.s_[:, index], dtype="int8", order="F").T
        return pairs(_CALLS.take(copies + 1, mode="clip"))

    return GenotypeFile(str(path), ids, sex, markers, read, people.error)


def _compressed_markers(path: Path, log: Log) -> Markers:
    import pgenlib

    log.file(path)
    with pgenlib.PvarReader(bytes(path)) as pvar:
        numbers = range(pvar.get_variant_ct())
        return listed_markers(
            [pvar.get_variant_id(j).decode() for j in numbers],
            [pvar.get_variant_chrom(j).decode() for j in numbers],
            np.array([pvar.get_variant_pos(j) for j in numbers]),
            (tuple(pvar.get_allele_code(j, a).decode() for a in range(pvar.get_allele_ct(j))) for j in numbers),
            None,
        )


def open_pgen(path: Path, log: Log) -> GenotypeFile:
    try:
        import pgenlib
    except ImportError:
        raise needs_extra("pgen", path) from None

    pvar, psam = _companion(path, ".pvar", ".pvar.zst", ".bim"), _companion(path, ".psam", ".fam")
    people, ids, sex = _people(psam, log)

    def damaged(error: Exception) -> InputError:
        return InputError(
            f"it is truncated, or mismatched with the {len(ids):,} people of {psam.name} and the markers of "
            f"{pvar.name} ({str(error).strip()}); copy or export the set again",
            path,
        )

    try:
        markers = _compressed_markers(pvar, log) if pvar.suffix == ".zst" else _markers(pvar, log)
        check_allele_counts(markers, pvar)
        offsets = np.concatenate([[0], np.cumsum(markers.n_alleles)]).astype(np.uintp)
        reader = pgenlib.PgenReader(bytes(path), len(ids), len(markers), allele_idx_offsets=offsets)
    except RuntimeError as error:
        raise damaged(error) from None

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        alleles, has_phase = np.empty((len(index), 2 * len(ids)), np.int32), np.empty((len(index), len(ids)), np.uint8)
        try:
            reader.read_alleles_and_phasepresent_list(index.astype(np.uint32), alleles, has_phase)
        except RuntimeError as error:
            raise damaged(error) from None
        calls = np.maximum(alleles, MISSING).astype(np.int8).reshape(len(index), -1, 2)
        if phased:
            require_phase(calls, has_phase > 0, markers.names[index], ids, path)
        return calls

    read(np.array([len(markers) - 1]), False)
    return GenotypeFile(str(path), ids, sex, markers, read, people.error)
