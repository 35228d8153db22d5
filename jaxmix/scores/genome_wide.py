"""What every fit adds to its ancestry scans: p for few cases, thresholds, inflation and the peaks.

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
from jaxmix.scores.ancestry import GATED, RoughScans, ScanDefinition, scans_of
from jaxmix.scores.base import Findings
from jaxmix.scores.few_cases import AssociationTests, association_tests
from jaxmix.scores.inflation import Inflation, cautions, inflation, ld_cautions, rounded
from jaxmix.scores.inheritance import inheritances
from jaxmix.scores.moments import Score
from jaxmix.scores.null_regression import NullRegression
from jaxmix.scores.null_scan import Map, NullScan
from jaxmix.scores.peaks import LEVEL
from jaxmix.scores.positions import hmm_positions, scan_positions
from jaxmix.scores.shared_error import roughness
from jaxmix.scores.skew import guarded_p, skew_of


class EffectModel(NamedTuple):
    """What the effect of a population's ancestry means in one scan."""

    scale: str
    prior_sd: float  # that of the coefficients of overall admixture
    cost: peaks.Cost
    n_residuals: float = np.inf  # from which a quantitative outcome's variance is estimated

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
        n_known = int(np.isfinite(y).sum())
        return cls("difference", prior_sd * float(np.nanstd(y)), peaks.quadratic_cost, n_known)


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

    def of(self, tested: pd.Series, fractions: pd.Series) -> NullScan:
        """The null law of a scan whose rows are so marked, and have this share of the information."""
        n_positions = len(self._genome.decay)
        family = tested.to_numpy().reshape(n_positions, -1).copy()
        if family.shape[1] == 2:  # the z of two populations are one test
            family[:, 0] &= ~family[:, 1]

        fraction = np.clip(fractions.to_numpy()[family.ravel()].mean(), 1e-3, 0.999)
        rough_logit = round(float(special.logit(fraction)), 1)
        key = (rough_logit, family.tobytes())
        if key not in self._made:
            self._made[key] = NullScan.matching(self._genome, family, special.expit(rough_logit))
        return self._made[key]


@threadpool_limits.wrap(limits=1, user_api="blas")
def genome_wide(
    study: Study,
    tables: Mapping[str, pd.DataFrame],
    tau: float,
    grid_cm: float | None,
    coefficient_precision: float,
    rough: RoughScans | None = None,
) -> Findings:
    """The scans' tables with ``p_adjusted`` and ``z_corrected``, and the table ``peaks``.

    The association test, singly and in ``joint_ancestry``, gets the ``p`` of ``few_cases``. The
    facts are ``thresholds``, ``inflation`` and ``ld_allowance``, each by scan and then outcome. The
    tables already allow for LD in the scans that are ``rough``.
    """
    rough = rough or {}
    nulls = _NullScans(study, tables, tau, grid_cm)
    scans, group_weights = scans_of(study)
    admixture = tables["admixture"]
    new_columns = {"p_adjusted": np.nan, "z_corrected": np.nan}
    judged = {scan.table: tables[scan.table].assign(**new_columns) for scan in scans}
    joint = tables["joint_ancestry"].copy()
    thresholds: dict[str, dict[str, dict[str, float]]] = {}
    inflations: dict[str, dict[str, Inflation | None]] = {}
    allowances: dict[str, dict[str, float]] = {}
    peak_rows = []

    for index, scan in enumerate(scans):
        table = judged[scan.table]
        rows = table[table.outcome == scan.outcome]
        if rows.z.isna().all():
            continue

        if scan.table == "ancestry_association":
            in_joint = (joint.test == scan.table) & (joint.outcome == scan.outcome)
            tests = _association_tests(
                study, tables, scan, rows, joint[in_joint], nulls, coefficient_precision
            )
            table.loc[rows.index, "p"] = tests.p
            joint.loc[in_joint, "p"] = tests.joint_p
            rows = _with_null_variance(rows, tests)
            tail = rows.p.to_numpy()
            repeats = 1.0
        else:
            weights = group_weights[:, index]
            repeats = _dense_repeats(study, weights)
            if scan in rough:
                repeats = rough[scan].repeats
                allowances.setdefault(scan.table, {})[scan.outcome] = rough[scan].greatest_factor
            score = Score(*rows[list(Score._fields)].to_numpy().T)
            skew = _skews(study, weights, rows, admixture[list(study.populations)].to_numpy())
            tail = np.maximum(rows.p.to_numpy(), guarded_p(score, skew))
            # By the observed information, the effects of a rare ancestry would be too large.
            rows = rows.assign(observed_info=peaks.information_in_cases(rows, skew))

        null = nulls.of(rows.z.notna(), rows.info_fraction)
        rows = rows.assign(p_adjusted=null.adjusted(tail, repeats))
        table.loc[rows.index, "p_adjusted"] = rows.p_adjusted
        thresholds.setdefault(scan.table, {})[scan.outcome] = _threshold(null, repeats)

        has_peak = bool(rows.p_adjusted.min() <= LEVEL)
        estimate = inflation(rows.z.to_numpy()[null.tested.ravel()], null, has_peak)
        factor = np.nan if estimate is None else max(estimate["factor"], 1)
        table.loc[rows.index, "z_corrected"] = table.z[rows.index] / np.sqrt(factor)
        inflations.setdefault(scan.table, {})[scan.outcome] = estimate

        if scan.table in GATED:
            neighbours = np.append(null.neighbours, np.zeros(len(study.populations)))
            rows = rows.assign(neighbour=neighbours)
            for label in peaks.top_rows(rows, tau, LEVEL):
                top = rows.loc[label]
                shares = admixture[top.population].to_numpy()
                model = EffectModel.of(study, scan, shares, coefficient_precision)
                peak_rows.append(_peak_row(rows, top, scan, model, tau))

    peak_table = pd.DataFrame(peak_rows, columns=list(peaks.COLUMNS))
    peak_table = peak_table.astype({"bp_from": "Int64", "bp_to": "Int64"})
    return Findings(
        tables=judged | {"joint_ancestry": joint, "peaks": peak_table},
        facts={"thresholds": thresholds, "inflation": inflations, "ld_allowance": allowances},
        warnings=cautions(judged, inflations, LEVEL) + ld_cautions(allowances),
    )


@threadpool_limits.wrap(limits=1, user_api="blas")
def null_variances(
    study: Study,
    tables: Mapping[str, pd.DataFrame],
    tau: float,
    grid_cm: float | None,
    coefficient_precision: float,
) -> pd.Series:
    """V0 for each row of a fit's ``ancestry_association``: the variance by which its p was found."""
    nulls = _NullScans(study, tables, tau, grid_cm)
    table = tables["ancestry_association"]
    joint = tables["joint_ancestry"]
    variances = pd.Series(np.nan, table.index)
    for outcome, rows in table.groupby("outcome"):
        if rows.z.notna().any():
            scan = ScanDefinition("ancestry_association", str(outcome), is_ratio=False)
            joint_rows = joint[(joint.test == scan.table) & (joint.outcome == outcome)]
            tests = _association_tests(
                study, tables, scan, rows, joint_rows, nulls, coefficient_precision
            )
            variances[rows.index] = tests.variance
    return variances


def _association_tests(
    study: Study,
    tables: Mapping[str, pd.DataFrame],
    scan: ScanDefinition,
    rows: pd.DataFrame,
    joint_rows: pd.DataFrame,
    nulls: _NullScans,
    coefficient_precision: float,
) -> AssociationTests:
    outcome = next(outcome for outcome in study.traits.outcomes if outcome.name == scan.outcome)
    admixture = tables["admixture"][list(study.populations)].to_numpy()
    regression = NullRegression.of(
        outcome, study.traits.covariates, admixture, coefficient_precision
    )
    kinds = inheritances(study, tables, on_x=(joint_rows.chrom == "X").to_numpy())
    null = nulls.of(np.isfinite(rows.info_fraction), rows.info_fraction)
    chi2 = joint_rows.chi2.to_numpy()
    difference = None
    if outcome.binary:
        differences = tables["case_control_difference"]
        difference = differences[differences.outcome == outcome.name]
    else:
        # A large score lowers V, which would make its p too small. The vector's V loses 2 U U' / n.
        n_residuals = int(np.isfinite(outcome.values).sum())
        lost = peaks.lost_to_residual_variance(rows.score, n_residuals)
        rows = rows.assign(observed_info=rows.observed_info + lost)
        chi2 = chi2 / (1 + 2 * chi2 / n_residuals)
    return association_tests(rows, chi2, difference, regression, kinds, null)


def _with_null_variance(rows: pd.DataFrame, tests: AssociationTests) -> pd.DataFrame:
    """The rows as the threshold and the peaks take them. By V, a rare ancestry's effect is too large."""
    return peaks.with_stand_in_z(rows.assign(p=tests.p)).assign(
        observed_info=tests.variance,
        info_fraction=tests.variance / rows.complete_info,
    )


def _skews(
    study: Study,
    weights: np.ndarray,
    rows: pd.DataFrame,
    admixture: np.ndarray,
) -> np.ndarray:
    """The skew of a group's score in each row. It depends on the population, and on the X."""

    def with_ploidy_of(marker: int) -> np.ndarray:
        haploid = study.genotypes.calls[:, marker, 1] == HAPLOID
        return np.resize(skew_of(admixture, weights, haploid), len(rows))

    marker_on_x = study.genotypes.markers.chrom == "X"
    on_x = with_ploidy_of(marker_on_x.argmax())
    on_autosomes = with_ploidy_of(marker_on_x.argmin())
    return np.where(rows.chrom == "X", on_x, on_autosomes)


def _dense_repeats(study: Study, weights: np.ndarray) -> float:
    """How many null scans a group's is worth. It is 1 unless inferred ancestry has a shared error."""
    error = None if study.dense is None else study.dense.shared_error
    return 1.0 if error is None else roughness(error, weights)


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
    posterior = peaks.approximate_posterior(
        region,
        decay_per_cm,
        model.cost,
        model.prior_sd,
        n_residuals=model.n_residuals,
        temperature=peaks.temperature(top),
    )
    estimates = posterior.columns(scan.is_ratio, region)
    return {**top, "test": scan.table, "scale": model.scale, **estimates}
