"""Tractor's layout: for each ancestry, a file of its copies and one of the allele's dosage in it."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path

from jaxmix.ancestry import text
from jaxmix.ancestry.local import LocalAncestry

_FILE_KINDS = {"hapcount": "copies", "dosage": "dosage"}  # Tractor's word for each variable


def write_tractor(ancestry: LocalAncestry, folder: Path, *, chr_prefix: bool) -> None:
    """A compound locus has one line, that of its first marker."""
    markers = text.genotypes_of(ancestry).markers
    codes = range(len(ancestry.populations))
    key = [("code", "population"), *((str(code), ancestry.populations[code]) for code in codes)]
    (folder / f"{text.PREFIX}.ancestries.tsv").write_bytes(b"".join(map(text.name_line, key)))

    header = text.name_line([*text.SITE_COLUMNS, *ancestry.ids])
    for kind, variable in _FILE_KINDS.items():
        with ExitStack() as open_files:
            paths = [folder / f"{text.PREFIX}.anc{code}.{kind}.txt" for code in codes]
            files = [open_files.enter_context(path.open("wb")) for path in paths]
            for file in files:
                file.write(header)
            for marker, values in zip(
                markers.loci.first_marker, ancestry.by_position(variable), strict=True
            ):
                site = text.name_cells(text.site(markers, marker, chr_prefix))
                for file, of_ancestry in zip(files, values.T, strict=True):
                    file.write(site + text.decimal_cells(of_ancestry, places=3).tobytes() + b"\n")
