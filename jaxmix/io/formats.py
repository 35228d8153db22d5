"""Recognising a genotype file's format, and joining files that hold one chromosome each."""

import glob
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.sites import name_sex_chromosomes, natural_order
from jaxmix.io.admixmap import open_admixmap
from jaxmix.io.decode import FilePath, first_bytes
from jaxmix.io.plink import open_bed, open_pgen
from jaxmix.io.source import GenotypeFile, Wanted
from jaxmix.io.structure import open_structure
from jaxmix.io.vcf import Spans, open_vcf
from jaxmix.io.vcf_zarr import open_zarr

_MAIN_FILE = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}
_INDEXES = (".tbi", ".csi", ".log")
_STRUCTURE = {".str", ".stru", ".struct", ".structure", ".strct_in"}


def expand(files: Any, what: str) -> list[Path]:
    """The files that one or more names or patterns such as ``chr*.vcf.gz`` stand for."""
    listed = list(files) if isinstance(files, list | tuple) else [files]
    if not listed or not all(isinstance(name, str | PathLike) for name in listed):
        raise InputError(f"{what} must be a file or a list of files; for arrays use Study.from_arrays")
    paths = []
    for name in map(Path, listed):
        if name.exists() or not re.search(r"[*?[]", str(name)):
            paths.append(name)
        elif found := [match for match in glob.glob(str(name)) if not match.endswith(_INDEXES)]:
            paths += map(Path, sorted(found, key=natural_order))
        else:
            raise InputError("no file matches this pattern; check it and the working directory", name)
    return list(dict.fromkeys(paths))


def _main_file(path: Path) -> Path:
    """A PLINK set may be named by any of its files, or by their prefix."""
    others = [path.with_suffix(_MAIN_FILE[path.suffix])] if path.suffix in _MAIN_FILE else []
    others += [] if path.exists() else [Path(f"{path}.bed"), Path(f"{path}.pgen")]
    return next((other for other in others if other.is_file()), path)


def _open(
    path: Path, loci: FilePath | None, has_map: bool, log: Log, wanted: Wanted | None, spans: Spans | None
) -> GenotypeFile:
    log.file(path)
    log.progress(f"listing the markers of {path}", 0)
    if path.is_dir() or (path.is_file() and path.suffix == ".zip"):
        return open_zarr(path)
    start = first_bytes(path, 64)
    if path.suffix == ".pgen":
        return open_pgen(path, log)
    if path.suffix == ".bed" or start.startswith(b"\x6c\x1b\x01"):
        return open_bed(path, log)
    if start.startswith((b"##fileformat=VCF", b"BCF")) or {".vcf", ".bcf"} & set(path.suffixes[-2:]):
        return open_vcf(path, log, wanted, spans)
    if path.suffix in (".ped", ".tped", ".bgen", ".gen", ".haps"):
        raise InputError(f"{path.suffix} files are not read; convert it with plink2 --make-pgen or --make-bed", path)
    if loci is None or _STRUCTURE & set(path.suffixes):
        return open_structure(path, loci, has_map, log)
    return open_admixmap(path, loci, log)


def _join(sources: Sequence[GenotypeFile]) -> GenotypeFile:
    first, orders = sources[0], []
    for source in sources:
        if source.markers.bp is None:
            raise InputError("only PLINK, VCF, BCF and VCF Zarr files can be joined; give one table", source.path)
        if odd := sorted(set(first.ids) ^ set(source.ids)):
            message = f"its people are not those of {first.path} (in one only: {some(odd)})"
            raise InputError(f"{message}; files of one study must hold the same people", source.path)
        orders.append(np.argsort(source.ids)[np.argsort(np.argsort(first.ids))])
    parts = [source.markers for source in sources]
    starts = np.cumsum([0, *map(len, parts)])
    columns = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("names", "chrom", "cm", "joined", "bp")
    }

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        blocks = []
        for source, order, start, own in zip(
            sources, orders, starts, np.split(index, np.searchsorted(index, starts[1:-1])), strict=False
        ):
            if len(own):
                calls = source.read(own - start, phased)
                blocks.append(calls if (np.diff(order) > 0).all() else calls[:, order])
        return np.concatenate(blocks)

    sex = np.max([source.sex[order] for source, order in zip(sources, orders, strict=True)], axis=0)
    markers = Markers(alleles=tuple(chain.from_iterable(part.alleles for part in parts)), **columns)
    name, unlisted = f"{first.path} and {len(sources) - 1} more", sum(source.unlisted for source in sources)
    return GenotypeFile(name, first.ids, sex, markers, read, first.blame, unlisted=unlisted)


def genotype_files(files: Any, what: str) -> list[Path]:
    return list(dict.fromkeys(map(_main_file, expand(files, what))))


def open_genotypes(
    paths: Sequence[Path],
    log: Log,
    *,
    loci: FilePath | None = None,
    has_map: bool = False,
    wanted: Wanted | None = None,
    spans: Spans | None = None,
) -> GenotypeFile:
    """Open files of any format as one. ``wanted`` and ``spans`` are hints: other markers may still be listed."""
    sources = [_open(path, loci, has_map, log, wanted, spans) for path in paths]
    source = sources[0] if len(sources) == 1 else _join(sources)
    if source.markers.bp is None:
        return source
    return replace(source, markers=replace(source.markers, chrom=name_sex_chromosomes(source.markers.chrom)))
