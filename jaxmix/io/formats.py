"""Recognising a genotype file's format, and joining files that hold one chromosome each."""

import glob
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.sites import natural_order
from jaxmix.io.admixmap import open_admixmap
from jaxmix.io.decode import FilePath, first_bytes
from jaxmix.io.other_formats import refuse_other_formats
from jaxmix.io.plink import BED_MAGIC, open_bed, open_pgen
from jaxmix.io.site_quality import SiteQuality
from jaxmix.io.source import GenotypeFile, Wanted
from jaxmix.io.structure import open_structure
from jaxmix.io.vcf import Spans, open_vcf
from jaxmix.io.vcf_damage import VCF_MAGIC
from jaxmix.io.vcf_fields import without_placeholder_alleles
from jaxmix.io.vcf_zarr import open_zarr

Files = FilePath | Sequence[FilePath]  # any of which may be a pattern

_MAIN_SUFFIX = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}
_SIDE_SUFFIXES = (".tbi", ".csi", ".log")  # of files that a pattern matches by accident
_STRUCTURE_SUFFIXES = {".str", ".stru", ".struct", ".structure", ".strct_in"}
_VCF_SUFFIXES = {".vcf", ".bcf"}
_WILDCARD = re.compile(r"[*?[]")


def _matching(pattern: Path) -> list[Path]:
    names = [name for name in glob.glob(str(pattern)) if not name.endswith(_SIDE_SUFFIXES)]
    if not names:
        raise InputError(
            "no file matches this pattern; check it and the working directory", pattern
        )
    return [Path(name) for name in sorted(names, key=natural_order)]


def expand(files: Files, argument: str) -> list[Path]:
    """The files that one or more names or patterns such as ``chr*.vcf.gz`` stand for."""
    listed = list(files) if isinstance(files, list | tuple) else [files]
    names = [Path(name) for name in listed if isinstance(name, str | PathLike)]
    if not names or len(names) < len(listed):
        raise InputError(
            f"{argument} must be a file or a list of files; for arrays use Study.from_arrays"
        )
    paths = []
    single_names = [part for given in names for part in _split_at_commas(given)]
    for name in single_names:
        is_pattern = not name.exists() and _WILDCARD.search(str(name))
        paths += _matching(name) if is_pattern else [name]
    return list(dict.fromkeys(paths))


def _split_at_commas(name: Path) -> list[Path]:
    """A name with commas is a list if some file answers to a part of it, and none to the whole."""
    parts = [Path(part.strip()) for part in str(name).split(",") if part.strip()]
    is_list = "," in str(name) and not _names_a_file(name) and any(map(_names_a_file, parts))
    return parts if is_list else [name]


def _names_a_file(name: Path) -> bool:
    return _main_file(name).exists() or bool(glob.glob(str(name)))


def _main_file(path: Path) -> Path:
    """A PLINK set may be named by any of its files, or by their prefix."""
    candidates = []
    if path.suffix in _MAIN_SUFFIX:
        candidates.append(path.with_suffix(_MAIN_SUFFIX[path.suffix]))
    if not path.exists():
        candidates += [Path(f"{path}.bed"), Path(f"{path}.pgen")]
    return next((candidate for candidate in candidates if candidate.is_file()), path)


def genotype_files(files: Files, argument: str) -> list[Path]:
    """As ``expand``, with each PLINK set named once, by its bed or pgen file."""
    return list(dict.fromkeys(map(_main_file, expand(files, argument))))


def _open(
    path: Path,
    log: Log,
    *,
    loci: FilePath | None,
    has_map: bool,
    wanted: Wanted | None,
    spans: Spans | None,
) -> GenotypeFile:
    log.file(path)
    log.progress(f"listing the markers of {path}", 0)
    if path.is_dir() or (path.is_file() and path.suffix == ".zip"):
        return open_zarr(path)
    start = first_bytes(path, 64)
    if path.suffix == ".pgen":
        return open_pgen(path, log)
    if path.suffix == ".bed" or start.startswith(BED_MAGIC):
        return open_bed(path, log)
    if start.startswith(VCF_MAGIC) or _VCF_SUFFIXES.intersection(path.suffixes[-2:]):
        return open_vcf(path, log, wanted, spans)
    refuse_other_formats(path)
    named_structure = not _STRUCTURE_SUFFIXES.isdisjoint(map(str.lower, path.suffixes))
    if loci is None or named_structure:
        return open_structure(path, loci, has_map, log, named_so=named_structure)
    return open_admixmap(path, loci, log)


def _order_like(first: GenotypeFile, source: GenotypeFile) -> np.ndarray:
    """The number in ``source`` of each person of ``first``, if the two files can be joined."""
    if source.markers.bp is None:
        raise InputError(
            "only PLINK, VCF, BCF and VCF Zarr files can be joined; give one table", source.path
        )
    in_one_only = sorted(set(first.ids) ^ set(source.ids))
    if in_one_only:
        cause = f"its people are not those of {first.path} (in one only: {some(in_one_only)})"
        raise InputError(f"{cause}; files of one study must hold the same people", source.path)
    alphabetical_rank = np.argsort(np.argsort(first.ids))
    return np.argsort(source.ids)[alphabetical_rank]


def _end_to_end(lists: Sequence[Markers]) -> Markers:
    return Markers(
        names=np.concatenate([markers.names for markers in lists]),
        chrom=np.concatenate([markers.chrom for markers in lists]),
        cm=np.concatenate([markers.cm for markers in lists]),
        alleles=tuple(chain.from_iterable(markers.alleles for markers in lists)),
        joined=np.concatenate([markers.joined for markers in lists]),
        bp=np.concatenate([markers.bp for markers in lists if markers.bp is not None]),
    )


def _joined_quality(sources: Sequence[GenotypeFile]) -> SiteQuality | None:
    if all(source.quality is None for source in sources):
        return None
    parts = [source.quality or SiteQuality.unknown(len(source.markers)) for source in sources]
    return SiteQuality(*map(np.concatenate, zip(*parts, strict=True)))


def _join(sources: Sequence[GenotypeFile]) -> GenotypeFile:
    """The files' markers end to end, with the people in the order of the first file."""
    first = sources[0]
    orders = [_order_like(first, source) for source in sources]
    starts = np.cumsum([0, *(len(source.markers) for source in sources[:-1])])

    def from_each(
        index: np.ndarray, read_one: Callable[[GenotypeFile, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        index_by_file = np.split(index, np.searchsorted(index, starts[1:]))
        blocks = []
        for source, order, start, numbers in zip(
            sources, orders, starts, index_by_file, strict=True
        ):
            if len(numbers):
                values = read_one(source, numbers - start)
                same_order = (np.diff(order) > 0).all()
                blocks.append(values if same_order else values[:, order])
        return np.concatenate(blocks)

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        return from_each(index, lambda source, numbers: source.read(numbers, phased))

    has_dosages = any(source.read_dosages for source in sources)

    sexes = [source.sex[order] for source, order in zip(sources, orders, strict=True)]
    return GenotypeFile(
        path=f"{first.path} and {len(sources) - 1} more",
        ids=first.ids,
        sex=np.max(sexes, axis=0),  # unknown is the lowest code
        markers=_end_to_end([source.markers for source in sources]),
        read=read,
        blame=first.blame,
        unlisted=sum(source.unlisted for source in sources),
        pedigree=first.pedigree,
        quality=_joined_quality(sources),
        declared_chromosomes=frozenset().union(*(each.declared_chromosomes for each in sources)),
        read_dosages=partial(from_each, read_one=_dosages_if_any) if has_dosages else None,
    )


def _dosages_if_any(source: GenotypeFile, index: np.ndarray) -> np.ndarray:
    if source.read_dosages is None:
        return np.full((len(index), len(source.ids)), np.nan, np.float32)
    return source.read_dosages(index)


def open_genotypes(
    paths: Sequence[Path],
    log: Log,
    *,
    loci: FilePath | None = None,
    has_map: bool = False,
    wanted: Wanted | None = None,
    spans: Spans | None = None,
) -> GenotypeFile:
    """Open files of any format as one. Sex chromosomes still have the files' own labels.

    ``wanted`` and ``spans`` are hints: other markers may still be listed. ``has_map`` says that a
    genetic map will replace the distances of a STRUCTURE file.
    """
    sources = [
        _open(path, log, loci=loci, has_map=has_map, wanted=wanted, spans=spans) for path in paths
    ]
    source = sources[0] if len(sources) == 1 else _join(sources)
    return without_placeholder_alleles(source)
