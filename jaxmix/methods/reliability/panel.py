"""Subset estimates with their labels, and the treatment of those that cannot be used as they are."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from jaxmix.data import InputError, Study
from jaxmix.data.errors import some
from jaxmix.methods.reliability import ancestry
from jaxmix.methods.reliability.estimators import NO_VARIANCE, is_singular
from jaxmix.methods.reliability.subsets import Subsets

MIN_PEOPLE = 3


@dataclass(frozen=True, eq=False)
class SubsetEstimates:
    """Repeated measurements of ancestry."""

    ids: np.ndarray  # str
    subsets: np.ndarray  # str
    populations: tuple[str, ...]
    values: np.ndarray  # float64 [people, subsets, populations]; NaN where a person is absent from a subset
    weights: np.ndarray  # float64 [subsets], in any unit
    overall: np.ndarray | None = None  # float64 [people, populations], from every subset's markers at once
    warnings: tuple[str, ...] = ()

    @property
    def present(self) -> np.ndarray:
        return ~np.isnan(self.values[:, :, 0])

    @property
    def complete(self) -> np.ndarray:
        return np.asarray(self.present.all(axis=1))

    @property
    def pi(self) -> np.ndarray:
        return self.weights / self.weights.sum()

    def warn(self, *messages: str) -> SubsetEstimates:
        return replace(self, warnings=(*self.warnings, *messages))


def from_study(study: Study, subsets: Subsets) -> SubsetEstimates:
    """Estimate ancestry in every subset, which is weighted by its markers' summed delta."""
    n_alleles, freqs = study.genotypes.markers.n_alleles, ancestry.marker_freqs(study)
    delta = ancestry.informativeness(freqs, n_alleles)
    members = [markers[delta[markers] > 1e-9] for markers in subsets.values()]
    values = ancestry.subset_ancestry(study.genotypes.calls, n_alleles, freqs, [*members, np.concatenate(members)])
    weights = np.array([delta[markers].sum() for markers in members])
    panel = SubsetEstimates(
        study.ids, np.array(list(subsets)), study.populations, values[:, :-1], weights, values[:, -1]
    )
    blind = [
        name for name, m in zip(subsets, members, strict=True) if len(m) and not ancestry.separates(freqs, n_alleles, m)
    ]
    if blind:
        panel = panel.warn(
            f"the markers of {len(blind)} subset(s) ({some(blind)}) cannot tell all {len(study.populations)} "
            "ancestries apart, so the most even of the equally likely mixtures is used; prefer fewer, larger subsets"
        )
    return panel


def screen(panel: SubsetEstimates, source: str | None = None) -> SubsetEstimates:
    """Leave out the subsets that measure nothing, with a warning, and refuse what has no reliability."""
    if len(panel.subsets) < 2:
        raise InputError(
            f"there is only one subset ({some(panel.subsets)}), and error is measured by comparing two or more; "
            "give estimates from at least two disjoint sets of markers",
            source,
        )
    if len(panel.ids) < MIN_PEOPLE:
        raise InputError(f"there are {len(panel.ids)} people, and reliability needs {MIN_PEOPLE} or more", source)
    panel = _drop_useless_subsets(panel, source)
    complete = panel.complete
    if not complete.all():
        absences = (~panel.present).sum(axis=0)
        person = np.flatnonzero(~complete)[0]
        cause = (
            f"{(~complete).sum()} of {len(complete)} people are absent from a subset "
            f"(the first is {panel.ids[person]}, from {some(panel.subsets[~panel.present[person]])}; "
            f"{panel.subsets[absences.argmax()]} lacks {absences.max()})"
        )
        if complete.sum() < MIN_PEOPLE:
            raise InputError(f"{cause}, which leaves too few; use fewer, larger subsets, or check the IDs", source)
        panel = panel.warn(
            f"{cause}; error and reliability come from the other {complete.sum()}, and each person's combined "
            "estimate from the subsets that they have"
        )
    for weights in (panel.pi, np.full(len(panel.pi), 1 / len(panel.pi))):
        _check_variance(np.cov((weights @ panel.values[complete]).T), panel.populations, source)
    return panel


def _drop_useless_subsets(panel: SubsetEstimates, source: str | None) -> SubsetEstimates:
    spread = np.fmax.reduce(panel.values, axis=0) - np.fmin.reduce(panel.values, axis=0)
    causes = {
        "uninformative (weight 0)": panel.weights == 0,
        "empty (nobody has an estimate)": ~panel.present.any(axis=0),
        "of no variance (everyone has the same estimate)": spread.max(axis=1) ** 2 <= NO_VARIANCE,
    }
    keep = np.ones(len(panel.subsets), bool)
    found = []
    for cause, applies in causes.items():
        if (applies & keep).any():
            found.append(f"subset(s) {some(panel.subsets[applies & keep])} left out as {cause}")
        keep &= ~applies
    if keep.sum() < 2:
        raise InputError(
            f"{'; '.join(found)}; fewer than two subsets remain, so give subsets whose markers differ between the "
            "populations and whose estimates differ between people",
            source,
        )
    kept = replace(panel, subsets=panel.subsets[keep], values=panel.values[:, keep], weights=panel.weights[keep])
    return kept.warn(*found)


def _check_variance(covariance: np.ndarray, populations: tuple[str, ...], source: str | None) -> None:
    if constant := [name for name, v in zip(populations, np.diag(covariance), strict=True) if v <= NO_VARIANCE]:
        raise InputError(
            f"the combined estimate of {some(constant)} has no variance (it is the same for everyone), so it has no "
            "reliability; leave out that population, or check that the subsets' columns are in one order",
            source,
        )
    if is_singular(covariance):
        raise InputError(
            f"the combined estimates of {some(populations)} are collinear: some contrast among them has no variance; "
            "merge the populations that the markers cannot tell apart, or add people",
            source,
        )
