"""Ways to split markers into subsets. Each gives a dictionary from a subset's name to the indices of its markers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some

Subsets = dict[str, np.ndarray]


def by_chromosome(markers: Markers) -> Subsets:
    """One subset an autosome. The X is left out: where the sexes contributed unequally it measures another ancestry."""
    names = [str(name) for name in dict.fromkeys(markers.chrom) if name != "X"]
    if len(names) < 2:
        raise InputError(
            f"the markers lie on {len(names)} autosome(s), which gives fewer than two subsets, and error is measured "
            "by comparing two or more; split them into N runs with --subsets N"
        )
    return {name: np.flatnonzero(markers.chrom == name) for name in names}


def by_count(markers: Markers, count: int, proportional: bool = False) -> Subsets:
    """``count`` runs of equal size, or with sizes as 1 : 2 : ... : count."""
    _check_count(count, markers)
    return by_shares(markers, np.arange(1.0, count + 1) if proportional else np.ones(count))


def by_shares(markers: Markers, shares: Sequence[float] | np.ndarray) -> Subsets:
    """Runs of neighbouring autosomal loci. Dealing out neighbours, which share ancestry, would correlate errors."""
    shares = np.asarray(shares, float)
    _check_count(len(shares), markers)
    if not (np.isfinite(shares) & (shares > 0)).all():
        raise InputError(f"the subsets' shares of the markers must all be positive numbers, not {shares.tolist()}")
    loci = markers.loci
    autosomal = np.flatnonzero(~loci.is_x)
    edges = np.floor(np.cumsum(shares) / shares.sum() * len(autosomal) + 0.5 + 1e-9).astype(int)
    locus_of = np.cumsum(~markers.joined) - 1
    subsets = {}
    for j, run in enumerate(np.split(autosomal, edges[:-1])):
        if len(run) == 0:
            raise InputError(
                f"subset {j + 1} would be empty: its share of {len(autosomal)} autosomal loci rounds to none; "
                "use fewer subsets or a larger share"
            )
        subsets[f"subset{j + 1}"] = np.flatnonzero(np.isin(locus_of, run))
    return subsets


def _check_count(count: int, markers: Markers) -> None:
    if count < 2:
        raise InputError(f"{count} subset(s) cannot show an error, which is measured between subsets; use two or more")
    if count > (loci := int((~markers.loci.is_x).sum())):
        raise InputError(f"{count} subsets of {loci} autosomal loci would leave some empty; use {loci} or fewer")


def listed(
    markers: Markers, listing: Mapping[str, Sequence[str]], source: str | None = None
) -> tuple[Subsets, list[str]]:
    """The user's subsets, and warnings about what does not match."""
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
        subsets[str(subset)] = np.unique([index[name] for name in names if name in index]).astype(int)
    warnings = []
    if unknown := [name for name in owner if name not in index]:
        warnings.append(f"{len(unknown)} listed marker(s) are not in the study and are ignored: {some(unknown)}")
    label = subset_labels(len(markers), list(subsets.values()))
    torn = markers.joined & (label != np.roll(label, 1)) & (np.minimum(label, np.roll(label, 1)) >= 0)
    if torn.any():
        warnings.append(
            f"the subsets divide a compound locus at {some(markers.names[torn])}, which correlates their errors and "
            "overstates reliability; list a locus's markers in one subset"
        )
    return subsets, warnings


def subset_labels(n_markers: int, subsets: Sequence[np.ndarray]) -> np.ndarray:
    """For each marker the position of its subset, or -1."""
    label = np.full(n_markers, -1)
    for j, members in enumerate(subsets):
        label[members] = j
    return label
