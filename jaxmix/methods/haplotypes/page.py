"""The page of a haplotype analysis."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.methods.haplotypes import plots
from jaxmix.methods.haplotypes.result import HaplotypeFit
from jaxmix.report import content, style
from jaxmix.report.content import Check, Overview, Page, Picture, Section, Table, count, interval
from jaxmix.report.parts import convergence_check, dropped_check, parameter_table
from jaxmix.report.traces import draw_trace

_SHOWN, _LONG_HAPLOTYPE = 20, 16


def page(result: HaplotypeFit) -> Page:
    return Page(overview(result), sections(result), methods(result))


def overview(result: HaplotypeFit) -> Overview:
    run, best = result.run, result.association.iloc[result.run["best_window"] - 1]
    probability = best["p_association_corrected"]
    shown = "over 0.999" if probability > 0.999 else f"{probability:.3f}"
    finding = f"The probability of association with {content.quoted(run['outcome'])} is {shown}"
    length = f"{count(run['settings']['chains'], 'chain')} of {run['sampling']['sweeps']:,} sweeps."
    culled = f"The mean probability of a person's phases that were left out; at most {run['culled']['most']:.2g}."
    checks = [
        convergence_check(run["sampling"]["converged"], result.summary, length),
        Check("neutral", "Phase culled", content.number(run["culled"]["mean"]), culled),
        dropped_check(result.run),
    ]
    table = result.haplotypes
    columns = {
        "Haplotype": table["haplotype"],
        "Frequency": table["frequency"],
        "In cases": table["frequency_cases"],
        "In controls": table["frequency_controls"],
        "Log relative risk": table["log_rr"],
        "95% interval": list(map(interval, table["log_rr_q2.5"], table["log_rr_q97.5"])),
    }
    common = Table("Commonest haplotypes", pd.DataFrame(columns), "Risks are against the first.", "haplotypes", 8)
    return Overview("Haplotype association", finding, result.headline().splitlines()[:-1], checks, common)


def sections(result: HaplotypeFit) -> list[Section]:
    width = style.WIDE[0] if len(result.tables["snps"]) > _LONG_HAPLOTYPE else style.HALF[0]
    height = plots.height_for(max(len(result.tables["haplotype_leaves"]), min(len(result.haplotypes), _SHOWN)))
    tree = "Haplotypes that join near zero are seldom given different risks. A larger dot is a commoner haplotype."
    risks = [
        Picture(partial(plots.haplotype_risks, result, most=_SHOWN), (width, height), "Means and 95% intervals."),
        Picture(partial(plots.dendrogram, result), (width, height), tree),
    ]
    cases = "Cases by how many of their two haplotypes lie in different clusters; cases.nwk names them all."
    size = style.HALF[0], plots.height_for(n if (n := len(result.tables["case_leaves"])) <= plots.NAMED_LEAVES else 0)
    clusters: list[Picture | Table] = [
        Picture(partial(plots.clusters, result), size, "One cluster is no association."),
        Picture(partial(plots.dendrogram, result, "cases"), size, cases),
        Table("SNPs, in the order of a haplotype's letters", result.tables["snps"], most=100, folded=True),
        Table("People", result.tables["people"], file="people", most=500, folded=True),
    ]
    caption = "The rest of this page describes the best window."
    windows = [Picture(partial(plots.windows, result), style.WIDE, caption)] if len(result.association) > 1 else []
    traces = [
        Picture(partial(draw_trace, result.arrays["posterior"], result.summary, name), style.SMALL, "", True)
        for name in ("n_clusters", "mu", "sigma_b")
    ]
    return [
        Section("Windows", windows),
        Section("Risks", risks),
        Section("Clusters", clusters),
        Section("Parameters", [parameter_table(result.summary)._replace(most=15), *traces]),
    ]


def methods(result: HaplotypeFit) -> str:
    run, settings = result.run, result.run["settings"]
    phase = {"estimated": "estimated by expectation-maximisation", "known": "known", "given": "given as probabilities"}
    text = (
        f"Haplotypes of {count(len(result.tables['snps']), 'SNP')} were tested for association with {run['outcome']} "
        f"in {len(result.tables['people']):,} people by the Bayesian partition model of Morris (2005), with at most "
        f"{settings['max_clusters']} clusters. Phase was {phase[settings['phase']]}, and any uncertainty in it was "
        f"summed over. The posterior was sampled by reversible-jump MCMC in {count(settings['chains'], 'chain')}, "
        f"each at {count(settings['temperatures'], 'temperature')}, for {run['sampling']['sweeps']:,} sweeps."
    )
    if run["covariates"]:
        text += f" The model was adjusted for {', '.join(run['covariates'])}."
    if len(result.association) > 1:
        text += f" The evidence was corrected for the choice among {len(result.association)} sliding windows."
    if settings["permutations"]:
        text += f" The p-value is from {settings['permutations']:,} permutations of the outcome."
    return text
