"""The page of a scan: an overview of all the outcomes, and plots of those with a finding."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.association import plots
from jaxmix.association.summary import (
    LEVEL,
    findings_in_words,
    peak_in_words,
    ranked_peaks,
    significant,
    size_in_words,
)
from jaxmix.report import style
from jaxmix.report.content import (
    Check,
    Overview,
    Page,
    Part,
    Picture,
    Section,
    Status,
    Table,
    count,
    interval,
    quoted,
)
from jaxmix.report.parts import dropped_check, position_intervals
from jaxmix.report.signals import draw_close_up, draw_manhattan
from jaxmix.results.base import Result

# Outcomes that get plots. One in twenty has a peak by chance, so beyond the first few an outcome
# must also pass the correction across outcomes.
_ALWAYS_PLOTTED = 3
_MOST_PLOTTED = 25
_MOST_CLOSE_UPS = 5  # of one outcome
_MOST_ROWS = 2000  # of a folded table
_FEWEST_TO_COMPARE = 5  # outcomes
_MOST_USUAL_INFLATION = 1.15


def page(scan: Result) -> Page:
    peaks = ranked_peaks(scan)
    found = significant(peaks)
    overview = Overview(
        title="Scan of local ancestry",
        finding=finding(scan, found),
        details=[size_in_words(scan), findings_in_words(scan)],
        checks=_checks(scan),
        table=peak_table(peaks),
    )
    sections = [
        Section("Outcomes", _all_outcomes(scan)),
        Section("Findings", _findings(scan, peaks)),
        Section("Ancestry", _ancestry(scan)),
    ]
    return Page(overview, sections, _methods(scan))


def finding(scan: Result, found: pd.DataFrame) -> str:
    if not len(found):
        return "No outcome has a genome-wide significant peak"
    top = found.iloc[0]
    if top["p_all_outcomes"] > LEVEL:
        return f"No peak is significant over all {len(scan.tables['outcomes']):,} outcomes"
    return (
        f"{top['population']} ancestry near {top['locus']} on chromosome {top['chrom']} goes with "
        f"{quoted(top['outcome'])}"
    )


def _checks(scan: Result) -> list[Check]:
    outcomes = scan.tables["outcomes"]
    checks = [_relatives_check(scan)]
    if len(outcomes):
        checks += [
            _convergence_check(outcomes["converged"]),
            _inflation_check(outcomes["inflation"]),
        ]
    n_skipped = len(scan.tables["skipped"])
    if n_skipped:
        checks.append(
            Check("neutral", "Skipped", count(n_skipped, "outcome"), "They are listed below.")
        )
    return [*checks, dropped_check(scan.run)]


def _convergence_check(converged: pd.Series) -> Check:
    n_failed = int((converged == 0).sum())
    if not n_failed:
        return Check(
            "good", "Null models", "Converged", "Each outcome is first fitted with no locus."
        )
    detail = "outcomes.tsv says which. The tests of any others stand."
    status: Status = "bad" if n_failed == len(converged) else "doubt"
    return Check(status, "Null models", f"{n_failed:,} not converged", detail)


def _relatives_check(scan: Result) -> Check:
    n_pairs = scan.run["related_pairs"]
    if n_pairs is None:
        return Check(
            "neutral",
            "Relatives",
            "Not modelled",
            "No kinship was given. Relatives inflate the tests.",
        )
    return Check("good", "Relatives", count(n_pairs, "pair"), "The model allows for their kinship.")


def _inflation_check(factors: pd.Series) -> Check:
    """One outcome's factor is noisy, and has a warning of its own if it is beyond chance."""
    median = factors.median()
    if len(factors) < _FEWEST_TO_COMPARE:
        return Check("neutral", "Inflation", f"{median:.2f}", "The median z² over its null value.")
    detail = (
        f"The median over the outcomes, which run from {factors.min():.2f} to {factors.max():.2f}."
    )
    return Check(
        "good" if median <= _MOST_USUAL_INFLATION else "doubt", "Inflation", f"{median:.2f}", detail
    )


def peak_table(peaks: pd.DataFrame) -> Table:
    """Of ``peaks`` in order of strength, the significant ones; or else all, with no estimates."""
    found = significant(peaks)
    shown = found if len(found) else peaks
    columns = {
        "Outcome": shown["outcome"],
        "Ancestry": shown["population"],
        "Locus": shown["locus"].where(shown["flagged"] == 0, shown["locus"] + " (flagged)"),
        "Genome-wide p": shown["p_adjusted"],
        "Over all outcomes": shown["p_all_outcomes"],
        "p": shown["p"],
        "Chr": shown["chrom"],
    }
    if not len(found):
        rows = pd.DataFrame(columns)
        return Table("The strongest peaks, none significant", rows, file="peaks", most=10)

    unit, ends = position_intervals(found)
    columns |= {
        f"{unit}, 95%": [interval(start, end, "{:.1f}".format) for start, end in ends],
        "Scale": found["scale"],
        "Effect": found["effect"],
        "95% interval": list(map(interval, found["effect_low"], found["effect_high"])),
    }
    note = (
        "The shaded rows are significant over all the outcomes too. The effect is of two copies "
        "against none. At a peak it tends to be overestimated."
    )
    n_overall = int((found["p_all_outcomes"] <= LEVEL).sum())
    return Table(
        "Significant peaks", pd.DataFrame(columns), note, file="peaks", most=10, stressed=n_overall
    )


def outcome_pictures(scan: Result, outcome: str, caption: str) -> list[Part]:
    """The Manhattan plot, which gets the ``caption``; close-ups of its peaks; and the QQ plot."""
    signals = plots.outcome_signals(scan, outcome)
    pictures = [(partial(draw_manhattan, signals), style.WIDE, caption)]
    for locus in signals.peaks.query("significant")["locus"].head(_MOST_CLOSE_UPS):
        caption = f"The peak at {locus}, with the 95% interval for its position."
        pictures.append((partial(draw_close_up, signals, locus), style.HALF, caption))
    caption = "With no effect, a point is in the band about 95% of the time. A peak lifts its neighbours too."
    pictures.append((partial(plots.outcome_qq, scan, outcome), style.HALF, caption))
    return [Picture(*picture, fixed_margins=True) for picture in pictures]


def _all_outcomes(scan: Result) -> list[Part]:
    outcomes = scan.tables["outcomes"].sort_values("top_p_adjusted", kind="stable")
    parts: list[Part] = []
    if len(outcomes) > 1:
        caption = "Each outcome's significant peaks, or else its strongest, in the colour of the ancestry."
        parts.append(
            Picture(partial(plots.outcome_peaks, scan), style.WIDE, caption, fixed_margins=True)
        )
    if len(outcomes) >= _FEWEST_TO_COMPARE:
        parts += [
            Picture(
                partial(plots.draw_top_quantiles, scan),
                style.HALF,
                "With no true locus they keep to the line.",
            ),
            Picture(
                partial(plots.draw_inflation, scan), style.HALF, "They should scatter about 1."
            ),
        ]
    titles = {
        "outcome": "Outcome",
        "n": "People",
        "cases": "Cases",
        "controls": "Controls",
        "inflation": "Inflation",
        "threshold_p": "Threshold",
        "top_locus": "Top locus",
        "top_p": "p",
        "top_p_adjusted": "Genome-wide p",
        "top_fdr": "False discovery rate",
    }
    cases = outcomes["cases"].astype("Int64")
    rows = outcomes.assign(cases=cases, controls=outcomes["n"] - cases)
    rows = rows[list(titles)].rename(columns=titles)
    parts.append(
        Table("Every outcome", rows, file="outcomes", most=_MOST_ROWS, folded=len(rows) > 25)
    )
    listed = {"skipped": "Skipped outcomes", "cautions": "Warnings about single outcomes"}
    if scan.run["random_effects"]:
        listed["variance_components"] = "Variance components"
    for name, title in listed.items():
        if len(scan.tables[name]):
            rows = scan.tables[name].rename(columns=str.capitalize)
            parts.append(Table(title, rows, file=name, most=_MOST_ROWS, folded=True))
    return parts


def _findings(scan: Result, peaks: pd.DataFrame) -> list[Part]:
    """With no finding, the strongest outcome is shown."""
    tops = peaks.drop_duplicates("outcome").merge(scan.tables["outcomes"][["outcome", "top_fdr"]])
    with_peak = significant(tops)
    is_plotted = (with_peak["top_fdr"] <= LEVEL) | (with_peak.index < _ALWAYS_PLOTTED)
    plotted = with_peak[is_plotted].head(_MOST_PLOTTED) if len(with_peak) else tops.head(1)
    parts: list[Part] = []
    for _, top in plotted.iterrows():
        parts += outcome_pictures(scan, top["outcome"], peak_in_words(top))
    if len(with_peak) > len(plotted):
        parts.append(
            f"{count(len(with_peak) - len(plotted), 'more outcome')} with a genome-wide peak are in "
            "peaks.tsv, and jaxmix.plot.manhattan draws any outcome."
        )
    return parts


def _ancestry(scan: Result) -> list[Part]:
    shares = scan.tables["admixture"].iloc[:, 1:].mean()
    parts: list[Part] = [
        f"Mean admixture: {', '.join(f'{name} {share:.3f}' for name, share in shares.items())}."
    ]
    regions = scan.tables["flagged_regions"]
    if not len(regions):
        return [*parts, "No region is flagged for a mean ancestry far from the genome's."]
    columns = {
        "Chr": regions["chrom"],
        "cM": list(map(interval, regions["cm_from"], regions["cm_to"])),
        "bp": list(map(interval, regions["bp_from"], regions["bp_to"])),
        "Ancestry": regions["population"],
        "Share there": regions["share"],
        "Usual share": regions["usual_share"],
    }
    note = "Everybody's mean ancestry departs from the genome's here, which is usually an artefact."
    return [*parts, Table("Flagged regions", pd.DataFrame(columns), note, file="flagged_regions")]


def _methods(scan: Result) -> str:
    run = scan.run
    adjusted = "overall admixture"
    if run["covariates"]:
        adjusted += f" and {count(len(run['covariates']), 'covariate')}"
    model = f"Each outcome was regressed on {adjusted}"
    if run["random_effects"]:
        model += (
            f", with random effects of {' and '.join(run['random_effects'])}, by REML or, if binary, "
            "by penalised quasi-likelihood"
        )
    few_cases = ""
    if scan.tables["outcomes"]["cases"].notna().any():
        few_cases = (
            " For binary outcomes, p-values come from a saddlepoint approximation, and odds ratios at "
            "the peaks from Firth's regression."
        )
    return (
        f"{model}. The copies of each ancestry were then given a score test at each of "
        f"{count(run['size']['loci'], 'locus', 'loci')}.{few_cases} Each outcome's genome-wide threshold "
        "came from null scans of the same local ancestry. The p-values over all outcomes are the "
        "genome-wide ones with Bonferroni's correction."
    )
