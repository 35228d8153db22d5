"""From one row's calls, probabilities or counts to checked copies [populations, people]."""

from __future__ import annotations

import numpy as np

from jaxmix.ancestry.readers.source import WRITE_AGAIN, PersonError
from jaxmix.data.checks import SUM_TOLERANCE

# Where a person may have one copy. Whether 23 is the X is known only when all files have been read.
_MAY_BE_HAPLOID = frozenset({"X", "23", "Z", "Y", "24", "MT", "26"})
_MOST_ROUNDING = 0.0051  # of one probability, since FLARE writes two decimals


def _tolerance(n_populations: int) -> float:
    return max(SUM_TOLERANCE, n_populations * _MOST_ROUNDING)


def _without_uncalled(copies: np.ndarray, is_called: np.ndarray, chrom: str) -> np.ndarray:
    """NaN for those who lack a gamete that they must have. ``is_called`` is [2, people]."""
    is_known = is_called.any(axis=0) if chrom in _MAY_BE_HAPLOID else is_called.all(axis=0)
    return np.where(is_known, copies, np.nan).astype(np.float32)


def from_calls(codes: np.ndarray, n_populations: int, chrom: str) -> np.ndarray:
    """``codes`` are [people, 2], with NaN for no call."""
    by_gamete = np.ascontiguousarray(codes.T)
    copies = np.empty((n_populations, len(codes)), np.uint8)
    for code in range(n_populations):
        first, second = (by_gamete == code).view(np.uint8)
        np.add(first, second, out=copies[code])
    if by_gamete.dtype == np.uint8 and by_gamete.max() < n_populations:
        return copies

    is_called = ~np.isnan(by_gamete)
    is_unknown = is_called & ~np.isin(by_gamete, range(n_populations))
    if is_unknown.any():
        person, gamete = np.argwhere(is_unknown.T)[0]
        raise PersonError(
            person,
            f"the ancestry code {codes[person, gamete]:g}, but the key has only 0 to "
            f"{n_populations - 1}; mend the key, or write . for no call",
        )
    return copies if is_called.all() else _without_uncalled(copies, is_called, chrom)


def from_probabilities(probabilities: np.ndarray, chrom: str) -> np.ndarray:
    """``probabilities`` are [people, 2, populations]. NaN, or 0 for every ancestry, is no call."""
    by_gamete = np.ascontiguousarray(probabilities.transpose(1, 2, 0), dtype=np.float32)
    totals = by_gamete.sum(axis=1)
    is_called = totals > 0
    is_wrong = is_called & (np.abs(totals - 1) > _tolerance(probabilities.shape[-1]))
    is_wrong |= (by_gamete < 0).any(axis=1)
    if is_wrong.any():
        person, gamete = np.argwhere(is_wrong.T)[0]
        raise PersonError(
            person,
            f"the probabilities {_listed(probabilities[person, gamete])} for haplotype "
            f"{gamete + 1}, which must be from 0 to 1 and sum to 1; {WRITE_AGAIN}",
        )
    if is_called.all():
        return by_gamete[0] + by_gamete[1]
    copies = np.where(is_called[:, None], by_gamete, 0).sum(axis=0)
    return _without_uncalled(copies, is_called, chrom)


def from_counts(copies: np.ndarray, chrom: str, mend: str) -> np.ndarray:
    """``copies`` are [populations, people]. NaN, or 0 for every ancestry, is no call."""
    tolerance = 2 * _tolerance(len(copies))
    totals = copies.sum(axis=0, dtype=copies.dtype)
    if copies.min() >= 0 and totals.min() >= 2 - tolerance and totals.max() <= 2 + tolerance:
        return copies

    totals = totals.astype(np.float32)
    is_called = totals > 0
    is_wrong = is_called & (np.abs(totals - 2) > tolerance)
    if chrom in _MAY_BE_HAPLOID:
        is_wrong &= np.abs(totals - 1) > tolerance
    is_wrong |= (copies < 0).any(axis=0)
    if is_wrong.any():
        person = int(np.argmax(is_wrong))
        raise PersonError(
            person,
            f"{_listed(copies[:, person])} copies of the ancestries, which must be from 0 to 2 "
            f"and sum to 2; {mend}",
        )
    return copies if is_called.all() else np.where(is_called, copies, np.nan).astype(np.float32)


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{value:g}" for value in values)
