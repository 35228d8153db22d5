"""Whether the genotypes go with the ancestry: the same people, the same build and the same phase."""

from __future__ import annotations

import re

import numpy as np
from scipy import special

from jaxmix.association.explain.ancestry import RegionAncestry, copies_of_pairs
from jaxmix.association.explain.origin import Origin
from jaxmix.association.explain.variants import Variants
from jaxmix.association.null_model import whitening
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.source import GenotypeFile

_SAME_BUILD = "give genotypes of the build on which ancestry was inferred, or lift them over"
_RS_ID = re.compile(r"rs\d+")
_MOST_STRETCH = 0.2  # by which a stretch's length differs between two builds

_LEAST_FREQUENCY = 0.05
_MOST_TRIED = 200  # variants, evenly spread
_FEWEST_TO_REFUSE = 20
_LEAST_SQUARES = 30.0  # of adjusted copies, to refuse; about 100 people with sure ancestry have it
_MOST_POSITIONS = 60

# Genotypes follow ancestry if their mean chi-square for each degree of freedom is this high, or
# the highest is significant at this level.
_LEAST_MEAN_SQUARE = 2.0
_LEVEL = 1e-3
# They lie elsewhere if they follow it clearly, and this much better, when moved at least so far.
_CLEAR_MEAN_SQUARE = 10.0
_LEAST_GAIN = 1.15
_SHIFTS_BP = 500_000 * np.array([*range(-10, -1), *range(2, 11)])

_TELLING_LOG_ODDS = 2.0  # for the order of a person's two gametes
_MOST_SHARE_SWAPPED = 0.2  # of those people; by chance it would be a half


def refuse_moved_names(origin: Origin, chrom: str, file: GenotypeFile) -> None:
    """Loci that are named after variants must lie where the file has those."""
    markers = file.markers
    assert markers.bp is not None
    is_there = origin.loci.chrom == chrom
    ours = dict(
        zip(origin.loci.names[is_there].tolist(), origin.bp[is_there].tolist(), strict=True)
    )
    listed = np.flatnonzero(markers.chrom == chrom)
    theirs = zip(markers.names[listed].tolist(), markers.bp[listed].tolist(), strict=True)
    shared = [(name, ours[name], bp) for name, bp in theirs if name in ours]
    moved = [(name, our_bp, bp) for name, our_bp, bp in shared if our_bp != bp]
    if 2 * len(moved) <= len(shared):
        return
    names, our_bp, their_bp = zip(*moved, strict=True)
    # IDs that are only row numbers also seem to move, but do not keep their distances.
    keep_distances = abs(np.ptp(their_bp) - np.ptp(our_bp)) < _MOST_STRETCH * np.ptp(our_bp)
    if keep_distances or all(map(_RS_ID.fullmatch, names)):
        raise InputError(
            f"it is of another genome build than the {origin.kind}: {len(moved):,} of {len(shared):,} "
            f"shared IDs lie elsewhere, as {names[0]} is at {their_bp[0]:,} and not {our_bp[0]:,}; "
            f"{_SAME_BUILD}",
            file.path,
        )


def check_against_ancestry(
    variants: Variants,
    ancestry: RegionAncestry,
    loci_bp: np.ndarray,
    design: np.ndarray,
    path: str,
    log: Log,
) -> None:
    """In admixed people many alleles go with the ancestry at their own position."""
    tried = _tried(variants)
    if not len(tried):
        return
    positions = evenly_spread(loci_bp, _MOST_POSITIONS)
    copies = _adjusted(ancestry.copies_at(positions)[:, 1:], design)
    chi2 = _chi_squares(variants.copies(tried), copies, design)
    can_tell = (
        len(tried) >= _FEWEST_TO_REFUSE and np.mean(copies**2) * len(design) >= _LEAST_SQUARES
    )
    df = ancestry.n_populations - 1

    def when_moved(shift: int) -> np.ndarray:
        nearest = np.abs(variants.bp(tried)[:, None] + shift - positions).argmin(axis=1)
        return chi2[np.arange(len(tried)), nearest] / df

    in_place = when_moved(0)
    least_p = special.chdtrc(df, df * in_place.max())
    if in_place.mean() < _LEAST_MEAN_SQUARE and least_p > _LEVEL / len(tried):
        fault = (
            "its alleles do not go with the people's ancestry in this region, so it seems to be of "
            "other people under the same IDs, or of another genome build"
        )
        if can_tell:
            raise InputError(f"{fault}; check the order of its samples, and its build", path)
        log.warn(
            f"{path}: {fault}, though the people or the common variants are too few to be sure."
        )
    elif can_tell and len(positions) > 1:
        shifts = _SHIFTS_BP[np.abs(_SHIFTS_BP) >= 2 * np.median(np.diff(positions))].tolist()
        shift = max(shifts, key=lambda shift: when_moved(shift).sum(), default=0)
        # Each half must gain, or a stretch of well inferred ancestry could draw them to itself.
        halves = zip(np.array_split(when_moved(shift), 2), np.array_split(in_place, 2), strict=True)
        if all(
            new.mean() > max(_LEAST_GAIN * old.mean(), _CLEAR_MEAN_SQUARE) for new, old in halves
        ):
            raise InputError(
                f"its alleles go best with the ancestry {abs(shift) / 1e6:g} Mb from their "
                f"positions, so it seems to be of another genome build; {_SAME_BUILD}",
                path,
            )


def has_the_same_phase(variants: Variants, ancestry: RegionAncestry) -> bool:
    """False if many people's alleles would suit their ancestry better on the other gamete."""
    log_odds = np.zeros(variants.copies(np.zeros(1, int)).shape[1])
    for place in _tried(variants)[:, None]:
        (dosages,) = variants.copies(place)
        (pairs,) = ancestry.pairs_at(variants.bp(place))
        order = variants.order(place)
        assert order is not None
        is_called = ~np.isnan(dosages)
        copies = copies_of_pairs(pairs)[:, is_called]
        frequency = np.clip(np.linalg.lstsq(copies.T, dosages[is_called])[0], 0.01, 0.99)
        on_first = np.outer(frequency, 1 - frequency)
        ratio = np.tensordot(on_first, pairs) / np.tensordot(on_first.T, pairs)
        log_odds += order[0] * np.log(ratio)
    n_swapped = int((log_odds < -_TELLING_LOG_ODDS).sum())
    n_telling = int((np.abs(log_odds) > _TELLING_LOG_ODDS).sum())
    return not n_swapped or bool(
        special.bdtrc(n_swapped - 1, n_telling, _MOST_SHARE_SWAPPED) > _LEVEL
    )


def evenly_spread(items: np.ndarray, most: int) -> np.ndarray:
    return items[
        np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))
    ]


def _tried(variants: Variants) -> np.ndarray:
    is_common = np.abs(variants.table["frequency"].to_numpy() - 0.5) <= 0.5 - _LEAST_FREQUENCY
    return evenly_spread(np.flatnonzero(is_common), _MOST_TRIED)


def _adjusted(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    return values - values @ design @ design.T / len(design)


def _chi_squares(dosages: np.ndarray, copies: np.ndarray, design: np.ndarray) -> np.ndarray:
    """[variants, positions], for the regression of each variant on the adjusted copies at each position."""
    n_people = len(design)
    dosages = np.where(np.isnan(dosages), np.nanmean(dosages, axis=1, keepdims=True), dosages)
    dosages = _adjusted(dosages, design)
    orthonormal = whitening(copies @ copies.swapaxes(1, 2), 1e-6).swapaxes(1, 2) @ copies
    explained = (np.tensordot(dosages, orthonormal, (1, 2)) ** 2).sum(axis=2)
    return n_people * explained / np.maximum((dosages**2).sum(axis=1, keepdims=True), 1e-6)
