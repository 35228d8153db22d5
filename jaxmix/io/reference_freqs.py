"""A table of reference allele frequencies, which is also the form in which chosen markers are saved."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmix.data import Markers, Study
from jaxmix.data.checks import check_n_populations
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts
from jaxmix.data.sites import name_sex_chromosomes
from jaxmix.io.atomic import replacing_file
from jaxmix.io.decode import FilePath
from jaxmix.io.filters import MARKER_WORDS
from jaxmix.io.numbers import is_number
from jaxmix.io.reference import Ancestries
from jaxmix.io.source import listed_markers
from jaxmix.io.text import TextTable, read_table
from jaxmix.io.tsv import write_tsv

ASSUMED_GAMETES = 200

_ROLES = {
    "name": MARKER_WORDS,
    "chrom": ("chrom", "chr", "chromosome"),
    "bp": ("bp", "pos", "position"),
    "ref": ("ref", "a2", "allele2", "otherallele"),
    "alt": ("alt", "a1", "allele1", "effectallele"),
    "cm": ("cm",),
    "quality": ("qual",),
}
_SIZE = re.compile(r"(?:an|n)[_ .](.+)|(.+)[_ .](?:an|n)", re.IGNORECASE)
_FREQUENCY = re.compile(r"^(af|freq)[_ .]|[_ .](af|freq)$", re.IGNORECASE)

_Columns = dict[str, tuple[np.ndarray, np.ndarray]]


def _checked(table: TextTable, column: int, high: float) -> np.ndarray:
    values = table.numbers(column, missing=True)
    for row in np.flatnonzero((values < 0) | (values > high))[:1].tolist():
        what = "a frequency, from 0 to 1" if high == 1 else "a count, which cannot be negative"
        raise table.error(f"{table.cells[row, column]} in {table.name(column)} is not {what}; mend it", row)
    return values


def _wide(table: TextTable, roles: set[int | None], wanted: set[str], log: Log) -> tuple[_Columns, list[str]]:
    """Frequencies and gametes of the wanted populations (of all, if none is), and the names of all."""
    sizes: dict[str, int] = {}
    freqs: dict[str, int] = {}
    for j, title in enumerate(table.header):
        if j in roles or not title or not any(map(is_number, table.take_rows(slice(1000)).text(j))):
            continue
        if size := _SIZE.fullmatch(title):
            sizes[size[1] or size[2]] = j
        elif freqs.setdefault(_FREQUENCY.sub("", title) or title, j) != j:
            raise table.error(f"two columns are for the population of {title!r}; remove one")
    used = [name for name in freqs if name in wanted or not wanted]
    if unsized := [name for name in used if name not in sizes]:
        log.warn(
            f"{table.path} does not say how many gametes the frequencies of {some(unsized)} come from, so "
            f"{ASSUMED_GAMETES} are assumed; add a column {unsized[0]}_n."
        )
    assumed = np.full(len(table), float(ASSUMED_GAMETES))
    return {
        name: (_checked(table, freqs[name], 1), _checked(table, sizes[name], np.inf) if name in sizes else assumed)
        for name in used
    }, list(freqs)


def _stratified(table: TextTable) -> tuple[TextTable, _Columns]:
    """The output of ``plink --freq --within``: a row for each marker and cluster."""
    clusters = np.array(table.text("CLST"))
    rows = {name: np.flatnonzero(clusters == name) for name in sorted(set(clusters.tolist()))}
    markers = table.take_rows(next(iter(rows.values())))
    if any(table.take_rows(own).text("SNP") != markers.text("SNP") for own in rows.values()):
        raise table.error("the clusters do not list the same markers; is the file truncated?")
    ones, total = (_checked(table, table.index(name), np.inf) for name in ("MAC", "NCHROBS"))
    return markers, {name: (ones[own] / np.maximum(total[own], 1), total[own]) for name, own in rows.items()}


def read_reference_freqs(
    path: FilePath, ancestries: Ancestries | None, log: Log
) -> tuple[Markers, tuple[str, ...], AlleleCounts]:
    """A row a marker: its ID or position, REF and ALT; then ALT's frequency ``POP`` and gametes ``POP_n``."""
    table = read_table(path, header_words=("ref", "alt", "snp", "chr", "pos"))
    log.add(table.provenance)
    role = {name: table.find(*titles) for name, titles in _ROLES.items()}
    placed = role["chrom"] is not None and role["bp"] is not None
    if role["ref"] is None or role["alt"] is None or (role["name"] is None and not placed):
        raise table.error(
            f"the columns are {some(table.header, 12)}, but a frequency table needs id (or chrom and bp), ref, alt and "
            "one a population; for a file in ADMIXMAP's layout use --prior-freqs"
        )
    wanted = {label for own in (ancestries or {}).values() for label in own}
    if table.find("CLST") is not None:
        table, columns = _stratified(table)
        known = list(columns)
    else:
        columns, known = _wide(table, set(role.values()), wanted, log)
    if absent := sorted(wanted - set(known)):
        raise table.error(f"there is no population {some(absent)}; its populations are {some(known, 30)}")
    ancestries = ancestries or {name: (name,) for name in known}
    if len(ancestries) < 2:
        raise table.error(f"a single reference population, but admixture needs two or more; it has {some(known, 30)}")
    check_n_populations(len(ancestries), lambda message, _: table.error(f"{message} with --ancestries"))
    ones, total = np.zeros((2, len(table), len(ancestries)))
    for k, own in enumerate(ancestries.values()):
        for freq, size in (columns[label] for label in own):
            ones[:, k] += np.nan_to_num(freq * size)
            total[:, k] += np.nan_to_num(size + 0 * freq)

    def text(name: str, default: str = "") -> list[str]:
        return [default] * len(table) if (column := role[name]) is None else table.text(column)

    bp = table.integers(role["bp"] or 0) if placed else np.zeros(len(table), np.int64)
    alleles = ((ref, *alt.split(",")) for ref, alt in zip(text("ref"), text("alt"), strict=True))
    listed = listed_markers(text("name", "."), text("chrom", "0"), bp, alleles, None)
    markers = Markers(
        listed.names,
        name_sex_chromosomes(listed.chrom),
        listed.cm,
        listed.alleles,
        listed.joined,
        bp if placed else None,
    )
    return markers, tuple(ancestries), AlleleCounts(ones, total)


def marker_table(study: Study) -> pd.DataFrame:
    """The study's markers; with their reference frequencies if all are separate and biallelic."""
    markers, freqs = study.genotypes.markers, study.freqs
    table = pd.DataFrame({"id": markers.names, "chrom": markers.chrom})
    if markers.bp is not None:
        table["bp"] = markers.bp
    table["cm"] = markers.cm
    table["ref"] = [labels[0] for labels in markers.alleles]
    table["alt"] = [",".join(labels[1:]) for labels in markers.alleles]
    if freqs.kind != "unknown" and len(freqs.values) == 2 * len(markers) and not markers.joined.any():
        counts = np.maximum(freqs.values - 0.5 * (freqs.kind == "prior"), 0)
        total = counts[::2] + counts[1::2]
        for k, name in enumerate(freqs.populations):
            table.insert(table.shape[1], name, counts[1::2, k] / np.maximum(total[:, k], 1e-300), allow_duplicates=True)
            if freqs.kind != "fixed":
                table[f"{name}_n"] = total[:, k]
    return table


def write_markers(study: Study, path: FilePath) -> None:
    with replacing_file(Path(path)) as partial:
        write_tsv(marker_table(study), partial)
