"""Every SNP against every outcome, each kept out of the ancestry estimate that adjusts its test."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxmix.data import HAPLOID, MISSING, Genotypes, Markers, Outcome, Traits
from jaxmix.data.errors import some
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.io.progress import Report
from jaxmix.methods.reliability import calibration
from jaxmix.methods.reliability.calibration import Measured, SnpTests
from jaxmix.methods.reliability.subsets import subset_labels

CODINGS = {"additive": (0.0, 1.0, 2.0), "dominant": (0.0, 1.0, 1.0), "recessive": (0.0, 0.0, 1.0)}

_LATENT_COLUMNS = ("beta", "sd", "q2.5", "q97.5", "p", "ess_bulk", "rhat", "divergences")
_BATCH_CELLS = 300_000  # entries of the design matrices of the SNPs that are tested at once
_ONE_SUBSET = "only one subset is left without the SNP's own"

_IF_UNRELIABLE = (
    "rely on the latent model, or use fewer, larger subsets, more markers or fewer populations"
)
_ADVICE_BY_NOTE = {
    calibration.UNRELIABLE: f"were not calibrated: the error is as large as the variance of ancestry; {_IF_UNRELIABLE}",
    calibration.WEAK: f"are unstable: the reliability is within 2 standard errors of zero; {_IF_UNRELIABLE}",
    calibration.COLLINEAR: "were not made, since the SNP, covariates and ancestry are collinear; drop a covariate",
    calibration.FEW_PEOPLE: "were not made, for want of people with the SNP, the outcome and two subsets",
    calibration.SEPARATED: "were not made, since the outcome is constant or perfectly predicted",
    _ONE_SUBSET: "were not made: without the SNP's own subset only one is left; use three or more subsets",
}


@dataclass(frozen=True, eq=False)
class AssociationData:
    """What the tests are made from."""

    genotypes: Genotypes
    traits: Traits
    # [people, subsets, d]: all ancestries but one, then any parental products; NaN if absent
    measurements: np.ndarray
    weights: np.ndarray  # [subsets]
    subset_names: np.ndarray
    members: Sequence[np.ndarray]  # each subset's markers, so far as they are known
    coding: str = "additive"

    def left_out(self) -> list[tuple[int, ...]]:
        """For each marker, the subsets whose errors it would share.

        Those are the subsets with a marker on its chromosome; or, if that leaves fewer than two,
        only the one that holds it.
        """
        chrom = self.genotypes.markers.chrom
        subsets_on = defaultdict(list)
        for subset, markers in enumerate(self.members):
            for name in set(chrom[markers]):
                subsets_on[name].append(subset)

        def for_marker(name: str, holder: int) -> tuple[int, ...]:
            if len(self.members) - len(subsets_on[name]) >= 2:
                return tuple(subsets_on[name])
            return (int(holder),) if holder >= 0 else ()

        return list(map(for_marker, chrom, subset_labels(len(chrom), self.members)))

    def ancestry(self, without: tuple[int, ...]) -> Measured:
        return calibration.measure(
            np.delete(self.measurements, without, axis=1), np.delete(self.weights, without)
        )

    def codes(self, markers: np.ndarray, alleles: np.ndarray) -> np.ndarray:
        """[SNPs, people], NaN where missing. A single copy, as on a male's X, counts as two."""
        calls = self.genotypes.calls[:, markers]
        copies = (calls == alleles[:, None]).sum(axis=2) * np.where(calls[:, :, 1] == HAPLOID, 2, 1)
        return np.where(calls[:, :, 0] == MISSING, np.nan, np.array(CODINGS[self.coding])[copies]).T


class _TestedAlleles(NamedTuple):
    """An entry for each row of one outcome's tests."""

    marker: np.ndarray
    allele: np.ndarray
    without: list[tuple[int, ...]]  # the subsets that are left out of its ancestry


def scan_snps(
    data: AssociationData,
    markers: np.ndarray,
    *,
    n_latent: int | None,
    draws: int,
    rng: np.random.Generator,
    report: Report,
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each outcome and each allele but the first of these markers, and warnings.

    The latent model is sampled for each outcome's ``n_latent`` smallest p-values by either test;
    None is all.
    """
    tested = _tested_alleles(data, markers)
    labels = _labels(data.genotypes.markers, tested)
    left_out = [",".join(data.subset_names[list(subsets)]) or "none" for subsets in tested.without]
    by_outcome = []
    for outcome in data.traits.outcomes:
        tests = _calibrate(data, outcome, tested, report)
        notes = [note or "ok" for note in tests.pop("note")]

        p = np.fmin(tests["uncorrected_p"], tests["calibrated_p"])
        strongest = np.argsort(p, kind="stable")[: np.isfinite(p).sum()][:n_latent]
        latent = np.full((len(p), len(_LATENT_COLUMNS)), np.nan)
        for n_done, row in enumerate(strongest):
            report(f"latent model, {outcome.name}", n_done / len(strongest))
            latent[row] = _sample_latent(data, outcome, tested, row, draws, rng)

        columns = {
            "outcome": outcome.name,
            **labels,
            **tests,
            **{
                f"latent_{name}": values
                for name, values in zip(_LATENT_COLUMNS, latent.T, strict=True)
            },
            "subsets_left_out": left_out,
            "note": notes,
        }
        by_outcome.append(pd.DataFrame(columns))
    table = pd.concat(by_outcome, ignore_index=True)
    return table, _about_notes(table) + _about_latent(table)


def _tested_alleles(data: AssociationData, markers: np.ndarray) -> _TestedAlleles:
    # A marker with one allele gets a row too, whose note says why it has no test.
    n_alleles = np.maximum(data.genotypes.markers.n_alleles, 2)
    pairs = [(marker, allele) for marker in markers for allele in range(1, n_alleles[marker])]
    marker_of_row, allele_of_row = np.array(pairs).T
    left_out = data.left_out()
    return _TestedAlleles(
        marker_of_row, allele_of_row, [left_out[marker] for marker in marker_of_row]
    )


def _labels(markers: Markers, tested: _TestedAlleles) -> dict[str, object]:
    def allele_label(marker: int, allele: int) -> str:
        labels = markers.alleles[marker]
        return labels[allele] if allele < len(labels) else "."

    return {
        "snp": markers.names[tested.marker],
        "chrom": markers.chrom[tested.marker],
        "cm": markers.cm[tested.marker],
        "allele": list(map(allele_label, tested.marker, tested.allele)),
    }


def _calibrate(
    data: AssociationData, outcome: Outcome, tested: _TestedAlleles, report: Report
) -> dict[str, np.ndarray]:
    """The fields of ``SnpTests``. SNPs that leave out the same subsets are tested together."""
    n_rows = len(tested.marker)
    columns: dict[str, np.ndarray] = {name: np.full(n_rows, np.nan) for name in SnpTests._fields}
    columns["n"] = np.zeros(n_rows, int)
    columns["note"] = np.full(n_rows, _ONE_SUBSET, object)

    rows_without = defaultdict(list)
    for row, subsets in enumerate(tested.without):
        rows_without[subsets].append(row)
    covariates = data.traits.covariates
    n_people, n_subsets, n_measured = data.measurements.shape
    n_terms = 2 + covariates.shape[1] + n_measured
    batch_size = max(1, _BATCH_CELLS // (n_people * n_terms))

    for subsets, rows in rows_without.items():
        if n_subsets - len(subsets) < 2:
            continue
        ancestry = data.ancestry(subsets)
        for start in range(0, len(rows), batch_size):
            batch = rows[start : start + batch_size]
            report(f"regression calibration, {outcome.name}", batch[0] / n_rows)
            snps = data.codes(tested.marker[batch], tested.allele[batch])
            tests = calibration.calibrated_tests(
                snps, outcome.values, outcome.binary, covariates, ancestry
            )
            for name, values in tests._asdict().items():
                columns[name][batch] = values
    return columns


def _sample_latent(
    data: AssociationData,
    outcome: Outcome,
    tested: _TestedAlleles,
    row: int,
    draws: int,
    rng: np.random.Generator,
) -> list[object]:
    """The ``_LATENT_COLUMNS`` of one row."""
    # These load JAX, which the rest of this analysis does without.
    from jaxmix.inference.diagnostics import ess, rhat
    from jaxmix.methods.reliability.latent import sample_effect

    refuse_forked_jax()
    (snp,) = data.codes(tested.marker[[row]], tested.allele[[row]])
    ancestry = data.ancestry(tested.without[row])
    effect, divergences = sample_effect(
        snp, outcome.values, outcome.binary, data.traits.covariates, ancestry, rng, draws=draws
    )
    mean = effect.mean()
    sd = effect.std(ddof=1)
    low, high = np.quantile(effect, [0.025, 0.975])
    p = 2 * ndtr(-abs(mean) / sd)
    return [mean, sd, low, high, p, ess(effect), rhat(effect), divergences]


def _about_notes(table: pd.DataFrame) -> list[str]:
    counts = table["note"].value_counts()
    return [
        f"{counts[note]} of {len(table)} association tests {advice}"
        for note, advice in _ADVICE_BY_NOTE.items()
        if note in counts
    ]


def _about_latent(table: pd.DataFrame) -> list[str]:
    converged = (
        (table["latent_rhat"] <= 1.01)
        & (table["latent_ess_bulk"] >= 400)
        & (table["latent_divergences"] == 0)
    )
    failed = table["snp"][table["latent_beta"].notna() & ~converged].to_numpy()
    if len(failed) == 0:
        return []
    return [
        f"the latent model has not converged for {len(failed)} SNP(s) ({some(failed)}): R-hat is over "
        "1.01, effective draws are under 400, or there were divergences; raise --draws, or use more "
        "reliable estimates"
    ]
