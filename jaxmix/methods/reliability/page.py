"""The page of a reliability analysis."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.methods.reliability import lookup, plots
from jaxmix.report import style
from jaxmix.report.content import (
    Check,
    Overview,
    Page,
    Part,
    Picture,
    Section,
    Table,
    count,
    interval,
)
from jaxmix.report.parts import dropped_check
from jaxmix.results.base import Result

_MOST_OUTCOMES = 4  # whose tests are plotted


def page(result: Result) -> Page:
    sections = [
        Section("Error", _errors(result)),
        Section("Posterior", _posterior(result)),
        Section("Association", _association(result)),
    ]
    return Page(_overview(result), sections, _methods(result))


def _overview(result: Result) -> Overview:
    rows = lookup.error_variances(result)
    rows = rows[rows["method"] == lookup.FIRST_CHOICE]
    figures = ", ".join(f"{row.reliability:.2f} for {row.row}" for row in rows.itertuples())
    detail = (
        "Reliability is the share of the variance of estimated ancestry that is not error. It was "
        f"found by comparing {len(result.tables['subsets'])} subsets of markers in "
        f"{count(result.run['complete_people'], 'person', 'people')}."
    )
    table = Table("Error of the combined estimate", _error_rows(result, rows), file="reliability")
    checks = _checks(result, least=rows.loc[rows["reliability"].idxmin()])
    return Overview(
        "Reliability of ancestry estimates", f"Reliability is {figures}", [detail], checks, table
    )


def _checks(result: Result, least: pd.Series) -> list[Check]:
    """``least`` is the row of the least reliable ancestry."""
    checks = []
    if "association" in result.tables:
        tests = result.tables["association"]
        n_made = int(tests["calibrated_p"].notna().sum())
        detail = "The note column of association.tsv says why any is missing or unstable."
        checks.append(Check("neutral", "Corrected tests", f"{n_made:,} of {len(tests):,}", detail))
    lower_limit = least.get("reliability_q2.5", least["reliability"])
    if least["reliability"] <= 0 or lower_limit <= 0:
        detail = f"For {least['row']} the subsets agree no better than chance allows."
        checks.append(Check("doubt", "Subsets", "Little agreement", detail))
    return [*checks, dropped_check(result.run)]


def _error_rows(result: Result, rows: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Method": rows["method"],
        "Ancestry": rows["row"],
        "Error variance": rows["error_covariance"],
        "Error SD": rows["error_covariance"].clip(0) ** 0.5,
        "Reliability": rows["reliability"],
    }
    if result.run["settings"]["bootstrap"]:
        columns["95% interval"] = list(
            map(interval, rows["reliability_q2.5"], rows["reliability_q97.5"])
        )
    return pd.DataFrame(columns)


def _errors(result: Result) -> list[Part]:
    every_method = _error_rows(result, lookup.error_variances(result))
    combined = result.tables["combined"]
    return [
        Picture(
            partial(plots.reliability, result),
            style.HALF,
            "repeated_weighted is the first choice of method.",
        ),
        Picture(
            partial(plots.subsets, result),
            style.HALF,
            "A subset far below the rest is small, or is at fault.",
        ),
        Table("Every method", every_method, file="reliability", most=80, folded=True),
        Table("Combined estimate of each person", combined, file="combined", most=500, folded=True),
    ]


def _posterior(result: Result) -> list[Part]:
    if "posterior_comparison" not in result.tables:
        return []
    rows = lookup.first_choice_beside_posterior(result).rename(columns=_heading)
    return [
        Table(
            "Error beside the fit's posterior",
            rows,
            "Calibrated and posterior variance should agree.",
        )
    ]


def _association(result: Result) -> list[Part]:
    if "association" not in result.tables:
        return []
    tests = result.tables["association"]
    columns = ["outcome", "snp", "allele", *lookup.effect_columns(tests), "note"]
    rows = lookup.strongest_first(tests)[columns].rename(columns=_heading)
    table = Table(
        "Strongest tests",
        rows,
        "No p is adjusted for the number of tests.",
        file="association",
        most=10,
    )
    caption = "Below the line, the evidence is weaker once the error in ancestry is allowed for."
    pictures = [
        Picture(partial(plots.corrected_tests, result, outcome=outcome), style.HALF, caption)
        for outcome in tests["outcome"].unique()[:_MOST_OUTCOMES]
    ]
    return [table, *pictures]


def _heading(column: str) -> str:
    return "SNP" if column == "snp" else column.replace("_", " ").capitalize()


def _methods(result: Result) -> str:
    settings = result.run["settings"]
    text = (
        f"The error of ancestry proportions ({', '.join(result.run['populations'])}) was estimated by "
        f"comparing {len(result.tables['subsets'])} subsets of markers in "
        f"{result.run['complete_people']:,} people (Divers et al. 2011), by repeated measurement, "
        "Cronbach's alpha, Armor's theta and the reliability matrix."
    )
    if settings["bootstrap"]:
        text += f" Intervals are from {settings['bootstrap']:,} bootstrap resamples of people."
    if "association" not in result.tables:
        return text

    adjusted_for = "ancestry"
    if settings["parental_product"]:
        adjusted_for += " and the product of parental ancestries"
    text += (
        f" SNPs were tested with {settings['coding']} coding, adjusted for {adjusted_for} estimated "
        "without the SNP's own subset, and corrected for its error by regression calibration."
    )
    n_latent = int(result.tables["association"]["latent_beta"].notna().sum())
    if n_latent:
        text += f" A model with latent ancestry was also sampled for {count(n_latent, 'test')}."
    return text
