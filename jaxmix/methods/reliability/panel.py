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
    values: np.ndarray  # [people, subsets, populations]; NaN where a person is absent from a subset
    weights: np.ndarray  # [subsets], in any unit
    overall: np.ndarray | None = None  # [people, populations], from every subset's markers at once
    warnings: tuple[str, ...] = ()

    @property
    def present(self) -> np.ndarray:
        """bool [people, subsets]"""
        return ~np.isnan(self.values[:, :, 0])

    @property
    def complete(self) -> np.ndarray:
        """bool [people]: those who are in every subset."""
        return np.asarray(self.present.all(axis=1))

    @property
    def pi(self) -> np.ndarray:
        """The weights, scaled to sum to 1."""
        return self.weights / self.weights.sum()

    def warn(self, *messages: str) -> SubsetEstimates:
        return replace(self, warnings=(*self.warnings, *messages))


def baseline_last(populations: tuple[str, ...]) -> list[int]:
    """The populations in their order, but with the last by name at the end.

    That one is left out of Omega and of the tests, so their results do not depend on the order.
    """
    baseline = populations.index(max(populations))
    others = [k for k in range(len(populations)) if k != baseline]
    return [*others, baseline]


def from_study(study: Study, subsets: Subsets) -> SubsetEstimates:
    """Estimate ancestry in every subset, which is weighted by its markers' summed delta."""
    n_alleles = study.genotypes.markers.n_alleles
    freqs = ancestry.marker_freqs(study)
    delta = ancestry.informativeness(freqs, n_alleles)
    informative = [markers[delta[markers] > 1e-9] for markers in subsets.values()]
    all_together = np.concatenate(informative)
    values = ancestry.subset_ancestry(
        study.genotypes.calls, n_alleles, freqs, [*informative, all_together]
    )
    panel = SubsetEstimates(
        ids=study.ids,
        subsets=np.array(list(subsets)),
        populations=study.populations,
        values=values[:, :-1],
        weights=np.array([delta[markers].sum() for markers in informative]),
        overall=values[:, -1],
    )

    blind = [
        name
        for name, markers in zip(subsets, informative, strict=True)
        if len(markers) > 0 and not ancestry.separates(freqs, n_alleles, markers)
    ]
    if blind:
        panel = panel.warn(
            f"the markers of {len(blind)} subset(s) ({some(blind)}) cannot tell all "
            f"{len(study.populations)} ancestries apart, so the most even of the equally likely "
            "mixtures is used; prefer fewer, larger subsets"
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
        raise InputError(
            f"there are {len(panel.ids)} people, and reliability needs {MIN_PEOPLE} or more", source
        )
    panel = _drop_useless_subsets(panel, source)
    if not panel.complete.all():
        panel = _allow_absences(panel, source)
    equal = np.full(len(panel.pi), 1 / len(panel.pi))
    for weights in (panel.pi, equal):
        combined = weights @ panel.values[panel.complete]
        _check_variance(np.cov(combined.T), panel.populations, source)
    return panel


def _allow_absences(panel: SubsetEstimates, source: str | None) -> SubsetEstimates:
    """Warn of the people who lack a subset, or refuse if too few others are left."""
    complete = panel.complete
    absent = ~panel.present
    n_absent = absent.sum(axis=0)  # from each subset
    person = np.flatnonzero(~complete)[0]
    cause = (
        f"{(~complete).sum()} of {len(complete)} people are absent from a subset "
        f"(the first is {panel.ids[person]}, from {some(panel.subsets[absent[person]])}; "
        f"{panel.subsets[n_absent.argmax()]} lacks {n_absent.max()})"
    )
    if complete.sum() < MIN_PEOPLE:
        raise InputError(
            f"{cause}, which leaves too few; use fewer, larger subsets, or check the IDs", source
        )
    return panel.warn(
        f"{cause}; error and reliability come from the other {complete.sum()}, and each person's "
        "combined estimate from the subsets that they have"
    )


def _drop_useless_subsets(panel: SubsetEstimates, source: str | None) -> SubsetEstimates:
    spread = np.fmax.reduce(panel.values, axis=0) - np.fmin.reduce(panel.values, axis=0)
    causes = {
        "uninformative (weight 0)": panel.weights == 0,
        "empty (nobody has an estimate)": ~panel.present.any(axis=0),
        "of no variance (everyone has the same estimate)": spread.max(axis=1) ** 2 <= NO_VARIANCE,
    }
    keep = np.ones(len(panel.subsets), bool)
    warnings = []
    for cause, applies in causes.items():
        if (applies & keep).any():
            warnings.append(f"subset(s) {some(panel.subsets[applies & keep])} left out as {cause}")
        keep &= ~applies
    if keep.sum() < 2:
        raise InputError(
            f"{'; '.join(warnings)}; fewer than two subsets remain, so give subsets whose markers differ between the "
            "populations and whose estimates differ between people",
            source,
        )
    kept = replace(
        panel,
        subsets=panel.subsets[keep],
        values=panel.values[:, keep],
        weights=panel.weights[keep],
    )
    return kept.warn(*warnings)


def _check_variance(
    covariance: np.ndarray, populations: tuple[str, ...], source: str | None
) -> None:
    variances = zip(populations, np.diag(covariance), strict=True)
    constant = [name for name, variance in variances if variance <= NO_VARIANCE]
    if constant:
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
