"""Reading a phased panel's haplotypes into a dense study's file."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxmix.data import HAPLOID, InputError
from jaxmix.data.genotypes import heterozygous
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts
from jaxmix.io import dense_files
from jaxmix.io.reference import panel_blocks
from jaxmix.io.source import GenotypeFile, PhaseError

# The time of copying grows with the panel, so its size is capped.
MOST_PANEL_PEOPLE = 1000
_LEAST_PANEL_PEOPLE = 5

_TELLING_HETEROZYGOTES = 100  # so many do not all have their alleles in one order by chance
_SNPS_TO_TRY = 200  # to see whether a panel is phased


def chosen_people(groups: dict[str, np.ndarray], log: Log) -> list[np.ndarray]:
    """Each ancestry's people, or an evenly spread part of very many."""
    chosen = []
    for name, people in groups.items():
        if len(people) < _LEAST_PANEL_PEOPLE:
            raise InputError(
                f"the panel has {len(people)} of {name}, and --dense needs {_LEAST_PANEL_PEOPLE} "
                "people of each ancestry to copy from; add more, or pool it with --ancestries"
            )
        if len(people) > MOST_PANEL_PEOPLE:
            log.note(f"Of the panel's {len(people):,} {name}, {MOST_PANEL_PEOPLE:,} are copied.")
            people = people[np.arange(MOST_PANEL_PEOPLE) * len(people) // MOST_PANEL_PEOPLE]
        chosen.append(people)
    return chosen


def seems_phased(source: GenotypeFile, numbers: np.ndarray, people: np.ndarray) -> bool:
    """Judged by the first few of these markers."""
    try:
        calls = source.calls(np.sort(numbers)[:_SNPS_TO_TRY], people, phased=True)
    except InputError:
        return False
    return bool((heterozygous(calls) & (calls[..., 0] > calls[..., 1])).any())


def write_haplotypes(
    source: GenotypeFile, numbers: np.ndarray, groups: list[np.ndarray], path: Path, log: Log
) -> AlleleCounts:
    """One pass over the markers ``numbers``. Returns the counts of the panel's own allele 1.

    Someone with one copy, as a male has of the X, is written twice and counted once.
    """
    people = np.concatenate(groups)
    group_starts = np.cumsum([0, *map(len, groups[:-1])])

    dense_files.create_panel(path, 2 * len(people), len(numbers))
    counts = AlleleCounts(*np.zeros((2, len(numbers), len(groups))))
    n_heterozygous = 0
    n_descending = 0
    for places, calls in _phased_blocks(source, numbers, people, log):
        for table, marks in ((counts.ones, calls == 1), (counts.total, calls >= 0)):
            by_gamete = marks.reshape(len(places), -1)
            table[places] = np.add.reduceat(by_gamete, 2 * group_starts, axis=1, dtype=np.int32)

        is_heterozygous = heterozygous(calls)
        n_heterozygous += is_heterozygous.sum()
        n_descending += (is_heterozygous & (calls[..., 0] == 1)).sum()

        alleles = np.where(calls == HAPLOID, calls[..., :1], calls)
        dense_files.write_panel(path, places, alleles.reshape(len(places), -1))

    if n_heterozygous >= _TELLING_HETEROZYGOTES and n_descending in (0, n_heterozygous):
        raise _not_phased(source, "every heterozygote has its alleles in the same order")
    return counts


def _phased_blocks(
    source: GenotypeFile, numbers: np.ndarray, people: np.ndarray, log: Log
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    try:
        yield from panel_blocks(source, numbers, people, log, phased=True)
    except PhaseError as error:
        raise _not_phased(source, error.cause) from None


def _not_phased(source: GenotypeFile, cause: str) -> InputError:
    return InputError(
        f"--dense copies haplotypes from the panel, which is not phased ({cause}); phase it, with "
        "Beagle or SHAPEIT say, or leave out --dense to use its allele frequencies",
        source.path,
    )
