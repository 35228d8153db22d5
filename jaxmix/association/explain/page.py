"""The page of an explained peak."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.association.explain import plots
from jaxmix.association.explain.summary import (
    credible_set,
    details,
    effect_in_words,
    finding,
    has_evidence,
    is_binary,
    is_explained,
    lead_of,
    probability_in_words,
    summary_of,
)
from jaxmix.report.content import (
    Check,
    Command,
    Overview,
    Page,
    Part,
    Picture,
    Section,
    Table,
    count,
)
from jaxmix.report.parts import dropped_check
from jaxmix.results.base import Result

_ROWS = 25
_CLOSE_UP_BP = 250_000  # on each side of the lead


def page(explanation: Result) -> Page:
    likeliest = explanation.tables["variants"].nlargest(_ROWS, "log10_bayes_factor")
    in_set = credible_set(explanation)
    table = _variant_table(explanation, in_set, "The 95% credible set")
    if not len(in_set):
        table = _variant_table(explanation, likeliest.head(5), "The likeliest typed variants")
    overview = Overview(
        title="Explaining a peak",
        finding=finding(explanation),
        details=details(explanation),
        checks=[
            _untyped_check(explanation),
            _phase_check(explanation),
            dropped_check(explanation.run),
        ],
        table=table,
    )
    sections = [
        Section("Region", _pictures(explanation)),
        Section("Effects by ancestry", [_ancestry_table(explanation, likeliest)]),
        Section("Next steps", _next_steps(explanation)),
    ]
    return Page(overview, sections, _methods(explanation))


def _untyped_check(explanation: Result) -> Check:
    summary = summary_of(explanation)
    value = probability_in_words(summary["untyped_probability"]).capitalize()
    if not has_evidence(explanation):
        detail = "Nothing here is clearly associated, so this is little more than its prior."
        return Check("doubt", "Untyped cause", value, detail)
    if summary["untyped_in_credible_set"]:
        return Check(
            "neutral", "Untyped cause", value, "Its probability. It is in the credible set."
        )
    detail = "Its probability. A close proxy of an untyped cause would look like the cause."
    return Check("good", "Untyped cause", value, detail)


def _phase_check(explanation: Result) -> Check:
    if explanation.run["phased"]:
        return Check("neutral", "Phase", "Used", "It gives the ancestry of each allele.")
    return Check("neutral", "Phase", "Not used", "The ancestry of each allele is an expectation.")


def _variant_table(explanation: Result, variants: pd.DataFrame, title: str) -> Table:
    scale = "Odds ratio" if is_binary(explanation) else "Difference"
    in_words = partial(effect_in_words, explanation)
    columns = {
        "Variant": variants["variant"],
        "Position": variants["bp"],
        "Allele": variants["alt"],
        "Frequency": variants["frequency"],
        f"{scale} (95%)": list(map(in_words, variants["effect"], variants["se"])),
        "p": variants["p"],
        "Ancestry z given it": variants["ancestry_z_given"],
        "Probability": variants["probability"],
    }
    return Table(title, pd.DataFrame(columns), file="variants", most=10)


def _ancestry_table(explanation: Result, variants: pd.DataFrame) -> Table:
    in_words = partial(effect_in_words, explanation)
    columns = {"Variant": variants["variant"]}
    for name in explanation.run["populations"]:
        columns[f"Frequency, {name}"] = variants[f"frequency_{name}"].round(4)
        columns[f"Effect, {name}"] = list(
            map(in_words, variants[f"effect_{name}"], variants[f"se_{name}"])
        )
    columns["p for a difference"] = variants["p_heterogeneity"]
    note = (
        f"Each is {'an odds ratio' if is_binary(explanation) else 'a difference'} for one copy, with "
        "its 95% interval. A cause usually has one effect in all ancestries, and a proxy often not."
    )
    return Table("The likeliest variants", pd.DataFrame(columns), note, file="variants", most=_ROWS)


def _pictures(explanation: Result) -> list[Part]:
    caption = (
        "Each point is a variant, shaded by its r² with the lead, which is named. The lines are the "
        "test of ancestry, without the lead in the model and with it."
    )
    if "genes" in explanation.tables:
        caption += " Genes with no room for a name are grey."
    pictures: list[Part] = [Picture(partial(plots.region, explanation), plots.SIZE, caption)]
    lead_bp = lead_of(explanation)["bp"]
    is_near = (explanation.tables["variants"]["bp"] - lead_bp).abs() <= _CLOSE_UP_BP
    if is_explained(explanation) and 1 < is_near.sum() < len(is_near):
        mb = ((lead_bp - _CLOSE_UP_BP) / 1e6, (lead_bp + _CLOSE_UP_BP) / 1e6)
        close_up = partial(plots.region, explanation, mb=mb)
        pictures.append(Picture(close_up, plots.SIZE, "The 500 kb around the lead."))
    return pictures


def _next_steps(explanation: Result) -> list[Part]:
    lead = summary_of(explanation)["lead"]
    parts: list[Part] = [
        f"To look for a second signal, run jaxmix scan with --condition {lead} and these "
        "--genotypes, and explain any peak that is left."
    ]
    command = explanation.run["haplotypes_command"]
    if command is None:
        return parts
    words = (
        "A haplotype can tag a cause that no one variant does. This tests those of the stretch that "
        "holds the most probability. It takes a binary outcome and unrelated people. Replace any "
        "word in capitals, and add any variant that the scan was conditioned on to the covariates."
    )
    if " --fit " not in command:
        words += " Add all but one of the shares in the scan's admixture.tsv to the covariates."
    return [*parts, words, Command(command)]


def _methods(explanation: Result) -> str:
    run = explanation.run
    adjusted = "overall admixture"
    if run["covariates"]:
        adjusted += f" and {count(len(run['covariates']), 'covariate')}"
    if run["random_effects"]:
        adjusted += f", with random effects of {' and '.join(run['random_effects'])}"
    alleles = "from the phase" if run["phased"] else "in expectation"
    few_cases = " with a saddlepoint approximation" if is_binary(explanation) else ""
    return (
        f"Each of {count(run['size']['variants'], 'variant')} was given a score test{few_cases}, "
        f"adjusted for {adjusted}. Effects by ancestry came from the model of Atkinson et al. "
        f"(2021), with the ancestry of each allele taken {alleles}. Probabilities suppose one "
        "cause, and came from approximate Bayes factors. An untyped cause had a prior probability "
        "of 0.2, and was represented by local ancestry, alone or beside a typed variant."
    )
