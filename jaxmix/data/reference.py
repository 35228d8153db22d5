"""Allele counts of unadmixed populations, and matching their markers to a study's."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from jaxmix.data.errors import InputError, some
from jaxmix.data.markers import Markers
from jaxmix.data.sites import Sites

# Fewer markers than this cannot show a study's mixture of ancestries.
MIN_ANCHORS = 30

_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}


@dataclass(frozen=True, eq=False)
class AlleleCounts:
    """Copies of allele 1 among the gametes that were called, each [markers, populations]."""

    ones: np.ndarray
    total: np.ndarray

    @property
    def freqs(self) -> np.ndarray:
        return self.ones / np.maximum(self.total, 1e-300)

    def take(self, index: np.ndarray) -> AlleleCounts:
        return AlleleCounts(self.ones[index], self.total[index])

    def swap(self, where: np.ndarray) -> AlleleCounts:
        return AlleleCounts(np.where(where[:, None], self.total - self.ones, self.ones), self.total)


class Match(NamedTuple):
    """For each of the study's sites, the reference's marker and how its alleles are written."""

    number: np.ndarray
    swapped: np.ndarray  # the reference's allele 1 is the study's allele 0
    flipped: np.ndarray  # on the other strand
    ambiguous: np.ndarray  # A/T or C/G: a swap and a flip look alike
    other_build: bool

    def take(self, index: np.ndarray) -> Match:
        return Match(self.number[index], self.swapped[index], self.flipped[index], self.ambiguous[index], self[4])


class _Relations(dict[tuple[tuple[str, ...], tuple[str, ...]], int]):
    """How two pairs of alleles agree: bit 0 for swapped, 1 for flipped and 2 for ambiguous; or -1 if they do not."""

    def __missing__(self, key: tuple[tuple[str, ...], tuple[str, ...]]) -> int:
        ours, theirs = (tuple(label.upper() for label in labels) for labels in key)
        mirror = tuple(_COMPLEMENT.get(label, "") for label in ours)
        ways = (ours, ours[::-1], mirror, mirror[::-1])
        self[key] = ways.index(theirs) + 4 * (mirror == ours[::-1]) if theirs in ways else -1
        return self[key]


def _by_name(ours: Markers, theirs: Markers) -> np.ndarray:
    numbers = {name: j for j, name in enumerate(theirs.names.tolist())}
    return np.array([numbers.get(name, -1) for name in ours.names.tolist()], dtype=np.int64)


def _by_position(ours: Markers, theirs: Markers, relations: _Relations) -> np.ndarray:
    """Of several records at one position, one whose alleles agree, and best on the same strand."""
    assert ours.bp is not None and theirs.bp is not None
    codes = {label: j for j, label in enumerate({*ours.chrom.tolist(), *theirs.chrom.tolist()})}
    wanted, keys = (
        (np.array([codes[label] for label in chrom.tolist()], dtype=np.int64) << 40) + bp
        for chrom, bp in ((ours.chrom, ours.bp), (theirs.chrom, theirs.bp))
    )
    order = np.argsort(keys, kind="stable")
    first, last = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))  # type: ignore[call-overload]
    number = np.where(last > first, np.append(order, -1)[first], -1)
    for j in np.flatnonzero(last - first > 1).tolist():
        number[j] = min(order[first[j] : last[j]], key=lambda r: relations[ours.alleles[j], theirs.alleles[r]] & 10)
    return number


def _pair(sites: Sites, theirs: Markers, path: str, relations: _Relations) -> tuple[np.ndarray, np.ndarray, bool]:
    """The reference's marker for each site; where its ID lies on another chromosome; whether the builds differ."""
    ours = sites.markers
    named = _by_name(ours, theirs)
    if ours.bp is None or theirs.bp is None or not len(theirs):
        return named, np.zeros(len(ours), bool), False
    elsewhere = (named >= 0) & (theirs.chrom[named] != ours.chrom)
    moved = elsewhere | ((named >= 0) & (theirs.bp[named] != ours.bp))
    placed = _by_position(ours, theirs, relations)
    agreeing = sum(
        relations[ours.alleles[j], theirs.alleles[placed[j]]] >= 0 for j in np.flatnonzero(moved & (placed >= 0))
    )
    # IDs that are only row numbers differ between files whose positions agree.
    if 2 * moved.sum() > (named >= 0).sum() and 2 * agreeing < moved.sum() > 0.1 * (placed >= 0).sum():
        sites.log.warn(
            f"{path} is of another genome build than the genotypes ({moved.sum():,} of {(named >= 0).sum():,} shared "
            "IDs lie elsewhere), so markers were matched by ID. The map must be of one of the two builds."
        )
        return named, elsewhere, True
    by_id = (placed < 0) & (named >= 0) & ~np.isin(named, placed) & (2 * agreeing < moved.sum())
    if (by_id & ~elsewhere).any():
        sites.log.note(
            f"{(by_id & ~elsewhere).sum():,} markers lie elsewhere in the reference, and were matched by ID."
        )
    return np.where(by_id, named, placed), by_id & elsewhere, False


def match(sites: Sites, theirs: Markers, path: str, unlisted: int = 0) -> Match:
    """Keep the biallelic sites that the reference shares. It has ``unlisted`` more markers that match none."""
    ours, relations = sites.markers, _Relations()
    number, elsewhere, other_build = _pair(sites, theirs, path, relations)
    relation, many = np.full(len(ours), -1), ours.n_alleles > 2
    found = np.flatnonzero(number >= 0)
    relation[found] = [
        relations[ours.alleles[j], theirs.alleles[r]]
        for j, r in zip(found.tolist(), number[found].tolist(), strict=True)
    ]
    many[found] |= theirs.n_alleles[number[found]] > 2
    single = np.zeros(len(ours), bool)
    for j in np.flatnonzero((number >= 0) & (relation < 0)).tolist():
        single[j] = "." in ours.alleles[j] + theirs.alleles[number[j]]
    reasons = {
        "not in the reference": number < 0,
        "on another chromosome in the reference": elsewhere,
        "more than two alleles": many,
        "in a compound locus": ours.joined | np.append(ours.joined[1:], False),
        "only one allele known": single,
        "other alleles in the reference": relation < 0,
    }
    _require_enough(reasons, sites, theirs, unlisted, path)
    left = sites.drop(reasons)
    return Match(number, relation & 1 > 0, relation & 2 > 0, relation & 4 > 0, other_build).take(left)


def _require_enough(reasons: dict[str, np.ndarray], sites: Sites, theirs: Markers, unlisted: int, path: str) -> None:
    """A small panel may serve a large study, or the reverse; but a handful in common, or chance overlap, may not."""
    counts: dict[str, int] = defaultdict(int)
    left = np.ones(len(sites), bool)
    for reason, holds in reasons.items():
        counts[reason] += int((holds & left).sum())
        left &= ~holds
    shared, smaller = int(left.sum()), min(len(sites), len(theirs) + unlisted)
    # Positions of two builds coincide now and then, and about half of those have the same alleles.
    by_chance = counts["other alleles in the reference"] > shared * (0.25 if shared < 0.2 * smaller else 1)
    if shared < min(20, max(len(sites) / 2, 1)) or shared < 0.05 * smaller or by_chance:
        why = "; ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
        example = (
            f" (the study has {some(sites.markers.names[:2])}; the reference {some(theirs.names[:2]) or 'others'})"
        )
        raise InputError(
            f"only {shared:,} of the study's {len(sites):,} markers are in common with this reference ({why}). Check "
            f"that both are of one genome build or share IDs{example}, and spell alleles alike",
            path,
        )
    if 2 * shared < max(smaller, min(len(sites), 200)):
        sites.log.warn(f"Only {shared:,} of the study's {len(sites):,} markers are in common with {path}.")


def mixture(observed: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """The shares of the populations whose frequencies [markers, populations] best give the observed ones."""
    shares = nnls(np.concatenate([freqs, 1 - freqs]), np.concatenate([observed, 1 - observed]))[0]
    return shares / shares.sum()


class Strands(NamedTuple):
    flipped: np.ndarray
    unsettled: np.ndarray


def settle_strands(study: AlleleCounts, reference: AlleleCounts, ambiguous: np.ndarray) -> Strands:
    """Tell the strand of A/T and C/G sites from the study's frequencies, where these leave no doubt.

    Agreement at the other sites proves nothing, since files are often mended at those sites alone.
    """
    observed, called, freqs = study.freqs[:, 0], study.total[:, 0], reference.freqs
    anchors = ~ambiguous if (~ambiguous).sum() >= MIN_ANCHORS else np.ones(len(ambiguous), bool)
    if not ambiguous.any() or anchors.sum() < MIN_ANCHORS:
        return Strands(np.zeros_like(ambiguous), ambiguous)
    expected = freqs @ mixture(observed[anchors], freqs[anchors])
    # On this scale the noise of a frequency does not depend on the frequency.
    angle, centre = np.arcsin(2 * observed - 1), np.arcsin(np.clip(2 * expected - 1, -1, 1))
    spread = np.maximum(1.48 * np.median(np.abs(angle - centre)[anchors]), 1 / np.sqrt(np.maximum(called, 1)))
    same, other = np.abs(angle - centre) / spread, np.abs(angle + centre) / spread
    settled = (np.minimum(same, other) < 4) & (np.abs(same**2 - other**2) > 25)
    flipped = ambiguous & settled & (other < same)
    if anchors.all() and not flipped.any() and settled.sum() >= MIN_ANCHORS / 2:
        return Strands(flipped, np.zeros_like(ambiguous))
    return Strands(flipped, ambiguous & ~settled)
