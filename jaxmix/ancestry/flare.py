"""FLARE's layout: a phased VCF whose calls carry each gamete's ancestry and its probabilities."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from jaxmix import __version__
from jaxmix.ancestry import text
from jaxmix.ancestry.local import LocalAncestry
from jaxmix.data import HAPLOID
from jaxmix.data.sites import runs
from jaxmix.io.bgzf import write_bgzf


def write_flare(ancestry: LocalAncestry, folder: Path, *, chr_prefix: bool) -> None:
    """Each marker of a compound locus has a record."""
    lines = chain([_header(ancestry, chr_prefix)], _records(ancestry, chr_prefix))
    write_bgzf(folder / f"{text.PREFIX}.anc.vcf.gz", lines)


def _header(ancestry: LocalAncestry, chr_prefix: bool) -> bytes:
    markers = text.genotypes_of(ancestry).markers
    n_populations = len(ancestry.populations)
    contigs = [text.chromosome_name(markers, run.start, chr_prefix) for run in runs(markers.chrom)]
    codes = ",".join(f"{name}={code}" for code, name in enumerate(ancestry.populations))
    columns = [
        "#CHROM",
        "POS",
        "ID",
        "REF",
        "ALT",
        "QUAL",
        "FILTER",
        "INFO",
        "FORMAT",
        *ancestry.ids,
    ]
    lines = [
        "##fileformat=VCFv4.2",
        f"##source=jaxmix {__version__}",
        *(f"##contig=<ID={name}>" for name in contigs),
        _format_line("GT", 1, "String", "Genotype"),
        _format_line("AN1", 1, "Integer", "Likeliest ancestry of haplotype 1"),
        _format_line("AN2", 1, "Integer", "Likeliest ancestry of haplotype 2"),
        _format_line(
            "ANP1", n_populations, "Float", "Posterior probability of each ancestry of haplotype 1"
        ),
        _format_line(
            "ANP2", n_populations, "Float", "Posterior probability of each ancestry of haplotype 2"
        ),
        f"##ANCESTRY=<{codes}>",
        "\t".join(columns),
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def _format_line(name: str, number: int, kind: str, description: str) -> str:
    return f'##FORMAT=<ID={name},Number={number},Type={kind},Description="{description}">'


def _records(ancestry: LocalAncestry, chr_prefix: bool) -> Iterator[bytes]:
    genotypes = text.genotypes_of(ancestry)
    markers = genotypes.markers
    n_populations = len(ancestry.populations)
    # A missing call, -1, indexes the last.
    alleles = [*map(str, range(markers.n_alleles.max())), "."]
    first_allele_cells = text.byte_table(f"\t{allele}" for allele in alleles)
    second_allele_cells = text.byte_table(f"|{allele}" for allele in alleles)
    code_cells = text.byte_table(f":{code}" for code in range(n_populations))
    separators = np.frombuffer(b":" + b"," * (n_populations - 1), np.uint8)

    loci = markers.loci
    by_locus = ancestry.by_position("gamete_probability")
    for first_marker, n_markers, gametes in zip(
        loci.first_marker, loci.n_markers, by_locus, strict=True
    ):
        gametes = text.doubled(gametes)
        likeliest = code_cells[gametes.argmax(-1)].reshape(ancestry.n_people, -1)
        probabilities = text.decimal_cells(gametes, places=3)
        probabilities[..., 0] = separators  # in the place of each number's tab
        probabilities = probabilities.reshape(ancestry.n_people, -1)

        for marker in range(first_marker, first_marker + n_markers):
            first, second = genotypes.calls[:, marker].T
            second = np.where(second == HAPLOID, first, second)
            calls = np.hstack(
                [first_allele_cells[first], second_allele_cells[second], likeliest, probabilities]
            )
            fixed_fields = [
                *text.site(markers, marker, chr_prefix),
                ".",
                "PASS",
                ".",
                "GT:AN1:AN2:ANP1:ANP2",
            ]
            yield "\t".join(fixed_fields).encode() + text.unpadded(calls) + b"\n"
