"""Calls as a file wrote them, to calls as ``Genotypes`` promises them.

Formats differ in how they write a missing call, an unphased one and a male's X. Here they become
alike. Calls are int8 [people, markers, 2], and are large, so they are changed in place.
"""

import numpy as np

from jaxmix.data.checks import Blame
from jaxmix.data.errors import counted, some
from jaxmix.data.genotypes import HAPLOID, MALE, MISSING, Genotypes, one_allele, split_calls
from jaxmix.data.heterozygosity import Autosomes
from jaxmix.data.karyotype import as_in_files
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log
from jaxmix.data.sex import MoreOfTheX, XChromosome, are_stray
from jaxmix.data.sites import chromosome_numbers, runs

_BLOCK_CALLS = 200_000  # few enough to stay in the processor's cache
_LEAST_TELLING_CALLS = 3  # fewer haploid calls do not make a chromosome haploid


def half_called(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    one_is_negative = (first ^ second) < 0
    return one_is_negative & (second != HAPLOID)


def warn_of_half_calls(count: int, log: Log) -> None:
    if count:
        log.warn(f"{count:,} calls give only one of two alleles; they are taken as missing.")


def _tidy(calls: np.ndarray, phased: bool, log: Log) -> None:
    """Make half calls missing, and put the lower allele of an unphased call first."""
    n_half_calls = 0
    step = max(_BLOCK_CALLS // calls.shape[1], 1)
    for start in range(0, len(calls), step):
        block = calls[start : start + step]
        first, second = split_calls(block)
        half = half_called(first, second)
        if half.any():
            n_half_calls += half.sum()
            first[half] = MISSING
            second[half] = MISSING
        if not phased:
            # XOR with first ^ second swaps the two, far more quickly than a mask would.
            descending = (first > second) & (second >= 0)
            swap = (first ^ second) * descending
            first ^= swap
            second ^= swap
        block.view("<i2")[..., 0] = (second.astype(np.int16) << 8) | first.view(np.uint8)
    warn_of_half_calls(n_half_calls, log)


class PloidyTally:
    """Counts each person's calls with one allele and with two, on each autosome."""

    def __init__(self, markers: Markers, n_people: int) -> None:
        self._markers = markers
        self._chromosome = chromosome_numbers(markers.chrom)
        self._single, self._double = np.zeros((2, self._chromosome.max() + 1, n_people), np.int32)

    def add(self, places: np.ndarray, calls: np.ndarray) -> None:
        """``calls`` are [markers, people, 2], at these ``places`` among the markers."""
        first, second = split_calls(calls)
        for run in runs(self._chromosome[places]):
            marker = places[run.start]
            if self._markers.chrom[marker] != "X":
                single = (first[run] >= 0) & (second[run] == HAPLOID)
                self._single[self._chromosome[marker]] += single.sum(axis=0, dtype=np.int32)
                self._double[self._chromosome[marker]] += (second[run] >= 0).sum(0, dtype=np.int32)

    def haploid_people(self, ids: np.ndarray, log: Log, blame: Blame) -> np.ndarray:
        """Marks those whose autosomes have one allele. A few calls may say otherwise."""
        n_single = self._single.sum(axis=0)
        n_double = self._double.sum(axis=0)
        haploid = n_single > n_double
        self._refuse_haploid_chromosome(ids, blame)

        n_stray = np.minimum(n_single, n_double)
        mixed = np.flatnonzero(~are_stray(n_stray, n_single + n_double))
        if len(mixed):
            person = mixed[0]
            raise blame(
                f"{ids[person]} has one allele at {n_single[person]:,} markers of the autosomes but "
                f"two at {n_double[person]:,}; write two throughout or one throughout",
                person,
            )
        if n_stray.any():
            log.warn(
                "Taken as missing, for having one allele where the person's other calls have two, "
                f"or the reverse: {counted(n_stray.sum(), 'call')} of {some(ids[n_stray > 0])}."
            )

        # If everyone who has calls is haploid, so are those who have none.
        uncalled = n_single + n_double == 0
        if haploid.any() and (haploid | uncalled).all():
            return haploid | uncalled
        return haploid

    def _refuse_haploid_chromosome(self, ids: np.ndarray, blame: Blame) -> None:
        """A chromosome with one allele, in someone whose others have two, is no autosome."""
        single_chromosome = (self._single >= _LEAST_TELLING_CALLS) & (self._double == 0)
        double_chromosome = self._double > self._single
        found = np.argwhere(single_chromosome & double_chromosome.any(axis=0))
        if len(found):
            number, person = found[0]
            label = as_in_files(self._markers.chrom[np.argmax(self._chromosome == number)])
            other_mend = "" if label == "X" else ", or label it X"
            raise blame(
                f"{ids[person]} has one allele on chromosome {label} but two on others; if it is a "
                f"sex chromosome, give --sex-chromosomes {label}{other_mend}",
                person,
            )


def clear_stray_calls(markers: Markers, calls: np.ndarray, haploid: np.ndarray) -> None:
    """Make missing the calls on autosomes that do not have their person's number of alleles."""
    autosomal = markers.chrom != "X"
    ever_haploid = calls.reshape(len(calls), -1).min(axis=1) == HAPLOID
    for person in np.flatnonzero(ever_haploid).tolist():
        own = calls[person]
        stray = own[:, 1] >= 0 if haploid[person] else one_allele(own)
        own[stray & autosomal] = MISSING


def _haploid_people(
    ids: np.ndarray, markers: Markers, calls: np.ndarray, log: Log, blame: Blame
) -> np.ndarray:
    """Marks those whose autosomes are written with one allele, and clears the stray calls."""
    if calls.min() > HAPLOID:
        return np.zeros(len(ids), bool)
    tally = PloidyTally(markers, len(ids))
    tally.add(np.arange(len(markers)), calls.swapaxes(0, 1))
    haploid = tally.haploid_people(ids, log, blame)
    clear_stray_calls(markers, calls, haploid)
    return haploid


def _clear_haploid_marks_on_autosomes(markers: Markers, calls: np.ndarray) -> None:
    """A missing call written as one "." says nothing of ploidy, so both copies become missing."""
    flat = calls.reshape(len(calls), -1)
    if flat.min() == HAPLOID:
        lowest = np.where(markers.chrom == "X", HAPLOID, MISSING)
        np.maximum(flat, np.repeat(lowest, 2).astype(np.int8), out=flat)


def make_genotypes(
    ids: np.ndarray,
    markers: Markers,
    calls: np.ndarray,
    sex: np.ndarray,
    *,
    phased: bool,
    log: Log,
    blame: Blame,
    likely_sex: np.ndarray | None = None,
    more_of_the_x: MoreOfTheX | None = None,
) -> Genotypes:
    """Check and tidy ``calls`` in place. Pseudoautosomal markers may be dropped.

    Where ``sex`` is unknown, ``more_of_the_x`` and then ``likely_sex`` settle what these calls on
    the X leave open.
    """
    calls = np.ascontiguousarray(calls)
    sex = sex.astype(np.int8)
    _tidy(calls, phased, log)
    haploid = _haploid_people(ids, markers, calls, log, blame)
    _clear_haploid_marks_on_autosomes(markers, calls)
    autosomes = Autosomes(markers, calls, haploid)
    autosomes.warn(sex, log)
    if (markers.chrom == "X").any():
        x_chromosome = XChromosome(ids, markers, calls, autosomes.allowance(), log, blame)
        sex = x_chromosome.judge_sex(sex, likely_sex, haploid, more_of_the_x)
        keep = x_chromosome.conform(single=(sex == MALE) | haploid)
        if not keep.all():
            markers = markers.take(np.flatnonzero(keep))
            calls = calls.compress(keep, axis=1)
    calls[haploid, :, 1] = HAPLOID

    uncalled = calls.reshape(len(ids), -1).max(axis=1) < 0
    if uncalled.all():
        raise blame("every call is missing; check the genotypes", None)
    if uncalled.any():
        names = some(ids[uncalled], 20)
        log.warn(f"No genotype is called in {names}; their ancestry comes from the prior alone.")
    return Genotypes(ids, markers, calls, sex, phased=phased, provenance=log.provenance)
