"""The page of a fit."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from jaxmix.mapping import people_plots as people
from jaxmix.mapping import plots as scans
from jaxmix.mapping.page_methods import methods
from jaxmix.mapping.page_overview import MAIN_TESTS, overview
from jaxmix.mapping.plots import FittedScan
from jaxmix.mapping.predict.result import Prediction
from jaxmix.mapping.result import Fit
from jaxmix.report import style
from jaxmix.report import traces as draws
from jaxmix.report.content import Picture, Section, Table, interval, parameter_table

__all__ = ["methods", "overview", "sections"]

# A plot takes about a tenth of a second, so their number is bounded.
_MOST_SCANS, _MOST_QQ, _MOST_EXCLUSIONS, _MOST_TRACES, _MOST_PEOPLE = 8, 4, 3, 6, 500
_EXTRA_TESTS = {
    "allelic_association": "Alleles and the outcome",
    "haplotype_association": "Haplotypes and the outcome",
    "allelic_given_ancestry": "Alleles and the outcome, given locus ancestry",
    "admixture_association": "Overall admixture and the outcome",
    "misspecified_freqs": "Misspecified allele frequencies",
    "hardy_weinberg": "Hardy-Weinberg equilibrium",
    "residual_ld": "Residual LD between neighbours",
}
_plain = partial(Picture, fixed_margins=True)


def sections(fit: Fit) -> list[Section]:
    tested = [scan for scan in FittedScan.every(fit, MAIN_TESTS) if scan.rows["z"].notna().any()]
    tested.sort(key=lambda scan: not len(scan.significant))
    return [
        Section("Genome scan", _scans(fit, tested)),
        Section("Information and exclusion", _maps(fit, tested[0]) if tested else []),
        Section("Ancestry", _ancestry(fit) if len(fit.populations) > 1 else []),
        Section("Parameters", _parameters(fit)),
        Section("Checks", _checks(fit)),
    ]


def _scans(fit: Fit, tested: list[FittedScan]) -> list[Picture | Table | str]:
    parts: list[Picture | Table | str] = []
    meaning = {
        "affected_only": "Above zero, cases have more of this ancestry at the locus than their admixture predicts.",
        "ancestry_association": "Above zero, this ancestry at the locus raises the outcome, given overall admixture.",
    }
    mirror = " The other ancestry has the opposite sign." if len(fit.populations) == 2 else ""
    for scan in tested[:_MOST_SCANS]:
        draw = partial(scans.scan, fit, test=scan.test, outcome=scan.outcome)
        caption, rows, threshold = meaning[scan.test] + mirror, scan.rows, scan.fact("thresholds")
        if ((rows["z"].abs() > 1.01 * threshold["z"]) & (rows["p_adjusted"] > threshold["level"])).any():
            caption += " Some z beyond the threshold are not significant, as a rare ancestry's z has a heavy tail."
        parts.append(_plain(draw, style.WIDE, caption))
    if len(tested) > _MOST_SCANS:
        parts.append(f"jaxmix.plot.scan draws the other {len(tested) - _MOST_SCANS} scans.")
    if tested and len(peaks := tested[0].significant):
        scan, chrom = tested[0], peaks["chrom"].iloc[0]
        if scan.rows["chrom"].nunique() > 3 and scan.rows["cm"][scan.rows["chrom"] == chrom].nunique() > 2:
            draw = partial(scans.scan, fit, test=scan.test, outcome=scan.outcome, chrom=chrom)
            parts.append(_plain(draw, style.WIDE, "The top peak's chromosome, with the 95% interval for its position."))
    caption = "Neighbouring tests are correlated, so the points leave the line in runs even when nothing is there."
    for scan in tested[:_MOST_QQ]:
        parts.append(_plain(partial(scans.qq, fit, test=scan.test, outcome=scan.outcome), style.HALF, caption))
        caption = ""
    return [*parts, _thresholds(fit)] if tested else []


def _thresholds(fit: Fit) -> Table:
    rows = [
        {
            "Scan": scan.title,
            "Threshold for |z|": threshold["z"],
            "Threshold for p": threshold["p"],
            "Effective tests": threshold["effective_tests"],
            "Inflation": scan.fact("inflation").get("factor"),
            "95% interval": interval(scan.fact("inflation").get("low"), scan.fact("inflation").get("high")),
        }
        for scan in FittedScan.every(fit)
        if (threshold := scan.fact("thresholds"))
    ]
    note = (
        "Inflation is the median z squared over its value with no effect, once any significant top peak is taken out."
    )
    return Table("Thresholds and inflation", pd.DataFrame(rows), note)


def _maps(fit: Fit, scan: FittedScan) -> list[Picture]:
    which: dict[str, Any] = {"test": scan.test, "outcome": scan.outcome}
    size = style.WIDE[0], 2.4
    caption = f"{scan.title}: observed over complete information. More markers would help most where it is low."
    parts = [_plain(partial(scans.information, fit, **which), size, caption)]
    caption = (
        f"{scan.title}: an effect in the grey area is at least 100 times less likely than no effect. Lines join the "
        "tested positions, and between distant ones less is excluded; --grid-cm tests there too."
    )
    for name in list(scan.tracks(None))[:_MOST_EXCLUSIONS]:
        parts.append(_plain(partial(scans.exclusion, fit, population=name, **which), size, caption))
        caption = ""
    return parts


def admixture_parts(result: Fit | Prediction) -> tuple[Picture, Table]:
    named = len(result.admixture) <= people.NAMED_PEOPLE
    bars = Picture(partial(people.admixture, result), (style.WIDE[0], 2.6 + named), "Posterior means.", not named)
    return bars, Table("Admixture of each person", result.admixture, file="admixture", most=_MOST_PEOPLE, folded=True)


def _ancestry(fit: Fit) -> list[Picture | Table]:
    caption = "The person whose ancestries are most even. Between whole copies, ancestry is uncertain."
    bars, table = admixture_parts(fit)
    return [bars, _plain(partial(people.ancestry, fit), (style.WIDE[0], 2.0), caption), table]


def _parameters(fit: Fit) -> list[Picture | Table | str]:
    if not len(fit.summary):
        return []
    if fit.run["approximate"]:
        return [parameter_table(fit.summary), "The fast engine's draws are independent, so have no traces."]
    slowest = fit.summary.sort_values("ess_bulk", kind="stable", na_position="first")["parameter"][:_MOST_TRACES]
    traces = [_plain(partial(draws.trace, fit, name), style.SMALL, "") for name in slowest]
    text = "Traces of the parameters with the fewest effective draws, a colour for each chain. Chains should overlap."
    return [parameter_table(fit.summary), text, *traces]


def _checks(fit: Fit) -> list[Picture | Table | str]:
    parts: list[Picture | Table | str] = []
    if checks := draws.predictive_rows(fit):
        caption = (
            "Each discrepancy in data simulated from the model, less that in the real data: the median, and the "
            "central 50% and 95% of draws. A bar to the left of zero, and so a small p, means that the model misfits."
        )
        size = style.WIDE[0], 1.1 + 0.26 * len(checks)
        parts.append(Picture(partial(draws.predictive_checks, fit), size, caption))
    else:
        parts.append("No posterior predictive check was run. Fit with --tests all to add those that the study allows.")
    rows = [_extra_test(name, title, fit.tables[name]) for name, title in _EXTRA_TESTS.items() if name in fit.tables]
    if rows:
        note = "Bonferroni's p allows for the rows of that file alone, as if they were independent."
        parts.append(Table("Other tests", pd.DataFrame(rows), note))
    return parts


def _extra_test(name: str, title: str, table: pd.DataFrame) -> dict[str, object]:
    made = table.dropna(subset="p")
    row: dict[str, object] = {"Test": title, "File": f"{name}.tsv", "Tests": len(made)}
    if len(made):
        top = made.loc[made["p"].idxmin()]
        labels = {"marker" if "marker" in top else "locus": "", "allele": "allele ", "next_locus": "with "}
        labels |= {"haplotype": "haplotype ", "population": "", "outcome": ""}
        row["Strongest"] = ", ".join(f"{word}{top[key]}" for key, word in labels.items() if pd.notna(top.get(key)))
        row |= {"p": top["p"], "Bonferroni p": min(top["p"] * len(made), 1.0)}
    return row
