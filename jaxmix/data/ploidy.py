"""Calls as a file wrote them, to calls as ``Genotypes`` promises them.

Formats differ in how they write a missing call, an unphased one and a male's X. Here they become
alike. Calls are int8 [people, markers, 2], and are large, so they are changed in place.
"""

import numpy as np

from jaxmix.data.checks import Blame
from jaxmix.data.errors import some
from jaxmix.data.genotypes import (
    FEMALE,
    HAPLOID,
    MALE,
    MISSING,
    UNKNOWN_SEX,
    Genotypes,
    split_calls,
)
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log

# Arrays call a few of a male's X genotypes heterozygous by error. Above this share he is no male.
MAX_MALE_HETEROZYGOSITY = 0.02

# The ends of the human X that pair with the Y, in builds 36 to 38 together.
_PAR1_END = 2_781_479
_PAR2_START = 154_584_237

# A lack of heterozygotes shows a male only if a female would be expected to have this many.
_TELLING_HETEROZYGOTES = 3
_BLOCK_CALLS = 200_000  # few enough to stay in the processor's cache


def pseudoautosomal(markers: Markers) -> np.ndarray:
    if markers.bp is None:
        return np.zeros(len(markers), bool)
    at_an_end = (markers.bp <= _PAR1_END) | (markers.bp >= _PAR2_START)
    return (markers.chrom == "X") & at_an_end


def heterozygous(calls: np.ndarray) -> np.ndarray:
    return (calls[..., 0] >= 0) & (calls[..., 1] >= 0) & (calls[..., 0] != calls[..., 1])


def _called(calls: np.ndarray) -> np.ndarray:
    return calls[..., 0] >= 0


def _one_allele(calls: np.ndarray) -> np.ndarray:
    return _called(calls) & (calls[..., 1] == HAPLOID)


def infer_sex(x_calls: np.ndarray) -> np.ndarray:
    """Each person's sex, from calls on the X. It is unknown for those who have none.

    A male is written haploid or, in a file that never does so, has next to no heterozygotes.
    """
    n_called = _called(x_calls).sum(axis=1)
    male = _one_allele(x_calls).any(axis=1)
    if not male.any():
        male = heterozygous(x_calls).sum(axis=1) <= MAX_MALE_HETEROZYGOSITY * n_called
    sex = np.where(male, MALE, FEMALE).astype(np.int8)
    sex[n_called == 0] = UNKNOWN_SEX
    return sex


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


def _haploid_people(
    ids: np.ndarray, markers: Markers, calls: np.ndarray, blame: Blame
) -> np.ndarray:
    """Marks those whose autosomes are written with one allele throughout."""
    autosomal = markers.chrom != "X"
    haploid = np.zeros(len(ids), bool)
    ever_haploid = calls.reshape(len(ids), -1).min(axis=1) == HAPLOID
    for person in np.flatnonzero(ever_haploid).tolist():
        single = _one_allele(calls[person]) & autosomal
        double = (calls[person, :, 1] >= 0) & autosomal
        if single.any() and double.any():
            raise blame(
                f"{ids[person]} has one allele at {markers.names[single][0]} but two at "
                f"{markers.names[double][0]}; write two throughout or one throughout, and if this "
                "is the X, label its chromosome X",
                person,
            )
        haploid[person] = single.any()
    if not haploid.any():
        return haploid
    # If everyone who has calls is haploid, so are those who have none.
    uncalled = ~_called(calls).any(axis=1, where=autosomal)
    if (haploid | uncalled).all():
        return haploid | uncalled
    return haploid


def _clear_haploid_marks_on_autosomes(markers: Markers, calls: np.ndarray) -> None:
    """A missing call written as one "." says nothing of ploidy, so both copies become missing."""
    flat = calls.reshape(len(calls), -1)
    if flat.min() == HAPLOID:
        lowest = np.where(markers.chrom == "X", HAPLOID, MISSING)
        np.maximum(flat, np.repeat(lowest, 2).astype(np.int8), out=flat)


def _fill_in_sex(
    ids: np.ndarray, sex: np.ndarray, x_calls: np.ndarray, unknown: np.ndarray, log: Log
) -> None:
    """Infer ``sex`` in place for the people marked ``unknown``."""
    sex[unknown] = infer_sex(x_calls)[unknown]
    females = sex == FEMALE
    inferred_males = unknown & (sex == MALE)
    message = (
        f"The sex of {unknown.sum():,} people is not given, so it was inferred from the X: "
        f"{inferred_males.sum():,} male, {(unknown & females).sum():,} female."
    )
    if inferred_males.any() and not _one_allele(x_calls).any():
        heterozygosity = heterozygous(x_calls[females]).mean(axis=0) if females.any() else 0.0
        expected_if_female = (_called(x_calls) * heterozygosity).sum(axis=1)
        unsure = inferred_males & (expected_if_female < _TELLING_HETEROZYGOTES)
        if unsure.any():
            message += (
                f" There are too few X calls to be sure of {some(ids[unsure])}; give their sex."
            )
    log.warn(message)


def _make_males_haploid(
    ids: np.ndarray,
    x_markers: Markers,
    x_calls: np.ndarray,
    males: np.ndarray,
    log: Log,
    blame: Blame,
) -> None:
    """Give males one copy of the X and everyone else two, or refuse calls that deny their sex."""
    haploid_females = np.argwhere(_one_allele(x_calls) & ~males[:, None])
    if len(haploid_females):
        person, marker = haploid_females[0]
        cause = f"{ids[person]} is female but has one allele at {x_markers.names[marker]} on the X"
        raise blame(f"{cause}; mend the sex", person)

    impossible = heterozygous(x_calls) & males[:, None]
    # A file with no base pairs is taken as a small checked panel, and is allowed no errors.
    error_rate = 0.0 if x_markers.bp is None else MAX_MALE_HETEROZYGOSITY
    not_males = np.flatnonzero(impossible.sum(axis=1) > error_rate * _called(x_calls).sum(axis=1))
    if len(not_males):
        person = not_males[0]
        where = some(x_markers.names[impossible[person]], 3)
        cause = f"{ids[person]} is male but heterozygous on the X, at {where}"
        raise blame(f"{cause}; mend the sex, or make those calls missing", person)
    if impossible.any():
        log.warn(f"{impossible.sum():,} heterozygous calls of males on the X are taken as missing.")
    x_calls[impossible] = MISSING
    x_calls[males, :, 1] = HAPLOID
    x_calls[~males] = np.maximum(x_calls[~males], MISSING)


def _settle_x(
    ids: np.ndarray,
    markers: Markers,
    calls: np.ndarray,
    sex: np.ndarray,
    haploid: np.ndarray,
    log: Log,
    blame: Blame,
) -> np.ndarray:
    """Fill in ``sex`` and make the calls on the X agree with it. Marks the markers to keep."""
    on_x = markers.chrom == "X"
    ends = pseudoautosomal(markers)
    core = on_x & ~ends
    if not core.any():  # then the ends are all that there is to go by
        core = on_x
    unknown = (sex == UNKNOWN_SEX) & ~haploid
    if unknown.any():
        _fill_in_sex(ids, sex, calls[:, core], unknown, log)
    males = (sex == MALE) | haploid

    keep = np.ones(len(markers), bool)
    if heterozygous(calls[:, ends & ~core][males]).any():
        keep = ~ends
        log.drop("marker", "pseudoautosomal", markers.names[ends])
    kept_x = np.flatnonzero(on_x & keep)
    x_calls = calls[:, kept_x]
    _make_males_haploid(ids, markers.take(kept_x), x_calls, males, log, blame)
    calls[:, kept_x] = x_calls
    return keep


def make_genotypes(
    ids: np.ndarray,
    markers: Markers,
    calls: np.ndarray,
    sex: np.ndarray,
    *,
    phased: bool,
    log: Log,
    blame: Blame,
) -> Genotypes:
    """Check and tidy ``calls`` in place. Pseudoautosomal markers may be dropped."""
    calls = np.ascontiguousarray(calls)
    sex = sex.astype(np.int8)
    _tidy(calls, phased, log)
    haploid = _haploid_people(ids, markers, calls, blame)
    _clear_haploid_marks_on_autosomes(markers, calls)
    if (markers.chrom == "X").any():
        keep = _settle_x(ids, markers, calls, sex, haploid, log, blame)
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
