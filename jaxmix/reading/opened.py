"""A study's genotype files between their opening and the reading of the calls that are kept."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxmix.data import Genotypes, InputError, Markers
from jaxmix.data.genetic_map import GeneticMap, spaced
from jaxmix.data.karyotype import Karyotype
from jaxmix.data.ploidy import make_genotypes
from jaxmix.data.provenance import Log
from jaxmix.data.sex import MoreOfTheX, pseudoautosomal
from jaxmix.data.sites import UNPLACED, Sites
from jaxmix.io import filters
from jaxmix.io.decode import FilePath
from jaxmix.io.filters import NameList
from jaxmix.io.formats import Files, expand, genotype_files, open_genotypes
from jaxmix.io.genetic_map import read_map
from jaxmix.io.machine import free_bytes
from jaxmix.io.source import GenotypeFile
from jaxmix.reading.chromosomes import find_karyotype, parse_sex_chromosomes, relabelled, widened
from jaxmix.reading.quality import QualityFilter
from jaxmix.reading.sex import with_sex

if TYPE_CHECKING:
    import pandas as pd

_BYTES_A_CALL = 4  # two to hold it, and as much again to tidy it
_MARKERS_FOR_SEX = 2000  # at most so many of the X, evenly spread, settle a sex that is in doubt


def require_memory(n_people: int, n_markers: int, path: str) -> None:
    """Refuse at once calls that would not fit."""
    needed = _BYTES_A_CALL * n_people * n_markers
    free = free_bytes()
    if needed > free:
        raise InputError(
            f"{n_people:,} people at {n_markers:,} markers need about {needed / 1e9:.1f} GB of "
            f"memory, but {free / 1e9:.1f} GB are free; keep fewer with --select, --min-cm, "
            "--region, --snps or --samples",
            path,
        )


@dataclass
class Opened:
    """Genotype files, and which of their people and markers are still to be kept."""

    files: list[Path]
    source: GenotypeFile  # the files as one
    people: np.ndarray  # their numbers in the source
    sites: Sites
    genetic_map: GeneticMap | None
    phased: bool  # the user asked for the file's phase
    karyotype: Karyotype
    quality: QualityFilter
    x_sites: Sites  # those that can tell sex, before any is lost to a reference or to selection
    likely_sex: np.ndarray | None = None  # of everyone in the source, by the table of traits

    @property
    def log(self) -> Log:
        return self.sites.log

    @property
    def ids(self) -> np.ndarray:
        return self.source.ids[self.people]

    def genotypes(self, calls: np.ndarray | None = None) -> tuple[Genotypes, np.ndarray]:
        """The genotypes at the sites, and the place among the sites of each of their markers.

        Some sites may be lacking, as the calls can show that they are pseudoautosomal. The
        ``calls`` [people, sites, 2] are read unless they are given.
        """
        source = self.source
        markers = self.sites.markers
        if calls is None:
            require_memory(len(self.people), len(markers), source.path)
            calls = source.calls(self.sites.index, self.people, phased=self.phased, log=self.log)
        self.warn_of_doubtful_markers()
        genotypes = self.genotypes_of(markers, calls)
        if len(genotypes.markers) == len(markers):
            return genotypes, np.arange(len(markers))
        names = markers.names.astype(str)
        return genotypes, np.flatnonzero(np.isin(names, genotypes.markers.names))

    def warn_of_doubtful_markers(self) -> None:
        """Once the sites are those that will be used."""
        self.quality.warn_if_ignored(self.source, self.sites.index, self.log)

    def genotypes_of(self, markers: Markers, calls: np.ndarray) -> Genotypes:
        """These people's ``calls`` at some of the sites, checked and tidied."""
        markers = replace(
            markers,
            names=markers.names.astype(str),
            chrom=markers.chrom.astype(str),
            cm=markers.cm if markers.joined.any() else spaced(markers),
        )
        sex = self.source.sex[self.people]
        likely_sex = None if self.likely_sex is None else self.likely_sex[self.people]
        return make_genotypes(
            self.ids,
            markers,
            calls,
            sex,
            phased=self.phased,
            log=self.log,
            blame=self.blame,
            likely_sex=likely_sex,
            more_of_the_x=self._more_of_the_x(markers),
        )

    def _more_of_the_x(self, kept: Markers) -> MoreOfTheX | None:
        x_sites = self.x_sites
        if len(x_sites) <= ((kept.chrom == "X") & ~pseudoautosomal(kept)).sum():
            return None
        return lambda: (x_sites.markers, self.source.calls(x_sites.index, self.people))

    def blame(self, message: str, row: int | None) -> InputError:
        """The error for one of the people who are kept."""
        return self.source.blame(message, None if row is None else self.people[row])


def _placed_by_name(markers: Markers, genetic_map: GeneticMap, path: str) -> Markers:
    """Markers that have only names, at the positions of a PLINK map. Those it lacks get none."""
    nowhere = (UNPLACED, 0, np.nan)
    points = [genetic_map.named.get(name, nowhere) for name in markers.names.tolist()]
    chrom, bp, cm = zip(*points, strict=True)
    if not any(bp):
        raise InputError(
            f"{path} has no base-pair positions, so the map must name its markers, as a PLINK map "
            "does; this one names none of them",
            genetic_map.path,
        )
    return replace(markers, chrom=np.array(chrom, dtype=object), bp=np.array(bp), cm=np.array(cm))


def _apply_filters(
    sites: Sites, regions: Sequence[filters.Region] | None, snps: NameList | None
) -> None:
    unwanted = {}
    if regions is not None:
        unwanted["outside --region"] = ~filters.in_regions(sites.markers, regions, sites.path)
    if snps is not None:
        unwanted["not in --snps"] = ~filters.chosen_markers(
            snps, sites.markers.names, sites.path, sites.log
        )
    sites.drop(unwanted)


def _telling_of_sex(sites: Sites) -> Sites:
    places = np.flatnonzero((sites.markers.chrom == "X") & ~pseudoautosomal(sites.markers))
    places = places[:: max(math.ceil(len(places) / _MARKERS_FOR_SEX), 1)]
    return replace(sites, markers=sites.markers.take(places), index=sites.index[places])


def open_study(
    genotypes: Files | None,
    loci: FilePath | None = None,
    map_files: Files | None = None,
    samples: NameList | None = None,
    region: str | Sequence[str] | None = None,
    snps: NameList | None = None,
    phased: bool = False,
    *,
    sex: FilePath | pd.DataFrame | None = None,
    sex_chromosomes: str | Sequence[str] | None = None,
    pass_only: bool = False,
    min_imputation_r2: float | None = None,
    karyotype: Karyotype | None = None,
    list_all: bool = False,
    log: Log | None = None,
) -> Opened:
    """Open the files, apply the user's filters and sort the markers. No call is kept yet.

    With ``list_all``, the ``source`` lists every marker of the files, even those outside the
    regions, as a frequency file that goes by order needs. A ``karyotype`` that is already known
    holds unless ``sex_chromosomes`` are given. The other arguments are those of ``read_study``.
    """
    if genotypes is None:
        raise InputError("no genotypes were given; name their file with --genotypes")
    if log is None:
        log = Log()
    files = genotype_files(genotypes, "genotypes")
    regions = None if region is None else filters.parse_regions(region)
    if loci is not None and map_files is not None:
        raise InputError("the locus file gives the distances; leave out either --loci or --map")

    quality = QualityFilter(pass_only, min_imputation_r2)
    sex_labels = parse_sex_chromosomes(sex_chromosomes)
    spans = None if regions is None or list_all else widened(filters.spans(regions), sex_labels)
    source = open_genotypes(files, log, loci=loci, has_map=map_files is not None, spans=spans)
    if loci is not None and not source.mapped:
        raise InputError(
            "this format lists its own markers; leave out --loci, and give distances with --map",
            files[0],
        )
    if sex is not None:
        source = with_sex(source, sex, log)
    if karyotype is None or sex_labels is not None:
        karyotype = find_karyotype(source, sex_labels, log)
    source = relabelled(source, karyotype, log)
    if regions is not None:
        regions = [part._replace(chrom=karyotype.name(part.chrom)) for part in regions]
    genetic_map = None if map_files is None else read_map(expand(map_files, "map"), log, karyotype)
    markers = source.markers
    if not len(markers) and regions is None:
        raise InputError("there are no markers in this file", source.path)
    if genetic_map is not None and markers.bp is None:
        markers = _placed_by_name(markers, genetic_map, source.path)

    people = filters.chosen_people(samples, source.ids, source.path, log, source.pedigree)
    sites = Sites(source.path, markers, np.arange(len(markers)), log)
    _apply_filters(sites, regions, snps)
    quality.warn_if_idle(source, log)
    sites.drop(quality.reasons(source, sites.index))
    if not source.mapped:
        sites.sort()
    if genetic_map is not None and sites.markers.bp is None:
        raise InputError(
            "every base-pair position is 0, so a map cannot be used; leave out --map", source.path
        )
    return Opened(
        files,
        source,
        people,
        sites,
        genetic_map=genetic_map,
        phased=phased,
        karyotype=karyotype,
        quality=quality,
        x_sites=_telling_of_sex(sites),
    )
