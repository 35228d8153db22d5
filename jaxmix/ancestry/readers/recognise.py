"""Finding the files of local ancestry among some paths, and telling their formats."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from jaxmix.ancestry.readers import flare, lanc, netcdf, rfmix, tractor
from jaxmix.ancestry.readers.lines import LINES_ABOVE_HEADER, numbered_lines
from jaxmix.ancestry.readers.source import WRITE_AGAIN, Source
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.sites import natural_order
from jaxmix.io.decode import first_bytes, require_file

_FORMATS = (
    "FLARE's .anc.vcf.gz, the .msp.tsv or .fb.tsv of RFMix 2, Gnomix's .msp or .fb, admix-kit's "
    ".lanc, Tractor's .hapcount.txt, or jaxmix's local_ancestry.nc"
)
_COMPRESSED = r"(\.(b?gz|bz2|xz|zst))?$"
# Tractor's dosages look just like its copies, so only the name can tell them apart.
_DOSAGE = re.compile(r"anc\d+\W(?!.*hapcount).*dosage")
# What the programs write beside the ancestry, and a pattern such as out.* matches too.
_COMPANION = re.compile(
    r"(ancestries\.tsv|\.sis\.tsv|\.Q|\.global\.anc|\.anc\d+\.vcf|\.model|\.panels|\.log|\.lai|"
    r"\.tbi|\.csi|\.pgen|\.pvar|\.psam|\.bed|\.bim|\.fam|\.json)" + _COMPRESSED
)
# In a folder, a file with such a name is refused if it cannot be read, and not passed over.
_ANCESTRY_NAME = re.compile(
    r"(\.anc\.[vb]cf|\.(msp|fb)(\.tsv)?|\.lanc|hapcount\.txt|local_ancestry\.nc)" + _COMPRESSED
)


class _Unrecognised(InputError):
    """A file that is of none of the formats."""


def open_sources(paths: Sequence[Path], ancestries: Sequence[str] | None, log: Log) -> list[Source]:
    """The files among ``paths`` and in any folders among them, with their headers read."""
    sources: list[Source] = []
    of_tractor = []
    passed_over = []
    for path, was_named in _files(paths).items():
        if _COMPANION.search(path.name):
            continue
        if _DOSAGE.search(path.name):
            passed_over.append(path)
            continue
        must_be_read = was_named or bool(_ANCESTRY_NAME.search(path.name))
        try:
            kind = _kind(path)
            if kind == "tractor":
                of_tractor.append(path)
            else:
                sources.append(_open(kind, path, ancestries, log))
        except (_Unrecognised, flare.NoAncestry, netcdf.OtherNetcdf):
            if must_be_read:
                raise
            passed_over.append(path)
    for files in tractor.file_sets(of_tractor):
        sources.append(tractor.TractorFiles(files, ancestries, log))
    if not sources:
        raise _nothing_found(paths, passed_over)
    if passed_over:
        names = some(path.name for path in passed_over)
        log.note(f"These files were passed over, as they are not of local ancestry: {names}.")
    return sources


def _files(paths: Sequence[Path]) -> dict[Path, bool]:
    """Each file once, and whether it was named itself and not just its folder."""
    by_real_path: dict[Path, tuple[Path, bool]] = {}
    for path in paths:
        if not os.path.isdir(path):
            by_real_path[require_file(path).resolve()] = (path, True)
            continue
        try:
            inside = sorted(path.iterdir(), key=lambda file: natural_order(file.name))
        except OSError as error:
            raise InputError(f"this folder cannot be listed ({error.strerror})", path) from None
        for file in inside:
            if not file.name.startswith(".") and not file.is_dir():
                by_real_path.setdefault(file.resolve(), (file, False))
    return dict(by_real_path.values())


def _kind(path: Path) -> str:
    try:
        start = first_bytes(path, len(netcdf.MAGIC))
        if start == netcdf.MAGIC:
            return "netcdf"
        if start.startswith(b"BCF"):
            raise InputError("BCF is not read; convert it with bcftools view -Oz", path)
        lines = [line[:200] for _, line in islice(numbered_lines(path), LINES_ABOVE_HEADER)]
    except InputError as error:
        raise _Unrecognised(str(error)) from None
    if not lines:
        raise _Unrecognised(f"the file is empty; {WRITE_AGAIN}", path)

    for line in lines:
        if line.startswith(b"##fileformat=VCF") or flare.HEADER.match(line):
            return "flare"
        if line.startswith(rfmix.MSP_KEY.encode()) or rfmix.MSP_HEADER.match(line):
            return "msp"
        if line.startswith(rfmix.FB_KEY.encode()) or rfmix.FB_HEADER.match(line):
            return "fb"
        if tractor.HEADER.match(line):
            return "tractor"
    has_tracts = len(lines) > 1 and re.match(rb"\s*\d+:\d", lines[1])
    if lanc.HEADER.match(lines[0]) and (has_tracts or ".lanc" in path.suffixes):
        return "lanc"
    raise _Unrecognised(
        f"it does not begin like a file of local ancestry; give {_FORMATS}, with the header and "
        "the tabs that the program wrote",
        path,
    )


def _open(kind: str, path: Path, ancestries: Sequence[str] | None, log: Log) -> Source:
    if kind == "netcdf":
        return netcdf.NetcdfFile(path)
    if kind == "fb":
        return rfmix.FbFile(path, log)
    if kind == "msp":
        return rfmix.MspFile(path, ancestries, log)
    if kind == "flare":
        return flare.FlareFile(path, ancestries, log)
    return lanc.LancFile(path, ancestries, log)


def _nothing_found(paths: Sequence[Path], passed_over: Sequence[Path]) -> InputError:
    dosages = [path for path in passed_over if _DOSAGE.search(path.name)]
    if dosages:
        return InputError(
            "this is Tractor's dosage of an allele, and not the copies of an ancestry; give the "
            ".hapcount.txt files",
            dosages[0],
        )
    return InputError(f"no local ancestry is here; give {_FORMATS}", some(paths, limit=2))
