"""The genes of one region, from a GFF3, GTF or BED file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote

import pandas as pd

from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath, read_lines
from jaxmix.io.filters import Region
from jaxmix.io.source import chromosome

_GFF_COLUMNS = 9
_OF_BED = "BED gene"  # the kind of all its features
_POSITION = re.compile(r"[0-9]{1,12}(\.0+)?|[0-9](\.[0-9]+)?[eE]\+0?[0-9]")  # R writes 1e+05
_ATTRIBUTE = re.compile(r'([^\s;=]+)[= ]"?([^;"]*)')  # of GFF3 or of GTF
_NAME_KEYS = ("gene_name", "gene", "Name", "gene_id", "ID")
_BIOTYPE_KEYS = ("gene_type", "gene_biotype", "biotype")
_REFSEQ_HUMAN = re.compile(r"NC_0000([012]\d)\.\d+")
_NOT_DATA = re.compile(r"\s*(#|track\b|browser\b|$)")
_FORMATS = "give a GFF3, GTF or BED file, with tabs between its columns"


class _Feature(NamedTuple):
    """Positions are from 1, with both ends included."""

    chrom: str
    bp_from: int
    bp_to: int
    strand: str
    kind: str
    attributes: str  # of a BED file, only a name


def read_genes(path: FilePath, region: Region, log: Log) -> pd.DataFrame:
    """The columns gene, bp_from, bp_to and strand. Where a file tells, only protein-coding genes."""
    warnings: list[str] = []
    chromosomes = set()
    rows = []
    for feature in _features(path, warnings):
        chromosomes.add(feature.chrom)
        overlaps = feature.bp_to >= region.first and feature.bp_from <= region.last
        if feature.chrom == region.chrom and overlaps:
            rows.append(_described(feature))
    if not chromosomes:
        raise InputError(f"there are no genes in this file; {_FORMATS}", path)
    log.file(path)
    for warning in warnings:
        log.warn(warning)

    columns = ["gene", "bp_from", "bp_to", "strand", "kind", "is_coding"]
    table = pd.DataFrame(rows, columns=columns).astype({"kind": str, "is_coding": bool})
    # A GTF may have only transcripts and exons, which together span their gene.
    kinds = table["kind"].str.extract("(gene|mRNA|transcript|exon)$")[0]
    is_wanted = kinds == "gene" if (kinds == "gene").any() else kinds.notna()
    spans = {"bp_from": "min", "bp_to": "max", "strand": "first"}
    genes = table[is_wanted & table["is_coding"]].groupby("gene", as_index=False).agg(spans)
    if not len(genes):
        log.warn(
            f"{path} has no gene in the region {region.in_words()}; its chromosomes are "
            f"{some(sorted(chromosomes))}."
        )
    return genes.sort_values(["bp_from", "gene"], ignore_index=True)


def _features(path: FilePath, warnings: list[str]) -> Iterator[_Feature]:
    for number, line in read_lines(path, warnings):
        if line.startswith("##FASTA"):
            return
        if _NOT_DATA.match(line):
            continue
        cells = [cell.strip(' "') for cell in line.split("\t" if "\t" in line else None)]
        feature = _of_gff(cells) or _of_bed(cells)
        if feature is None:
            cause = "this line has no start and end in the columns where they belong"
            raise InputError(f"{cause}; {_FORMATS}, and start any header with #", path, number)
        if feature.bp_to < feature.bp_from - 1:
            raise InputError("this feature ends before it starts; mend it", path, number)
        yield feature


def _ends(cells: list[str]) -> tuple[int, int] | None:
    """None unless the cells are two positions."""
    if len(cells) != 2 or not all(map(_POSITION.fullmatch, cells)):
        return None
    return round(float(cells[0])), round(float(cells[1]))


def _of_gff(cells: list[str]) -> _Feature | None:
    ends = _ends(cells[3:5])
    if ends is None or len(cells) < _GFF_COLUMNS or _ends(cells[1:3]):
        return None
    label, _, kind, _, _, _, strand, _, *attributes = cells
    return _Feature(_chromosome(label), *ends, strand, kind, " ".join(attributes))


def _of_bed(cells: list[str]) -> _Feature | None:
    ends = _ends(cells[1:3])
    if ends is None:
        return None
    before_first, last = ends
    label, _, _, name, _, strand, *_ = [*cells, "", "", ""]
    return _Feature(_chromosome(label), before_first + 1, last, strand, _OF_BED, name)


def _chromosome(label: str) -> str:
    accession = _REFSEQ_HUMAN.fullmatch(label)
    name = chromosome(accession[1] if accession else label)
    return "X" if name == "23" else name


def _described(feature: _Feature) -> tuple[str, int, int, str, str, bool]:
    attributes = {"Name": feature.attributes}
    if feature.kind != _OF_BED:
        found = _ATTRIBUTE.findall(feature.attributes)
        attributes = {key: unquote(value).strip() for key, value in found}

    def first_of(keys: tuple[str, ...], default: str) -> str:
        return next((attributes[key] for key in keys if attributes.get(key)), default)

    name = first_of(_NAME_KEYS, f"{feature.chrom}:{feature.bp_from}")
    is_coding = first_of(_BIOTYPE_KEYS, "protein_coding") == "protein_coding"
    strand = feature.strand if feature.strand in ("+", "-") else "."
    return name, feature.bp_from, feature.bp_to, strand, feature.kind, is_coding
