"""Counting each population's alleles in a reference panel."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from jaxmix.data import HAPLOID, MALE, MISSING, UNKNOWN_SEX
from jaxmix.data.genotypes import heterozygous
from jaxmix.data.heterozygosity import LEAST_ALLOWANCE, heterozygosity
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts
from jaxmix.data.sex import infer_sex, pseudoautosomal
from jaxmix.io.source import GenotypeFile, copies_and_gametes

_MARKERS_FOR_SEX = 2000  # about this many of the X, evenly spread, tell a person's sex


@dataclass(frozen=True, eq=False)
class ReferencePanel:
    """Counts at some of the panel's markers, and the calls behind them at two bits each."""

    counts: AlleleCounts
    sizes: tuple[int, ...]  # each population's number of people
    bits: np.ndarray  # uint8 [markers, 2, bytes]: the low and the high bit of copies + 1

    def copies(self, rows: np.ndarray) -> list[np.ndarray]:
        """Each population's copies of allele 1, [markers, people]; -1 where missing."""
        bits = np.unpackbits(self.bits[rows], axis=2, count=sum(self.sizes)).view(np.int8)
        copies = bits[:, 0] + 2 * bits[:, 1] - 1
        return np.split(copies, np.cumsum(self.sizes)[:-1], axis=1)


def _find_males(source: GenotypeFile, x_markers: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Marks the males among ``people``. Where the file gives no sex, ``x_markers`` tell it."""
    sex = source.sex[people]
    unknown = sex == UNKNOWN_SEX
    if unknown.any():
        core = x_markers[~pseudoautosomal(source.markers)[x_markers]]
        telling = core if len(core) else x_markers
        spread = telling[:: max(len(telling) // _MARKERS_FOR_SEX, 1)]
        x_calls = source.calls(spread, people)
        # Each of these people has one ancestry, and so may have few heterozygotes.
        found = heterozygosity(source.markers.take(spread), x_calls, allowance=LEAST_ALLOWANCE)
        inferred, _ = infer_sex(x_calls, found)
        sex = np.where(unknown, inferred, sex)
    return sex == MALE


def panel_blocks(
    source: GenotypeFile, numbers: np.ndarray, people: np.ndarray, log: Log, *, phased: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """As ``source.blocks``, but with a male's X haploid however it is written."""
    on_x = source.markers.chrom[numbers] == "X"
    males = _find_males(source, numbers[on_x], people) if on_x.any() else None
    for places, calls in source.blocks(numbers, people, phased=phased, log=log):
        if males is not None and on_x[places].any():
            male_x = on_x[places][:, None] & males
            calls[male_x & heterozygous(calls)] = MISSING
            calls[male_x, 1] = HAPLOID
        yield places, calls


def read_panel_counts(
    source: GenotypeFile, numbers: np.ndarray, groups: Sequence[np.ndarray], log: Log
) -> ReferencePanel:
    """One pass over the markers ``numbers``, for the people of each population in ``groups``.

    A male counts once on the X, however he is written.
    """
    people = np.concatenate(groups)
    sizes = tuple(map(len, groups))
    group_starts = np.cumsum([0, *sizes[:-1]])

    ones = np.zeros((len(numbers), len(groups)))
    total = np.zeros((len(numbers), len(groups)))
    bits = np.zeros((len(numbers), 2, (len(people) + 7) // 8), np.uint8)
    for places, calls in panel_blocks(source, numbers, people, log):
        copies, gametes = copies_and_gametes(calls)
        ones[places] = np.add.reduceat(np.maximum(copies, 0), group_starts, axis=1, dtype=np.int32)
        total[places] = np.add.reduceat(gametes, group_starts, axis=1, dtype=np.int32)
        # For measuring LD, a single copy counts as two.
        doubled = (gametes == 1) & (copies > 0)
        coded = (copies << doubled) + 1
        bits[places, 0] = np.packbits(coded & 1, axis=1)
        bits[places, 1] = np.packbits(coded & 2, axis=1)
    return ReferencePanel(AlleleCounts(ones, total), sizes, bits)
