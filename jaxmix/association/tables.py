"""The tables that need every outcome: the long ones, and the correction across outcomes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.association.findings import Findings
from jaxmix.data.errors import counted, some

MOST_OUTCOMES_IN_FULL = 100  # with more, the long tables hold only the rows worth reading
P_WORTH_READING = 1e-3

_MOST_REASONS = 5  # for skipping, in one message
_MOST_CAUTIONS = 10  # that are warnings too


def whole_scan(findings: Findings, n_in_other_parts: int) -> dict[str, pd.DataFrame]:
    """The outcomes of other parts count towards the length of the long tables, and nothing else."""
    tests = findings.tests
    tables = dict(findings.tables)
    outcomes = tables["outcomes"]
    n_outcomes = len(outcomes)
    # Both corrections hold when outcomes are positively correlated, as diagnoses are.
    top = outcomes["top_p_adjusted"].to_numpy(float)
    tables["outcomes"] = outcomes.assign(
        top_p_all_outcomes=np.minimum(top * n_outcomes, 1), top_fdr=_false_discovery_rates(top)
    )
    peaks = tables["peaks"]
    tables["peaks"] = peaks.assign(p_all_outcomes=np.minimum(peaks["p_adjusted"] * n_outcomes, 1))
    if not n_outcomes:
        return tables

    people = outcomes["n"].to_numpy()
    in_full = n_outcomes + n_in_other_parts <= MOST_OUTCOMES_IN_FULL
    columns = {name: name for name in ("effect", "se", "z", "p", "p_adjusted", "firth")}
    tables["ancestry_association"] = _long_table(tests, people, columns, in_full)
    if "chi2" in tests:
        columns = {"chi2": "chi2", "df": "df", "p": "joint_p", "p_adjusted": "joint_p_adjusted"}
        tables["joint_ancestry"] = _long_table(tests, people, columns, in_full)
    return tables


def _false_discovery_rates(p: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's. SciPy's would cost a second to import."""
    descending = np.argsort(-p, kind="stable")
    rates = np.empty(len(p))
    rates[descending] = np.minimum.accumulate(p[descending] * len(p) / np.arange(len(p), 0, -1))
    return rates


def _long_table(
    tests: xr.Dataset, people: np.ndarray, variables: Mapping[str, str], in_full: bool
) -> pd.DataFrame:
    """``variables`` gives the variable of ``tests`` for each of the table's last columns."""
    p = tests[variables["p"]].to_numpy()
    is_listed = np.ones(p.shape, bool)
    if not in_full:
        other_axes = tuple(range(1, p.ndim))
        is_listed = p <= np.fmax(np.fmin.reduce(p, axis=other_axes, keepdims=True), P_WORTH_READING)
    outcome, locus, *population = np.nonzero(is_listed)

    def labels(name: str, places: np.ndarray) -> np.ndarray:
        return tests[name].to_numpy().astype(object)[places]  # which shares the strings

    bp = tests["bp"].to_numpy() if "bp" in tests.coords else np.full(tests.sizes["locus"], np.nan)
    table = {
        "outcome": labels("outcome", outcome),
        "locus": labels("locus", locus),
        "chrom": labels("chrom", locus),
        "cm": tests["cm"].to_numpy()[locus],
        "bp": pd.array(bp, "Int64")[locus],
        **({"population": labels("population", population[0])} if population else {}),
        "n": people[outcome],
        **{column: tests[name].to_numpy()[is_listed] for column, name in variables.items()},
        "flagged": tests["flagged"].to_numpy()[locus],
    }
    return pd.DataFrame(table)


def outcome_warnings(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Of skipped outcomes, doubtful ones, and significant peaks in flagged regions."""
    warnings = []
    skipped = tables["skipped"]
    if len(skipped):
        warnings.append(
            f"Skipped {counted(len(skipped), 'outcome')}, which skipped.tsv lists: {why_skipped(skipped)}."
        )
    cautions = tables["cautions"]["caution"].tolist()
    warnings += cautions[:_MOST_CAUTIONS]
    if len(cautions) > _MOST_CAUTIONS:
        warnings.append(
            f"cautions.tsv has {len(cautions) - _MOST_CAUTIONS:,} more warnings about single outcomes."
        )
    peaks = tables["peaks"].merge(tables["outcomes"][["outcome", "threshold_p"]])
    doubtful = peaks[(peaks["flagged"] == 1) & (peaks["p"] <= peaks["threshold_p"])]
    if len(doubtful):
        named = [f"{row.locus} for {row.outcome}" for row in doubtful.itertuples()]
        warnings.append(
            f"Everybody's ancestry is implausible at or beside the peak at {some(named)}, which may so "
            "be an artefact; see flagged_regions.tsv."
        )
    return warnings


def why_skipped(skipped: pd.DataFrame) -> str:
    """The first few outcomes, each with its whole reason."""
    shown = [f"{name} ({reason})" for name, reason in skipped.head(_MOST_REASONS).to_numpy()]
    if len(skipped) > _MOST_REASONS:
        shown.append(f"and {len(skipped) - _MOST_REASONS:,} more")
    return "; ".join(shown)
