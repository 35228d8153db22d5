"""What every fit adds to its ancestry scans: thresholds, adjusted p-values, inflation and the table of peaks.

It needs only the tables, so it is the same under every engine.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from jaxmix.data import HAPLOID, Study
from jaxmix.scores import peaks
from jaxmix.scores.ancestry import GATED, ScanDefinition, scans_of
from jaxmix.scores.base import Findings
from jaxmix.scores.inflation import cautions, inflation
from jaxmix.scores.moments import Score
from jaxmix.scores.null_scan import Map, NullScan
from jaxmix.scores.positions import hmm_positions, scan_positions
from jaxmix.scores.skew import guarded_p, information_at_null, skew_of

LEVEL = 0.05


class EffectModel(NamedTuple):
    """What the effect of a population's ancestry means in one scan."""

    scale: str
    prior_sd: float  # that of the coefficients of overall admixture
    cost: peaks.Cost

    @classmethod
    def of(cls, study: Study, scan: ScanDefinition, shares: np.ndarray, coefficient_precision: float) -> EffectModel:
        y = next((own.values for own in study.traits.outcomes if own.name == scan.outcome), np.ones(len(shares)))
        sd = coefficient_precision**-0.5
        if scan.table == "affected_only":
            return cls("risk ratio", sd, peaks.cost_in_cases(shares[y == 1]))
        if scan.is_ratio:
            return cls("odds ratio", sd, peaks.quadratic_cost)
        return cls("difference", sd * float(np.nanstd(y)), peaks.quadratic_cost)


class _NullScans:
    """Scans with the same tests and nearly the same information share one."""

    def __init__(self, study: Study, tables: Mapping[str, pd.DataFrame], tau: float, grid_cm: float | None) -> None:
        n_markers, morgans, is_x = hmm_positions(scan_positions(study.genotypes.markers, grid_cm))
        n_states, names = np.zeros(len(morgans), int), list(study.populations)
        n_states[n_markers > 0] = study.loci.n_states
        freqs, shares = tables["allele_freqs"][names].to_numpy(), tables["admixture"][names].to_numpy().mean(0)
        self._genome = Map.of(tau * morgans / np.where(is_x, 2, 1), n_states, freqs, shares)
        self._made: dict[tuple[float, bytes], NullScan] = {}

    def of(self, rows: pd.DataFrame) -> NullScan:
        tested = rows.z.notna().to_numpy().reshape(len(self._genome.decay), -1).copy()
        if tested.shape[1] == 2:  # the two are one test
            tested[:, 0] &= ~tested[:, 1]
        fraction = np.clip(rows.info_fraction.to_numpy()[tested.ravel()].mean(), 1e-3, 0.999)
        key = round(float(special.logit(fraction)), 1), tested.tobytes()
        if key not in self._made:
            self._made[key] = NullScan.matching(self._genome, tested, special.expit(key[0]))
        return self._made[key]


@threadpool_limits.wrap(limits=1, user_api="blas")
def genome_wide(
    study: Study, tables: Mapping[str, pd.DataFrame], tau: float, grid_cm: float | None, coefficient_precision: float
) -> Findings:
    """The scans' tables with ``p_adjusted`` and ``z_corrected``, and ``peaks``. Facts are by scan, then outcome."""
    nulls, found = _NullScans(study, tables, tau, grid_cm), []
    scans, admixture = scans_of(study)[0], tables["admixture"][list(study.populations)].to_numpy()
    new = {scan.table: tables[scan.table].assign(p_adjusted=np.nan, z_corrected=np.nan) for scan in scans}
    facts: dict[str, dict[str, dict[str, Any]]] = {"thresholds": {}, "inflation": {}}
    for scan in scans:
        table = new[scan.table]
        rows = table[table.outcome == scan.outcome]
        if rows.z.isna().all():
            continue
        null = nulls.of(rows)
        score, skew = Score(*rows[list(Score._fields)].to_numpy().T), _skews(study, scan, rows, admixture)
        rows = rows.assign(p_adjusted=null.adjusted(np.maximum(rows.p.to_numpy(), guarded_p(score, skew))))
        factor = inflation(rows.z.to_numpy()[null.tested.ravel()], null, bool(rows.p_adjusted.min() <= LEVEL))
        table.loc[rows.index, "p_adjusted"] = rows.p_adjusted
        table.loc[rows.index, "z_corrected"] = rows.z / np.sqrt(max(factor["factor"], 1) if factor else np.nan)
        facts["thresholds"].setdefault(scan.table, {})[scan.outcome] = _threshold(null)
        facts["inflation"].setdefault(scan.table, {})[scan.outcome] = factor
        if scan.table in GATED:
            rows = rows.assign(neighbour=np.append(null.neighbours, np.zeros(len(study.populations))))
            rows = rows.assign(observed_info=information_at_null(score, skew))  # or effects would be too large
            for label in peaks.top_rows(rows, tau, LEVEL):
                shares = tables["admixture"][rows.population[label]].to_numpy()
                model = EffectModel.of(study, scan, shares, coefficient_precision)
                found.append(_peak(rows, rows.loc[label], scan, model, tau))
    table = pd.DataFrame(found, columns=list(peaks.COLUMNS)).astype({"bp_from": "Int64", "bp_to": "Int64"})
    return Findings(new | {"peaks": table}, facts=facts, warnings=cautions(new, facts["inflation"], LEVEL))


def _skews(study: Study, scan: ScanDefinition, rows: pd.DataFrame, admixture: np.ndarray) -> np.ndarray:
    scans, groups = scans_of(study)
    if scan.table == "ancestry_association":
        y = next(own.values for own in study.traits.outcomes if own.name == scan.outcome)
        weights = np.nan_to_num(y - np.nanmean(y) if scan.is_ratio else _weighted_residuals(y, study.traits.covariates))
    else:
        weights = groups[:, scans.index(scan)]
    on_x = study.genotypes.markers.chrom == "X"
    x, autosomal = (
        np.resize(skew_of(admixture, weights, study.genotypes.calls[:, marker, 1] == HAPLOID), len(rows))
        for marker in (on_x.argmax(), on_x.argmin())
    )
    return np.where(rows.chrom == "X", x, autosomal)


def _weighted_residuals(y: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """A quantitative trait's weights in the score: its residuals over their variance."""
    known = ~np.isnan(y)
    basis = np.linalg.qr(covariates[known] - covariates[known].mean(0))[0]
    residuals = y - y[known].mean()
    residuals[known] -= basis @ (basis.T @ residuals[known])
    return residuals / residuals[known].var()


def _threshold(null: NullScan) -> dict[str, float]:
    p = null.threshold(LEVEL)
    found = {"level": LEVEL, "z": -special.ndtri(p / 2), "p": p, "effective_tests": np.log1p(-LEVEL) / np.log1p(-p)}
    return {name: float(f"{x:.4g}") for name, x in found.items()}


def _peak(rows: pd.DataFrame, top: Any, scan: ScanDefinition, model: EffectModel, tau: float) -> dict[str, Any]:
    near = (rows.chrom == top.chrom) & ((rows.cm - top.cm).abs() <= peaks.reach_cm(tau, top.chrom))
    region = rows[near & (rows.population == top.population)]
    rate = tau / (200 if top.chrom == "X" else 100)
    posterior = peaks.approximate_posterior(region, rate, model.cost, model.prior_sd)
    return {**top, "test": scan.table, "scale": model.scale, **posterior.columns(scan.is_ratio, region)}
