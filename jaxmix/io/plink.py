"""PLINK 1 (bed, bim, fam) and PLINK 2 (pgen, pvar, psam) file sets."""

from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmix.data import MISSING, InputError, Markers
from jaxmix.data.checks import check_unique
from jaxmix.data.genotypes import pack_calls, unpack_calls
from jaxmix.data.provenance import Log
from jaxmix.io.decode import first_bytes, read_lines, unreadable
from jaxmix.io.site_quality import SiteQuality, fails, r2_in_info
from jaxmix.io.source import (
    GenotypeFile,
    Pedigree,
    PhaseError,
    check_allele_counts,
    listed_markers,
    needs_extra,
    read_sex,
    ref_and_alts,
    require_phase,
    unknown_sex,
)
from jaxmix.io.table import TextTable, stack_rows

BED_MAGIC = b"\x6c\x1b\x01"  # the last byte says that calls go marker by marker

# The columns of files that have no header.
FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", "SEX", "PHENO1")
_BIM_COLUMNS = ("CHROM", "ID", "CM", "POS", "ALT", "REF")
_BIM_WITHOUT_CM = ("CHROM", "ID", "POS", "ALT", "REF")

_CALLS_A_BYTE = 4  # in a bed file
_MARKERS_CHECKED = 1000  # for calls beyond the last person
# Indexed by copies of ALT plus 1. Clipping takes bed-reader's missing value, -127, to the first.
_PACKED_CALLS = pack_calls(np.array([[MISSING, MISSING], [0, 0], [0, 1], [1, 1]], np.int8))


def _companion(path: Path, *suffixes: str) -> Path:
    """The first file beside ``path`` that has one of these suffixes in place of its own."""
    candidates = [path.with_suffix(suffix) for suffix in suffixes]
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    raise InputError(f"{candidates[0].name} is not beside it; a PLINK set is three files", path)


def _read_table(path: Path, default_columns: tuple[str, ...], log: Log) -> TextTable:
    """One of PLINK's text files, whose columns are named after a # or else are the default ones."""
    warnings: list[str] = []
    lines = (
        (n, line)
        for n, line in read_lines(path, warnings)
        if line.strip() and not line.startswith("##")
    )
    first = next(lines, None)
    if first is None:
        raise InputError("the file is empty", path)
    _, first_line = first
    has_header = first_line.startswith(("#CHROM", "#FID", "#IID"))
    columns = tuple(first_line[1:].split()) if has_header else default_columns
    # Five words between five tabs are six cells, of which one is empty.
    if columns == _BIM_COLUMNS and len(first_line.split()) == 5 and first_line.count("\t") != 5:
        columns = _BIM_WITHOUT_CM
    # Other columns may be long, and are not needed.
    needed = (*_BIM_COLUMNS, *FAM_COLUMNS, "FILTER")
    width = 1 + max(j for j, name in enumerate(columns) if j == 0 or name in needed)
    allows_more_columns = has_header or columns == FAM_COLUMNS

    def has_every_tab(line: str) -> bool:
        return len(columns) > 1 and line.count("\t") == len(columns) - 1

    def split(line: str) -> list[str]:
        words = line.split(None, width)
        if (has_header or len(words) != width) and has_every_tab(line):
            # A cell may be empty or hold a space.
            return [cell.strip() for cell in line.split("\t", width)[:width]]
        return words[:width] if allows_more_columns else words

    body = lines if has_header else chain([first], lines)
    rows = ((number, split(line)) for number, line in body)
    cells, line_numbers = stack_rows(rows, width, path, standard="this kind of file has")
    if not len(cells):
        raise InputError("there is a header but no rows", path)
    log.file(path)
    for warning in warnings:
        log.warn(warning)
    return TextTable(str(path), columns[:width], cells, line_numbers)


class _People(NamedTuple):
    """What a fam or psam file holds."""

    table: TextTable
    ids: np.ndarray
    sex: np.ndarray
    pedigree: Pedigree


def _read_people(path: Path, log: Log) -> _People:
    """People are named by their IID; or as FID_IID, if only the two together tell them apart."""
    table = _read_table(path, FAM_COLUMNS, log)
    ids = table.text("IID")
    pairs = list(zip(table.text("FID"), ids, strict=True)) if "FID" in table.header else []
    if len(set(ids)) < len(set(pairs)) == len(ids) and all(ids):
        ids = [f"{family}_{individual}" for family, individual in pairs]
        log.note(f"{path}: IIDs repeat across families, so people are named FID_IID, as {ids[0]}.")
    check_unique(ids, "sample ID", table.error)
    sex_column = table.find("SEX")
    sex = unknown_sex(len(ids)) if sex_column is None else read_sex(table, sex_column)
    pedigree = dict(zip(ids, pairs, strict=True)) if pairs else {}
    return _People(table, np.array(ids), sex, pedigree)


def _read_markers(path: Path, log: Log) -> tuple[Markers, SiteQuality | None]:
    table = _read_table(path, _BIM_COLUMNS, log)
    markers = listed_markers(
        alleles=ref_and_alts(table.text("REF"), table.text("ALT")),
        cm=table.numbers("CM") if "CM" in table.header else None,
        names=table.text("ID"),
        chrom=table.text("CHROM"),
        bp=table.integers("POS"),
    )
    if path.suffix != ".pvar":
        return markers, None
    filters = table.text("FILTER") if "FILTER" in table.header else ["."] * len(table)
    return markers, SiteQuality.of(list(map(fails, filters)), _imputation_r2(path, table.lines))


def _imputation_r2(pvar: Path, line_numbers: np.ndarray) -> np.ndarray:
    """From the INFO of the markers on these lines, which is too long to keep in their table."""
    r2 = np.full(line_numbers.max() + 1, np.nan)
    column = None
    for number, line in read_lines(pvar, warnings=[]):
        if line.startswith("#CHROM") and "INFO" in line.split():
            column = line.split().index("INFO")
        elif line.strip() and not line.startswith("##"):
            if column is None:
                break
            cells = line.split("\t" if "\t" in line else None)
            r2[number] = r2_in_info(cells[column]) if column < len(cells) else np.nan
    return r2[line_numbers]


def _check_bed_size(path: Path, n_people: int, n_markers: int, fam: Path, bim: Path) -> None:
    mismatch = "it is truncated, or the three files are mismatched; copy or export the set again"
    bytes_a_marker = (n_people + _CALLS_A_BYTE - 1) // _CALLS_A_BYTE
    size = path.stat().st_size
    expected = len(BED_MAGIC) + n_markers * bytes_a_marker
    if size != expected:
        raise InputError(
            f"{size:,} bytes, but the {n_people:,} people of {fam.name} and {n_markers:,} markers "
            f"of {bim.name} need {expected:,}: {mismatch}",
            path,
        )
    # The size cannot show that the fam file lacks up to three people, but their calls can: the
    # bits after the last person are padding, which hardly varies.
    people_in_last_byte = n_people % _CALLS_A_BYTE
    if people_in_last_byte:
        body = np.memmap(
            path, np.uint8, mode="r", offset=len(BED_MAGIC), shape=(n_markers, bytes_a_marker)
        )
        padding = body[:_MARKERS_CHECKED, -1] >> (2 * people_in_last_byte)
        if len(np.unique(padding)) > 2:
            raise InputError(
                f"it holds calls for more than the {n_people:,} people of {fam.name}: {mismatch}",
                path,
            )


def open_bed(path: Path, log: Log) -> GenotypeFile:
    """The second allele of the bim file is taken as REF, as PLINK takes it."""
    import bed_reader

    bim = _companion(path, ".bim")
    fam = _companion(path, ".fam")
    if first_bytes(path, len(BED_MAGIC)) != BED_MAGIC:
        raise InputError(
            "this is not a PLINK bed file in SNP order; write it again with plink --make-bed", path
        )
    people, ids, sex, pedigree = _read_people(fam, log)
    markers, _ = _read_markers(bim, log)
    _check_bed_size(path, len(ids), len(markers), fam, bim)
    bed = bed_reader.open_bed(path, iid_count=len(ids), sid_count=len(markers), num_threads=1)

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        if phased:
            advice = "drop --phased, or give a phased VCF or pgen file"
            raise PhaseError("a bed file holds no phase", advice, path)
        copies = bed.read(np.s_[:, index], dtype="int8", order="F").T
        return unpack_calls(_PACKED_CALLS.take(copies + 1, mode="clip"))

    return GenotypeFile(
        str(path), ids, sex, markers, read=read, blame=people.error, pedigree=pedigree
    )


def _read_compressed_markers(path: Path, log: Log) -> Markers:
    """A pvar.zst file, through pgenlib, which does not give the cM."""
    import pgenlib

    log.file(path)
    with pgenlib.PvarReader(bytes(path)) as pvar:

        def alleles(marker: int) -> tuple[str, ...]:
            count = pvar.get_allele_ct(marker)
            return tuple(pvar.get_allele_code(marker, allele).decode() for allele in range(count))

        numbers = range(pvar.get_variant_ct())
        return listed_markers(
            names=[pvar.get_variant_id(j).decode() for j in numbers],
            chrom=[pvar.get_variant_chrom(j).decode() for j in numbers],
            bp=np.array([pvar.get_variant_pos(j) for j in numbers]),
            alleles=map(alleles, numbers),
        )


def open_pgen(path: Path, log: Log) -> GenotypeFile:
    try:
        import pgenlib
    except ImportError:
        raise needs_extra("pgen", path) from None

    pvar = _companion(path, ".pvar", ".pvar.zst", ".bim")
    psam = _companion(path, ".psam", ".fam")
    people, ids, sex, pedigree = _read_people(psam, log)

    def damaged(error: Exception) -> InputError:
        return InputError(
            f"it is truncated, or mismatched with the {len(ids):,} people of {psam.name} and the "
            f"markers of {pvar.name} ({str(error).strip()}); copy or export the set again",
            path,
        )

    try:
        markers, quality = (
            (_read_compressed_markers(pvar, log), None)
            if pvar.suffix == ".zst"
            else _read_markers(pvar, log)
        )
        check_allele_counts(markers, pvar)
        offsets = np.concatenate([[0], np.cumsum(markers.n_alleles)]).astype(np.uintp)
        reader = pgenlib.PgenReader(bytes(path), len(ids), len(markers), allele_idx_offsets=offsets)
    except RuntimeError as error:
        raise damaged(error) from None

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        alleles = np.empty((len(index), 2 * len(ids)), np.int32)
        has_phase = np.empty((len(index), len(ids)), np.uint8)
        try:
            reader.read_alleles_and_phasepresent_list(index.astype(np.uint32), alleles, has_phase)
        except RuntimeError as error:
            raise damaged(error) from None
        # pgenlib gives -9 for a missing allele.
        calls = np.maximum(alleles, MISSING).astype(np.int8).reshape(len(index), -1, 2)
        if phased:
            require_phase(calls, has_phase > 0, markers.names[index], ids, path)
        return calls

    def read_dosages(index: np.ndarray) -> np.ndarray:
        """pgenlib gives the calls of a marker that has no dosages."""
        dosages = np.full((len(index), len(ids)), np.nan, np.float32)
        try:
            for row in np.flatnonzero(markers.n_alleles[index] == 2):
                reader.read_dosages(int(index[row]), dosages[row])
        except RuntimeError as error:
            raise damaged(error) from None
        dosages[dosages < 0] = np.nan
        return dosages

    # Reading the last marker shows at once whether the file was cut short.
    read(np.array([len(markers) - 1]), phased=False)
    return GenotypeFile(
        str(path),
        ids,
        sex,
        markers,
        read=read,
        blame=people.error,
        pedigree=pedigree,
        quality=quality,
        read_dosages=read_dosages,
    )


def people_beside(path: Path, log: Log) -> np.ndarray:
    """The IDs in the psam or fam file that has the same stem as ``path``."""
    return _read_people(_companion(path, ".psam", ".fam"), log).ids


def markers_beside(path: Path, log: Log) -> Markers:
    """The markers in the pvar or bim file that has the same stem as ``path``."""
    pvar = _companion(path, ".pvar", ".pvar.zst", ".bim")
    if pvar.suffix != ".zst":
        return _read_markers(pvar, log)[0]
    try:
        return _read_compressed_markers(pvar, log)
    except ImportError:
        raise needs_extra("pgen", pvar) from None
    except RuntimeError as error:
        raise unreadable(pvar, error) from None
