"""Calls as a file wrote them, to calls as ``Genotypes`` promises them: missing, haploid and unphased alike."""

import numpy as np

from jaxmix.data.checks import Blame
from jaxmix.data.errors import some
from jaxmix.data.genotypes import FEMALE, HAPLOID, MALE, MISSING, UNKNOWN_SEX, Genotypes
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Log

# Arrays call a few of a male's X genotypes heterozygous by error. Above this share he is not a male.
MAX_MALE_HETEROZYGOSITY = 0.02

# The ends of the human X that pair with the Y, in builds 36 to 38 together.
_PAR1_END, _PAR2_START = 2_781_479, 154_584_237


def pseudoautosomal(markers: Markers) -> np.ndarray:
    if markers.bp is None:
        return np.zeros(len(markers), bool)
    return (markers.chrom == "X") & ((markers.bp <= _PAR1_END) | (markers.bp >= _PAR2_START))


def heterozygous(calls: np.ndarray) -> np.ndarray:
    return (calls[..., 0] >= 0) & (calls[..., 1] >= 0) & (calls[..., 0] != calls[..., 1])


def _single(calls: np.ndarray) -> np.ndarray:
    return (calls[..., 0] >= 0) & (calls[..., 1] == HAPLOID)


def infer_sex(x_calls: np.ndarray) -> np.ndarray:
    """Male where the X is written haploid or, in a file that never does so, is all but free of heterozygotes."""
    called = (x_calls[..., 0] >= 0).sum(axis=1)
    male = _single(x_calls).any(axis=1)
    if not male.any():
        male = heterozygous(x_calls).sum(axis=1) <= MAX_MALE_HETEROZYGOSITY * called
    return np.where(called == 0, UNKNOWN_SEX, np.where(male, MALE, FEMALE)).astype(np.int8)


def _tidy(calls: np.ndarray, phased: bool, log: Log) -> None:
    """Make half calls missing, and put the lower allele of an unphased call first."""
    halves = 0
    step = max(200_000 // calls.shape[1], 1)
    for start in range(0, len(calls), step):
        # Taken apart and put together as 16-bit numbers, which is many times quicker than by strides.
        packed = calls[start : start + step].view("<i2")[..., 0]
        first, second = packed.astype(np.int8), (packed >> 8).astype(np.int8)
        half = ((first ^ second) < 0) & (second != HAPLOID)
        if half.any():
            halves += half.sum()
            first[half] = second[half] = MISSING
        if not phased:
            change = (first ^ second) * ((first > second) & (second >= 0))
            first ^= change
            second ^= change
        packed[:] = (second.astype(np.int16) << 8) | first.view(np.uint8)
    if halves:
        log.warn(f"{halves:,} calls give only one of two alleles; they are taken as missing.")


def _haploid_people(ids: np.ndarray, markers: Markers, calls: np.ndarray, blame: Blame) -> np.ndarray:
    """Those whose autosomes are written with one allele throughout."""
    autosomal = markers.chrom != "X"
    haploid = np.zeros(len(ids), bool)
    for i in np.flatnonzero(calls.reshape(len(ids), -1).min(axis=1) == HAPLOID).tolist():
        single, double = _single(calls[i]) & autosomal, (calls[i, :, 1] >= 0) & autosomal
        if single.any() and double.any():
            raise blame(
                f"{ids[i]} has one allele at {markers.names[single][0]} but two at {markers.names[double][0]}; "
                "write two throughout or one throughout, and if this is the X, label its chromosome X",
                i,
            )
        haploid[i] = single.any()
    if not haploid.any():
        return haploid
    uncalled = ~(calls[:, :, 0] >= 0).any(axis=1, where=autosomal)
    return haploid | (uncalled & (haploid | uncalled).all())


def _fill_in_sex(ids: np.ndarray, sex: np.ndarray, x_calls: np.ndarray, unknown: np.ndarray, log: Log) -> None:
    sex[unknown] = infer_sex(x_calls)[unknown]
    males = unknown & (sex == MALE)
    message = (
        f"The sex of {unknown.sum():,} people is not given, so it was inferred from the X: "
        f"{males.sum():,} male, {(unknown & (sex == FEMALE)).sum():,} female."
    )
    if males.any() and not _single(x_calls).any():
        rate = heterozygous(x_calls[sex == FEMALE]).mean(axis=0) if (sex == FEMALE).any() else 0.0
        unsure = males & (((x_calls[..., 0] >= 0) * rate).sum(axis=1) < 3)
        if unsure.any():
            message += f" There are too few X calls to be sure of {some(ids[unsure])}; give their sex."
    log.warn(message)


def _settle_x(
    ids: np.ndarray, markers: Markers, calls: np.ndarray, sex: np.ndarray, haploid: np.ndarray, log: Log, blame: Blame
) -> np.ndarray:
    """Make males haploid on the X, in place. Returns the markers to keep."""
    on_x, ends = markers.chrom == "X", pseudoautosomal(markers)
    core = on_x & ~ends if (on_x & ~ends).any() else on_x
    if (unknown := (sex == UNKNOWN_SEX) & ~haploid).any():
        _fill_in_sex(ids, sex, calls[:, core], unknown, log)
    males = (sex == MALE) | haploid
    keep = np.ones(len(markers), bool)
    if heterozygous(calls[:, ends & ~core][males]).any():
        keep = ~ends
        log.drop("marker", "pseudoautosomal", markers.names[ends])
    x = np.flatnonzero(on_x & keep)
    part = calls[:, x]
    for i, j in np.argwhere(_single(part) & ~males[:, None])[:1]:
        raise blame(f"{ids[i]} is female but has one allele at {markers.names[x[j]]} on the X; mend the sex", i)
    wrong = heterozygous(part) & males[:, None]
    allowed = MAX_MALE_HETEROZYGOSITY * (part[..., 0] >= 0).sum(axis=1) * (markers.bp is not None)
    for i in np.flatnonzero(wrong.sum(axis=1) > allowed)[:1]:
        raise blame(
            f"{ids[i]} is male but heterozygous on the X, at {some(markers.names[x[wrong[i]]], 3)}; "
            "mend the sex, or make those calls missing",
            i,
        )
    if wrong.any():
        log.warn(f"{wrong.sum():,} heterozygous calls of males on the X are taken as missing.")
    part[wrong] = MISSING
    part[males, :, 1] = HAPLOID
    part[~males] = np.maximum(part[~males], MISSING)
    calls[:, x] = part
    return keep


def make_genotypes(
    ids: np.ndarray, markers: Markers, calls: np.ndarray, sex: np.ndarray, phased: bool, log: Log, blame: Blame
) -> Genotypes:
    """Check and tidy ``calls`` [people, markers, 2] in place. Pseudoautosomal markers may be dropped."""
    calls = np.ascontiguousarray(calls)
    _tidy(calls, phased, log)
    sex = sex.astype(np.int8)
    haploid = _haploid_people(ids, markers, calls, blame)
    flat = calls.reshape(len(ids), -1)
    if flat.min() == HAPLOID:
        np.maximum(flat, np.repeat(np.where(markers.chrom == "X", HAPLOID, MISSING), 2).astype(np.int8), out=flat)
    if (markers.chrom == "X").any():
        keep = _settle_x(ids, markers, calls, sex, haploid, log, blame)
        if not keep.all():
            markers, calls = markers.take(np.flatnonzero(keep)), calls.compress(keep, axis=1)
    calls[haploid, :, 1] = HAPLOID
    uncalled = calls.reshape(len(ids), -1).max(axis=1) < 0
    if uncalled.all():
        raise blame("every call is missing; check the genotypes", None)
    if uncalled.any():
        log.warn(f"No genotype is called in {some(ids[uncalled], 20)}; their ancestry comes from the prior alone.")
    return Genotypes(ids, markers, calls, sex, phased, log.provenance)
