"""The top of a fit's page: the finding, and whether to trust it."""

from __future__ import annotations

import pandas as pd

from jaxmix.mapping.scans import MAIN_TESTS, TEST_NAMES, UNNAMED_OUTCOME, FittedScan, ranked_peaks
from jaxmix.mapping.stored_study import people_in_words
from jaxmix.report.content import (
    Check,
    Overview,
    Status,
    Table,
    count,
    interval,
    number,
    quoted,
    where_significant,
)
from jaxmix.report.parts import (
    converged_or_not,
    convergence_check,
    dropped_check,
    position_intervals,
)
from jaxmix.results.base import Result

_TITLE = "Admixture mapping"
_FEWEST_REGIONS = 5  # in the table, significant or not
_LITTLE_INFORMATION = 0.3
_LITTLE_INFLATION = 1.1
_SHORT_TEST_NAMES = {"affected_only": "affected-only", "ancestry_association": "association"}


def overview(fit: Result) -> Overview:
    scans = FittedScan.every(fit, MAIN_TESTS)
    checks = [_convergence(fit)]
    if scans:
        checks.append(_inflation(FittedScan.every(fit, (*MAIN_TESTS, "controls_only"))))
        checks.append(_information([*FittedScan.by_strength(fit), *scans][0]))
    checks.append(dropped_check(fit.run))
    if all(scan.peaks.empty for scan in scans):
        return Overview(
            _TITLE, _finding_without_tests(fit, has_scans=bool(scans)), [_study(fit)], checks
        )

    peaks = ranked_peaks(fit)
    n_significant = int(peaks["significant"].sum())
    top = peaks.iloc[0]
    trait = "the disease" if top["outcome"] == UNNAMED_OUTCOME else quoted(top["outcome"])
    place = f"{top['population']} ancestry near {top['locus']} on chromosome {top['chrom']}"
    evidence = f"{TEST_NAMES[top['test']]} z = {top['z']:.2f}, genome-wide p = {number(top['p_adjusted'])}."
    if n_significant:
        is_sure = fit.run["converged"] and not fit.warnings
        finding = f"{place} {'is' if is_sure else 'may be'} associated with {trait}"
        evidence += f" {_estimates(peaks.head(1))}"
    else:
        finding = "No locus reaches genome-wide significance"
        evidence = f"The strongest signal is of {place}, for {trait}. {evidence}"
    regions = _regions(fit, peaks.head(max(n_significant, _FEWEST_REGIONS)), n_significant)
    return Overview(_TITLE, finding, [evidence, _study(fit)], checks, regions)


def _estimates(one_peak: pd.DataFrame) -> str:
    peak = one_peak.iloc[0]
    words = (
        f"{peak['scale'].capitalize()} {number(peak['effect'])} (95% interval "
        f"{interval(peak['effect_low'], peak['effect_high'])}) for two copies against none."
    )
    unit, [(start, end)] = position_intervals(one_peak)
    if end > start:
        words += f" The locus lies from {start:.1f} to {end:.1f} {unit} with 95% probability."
    return words


def _finding_without_tests(fit: Result, has_scans: bool) -> str:
    if has_scans:
        return "The markers say too little of ancestry for any test"
    people = count(fit.run["size"]["people"], "person", "people")
    if len(fit.run["populations"]) > 1:
        return f"Admixture of {people}"
    return f"A fit of {people} as one population"


def _study(fit: Result) -> str:
    size = fit.run["size"]
    people = people_in_words(fit)
    text = f"{people} at {count(size['loci'], 'locus', 'loci')}."
    if "dense" in fit.run:
        text = f"{people} at {fit.run['dense']['snps_used']:,} SNPs in {count(size['loci'], 'window')}."
    populations = fit.run["populations"]
    if len(populations) == 1:
        return text
    shares = ", ".join(f"{name} {fit.tables['admixture'][name].mean():.1%}" for name in populations)
    tau = fit.tables["summary"].set_index("parameter").loc["tau"]
    generations = interval(tau["q2.5"], tau["q97.5"], "{:.1f}".format)
    return (
        f"{text} Mean admixture {shares}, dating from about {tau['mean']:.1f} generations ago "
        f"(tau; 95% interval {generations})."
    )


def _regions(fit: Result, peaks: pd.DataFrame, n_significant: int) -> Table:
    """The top regions, without the columns that would say nothing."""
    columns = {
        "Locus": peaks["locus"],
        "Ancestry": peaks["population"],
        "Genome-wide p": peaks["p_adjusted"],
        "z": peaks["z"].map("{:.2f}".format),
        "p": peaks["p"],
        "Test": peaks["test"].map(_SHORT_TEST_NAMES),
    }
    if len({scan.outcome for scan in FittedScan.every(fit)}) > 1:
        columns["Outcome"] = peaks["outcome"]
    unit, ends = position_intervals(peaks)
    places = _megabases(fit, peaks) if unit == "Mb" else peaks["cm"]
    columns |= {"Chr": peaks["chrom"], unit: places.map("{:.1f}".format)}
    if not n_significant:
        note = "None is significant genome-wide, so no effect or interval is given."
        return Table("Top regions", pd.DataFrame(columns), note, file="peaks")

    estimates = {}
    if (ends[:, 1] > ends[:, 0]).any():
        estimates[f"95% interval ({unit})"] = [
            interval(start, end, "{:.1f}".format) if end > start else "NA" for start, end in ends
        ]
    estimates["Effect"] = list(map(number, peaks["effect"]))
    estimates["95% interval"] = list(map(interval, peaks["effect_low"], peaks["effect_high"]))
    for title, texts in estimates.items():
        columns[title] = where_significant(texts, peaks["significant"])

    which = "The first is" if n_significant == 1 else f"The first {n_significant} are"
    found = peaks.head(n_significant)
    scales = dict.fromkeys(
        f"{row.scale} ({_SHORT_TEST_NAMES[row.test]})" for row in found.itertuples()
    )
    note = (
        f"{which} significant genome-wide. The effect is of two copies against none: {', '.join(scales)}. "
        "Intervals suppose that the region has one locus, and an effect that was picked as the largest "
        "is overstated."
    )
    return Table("Top regions", pd.DataFrame(columns), note, file="peaks", stressed=n_significant)


def _megabases(fit: Result, peaks: pd.DataFrame) -> pd.Series:
    """Of their top loci. Every scan has the same positions, which may lie between the markers."""
    positions = fit.tables[peaks["test"].iloc[0]].drop_duplicates("locus").set_index("locus")
    return peaks["locus"].map(positions["bp"]).astype(float) / 1e6


def _convergence(fit: Result) -> Check:
    converged = fit.run["converged"]
    if fit.run["approximate"]:
        detail = (
            "The fast engine is a Laplace approximation; confirm a finding with the default engine."
        )
        if converged:
            return Check("doubt", "Engine", "Approximate", f"Converged. {detail}")
        return converged_or_not(False, detail)
    length = fit.run["length"]
    chains = f"{count(length['chains'], 'chain')} of {length['draws']:,} draws."
    return convergence_check(converged, fit.tables["summary"], chains)


def _inflation(scans: list[FittedScan]) -> Check:
    """Of the scan whose inflation is least likely by chance."""
    measured = [scan for scan in scans if scan.inflation]
    if not measured:
        return Check("neutral", "Inflation", "Unknown", "There are too few tests to tell.")
    worst = min(measured, key=lambda scan: scan.inflation["p"])
    inflation = worst.inflation
    status: Status = "neutral"
    if inflation["low"] > 1:
        status = "doubt"
    elif inflation["factor"] < _LITTLE_INFLATION:
        status = "good"
    among = f", the worst of {len(measured)}" if len(measured) > 1 else ""
    detail = f"95% interval {inflation['low']:.2f} to {inflation['high']:.2f}; 1 is none. {worst.title}{among}."
    return Check(status, "Inflation", f"{inflation['factor']:.2f}", detail)


def _information(scan: FittedScan) -> Check:
    rows = pd.concat(scan.by_population().values())
    fractions = rows["info_fraction"].clip(0, 1).fillna(0)
    detail = f"The mean share that the markers extract; the least is {fractions.min():.0%}."
    n_untested = int(rows["z"].isna().sum())
    if n_untested:
        detail += f" {n_untested:,} of {len(rows):,} tests have too little for a z."
    status: Status = "doubt" if fractions.mean() < _LITTLE_INFORMATION else "neutral"
    return Check(status, "Information", f"{fractions.mean():.0%}", detail)
