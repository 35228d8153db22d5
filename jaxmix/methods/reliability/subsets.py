"""Ways to split markers into subsets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log

Subsets = dict[str, np.ndarray]  # the indices of the markers, by the name of their subset


def by_chromosome(markers: Markers) -> Subsets:
    """One subset an autosome. Where the sexes contributed unequally, the X measures another ancestry."""
    names = [str(name) for name in dict.fromkeys(markers.chrom) if name != "X"]
    if len(names) < 2:
        raise InputError(
            f"the markers lie on {len(names)} autosome(s), which gives fewer than two subsets, and error is measured "
            "by comparing two or more; split them into N runs with --subsets N"
        )
    return {name: np.flatnonzero(markers.chrom == name) for name in names}


def by_count(markers: Markers, count: int, *, proportional: bool) -> Subsets:
    """``count`` runs of equal size, or with sizes as 1 : 2 : ... : count."""
    _check_count(count, markers)
    return by_shares(markers, np.arange(1.0, count + 1) if proportional else np.ones(count))


def by_shares(markers: Markers, shares: Sequence[float] | np.ndarray) -> Subsets:
    """Runs of autosomal loci. To deal out neighbours, which share ancestry, would correlate errors."""
    shares = np.asarray(shares, float)
    _check_count(len(shares), markers)
    if not (np.isfinite(shares) & (shares > 0)).all():
        raise InputError(
            f"the subsets' shares of the markers must all be positive numbers, not {shares.tolist()}"
        )
    autosomal = np.flatnonzero(~markers.loci.is_x)
    exact_edges = np.cumsum(shares) / shares.sum() * len(autosomal)
    edges = np.floor(exact_edges + 0.5 + 1e-9).astype(int)  # a half always rounds up
    locus_of_marker = np.cumsum(~markers.joined) - 1
    subsets = {}
    for number, run in enumerate(np.split(autosomal, edges[:-1]), start=1):
        if len(run) == 0:
            raise InputError(
                f"subset {number} would be empty: its share of {len(autosomal)} autosomal loci rounds to none; "
                "use fewer subsets or a larger share"
            )
        subsets[f"subset{number}"] = np.flatnonzero(np.isin(locus_of_marker, run))
    return subsets


def _check_count(count: int, markers: Markers) -> None:
    if count < 2:
        raise InputError(
            f"{count} subset(s) cannot show an error, which is measured between subsets; use two or more"
        )
    n_loci = int((~markers.loci.is_x).sum())
    if count > n_loci:
        raise InputError(
            f"{count} subsets of {n_loci} autosomal loci would leave some empty; use {n_loci} or fewer"
        )


def listed(
    markers: Markers, listing: Mapping[str, Sequence[str]], log: Log, source: str | None
) -> Subsets:
    """The user's subsets. ``source`` is the file that listed them, if any did."""
    index = {str(name): i for i, name in enumerate(markers.names)}
    owner: dict[str, str] = {}
    subsets = {}
    for subset, names in listing.items():
        for name in names:
            if owner.setdefault(name, subset) != subset:
                raise InputError(
                    f"marker {name} is in subsets {owner[name]} and {subset}; subsets must not overlap, so keep one",
                    source,
                )
        known = [index[name] for name in names if name in index]
        subsets[str(subset)] = np.unique(known).astype(int)

    unknown = [name for name in owner if name not in index]
    if unknown:
        log.warn(
            f"{len(unknown)} listed marker(s) are not in the study and are ignored: {some(unknown)}"
        )
    label = subset_labels(len(markers), list(subsets.values()))
    previous = np.roll(label, 1)
    torn = markers.joined & (label != previous) & (label >= 0) & (previous >= 0)
    if torn.any():
        log.warn(
            f"the subsets divide a compound locus at {some(markers.names[torn])}, which correlates their errors and "
            "overstates reliability; list a locus's markers in one subset"
        )
    return subsets


def subset_labels(n_markers: int, subsets: Sequence[np.ndarray]) -> np.ndarray:
    """For each marker the position of its subset, or -1."""
    label = np.full(n_markers, -1)
    for position, members in enumerate(subsets):
        label[members] = position
    return label
