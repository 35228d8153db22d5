"""Every SNP against every outcome, with the SNP kept out of the ancestry estimate that adjusts its test."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from jaxmix.data import HAPLOID, MISSING, Genotypes, Outcome, Traits
from jaxmix.data.errors import some
from jaxmix.methods.reliability import calibration
from jaxmix.methods.reliability.calibration import Measured, Tests
from jaxmix.methods.reliability.subsets import subset_labels

CODINGS = {"additive": (0.0, 1.0, 2.0), "dominant": (0.0, 1.0, 1.0), "recessive": (0.0, 0.0, 1.0)}
LATENT_COLUMNS = ("beta", "sd", "q2.5", "q97.5", "p", "ess_bulk", "rhat", "divergences")

_ONE_SUBSET = "only one subset is left without the SNP's own"
_BATCH_CELLS = 300_000

Report = Callable[[str, float], None]


@dataclass(frozen=True, eq=False)
class AssociationData:
    """What the tests are made from."""

    genotypes: Genotypes
    traits: Traits
    measurements: np.ndarray  # [people, subsets, d]: all ancestries but one, then any parental products; NaN if absent
    weights: np.ndarray  # [subsets]
    subset_names: np.ndarray
    members: Sequence[np.ndarray]  # each subset's markers, so far as they are known
    coding: str = "additive"

    def left_out(self) -> list[tuple[int, ...]]:
        """For each marker, the subsets whose errors it would share.

        Those are the subsets with a marker on its chromosome; if that leaves fewer than two, only its own.
        """
        chrom = self.genotypes.markers.chrom
        linked = defaultdict(list)
        for j, markers in enumerate(self.members):
            for name in set(chrom[markers]):
                linked[name].append(j)
        own = subset_labels(len(chrom), self.members)
        return [
            tuple(linked[name]) if len(linked[name]) <= len(self.members) - 2 else (int(j),) * int(j >= 0)
            for name, j in zip(chrom, own, strict=True)
        ]

    def ancestry(self, without: tuple[int, ...]) -> Measured:
        return calibration.measure(np.delete(self.measurements, without, axis=1), np.delete(self.weights, without))

    def codes(self, markers: np.ndarray, alleles: np.ndarray) -> np.ndarray:
        """[SNPs, people], NaN where missing. A single copy, as on a male's X, counts as two."""
        calls = self.genotypes.calls[:, markers]
        copies = (calls == alleles[:, None]).sum(axis=2) * np.where(calls[:, :, 1] == HAPLOID, 2, 1)
        return np.where(calls[:, :, 0] == MISSING, np.nan, np.array(CODINGS[self.coding])[copies]).T


def scan_snps(
    scan: AssociationData,
    tested: np.ndarray,
    n_latent: int | None,
    draws: int,
    rng: np.random.Generator,
    report: Report,
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each outcome and each allele but the first of the ``tested`` markers, and warnings.

    The latent model is sampled for each outcome's ``n_latent`` smallest p-values by either test; None is all.
    """
    markers, left_out = scan.genotypes.markers, scan.left_out()
    marker, allele = np.array([(m, a) for m in tested for a in range(1, max(markers.n_alleles[m], 2))]).T
    without = [left_out[m] for m in marker]
    labels = {
        "snp": markers.names[marker],
        "chrom": markers.chrom[marker],
        "cm": markers.cm[marker],
        "allele": [(*markers.alleles[m], ".", ".")[a] for m, a in zip(marker, allele, strict=True)],
    }
    tables = []
    for outcome in scan.traits.outcomes:
        tests = _calibrate(scan, outcome, marker, allele, without, report)
        latent = np.full((len(marker), len(LATENT_COLUMNS)), np.nan)
        p = np.fmin(tests["uncorrected_p"], tests["calibrated_p"])
        chosen = np.argsort(p, kind="stable")[: np.isfinite(p).sum()][:n_latent]
        for done, row in enumerate(chosen):
            report(f"latent model, {outcome.name}", done / len(chosen))
            snp = scan.codes(marker[[row]], allele[[row]])[0]
            latent[row] = _sample(snp, outcome, scan.traits.covariates, scan.ancestry(without[row]), draws, rng)
        note = tests.pop("note")
        columns = {
            "outcome": outcome.name,
            **labels,
            **tests,
            **{f"latent_{name}": values for name, values in zip(LATENT_COLUMNS, latent.T, strict=True)},
            "subsets_left_out": [",".join(scan.subset_names[list(subsets)]) or "none" for subsets in without],
            "note": [text or "ok" for text in note],
        }
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables, ignore_index=True)
    return table, _warnings(table)


def _calibrate(
    scan: AssociationData,
    outcome: Outcome,
    marker: np.ndarray,
    allele: np.ndarray,
    without: list[tuple[int, ...]],
    report: Report,
) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {name: np.full(len(marker), np.nan) for name in Tests._fields}
    columns |= {"n": np.zeros(len(marker), int), "note": np.full(len(marker), _ONE_SUBSET, object)}
    groups = defaultdict(list)
    for row, subsets in enumerate(without):
        groups[subsets].append(row)
    n_people, n_subsets, d = scan.measurements.shape
    batch = max(1, _BATCH_CELLS // (n_people * (d + 2 + scan.traits.covariates.shape[1])))
    for subsets, rows in groups.items():
        if n_subsets - len(subsets) < 2:
            continue
        ancestry = scan.ancestry(subsets)
        for start in range(0, len(rows), batch):
            part = rows[start : start + batch]
            report(f"regression calibration, {outcome.name}", part[0] / len(marker))
            snps = scan.codes(marker[part], allele[part])
            tests = calibration.calibrated_tests(snps, outcome.values, outcome.binary, scan.traits.covariates, ancestry)
            for name, values in tests._asdict().items():
                columns[name][part] = values
    return columns


def _sample(
    snp: np.ndarray, outcome: Outcome, covariates: np.ndarray, ancestry: Measured, draws: int, rng: np.random.Generator
) -> list[Any]:
    from jaxmix.inference.diagnostics import ess, rhat
    from jaxmix.methods.reliability.latent import sample_effect

    effect, divergences = sample_effect(snp, outcome.values, outcome.binary, covariates, ancestry, rng, draws=draws)
    mean, sd = effect.mean(), effect.std(ddof=1)
    return [
        mean,
        sd,
        *np.quantile(effect, [0.025, 0.975]),
        2 * ndtr(-abs(mean) / sd),
        ess(effect),
        rhat(effect),
        divergences,
    ]


def _warnings(table: pd.DataFrame) -> list[str]:
    fewer = "rely on the latent model, or use fewer, larger subsets, more markers or fewer populations"
    advice = {
        calibration.UNRELIABLE: f"were not calibrated: the error is as large as the variance of ancestry; {fewer}",
        calibration.WEAK: f"are unstable: the reliability is within 2 standard errors of zero; {fewer}",
        calibration.COLLINEAR: "were not made, since the SNP, covariates and ancestry are collinear; drop a covariate",
        calibration.FEW_PEOPLE: "were not made, for want of people with the SNP, the outcome and two subsets",
        calibration.SEPARATED: "were not made, since the outcome is constant or perfectly predicted",
        _ONE_SUBSET: "were not made: without the SNP's own subset only one is left; use three or more subsets",
    }
    warnings = [
        f"{count} of {len(table)} association tests {text}"
        for note, text in advice.items()
        if (count := int((table["note"] == note).sum()))
    ]
    converged = (table["latent_rhat"] <= 1.01) & (table["latent_ess_bulk"] >= 400) & (table["latent_divergences"] == 0)
    failed = table["snp"][table["latent_beta"].notna() & ~converged].to_numpy()
    if len(failed):
        warnings.append(
            f"the latent model has not converged for {len(failed)} SNP(s) ({some(failed)}): R-hat is over 1.01, "
            "effective draws are under 400, or there were divergences; raise --draws, or use more reliable estimates"
        )
    return warnings
