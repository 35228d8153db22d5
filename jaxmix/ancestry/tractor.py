"""Tractor's layout: for each ancestry, a file of its copies and one of the allele's dosage in it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from jaxmix.ancestry import text
from jaxmix.ancestry.local import LocalAncestry
from jaxmix.ancestry.snps import copies_and_dosages
from jaxmix.data import Markers

_FILE_KINDS = ("hapcount", "dosage")  # Tractor's words for the copies and the dosage


def write_tractor(ancestry: LocalAncestry, folder: Path, *, chr_prefix: bool) -> None:
    """A compound locus has one line, that of its first marker. A window has one for each SNP."""
    codes = range(len(ancestry.populations))
    key = [("code", "population"), *((str(code), ancestry.populations[code]) for code in codes)]
    (folder / f"{text.PREFIX}.ancestries.tsv").write_bytes(b"".join(map(text.name_line, key)))

    header = text.name_line([*text.SITE_COLUMNS, *ancestry.ids])
    paths = [
        folder / f"{text.PREFIX}.anc{code}.{kind}.txt" for kind in _FILE_KINDS for code in codes
    ]
    with ExitStack() as open_files:
        files = [open_files.enter_context(path.open("wb")) for path in paths]
        for file in files:
            file.write(header)
        for markers, marker, copies, dosage in _lines(ancestry):
            site = text.name_cells(text.site(markers, marker, chr_prefix))
            for file, values in zip(files, [*copies.T, *dosage.T], strict=True):
                file.write(site + text.decimal_cells(values, places=3).tobytes() + b"\n")


def _lines(ancestry: LocalAncestry) -> Iterator[tuple[Markers, int, np.ndarray, np.ndarray]]:
    """Each line's marker, and its copies and dosage [people, populations]."""
    if ancestry.snps is None:
        markers = text.genotypes_of(ancestry).markers
        values = (ancestry.by_position("copies"), ancestry.by_position("dosage"))
        for marker, copies, dosage in zip(markers.loci.first_marker, *values, strict=True):
            yield markers, marker, copies, dosage
        return

    snps = ancestry.snps()
    for by_snp in copies_and_dosages(ancestry, snps):
        for marker, copies, dosage in zip(*by_snp, strict=True):
            yield snps.markers, marker, copies, dosage
