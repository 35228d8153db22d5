"""Estimating kinship from genotypes, with allowance for each person's admixture.

In each function, ``admixture`` is [people, ancestries]. docs/kinship.md describes the method.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jaxmix.data import Genotypes, Provenance, Study
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log
from jaxmix.io.formats import Files
from jaxmix.io.people import numbers_in_file
from jaxmix.io.source import GenotypeFile
from jaxmix.kinship.pairs import OUTBRED, Kinship
from jaxmix.kinship.search import FEWEST_MARKERS, FEWEST_PEOPLE, Search, find_relatives
from jaxmix.kinship.snps import MarkerSource, common_alleles
from jaxmix.reading.opened import open_study

# Time grows as people x people x SNPs, so a large study uses fewer. Even the fewest find the third
# degree among 100,000 people.
_MOST_SNPS = 20_000
_FEWEST_SNPS = 8_000
_USUAL_CALLS = 200_000_000

# A cut-off above each of these misses many pairs of the degree that is named.
_BLIND_SPOTS = {
    0.4: "any relatives, or even duplicates",
    0.2: "any relatives but duplicates",
    0.1: "all second-degree relatives",
}
_USUAL_EXCESS_NOISE = 2.5
_LEAST_CALL_RATE = 0.5  # of a person
_FEWEST_CHROMOSOMES = 3
_MORE_SNPS = "Give more SNPs with --genotypes, or give kinship from a file."


def kinship_of_genotypes(genotypes: Genotypes, admixture: np.ndarray, log: Log) -> Kinship:
    source = MarkerSource.of_genotypes(genotypes, np.arange(len(genotypes)))
    return _estimate(source, genotypes.ids, admixture, log)


def kinship_of_study(study: Study, admixture: np.ndarray, log: Log) -> Kinship:
    """From a study's markers; or, if it is dense, from a spread of all its SNPs."""
    source = MarkerSource.of_study(study, np.arange(len(study.ids)))
    return _estimate(source, study.ids, admixture, log)


def kinship_of_files(files: Files, ids: np.ndarray, admixture: np.ndarray, log: Log) -> Kinship:
    """From genotype files. Any of ``ids`` who is not in them is related to nobody."""
    ids = np.asarray(ids)
    # What the reader drops is no loss here, where most markers go unused.
    of_opening = Log(progress=log.progress)
    opened = open_study(files, log=of_opening)
    log.add(Provenance(of_opening.provenance.files, of_opening.provenance.warnings))
    file = opened.source
    number_in_file = _find_people(file, ids, log)
    present = np.flatnonzero(number_in_file >= 0)

    def blocks(numbers: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        of_reading = Log(progress=log.progress)
        return file.blocks(opened.sites.index[numbers], number_in_file[present], log=of_reading)

    source = MarkerSource(opened.sites.markers, blocks, len(present))
    found = _estimate(source, ids[present], admixture[present], log)
    return Kinship.of_pairs(ids, present[found.first], present[found.second], found.coefficient)


def _find_people(file: GenotypeFile, ids: np.ndarray, log: Log) -> np.ndarray:
    """Each person's number in the file, or -1."""
    numbers = numbers_in_file(file, ids, log)
    absent = ids[numbers < 0]
    if len(absent):
        log.warn(
            f"{file.path} lacks {counted(len(absent), 'person', 'people')} of the study, taken as "
            f"related to nobody: {some(absent)}."
        )
    return numbers


def _estimate(source: MarkerSource, ids: np.ndarray, admixture: np.ndarray, log: Log) -> Kinship:
    if len(ids) < FEWEST_PEOPLE:
        log.warn(
            f"Kinship cannot be estimated among fewer than {FEWEST_PEOPLE} people, so everybody is "
            "taken as unrelated. Give kinship from a file."
        )
        return Kinship.unrelated(ids)
    wanted = int(np.clip(_USUAL_CALLS // len(ids), _FEWEST_SNPS, _MOST_SNPS))
    alleles = common_alleles(source, wanted)
    markers = counted(len(np.unique(alleles.marker)), "common autosomal marker")
    if len(alleles.marker) < FEWEST_MARKERS:
        log.warn(
            f"With {markers}, there are too few to find any relatives, so everybody is taken as "
            f"unrelated. {_MORE_SNPS}"
        )
        return Kinship.unrelated(ids)

    search = find_relatives(
        ids,
        alleles.copies,
        admixture,
        progress=lambda share_done: log.progress("estimating kinship", share_done),
    )
    log.note(
        f"Kinship was estimated from {markers}, allowing for admixture. Above a cut-off of about "
        f"{search.cutoff:.3f} there are {search.kinship.in_words()}."
    )
    _warn_of_high_cutoff(search, markers, log)
    _warn_of_few_calls(search, len(alleles.marker), log)
    chromosomes = np.unique(source.markers.chrom[alleles.marker])
    if len(chromosomes) < _FEWEST_CHROMOSOMES:
        log.warn(
            f"Kinship was estimated from chromosome {some(chromosomes)} alone, where relatives may "
            "share much more or less than they do over the genome. Give every autosome."
        )
    if size := search.kinship.implausible_family():
        log.warn(
            f"Estimated kinship joins {size:,} of the {len(ids):,} people into one family. Unless "
            "they are one pedigree, they share an ancestry that the model lacks, or a batch of "
            "genotypes that differs."
        )
    return search.kinship


def _warn_of_high_cutoff(search: Search, markers: str, log: Log) -> None:
    missed = next((words for bound, words in _BLIND_SPOTS.items() if search.cutoff > bound), None)
    if missed is None:
        return
    message = (
        f"With {markers}, there are too few to find {missed}: a kinship under "
        f"{min(search.cutoff, OUTBRED):.2f} cannot be told from chance, and is taken as zero."
    )
    if search.excess_noise > _USUAL_EXCESS_NOISE:
        message += (
            f" The estimates vary {search.excess_noise:.1f} times as much as unlinked markers would "
            "make them, which suggests close linkage, one large family, or an ancestry that the "
            "model lacks."
        )
    log.warn(f"{message} {_MORE_SNPS}")


def _warn_of_few_calls(search: Search, n_markers: int, log: Log) -> None:
    poorly_called = search.kinship.ids[search.n_called < _LEAST_CALL_RATE * n_markers]
    if len(poorly_called):
        log.warn(
            f"Over half the calls are missing for {counted(len(poorly_called), 'person', 'people')}, "
            f"whose relatives may not be found: {some(poorly_called)}."
        )
