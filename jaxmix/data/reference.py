"""Allele counts of unadmixed populations, and matching their markers to a study's.

Throughout, ``ours`` are the study's markers and ``theirs`` are the reference's.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from jaxmix.data import reference_misses as misses
from jaxmix.data.errors import InputError
from jaxmix.data.markers import Markers
from jaxmix.data.sites import Sites

MIN_ANCHORS = 30  # fewer markers than this cannot show a study's mixture of ancestries

_COMPLEMENT = {"A": "T", "C": "G", "G": "C", "T": "A"}
_NO_MARKER = -1
_BP_BITS = 40  # a chromosome's number and a position share one int64

# How two markers' alleles agree: a sum of these bits, or _DISAGREE.
_SWAPPED = 1
_FLIPPED = 2
_AMBIGUOUS = 4
_DISAGREE = -1

# A reference must share this many markers (or half of a smaller study), and this share of the
# shorter of the two lists.
_LEAST_SHARED = 20
_LEAST_SHARE = 0.05
_AMPLE_STUDY = 200  # markers; a larger study that matches half of this many earns no warning

SD_PER_MAD = 1.48  # of a normal distribution
# A strand is settled if the study's frequency lies within _MOST_Z standard deviations of what it
# predicts, and twice the log likelihood ratio against the other strand exceeds _LEAST_EVIDENCE.
_MOST_Z = 4
_LEAST_EVIDENCE = 25

_Alleles = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class AlleleCounts:
    """Copies of allele 1 among the gametes that were called, each [markers, populations]."""

    ones: np.ndarray
    total: np.ndarray

    @classmethod
    def from_states(cls, table: np.ndarray) -> AlleleCounts:
        """The inverse of ``by_state``."""
        return cls(table[1::2], table[::2] + table[1::2])

    def by_state(self) -> np.ndarray:
        """The counts as a ``FreqPrior`` has them: a row for allele 0, then one for allele 1."""
        n_populations = self.ones.shape[1]
        return np.stack([self.total - self.ones, self.ones], axis=1).reshape(-1, n_populations)

    @property
    def freqs(self) -> np.ndarray:
        """Allele 1's frequency, which is 0 where nothing was called."""
        return self.ones / np.maximum(self.total, 1e-300)

    def take(self, index: np.ndarray) -> AlleleCounts:
        return AlleleCounts(self.ones[index], self.total[index])

    def swap(self, where: np.ndarray) -> AlleleCounts:
        """The counts of the other allele at the marked markers."""
        return AlleleCounts(np.where(where[:, None], self.total - self.ones, self.ones), self.total)


class Match(NamedTuple):
    """For each of the study's sites, the reference's marker and how its alleles are written."""

    number: np.ndarray  # the marker's index in the reference
    swapped: np.ndarray  # the reference's allele 1 is the study's allele 0
    flipped: np.ndarray  # on the other strand
    ambiguous: np.ndarray  # A/T or C/G: a swap and a flip look alike
    other_build: bool  # the reference's positions are of another genome build

    def take(self, index: np.ndarray) -> Match:
        return self._replace(
            number=self.number[index],
            swapped=self.swapped[index],
            flipped=self.flipped[index],
            ambiguous=self.ambiguous[index],
        )


def _relation(ours: _Alleles, theirs: _Alleles) -> int:
    ours = tuple(label.upper() for label in ours)
    theirs = tuple(label.upper() for label in theirs)
    other_strand = tuple(_COMPLEMENT.get(label, "") for label in ours)
    ambiguity = _AMBIGUOUS if other_strand == ours[::-1] else 0
    spellings = {
        0: ours,
        _SWAPPED: ours[::-1],
        _FLIPPED: other_strand,
        _FLIPPED | _SWAPPED: other_strand[::-1],
    }
    for relation, spelling in spellings.items():
        if spelling == theirs:
            return relation | ambiguity
    return _DISAGREE


class _Relations(dict[tuple[_Alleles, _Alleles], int]):
    """``relations[ours, theirs]`` is how two markers' alleles agree. Each is worked out once."""

    def __missing__(self, key: tuple[_Alleles, _Alleles]) -> int:
        self[key] = _relation(*key)
        return self[key]


def _by_name(ours: Markers, theirs: Markers) -> np.ndarray:
    numbers = {name: j for j, name in enumerate(theirs.names.tolist())}
    return np.array([numbers.get(name, _NO_MARKER) for name in ours.names.tolist()], dtype=np.int64)


def _position_keys(markers: Markers, chromosome_codes: dict[str, int]) -> np.ndarray:
    assert markers.bp is not None
    codes = np.array([chromosome_codes[label] for label in markers.chrom.tolist()], dtype=np.int64)
    return (codes << _BP_BITS) + markers.bp


def _misfit(relation: int) -> int:
    """0 for alleles that agree on one strand, 1 for those on the other, and 2 for the rest."""
    if relation == _DISAGREE:
        return 2
    return 1 if relation & _FLIPPED else 0


def _by_position(ours: Markers, theirs: Markers, relations: _Relations) -> np.ndarray:
    """Their marker at each of our positions; of several, the one whose alleles fit best."""
    labels = {*ours.chrom.tolist(), *theirs.chrom.tolist()}
    chromosome_codes = {label: code for code, label in enumerate(labels)}
    our_keys = _position_keys(ours, chromosome_codes)
    their_keys = _position_keys(theirs, chromosome_codes)
    order = np.argsort(their_keys, kind="stable")
    starts = np.searchsorted(their_keys[order], our_keys, side="left")
    stops = np.searchsorted(their_keys[order], our_keys, side="right")
    number = np.full(len(ours), _NO_MARKER)
    present = stops > starts
    number[present] = order[starts[present]]
    for j in np.flatnonzero(stops - starts > 1).tolist():
        records = order[starts[j] : stops[j]]
        misfits = [
            _misfit(relations[ours.alleles[j], theirs.alleles[record]]) for record in records
        ]
        number[j] = records[misfits.index(min(misfits))]
    return number


class _Pairing(NamedTuple):
    number: np.ndarray  # the reference's marker for each site, or _NO_MARKER
    other_chromosome: np.ndarray  # it was found by ID, but on another chromosome
    other_build: bool


def _pair(sites: Sites, theirs: Markers, path: str, relations: _Relations) -> _Pairing:
    """Pair markers by position and failing that by ID; or by ID alone, if the builds differ."""
    ours = sites.markers
    by_name = _by_name(ours, theirs)
    if ours.bp is None or theirs.bp is None or not len(theirs):
        return _Pairing(by_name, np.zeros(len(ours), bool), other_build=False)
    by_position = _by_position(ours, theirs, relations)
    has_name = by_name >= 0
    has_position = by_position >= 0
    other_chromosome = has_name & (theirs.chrom[by_name] != ours.chrom)
    moved = other_chromosome | (has_name & (theirs.bp[by_name] != ours.bp))
    n_moved = moved.sum()

    # IDs that are only row numbers also seem to have moved, but then the marker at the same
    # position has the same alleles.
    n_agreeing_in_place = sum(
        relations[ours.alleles[j], theirs.alleles[by_position[j]]] != _DISAGREE
        for j in np.flatnonzero(moved & has_position)
    )
    ids_are_real = 2 * n_agreeing_in_place < n_moved
    most_moved = 2 * n_moved > has_name.sum()
    enough_to_tell = n_moved > 0.1 * has_position.sum()
    if ids_are_real and most_moved and enough_to_tell:
        sites.log.warn(
            f"{path} is of another genome build than the genotypes ({n_moved:,} of "
            f"{has_name.sum():,} shared IDs lie elsewhere), so markers were matched by ID. "
            "The map must be of one of the two builds."
        )
        return _Pairing(by_name, other_chromosome, other_build=True)

    already_taken = np.isin(by_name, by_position)
    use_name = ids_are_real & has_name & ~has_position & ~already_taken
    n_rescued = (use_name & ~other_chromosome).sum()
    if n_rescued:
        sites.log.note(
            f"{n_rescued:,} markers lie elsewhere in the reference, and were matched by ID."
        )
    return _Pairing(
        np.where(use_name, by_name, by_position), use_name & other_chromosome, other_build=False
    )


def match(sites: Sites, theirs: Markers, path: str, unlisted: int = 0) -> Match:
    """Keep the biallelic sites that the reference shares, and say how it writes each of them.

    The reference, at ``path``, has ``unlisted`` more markers that match none.
    """
    ours = sites.markers
    relations = _Relations()
    number, other_chromosome, other_build = _pair(sites, theirs, path, relations)
    paired = np.flatnonzero(number >= 0)
    pairs = zip(paired.tolist(), number[paired].tolist(), strict=True)
    relation = np.full(len(ours), _DISAGREE)
    relation[paired] = [relations[ours.alleles[j], theirs.alleles[record]] for j, record in pairs]
    disagree = relation == _DISAGREE

    multiallelic = ours.n_alleles > 2
    multiallelic[paired] |= theirs.n_alleles[number[paired]] > 2
    allele_unknown = np.zeros(len(ours), bool)
    for j in np.flatnonzero((number >= 0) & disagree).tolist():
        allele_unknown[j] = "." in ours.alleles[j] + theirs.alleles[number[j]]
    reasons = {
        misses.ABSENT: number < 0,
        misses.OTHER_CHROMOSOME: other_chromosome,
        misses.MULTIALLELIC: multiallelic,
        misses.COMPOUND: ours.in_compound_locus,
        misses.ALLELE_UNKNOWN: allele_unknown,
        misses.OTHER_ALLELES: disagree,
    }
    _require_enough(reasons, number, sites, theirs, unlisted, path)
    everything = Match(
        number,
        swapped=(relation & _SWAPPED) > 0,
        flipped=(relation & _FLIPPED) > 0,
        ambiguous=(relation & _AMBIGUOUS) > 0,
        other_build=other_build,
    )
    return everything.take(sites.drop(reasons))


def _require_enough(
    reasons: dict[str, np.ndarray],
    number: np.ndarray,
    sites: Sites,
    theirs: Markers,
    unlisted: int,
    path: str,
) -> None:
    """Refuse a handful of markers in common, or an overlap that is only chance.

    A small panel may still serve a large study, or the reverse.
    """
    first_reasons = {}
    left = np.ones(len(sites), bool)
    for reason, holds in reasons.items():
        first_reasons[reason] = holds & left
        left &= ~holds
    counts = {reason: int(holds.sum()) for reason, holds in first_reasons.items()}
    n_shared = int(left.sum())
    shorter_list = min(len(sites), len(theirs) + unlisted)

    least = min(_LEAST_SHARED, max(len(sites) / 2, 1))
    too_few = n_shared < least or n_shared < _LEAST_SHARE * shorter_list
    # Positions of two builds coincide now and then, and about half of those have the same alleles.
    # So the smaller the overlap, the fewer disagreements it is allowed.
    small_overlap = n_shared < 0.2 * shorter_list
    by_chance = counts[misses.OTHER_ALLELES] > n_shared * (0.25 if small_overlap else 1)
    is_ample = 2 * n_shared >= max(shorter_list, min(len(sites), _AMPLE_STUDY))
    if is_ample and not too_few and not by_chance:
        return

    in_common = f"{n_shared:,} of the study's {len(sites):,} markers are in common with"
    commonest_first = sorted(counts, key=lambda reason: -counts[reason])
    causes = "; ".join(
        f"{counts[reason]:,} {reason}" for reason in commonest_first if counts[reason]
    )
    why = misses.Misses(sites.markers, theirs, number, first_reasons, by_chance).explained()
    dropped = [entry for entry in sites.log.provenance.dropped if entry.kind == "marker"]
    if sum(len(entry.names) for entry in dropped) > len(sites):
        why += f". Most of the study's markers were dropped before that ({sites.log.dropped_markers()})"
    if too_few or by_chance:
        raise InputError(f"only {in_common} this reference ({causes}). {why}", path)
    sites.log.warn(f"Only {in_common} {path} ({causes}). {why}.")


def mixture(observed: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """The shares of populations whose ``freqs`` [markers, populations] best give ``observed``."""
    # Both alleles are fitted, so that it does not matter which one is counted.
    shares, _ = nnls(np.concatenate([freqs, 1 - freqs]), np.concatenate([observed, 1 - observed]))
    return shares / shares.sum()


class Strands(NamedTuple):
    """What the frequencies show of the A/T and C/G sites. Both are False at every other site."""

    flipped: np.ndarray  # on the other strand
    unsettled: np.ndarray  # on either


def settle_strands(study: AlleleCounts, reference: AlleleCounts, ambiguous: np.ndarray) -> Strands:
    """Tell the strand of A/T and C/G sites from the study's frequencies, where they leave no doubt.

    Agreement at the other sites proves nothing, since files are often mended at those sites alone.
    """
    nowhere = np.zeros_like(ambiguous)
    # Anchors show the study's mixture. If too few sites are unambiguous, all must serve.
    anchors = ~ambiguous
    if anchors.sum() < MIN_ANCHORS:
        anchors = np.ones(len(ambiguous), bool)
    if not ambiguous.any() or anchors.sum() < MIN_ANCHORS:
        return Strands(flipped=nowhere, unsettled=ambiguous)
    observed = study.freqs[:, 0]
    freqs = reference.freqs
    expected = freqs @ mixture(observed[anchors], freqs[anchors])

    # Among n gametes arcsin(2 p - 1) has variance 1 / n whatever p is, and a flip changes its sign.
    observed_angle = np.arcsin(2 * observed - 1)
    expected_angle = np.arcsin(np.clip(2 * expected - 1, -1, 1))
    anchor_sd = SD_PER_MAD * np.median(np.abs(observed_angle - expected_angle)[anchors])
    sampling_sd = 1 / np.sqrt(np.maximum(study.total[:, 0], 1))
    sd = np.maximum(anchor_sd, sampling_sd)
    z_same = np.abs(observed_angle - expected_angle) / sd
    z_flipped = np.abs(observed_angle + expected_angle) / sd
    one_fits = np.minimum(z_same, z_flipped) < _MOST_Z
    settled = one_fits & (np.abs(z_same**2 - z_flipped**2) > _LEAST_EVIDENCE)
    flipped = ambiguous & settled & (z_flipped < z_same)

    # Where nearly all sites are ambiguous and every one that can be told agrees, so do the rest.
    if anchors.all() and not flipped.any() and settled.sum() >= MIN_ANCHORS / 2:
        return Strands(flipped, unsettled=nowhere)
    return Strands(flipped, unsettled=ambiguous & ~settled)
