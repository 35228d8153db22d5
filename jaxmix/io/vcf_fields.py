"""What a VCF's other fields say of its calls: the reads behind them, phase sets, dosages, alleles.

VCF, BCF and VCF Zarr all carry these. A field's values are whole numbers [people, values], with a
negative one where there is none. Dosages are floats, with NaN there.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError
from jaxmix.io.decode import FilePath
from jaxmix.io.doubtful_calls import NO_READS, PLACEHOLDER
from jaxmix.io.source import GenotypeFile, PhaseError, at_least_two

# Each is 0 throughout for a call with no reads. The first that a call has is believed.
READ_FIELDS = ("DP", "AD", "PL")
# Where these are present, a call with no reads was imputed, and stands.
IMPUTED_FIELDS = ("DS", "GP", "HDS")
DOSAGE_FIELDS = ("DS", "GP")

# "Any other allele" of GATK and of bcftools, and a deletion that starts at another site.
_PLACEHOLDERS = {"<NON_REF>", "<*>", "<X>", "*"}
_DOSAGE_VALUES = {"DS": (0, 1), "GP": (0, 2, 3)}  # that one person can have
_DOSAGE_ROUNDING = 0.03  # of three probabilities that have two decimals
_NO_SET_YET = np.iinfo(np.int64).min


def _greatest(name: str, values: np.ndarray) -> np.ndarray:
    """Each call's greatest value of a field, or -1 if it says nothing of the reads."""
    greatest = values.max(axis=1)
    if name == "DP":
        return greatest
    # The best genotype's PL is always 0, and VarScan's one AD counts only the reads of ALT.
    is_lone = (values >= 0).sum(axis=1) == 1
    return np.where(is_lone & (greatest == 0), -1, greatest)


def mark_calls_without_reads(
    calls: np.ndarray, present: Collection[str], values_of: Callable[[str], np.ndarray]
) -> None:
    """Put ``NO_READS`` for the first allele of each call that has no reads.

    ``calls`` [people, 2] are of one marker, which has the fields ``present``.
    """
    if any(name in present for name in IMPUTED_FIELDS):
        return
    first_alleles = calls[:, 0]
    most = np.full(len(first_alleles), -1)
    for name in READ_FIELDS:
        undecided = (most < 0) & (first_alleles >= 0)
        if name in present and undecided.any():
            most = np.where(undecided, _greatest(name, values_of(name)), most)
    # Alleles that were found with no reads in anyone show that the field is only a filler.
    is_filler = not (most > 0).any() and (calls > 0).any()
    if not is_filler:
        first_alleles[(most == 0) & (first_alleles >= 0)] = NO_READS


def dosages_in(field: str, values: np.ndarray, name: str, path: FilePath) -> np.ndarray:
    """Each person's expected copies of a lone ALT, from one of ``DOSAGE_FIELDS`` of a named site."""
    if not np.isin((~np.isnan(values)).sum(axis=1), _DOSAGE_VALUES[field]).all():
        raise InputError(
            f"the {field} of {name} has the wrong number of values; DS has one, GP has one for each "
            "genotype, and the decimal mark is a point",
            path,
        )
    if field == "DS":
        return values[:, 0]
    # A haploid has two probabilities, and whoever has no call may have three zeros.
    copies = np.nan_to_num(values) @ np.arange(values.shape[1])
    return np.where(np.nansum(values, axis=1) > 0, copies, np.nan)


def check_dosages(dosages: np.ndarray, names: np.ndarray, ids: np.ndarray, path: FilePath) -> None:
    """``dosages`` are [markers, people]."""
    is_wrong = np.abs(dosages - 1) > 1 + _DOSAGE_ROUNDING
    if is_wrong.any():
        marker, person = np.argwhere(is_wrong)[0]
        raise InputError(
            f"{ids[person]} has a dosage of {dosages[marker, person]:g} at {names[marker]}; DS must "
            "be from 0 to 2, GP must be probabilities, and a missing value is a point",
            path,
        )


class PhaseSets:
    """Refuses phase that holds only within sets (PS), as phasing by reads gives."""

    def __init__(self, ids: np.ndarray, path: FilePath) -> None:
        self._ids = ids
        self._path = path
        self._sets: dict[str, np.ndarray] = {}  # each person's on each chromosome

    def check(self, chrom: str, marker: str, sets: np.ndarray, heterozygous: np.ndarray) -> None:
        """``sets`` are each person's at one marker. Calls that have none share one, as VCF says."""
        known = self._sets.setdefault(chrom, np.full(len(self._ids), _NO_SET_YET))
        sets = np.maximum(sets, MISSING)
        first_seen = heterozygous & (known == _NO_SET_YET)
        known[first_seen] = sets[first_seen]
        in_another = np.flatnonzero(heterozygous & (known != sets))
        if len(in_another):
            cause = (
                f"{self._ids[in_another[0]]} starts another phase set (PS) at {marker}, so phase "
                f"does not hold along chromosome {chrom}"
            )
            advice = (
                "drop --phased, or phase whole chromosomes; if that was done since PS was written, "
                "remove it with bcftools annotate -x FORMAT/PS"
            )
            raise PhaseError(cause, advice, self._path)


def _real_alleles(alleles: tuple[str, ...]) -> list[int]:
    """The numbers of the alleles that name a sequence. A lone * is the only variant, and stays."""
    if alleles[1:] == ("*",):
        return [0, 1]
    return [j for j, label in enumerate(alleles) if j == 0 or label not in _PLACEHOLDERS]


def without_placeholder_alleles(source: GenotypeFile) -> GenotypeFile:
    """The file with only its real alleles. A call that has another becomes ``PLACEHOLDER``."""
    written = source.markers.alleles
    real = {alleles: _real_alleles(alleles) for alleles in set(written)}
    real = {alleles: numbers for alleles, numbers in real.items() if len(numbers) < len(alleles)}
    if not real:
        return source

    labels = {}
    codes = {}
    for alleles, numbers in real.items():
        labels[alleles] = at_least_two(tuple(alleles[j] for j in numbers))
        # The negative codes index themselves from the end.
        code = np.array([PLACEHOLDER] * len(alleles) + [NO_READS, HAPLOID, MISSING], np.int8)
        code[numbers] = np.arange(len(numbers))
        codes[alleles] = code

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        calls = source.read(index, phased)
        for row, number in enumerate(index.tolist()):
            if written[number] in codes:
                calls[row] = codes[written[number]][calls[row]]
        return calls

    kept = tuple(labels.get(alleles, alleles) for alleles in written)
    return replace(source, markers=replace(source.markers, alleles=kept), read=read)
