"""The top of a fit's page: the finding, and whether to trust it."""

from __future__ import annotations

import pandas as pd

from jaxmix.mapping.plots import TESTS, FittedScan
from jaxmix.mapping.result import Fit
from jaxmix.report.content import (
    Check,
    Overview,
    Status,
    Table,
    converged_or_not,
    convergence_check,
    count,
    dropped_check,
    interval,
    number,
    quoted,
)

MAIN_TESTS = ("affected_only", "ancestry_association")
_FEWEST_REGIONS = 5
_LITTLE_INFORMATION, _LITTLE_INFLATION = 0.3, 1.1


def overview(fit: Fit) -> Overview:
    scans = FittedScan.every(fit, MAIN_TESTS)
    tested = [scan for scan in scans if len(scan.peaks)]
    checks = [
        _convergence(fit),
        *_inflation(FittedScan.every(fit, (*MAIN_TESTS, "controls_only"))),
        *_information(scans),
        dropped_check(fit),
    ]
    if not tested:
        people = count(fit.run["size"]["people"], "person", "people")
        finding = f"Admixture of {people}" if len(fit.populations) > 1 else f"A fit of {people} as one population"
        finding = "The markers say too little of ancestry for any test" if scans else finding
        return Overview("Admixture mapping", finding, [_study(fit)], checks)
    peaks = fit.peaks.sort_values(["p_adjusted", "p"], kind="stable")
    n_significant = sum(len(scan.significant) for scan in tested)
    top = peaks.iloc[0]
    trait = "the disease" if top["outcome"] == "affected" else quoted(top["outcome"])
    place = f"{top['population']} ancestry near {top['locus']} on chromosome {top['chrom']}"
    verb = "may be" if fit.warnings or not fit.converged else "is"
    finding = (
        f"{place} {verb} associated with {trait}" if n_significant else "No locus reaches genome-wide significance"
    )
    evidence = (
        f"{TESTS[top['test']]} z = {top['z']:.2f}, genome-wide p = {number(top['p_adjusted'])}. "
        f"{top['scale'].capitalize()} {number(top['effect'])} (95% interval "
        f"{interval(top['effect_low'], top['effect_high'])}) for two copies against none."
    )
    if not n_significant:
        evidence = f"The strongest signal is of {place}, for {trait}. {evidence}"
    elif top["cm_to"] > top["cm_from"]:
        evidence += f" The locus lies from {top['cm_from']:.1f} to {top['cm_to']:.1f} cM with 95% probability."
    regions = _regions(fit, peaks.head(max(n_significant, _FEWEST_REGIONS)), n_significant)
    return Overview("Admixture mapping", finding, [evidence, _study(fit)], checks, regions)


def _study(fit: Fit) -> str:
    size, means = fit.run["size"], fit.summary.set_index("parameter")["mean"]
    shares = ", ".join(f"{name} {fit.admixture[name].mean():.1%}" for name in fit.populations)
    tau = f"; tau {means['tau']:.1f} a Morgan" if "tau" in means else ""
    people, loci = count(size["people"], "person", "people"), count(size["loci"], "locus", "loci")
    return f"{people} at {loci}." + (f" Mean admixture {shares}{tau}." if len(fit.populations) > 1 else "")


def _regions(fit: Fit, peaks: pd.DataFrame, n_significant: int) -> Table:
    columns = {
        "Locus": peaks["locus"],
        "Chr": peaks["chrom"],
        "cM": peaks["cm"].map("{:.1f}".format),
        "95% interval (cM)": [
            interval(row.cm_from, row.cm_to, "{:.1f}".format) if row.cm_to > row.cm_from else "NA"
            for row in peaks.itertuples()
        ],
        "In Mb": [interval(row.bp_from, row.bp_to, lambda bp: f"{bp / 1e6:.2f}") for row in peaks.itertuples()],
        "Ancestry": peaks["population"],
        "Test": peaks["test"].map({"affected_only": "affected-only", "ancestry_association": "association"}),
        "Outcome": peaks["outcome"],
        "z": peaks["z"].map("{:.2f}".format),
        "p": peaks["p"],
        "Genome-wide p": peaks["p_adjusted"],
        "Effect": peaks["effect"],
        "95% interval": list(map(interval, peaks["effect_low"], peaks["effect_high"])),
    }
    if peaks["bp_from"].isna().all():
        del columns["In Mb"]
    if not (peaks["cm_to"] > peaks["cm_from"]).any():
        del columns["95% interval (cM)"]
    if len({scan.outcome for scan in FittedScan.every(fit)}) == 1:
        del columns["Outcome"]
    scales = dict.fromkeys(zip(peaks["scale"], columns["Test"], strict=True))
    significant = {0: "None is", 1: "The first is"}.get(n_significant, f"The first {n_significant} are")
    note = (
        f"{significant} significant genome-wide. The effect is of two copies against none: "
        f"{', '.join(f'{scale} ({test})' for scale, test in scales)}. Intervals suppose that the region has one "
        "locus, and an effect that was picked as the largest is overstated."
    )
    return Table("Top regions", pd.DataFrame(columns), note, "peaks")


def _convergence(fit: Fit) -> Check:
    length = fit.run["length"]
    if not fit.run["approximate"]:
        return convergence_check(
            fit.converged, fit.summary, f"{count(length['chains'], 'chain')} of {length['draws']:,} draws."
        )
    detail = "The fast engine is a Laplace approximation; confirm a finding with the default engine."
    return (
        Check("doubt", "Engine", "Approximate", f"Converged. {detail}")
        if fit.converged
        else converged_or_not(False, detail)
    )


def _inflation(scans: list[FittedScan]) -> list[Check]:
    """Of the scan whose inflation is least likely by chance."""
    known = [scan for scan in scans if scan.fact("inflation")]
    if not known:
        return [Check("neutral", "Inflation", "Unknown", "There are too few tests to tell.")] if scans else []
    worst = min(known, key=lambda scan: scan.fact("inflation")["p"])
    found, among = worst.fact("inflation"), f", the worst of {len(known)}" if len(known) > 1 else ""
    detail = f"95% interval {found['low']:.2f} to {found['high']:.2f}; 1 is none. {worst.title}{among}."
    status: Status = "doubt" if found["low"] > 1 else "good" if found["factor"] < _LITTLE_INFLATION else "neutral"
    return [Check(status, "Inflation", f"{found['factor']:.2f}", detail)]


def _information(scans: list[FittedScan]) -> list[Check]:
    if not scans:
        return []
    rows = pd.concat(scans[0].tracks(None).values())
    fractions = rows["info_fraction"].clip(0, 1).fillna(0)
    detail = f"The mean share that the markers extract; the least is {fractions.min():.0%}."
    if untested := int(rows["z"].isna().sum()):
        detail += f" {untested:,} of {len(rows):,} tests have too little for a z."
    status: Status = "doubt" if fractions.mean() < _LITTLE_INFORMATION else "neutral"
    return [Check(status, "Information", f"{fractions.mean():.0%}", detail)]
