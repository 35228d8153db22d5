"""The page of a reliability analysis."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.methods.reliability import plots
from jaxmix.methods.reliability.result import Reliability
from jaxmix.report import style
from jaxmix.report.content import Check, Overview, Page, Picture, Section, Table, count, interval
from jaxmix.report.parts import dropped_check

_MOST_OUTCOMES = 4


def _errors(result: Reliability, rows: pd.DataFrame) -> pd.DataFrame:
    columns = {"Method": rows["method"], "Ancestry": rows["row"], "Error variance": rows["error_covariance"]}
    columns |= {"Error SD": rows["error_covariance"].clip(0) ** 0.5, "Reliability": rows["reliability"]}
    if result.run["settings"]["bootstrap"]:
        columns["95% interval"] = list(map(interval, rows["reliability_q2.5"], rows["reliability_q97.5"]))
    return pd.DataFrame(columns)


def page(result: Reliability) -> Page:
    return Page(overview(result), sections(result), methods(result))


def overview(result: Reliability) -> Overview:
    rows = plots.own_errors(result)
    rows = rows[rows["method"] == "repeated_weighted"]
    figures = ", ".join(f"{row.reliability:.2f} for {row.row}" for row in rows.itertuples())
    people, least = count(result.run["complete_people"], "person", "people"), rows.loc[rows["reliability"].idxmin()]
    details = [
        f"Reliability is the share of the variance of estimated ancestry that is not error. It was found by comparing "
        f"{len(result.tables['subsets'])} subsets of markers in {people}."
    ]
    measured = least.get("reliability_q2.5", least["reliability"])
    checks = [dropped_check(result.run)]
    if least["reliability"] <= 0 or measured <= 0:
        detail = f"For {least['row']} the subsets agree no better than chance allows."
        checks.insert(0, Check("doubt", "Subsets", "Little agreement", detail))
    if (tests := result.association) is not None:
        made = int(tests["calibrated_p"].notna().sum())
        detail = "The note column of association.tsv says why any is missing or unstable."
        checks.insert(0, Check("neutral", "Corrected tests", f"{made:,} of {len(tests):,}", detail))
    table = Table("Error of the combined estimate", _errors(result, rows), file="reliability")
    return Overview("Reliability of ancestry estimates", f"Reliability is {figures}", details, checks, table)


def sections(result: Reliability) -> list[Section]:
    errors: list[Picture | Table] = [
        Picture(partial(plots.reliability, result), style.HALF, "repeated_weighted is the first choice of method."),
        Picture(partial(plots.subsets, result), style.HALF, "A subset far below the rest is small, or is at fault."),
        Table("Every method", _errors(result, plots.own_errors(result)), file="reliability", most=80, folded=True),
        Table("Combined estimate of each person", result.combined, file="combined", most=500, folded=True),
    ]
    comparison: list[Table] = []
    if (table := result.tables.get("posterior_comparison")) is not None:
        table = table[table["method"] == "repeated_weighted"].drop(columns=["method", "fit_population"])
        table = table.rename(columns=lambda name: name.replace("_", " ").capitalize())
        comparison = [
            Table("Error beside the fit's posterior", table, "Calibrated and posterior variance should agree.")
        ]
    return [Section("Error", errors), Section("Posterior", comparison), Section("Association", _association(result))]


def _association(result: Reliability) -> list[Picture | Table]:
    if (tests := result.association) is None:
        return []
    kinds = ["uncorrected", "calibrated", *(["latent"] if tests["latent_beta"].notna().any() else [])]
    columns = ["outcome", "snp", "allele", *(f"{kind}_{what}" for kind in kinds for what in ("beta", "p")), "note"]
    top = tests.iloc[tests[["uncorrected_p", "calibrated_p"]].min(axis=1).fillna(2).argsort(kind="stable")][columns]
    top = top.rename(columns=lambda name: "SNP" if name == "snp" else name.replace("_", " ").capitalize())
    caption = "Below the line, the evidence is weaker once the error in ancestry is allowed for."
    pictures = [
        Picture(partial(plots.corrected_tests, result, outcome=outcome), style.HALF, caption)
        for outcome in tests["outcome"].unique()[:_MOST_OUTCOMES]
    ]
    return [Table("Strongest tests", top, "No p is adjusted for the number of tests.", "association", 10), *pictures]


def methods(result: Reliability) -> str:
    settings, subsets = result.run["settings"], result.tables["subsets"]
    text = (
        f"The error of ancestry proportions ({', '.join(result.populations)}) was estimated by comparing "
        f"{len(subsets)} subsets of markers in {result.run['complete_people']:,} people (Divers et al. 2011), by "
        "repeated measurement, Cronbach's alpha, Armor's theta and the reliability matrix."
    )
    if settings["bootstrap"]:
        text += f" Intervals are from {settings['bootstrap']:,} bootstrap resamples of people."
    if (tests := result.association) is not None:
        text += (
            f" SNPs were tested with {settings['coding']} coding, adjusted for ancestry"
            f"{' and the product of parental ancestries' * settings['parental_product']} estimated without the SNP's "
            "own subset, and corrected for its error by regression calibration."
        )
        if latent := int(tests["latent_beta"].notna().sum()):
            text += f" A model with latent ancestry was also sampled for {count(latent, 'test')}."
    return text
