"""The page of a haplotype analysis."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.methods.haplotypes import plots
from jaxmix.methods.haplotypes.headline import finding_lines
from jaxmix.methods.haplotypes.lookup import best_window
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
    number,
    quoted,
)
from jaxmix.report.parts import convergence_check, dropped_check, parameter_table
from jaxmix.report.traces import draw_trace
from jaxmix.results.base import Result

_RISKS_SHOWN = 20
_LONG_HAPLOTYPE = 16  # SNPs; with more, the names need the whole width of the page
_HOW_PHASED = {
    "estimated": "estimated by expectation-maximisation",
    "known": "known",
    "given": "given as probabilities",
}


def page(result: Result) -> Page:
    sections = [
        Section("Windows", _windows(result)),
        Section("Risks", _risks(result)),
        Section("Clusters", _clusters(result)),
        Section("Parameters", _parameters(result)),
    ]
    return Page(_overview(result), sections, _methods(result))


def _overview(result: Result) -> Overview:
    probability = best_window(result)["p_association_corrected"]
    shown = "over 0.999" if probability > 0.999 else f"{probability:.3f}"
    finding = f"The probability of association with {quoted(result.run['outcome'])} is {shown}"
    return Overview(
        "Haplotype association", finding, finding_lines(result), _checks(result), _commonest(result)
    )


def _checks(result: Result) -> list[Check]:
    sampling = result.run["sampling"]
    culled = result.run["culled"]
    length = f"{count(result.run['settings']['chains'], 'chain')} of {sampling['sweeps']:,} sweeps."
    about_culled = f"The mean probability of a person's phases that were left out; at most {culled['most']:.2g}."
    return [
        convergence_check(sampling["converged"], result.tables["summary"], length),
        Check("neutral", "Phase culled", number(culled["mean"]), about_culled),
        dropped_check(result.run),
    ]


def _commonest(result: Result) -> Table:
    table = result.tables["haplotypes"]
    columns = {
        "Haplotype": table["haplotype"],
        "Frequency": table["frequency"],
        "In cases": table["frequency_cases"],
        "In controls": table["frequency_controls"],
        "Log relative risk": table["log_rr"],
        "95% interval": list(map(interval, table["log_rr_q2.5"], table["log_rr_q97.5"])),
    }
    note = "Risks are against the first."
    return Table("Commonest haplotypes", pd.DataFrame(columns), note, file="haplotypes", most=8)


def _windows(result: Result) -> list[Part]:
    if len(result.tables["association"]) == 1:
        return []
    return [
        Picture(
            partial(plots.windows, result),
            style.WIDE,
            "The rest of this page describes the best window.",
        )
    ]


def _risks(result: Result) -> list[Part]:
    tables = result.tables
    width, _ = style.WIDE if len(tables["snps"]) > _LONG_HAPLOTYPE else style.HALF
    n_risks = min(len(tables["haplotypes"]), _RISKS_SHOWN)
    size = (width, plots.height_for(max(len(tables["haplotype_leaves"]), n_risks)))
    about_tree = (
        "Haplotypes that join near zero are seldom given different risks. "
        "A larger dot is a commoner haplotype."
    )
    return [
        Picture(
            partial(plots.haplotype_risks, result, most=_RISKS_SHOWN),
            size,
            "Means and 95% intervals.",
        ),
        Picture(partial(plots.dendrogram, result), size, about_tree),
    ]


def _clusters(result: Result) -> list[Part]:
    tables = result.tables
    n_cases = len(tables["case_leaves"])
    n_named = n_cases if n_cases <= plots.NAMED_LEAVES else 0
    size = (style.HALF[0], plots.height_for(n_named))
    about_cases = "Cases by how many of their two haplotypes lie in different clusters; cases.nwk names them all."
    return [
        Picture(partial(plots.clusters, result), size, "One cluster is no association."),
        Picture(partial(plots.dendrogram, result, "cases"), size, about_cases),
        Table("SNPs, in the order of a haplotype's letters", tables["snps"], most=100, folded=True),
        Table("People", tables["people"], file="people", most=500, folded=True),
    ]


def _parameters(result: Result) -> list[Part]:
    summary = result.tables["summary"]
    traces = [
        Picture(
            partial(draw_trace, result.arrays["posterior"], summary, name),
            style.SMALL,
            "",
            fixed_margins=True,
        )
        for name in ("n_clusters", "mu", "sigma_b")
    ]
    return [parameter_table(summary)._replace(most=15), *traces]


def _methods(result: Result) -> str:
    run = result.run
    settings = run["settings"]
    n_windows = len(result.tables["association"])
    text = (
        f"Haplotypes of {count(len(result.tables['snps']), 'SNP')} were tested for association with "
        f"{run['outcome']} in {len(result.tables['people']):,} people by the Bayesian partition "
        f"model of Morris (2005), with at most {settings['max_clusters']} clusters. Phase was "
        f"{_HOW_PHASED[settings['phase']]}, and any uncertainty in it was summed over. The posterior "
        f"was sampled by reversible-jump MCMC in {count(settings['chains'], 'chain')}, each at "
        f"{count(settings['temperatures'], 'temperature')}, for {run['sampling']['sweeps']:,} sweeps."
    )
    if run["covariates"]:
        text += f" The model was adjusted for {', '.join(run['covariates'])}."
    if n_windows > 1:
        text += f" The evidence was corrected for the choice among {n_windows} sliding windows."
    if settings["permutations"]:
        text += f" The p-value is from {settings['permutations']:,} permutations of the outcome."
    return text
