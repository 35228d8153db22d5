"""A study's genotype files between their opening and the reading of the calls that are kept."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from jaxmix.data import Genotypes, InputError, Markers
from jaxmix.data.genetic_map import GeneticMap, spaced
from jaxmix.data.ploidy import make_genotypes
from jaxmix.data.provenance import Log
from jaxmix.data.sites import Sites
from jaxmix.io import filters
from jaxmix.io.decode import FilePath
from jaxmix.io.formats import expand, genotype_files, open_genotypes
from jaxmix.io.genetic_map import read_map
from jaxmix.io.source import GenotypeFile


def require_memory(n_people: int, n_markers: int, path: str) -> None:
    """Refuse at once calls that would not fit: two bytes each, and as much again to tidy them."""
    needed, free = 4 * n_people * n_markers, psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"{n_people:,} people at {n_markers:,} markers need about {needed / 1e9:.1f} GB of memory, but "
            f"{free / 1e9:.1f} GB are free; keep fewer with --select, --min-cm, --region, --snps or --samples",
            path,
        )


@dataclass
class Opened:
    files: list[Path]
    source: GenotypeFile
    people: np.ndarray  # their numbers in the file
    sites: Sites
    genetic_map: GeneticMap | None
    phased: bool

    @property
    def log(self) -> Log:
        return self.sites.log

    @property
    def ids(self) -> np.ndarray:
        return self.source.ids[self.people]

    def genotypes(self, calls: np.ndarray | None = None) -> tuple[Genotypes, np.ndarray]:
        """The genotypes at the sites that are left, and the places among those of its markers."""
        source, markers = self.source, self.sites.markers
        if calls is None:
            require_memory(len(self.people), len(markers), source.path)
            calls = source.calls(self.sites.index, self.people, self.phased, self.log)
        markers = replace(
            markers,
            names=markers.names.astype(str),
            chrom=markers.chrom.astype(str),
            cm=spaced(markers) if not markers.joined.any() else markers.cm,
        )

        def blame(message: str, row: int | None) -> InputError:
            return source.blame(message, None if row is None else self.people[row])

        made = make_genotypes(self.ids, markers, calls, source.sex[self.people], self.phased, self.log, blame)
        kept = np.arange(len(markers))
        return made, kept if made.markers is markers else kept[np.isin(markers.names, made.markers.names)]


def _placed_by_name(markers: Markers, genetic_map: GeneticMap, path: str) -> Markers:
    """Markers that have only names, at the positions of a PLINK map. Those that it lacks get no position."""
    points = [genetic_map.named.get(name, ("0", 0, np.nan)) for name in markers.names.tolist()]
    chrom, bp, cm = zip(*points, strict=True)
    if not any(bp):
        message = f"{path} has no base-pair positions, so the map must name its markers, as a PLINK map does"
        raise InputError(f"{message}; this one names none of them", genetic_map.path)
    return replace(markers, chrom=np.array(chrom, dtype=object), bp=np.array(bp), cm=np.array(cm))


def open_study(
    genotypes: Any,
    loci: FilePath | None,
    map_files: Any,
    samples: Any,
    region: Any,
    snps: Any,
    phased: bool,
    *,
    list_all: bool = False,
    log: Log | None = None,
) -> Opened:
    """Open the files and apply the user's filters. With ``list_all``, ``source`` lists every marker of the files."""
    if genotypes is None:
        raise InputError("no genotypes were given; name their file with --genotypes")
    log, files = log or Log(), genotype_files(genotypes, "genotypes")
    regions = None if region is None else filters.parse_regions(region)
    if loci is not None and map_files is not None:
        raise InputError("the locus file gives the distances; leave out either --loci or --map")
    spans = None if regions is None or list_all else filters.spans(regions)
    source = open_genotypes(files, log, loci=loci, has_map=map_files is not None, spans=spans)
    if loci is not None and not source.mapped:
        raise InputError("this format lists its own markers; leave out --loci, and give distances with --map", files[0])
    genetic_map = None if map_files is None else read_map(expand(map_files, "map"), log)
    markers = source.markers
    if not len(markers) and regions is None:
        raise InputError("there are no markers in this file", source.path)
    if genetic_map is not None and markers.bp is None:
        markers = _placed_by_name(markers, genetic_map, source.path)
    people = filters.chosen_people(samples, source.ids, source.path, log)
    sites = Sites(source.path, markers, np.arange(len(markers)), log)
    unwanted = {}
    if regions is not None:
        unwanted["outside --region"] = ~filters.in_regions(markers, regions, source.path)
    if snps is not None:
        unwanted["not in --snps"] = ~filters.chosen_markers(snps, markers.names, source.path, log)
    sites.drop(unwanted)
    if not source.mapped:
        sites.sort()
    if genetic_map is not None and sites.markers.bp is None:
        raise InputError("every base-pair position is 0, so a map cannot be used; leave out --map", source.path)
    return Opened(files, source, people, sites, genetic_map, phased)
