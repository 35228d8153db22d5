"""What every fit adds to its ancestry scans: thresholds, adjusted p, inflation and the peaks.

It needs only the tables, so it is the same under every engine.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from jaxmix.data import HAPLOID, Study
from jaxmix.scores import peaks
from jaxmix.scores.ancestry import GATED, ScanDefinition, scans_of
from jaxmix.scores.base import Findings
from jaxmix.scores.inflation import Inflation, cautions, inflation, rounded
from jaxmix.scores.moments import Score
from jaxmix.scores.null_scan import Map, NullScan
from jaxmix.scores.positions import hmm_positions, scan_positions
from jaxmix.scores.shared_error import roughness
from jaxmix.scores.skew import guarded_p, information_at_null, skew_of

LEVEL = 0.05  # the family-wise error of one scan of one outcome


class EffectModel(NamedTuple):
    """What the effect of a population's ancestry means in one scan."""

    scale: str
    prior_sd: float  # that of the coefficients of overall admixture
    cost: peaks.Cost

    @classmethod
    def of(
        cls,
        study: Study,
        scan: ScanDefinition,
        shares: np.ndarray,
        coefficient_precision: float,
    ) -> EffectModel:
        """``shares`` is each person's admixture from that population."""
        y = _outcome_values(study, scan)
        prior_sd = coefficient_precision**-0.5
        if scan.table == "affected_only":
            return cls("risk ratio", prior_sd, peaks.cost_in_cases(shares[y == 1]))
        if scan.is_ratio:
            return cls("odds ratio", prior_sd, peaks.quadratic_cost)
        return cls("difference", prior_sd * float(np.nanstd(y)), peaks.quadratic_cost)


def _outcome_values(study: Study, scan: ScanDefinition) -> np.ndarray:
    for outcome in study.traits.outcomes:
        if outcome.name == scan.outcome:
            return outcome.values
    return np.ones(len(study.ids))  # everyone is affected


class _NullScans:
    """A study's null laws. Scans with the same tests and nearly the same information share one."""

    def __init__(
        self,
        study: Study,
        tables: Mapping[str, pd.DataFrame],
        tau: float,
        grid_cm: float | None,
    ) -> None:
        n_markers, morgans, is_x = hmm_positions(scan_positions(study.genotypes.markers, grid_cm))
        n_states = np.zeros(len(morgans), int)
        n_states[n_markers > 0] = study.loci.n_states
        populations = list(study.populations)
        self._genome = Map.of(
            decay=tau * morgans / np.where(is_x, 2, 1),
            n_states=n_states,
            freqs=tables["allele_freqs"][populations].to_numpy(),
            shares=tables["admixture"][populations].to_numpy().mean(0),
        )
        if study.dense is not None:
            # A window says far more than its middle SNP, and about as much as any other window.
            usual = self._genome.information[n_markers > 0].mean(axis=0)
            information = (n_markers > 0)[:, None, None] * usual
            self._genome = self._genome._replace(information=information)
        self._made: dict[tuple[float, bytes], NullScan] = {}

    def of(self, rows: pd.DataFrame) -> NullScan:
        """The null law of the scan with these rows."""
        n_positions = len(self._genome.decay)
        tested = rows.z.notna().to_numpy().reshape(n_positions, -1).copy()
        if tested.shape[1] == 2:  # the z of two populations are one test
            tested[:, 0] &= ~tested[:, 1]

        fraction = np.clip(rows.info_fraction.to_numpy()[tested.ravel()].mean(), 1e-3, 0.999)
        rough_logit = round(float(special.logit(fraction)), 1)
        key = (rough_logit, tested.tobytes())
        if key not in self._made:
            self._made[key] = NullScan.matching(self._genome, tested, special.expit(rough_logit))
        return self._made[key]


@threadpool_limits.wrap(limits=1, user_api="blas")
def genome_wide(
    study: Study,
    tables: Mapping[str, pd.DataFrame],
    tau: float,
    grid_cm: float | None,
    coefficient_precision: float,
) -> Findings:
    """The scans' tables with ``p_adjusted`` and ``z_corrected``, and the table ``peaks``.

    The facts are ``thresholds`` and ``inflation``, each by scan and then outcome.
    """
    nulls = _NullScans(study, tables, tau, grid_cm)
    scans, _ = scans_of(study)
    admixture = tables["admixture"]
    new_columns = {"p_adjusted": np.nan, "z_corrected": np.nan}
    judged = {scan.table: tables[scan.table].assign(**new_columns) for scan in scans}
    thresholds: dict[str, dict[str, dict[str, float]]] = {}
    inflations: dict[str, dict[str, Inflation | None]] = {}
    peak_rows = []

    for scan in scans:
        table = judged[scan.table]
        rows = table[table.outcome == scan.outcome]
        if rows.z.isna().all():
            continue

        null = nulls.of(rows)
        repeats = _roughness(study, scan)
        score = Score(*rows[list(Score._fields)].to_numpy().T)
        skew = _skews(study, scan, rows, admixture[list(study.populations)].to_numpy())
        p = np.maximum(rows.p.to_numpy(), guarded_p(score, skew))
        rows = rows.assign(p_adjusted=null.adjusted(p, repeats))
        table.loc[rows.index, "p_adjusted"] = rows.p_adjusted
        thresholds.setdefault(scan.table, {})[scan.outcome] = _threshold(null, repeats)

        has_peak = bool(rows.p_adjusted.min() <= LEVEL)
        estimate = inflation(rows.z.to_numpy()[null.tested.ravel()], null, has_peak)
        factor = np.nan if estimate is None else max(estimate["factor"], 1)
        table.loc[rows.index, "z_corrected"] = rows.z / np.sqrt(factor)
        inflations.setdefault(scan.table, {})[scan.outcome] = estimate

        if scan.table in GATED:
            rows = rows.assign(
                neighbour=np.append(null.neighbours, np.zeros(len(study.populations))),
                observed_info=information_at_null(score, skew),  # or effects would be too large
            )
            for label in peaks.top_rows(rows, tau, LEVEL):
                top = rows.loc[label]
                shares = admixture[top.population].to_numpy()
                model = EffectModel.of(study, scan, shares, coefficient_precision)
                peak_rows.append(_peak_row(rows, top, scan, model, tau))

    peak_table = pd.DataFrame(peak_rows, columns=list(peaks.COLUMNS))
    return Findings(
        tables=judged | {"peaks": peak_table.astype({"bp_from": "Int64", "bp_to": "Int64"})},
        facts={"thresholds": thresholds, "inflation": inflations},
        warnings=cautions(judged, inflations, LEVEL),
    )


def _skews(
    study: Study,
    scan: ScanDefinition,
    rows: pd.DataFrame,
    admixture: np.ndarray,
) -> np.ndarray:
    """The skew of each row's score. It depends on the population, and on being on the X."""
    weights = _score_weights(study, scan)

    def with_ploidy_of(marker: int) -> np.ndarray:
        haploid = study.genotypes.calls[:, marker, 1] == HAPLOID
        return np.resize(skew_of(admixture, weights, haploid), len(rows))

    marker_on_x = study.genotypes.markers.chrom == "X"
    on_x = with_ploidy_of(marker_on_x.argmax())
    on_autosomes = with_ploidy_of(marker_on_x.argmin())
    return np.where(rows.chrom == "X", on_x, on_autosomes)


def _score_weights(study: Study, scan: ScanDefinition) -> np.ndarray:
    """Each person's weight in the scan's score. For a regression they are rough residuals."""
    if scan.table != "ancestry_association":
        scans, group_weights = scans_of(study)
        return group_weights[:, scans.index(scan)]
    y = _outcome_values(study, scan)
    if scan.is_ratio:
        return np.nan_to_num(y - np.nanmean(y))
    return np.nan_to_num(_weighted_residuals(y, study.traits.covariates))


def _weighted_residuals(y: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """A quantitative trait's residuals from the covariates, over their variance."""
    known = ~np.isnan(y)
    basis, _ = np.linalg.qr(covariates[known] - covariates[known].mean(0))
    residuals = y - y[known].mean()
    residuals[known] -= basis @ (basis.T @ residuals[known])
    return residuals / residuals[known].var()


def _roughness(study: Study, scan: ScanDefinition) -> float:
    """How many null scans this one is worth. It is 1 unless inferred ancestry has a shared error."""
    error = None if study.dense is None else study.dense.shared_error
    if error is None or scan.table == "ancestry_association":
        return 1.0
    return roughness(error, _score_weights(study, scan))


def _threshold(null: NullScan, repeats: float) -> dict[str, float]:
    p = null.threshold(LEVEL, repeats)
    z = -special.ndtri(p / 2)
    effective_tests = np.log1p(-LEVEL) / np.log1p(-p)  # m in (1 - p)^m = 1 - LEVEL
    return rounded({"level": LEVEL, "z": z, "p": p, "effective_tests": effective_tests})


def _peak_row(
    rows: pd.DataFrame,
    top: pd.Series,
    scan: ScanDefinition,
    model: EffectModel,
    tau: float,
) -> dict[str, object]:
    """The row of ``peaks`` for the region around ``top``, which is one of the scan's ``rows``."""
    within_reach = (rows.cm - top.cm).abs() <= peaks.reach_cm(tau, top.chrom)
    region = rows[within_reach & (rows.chrom == top.chrom) & (rows.population == top.population)]
    decay_per_cm = tau / (200 if top.chrom == "X" else 100)
    posterior = peaks.approximate_posterior(region, decay_per_cm, model.cost, model.prior_sd)
    estimates = posterior.columns(scan.is_ratio, region)
    return {**top, "test": scan.table, "scale": model.scale, **estimates}
