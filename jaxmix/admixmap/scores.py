"""The tests and checks, under ADMIXMAP's names and on its scales."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.admixmap import known, text
from jaxmix.admixmap.options import Options
from jaxmix.data import Study
from jaxmix.mapping.result import Fit

RISK_RATIOS = (0.5, 2.0)

_SCORE_COLUMNS = ["Score", "CompleteInfo", "ObservedInfo", "PercentInfo"]
_Z_COLUMNS = ["StdNormal", "PValue"]


class ByDraw(NamedTuple):
    """What each kept draw gives at each locus. The first two are [draws, loci, populations]."""

    cases: np.ndarray  # the affected-only score
    regression: np.ndarray  # the first outcome's ancestry association score
    log_ratios: np.ndarray  # [draws, loci, populations, ``RISK_RATIOS``]: the cases' log likelihood ratios


def cases(study: Study) -> np.ndarray:
    """Those of the first binary outcome, or everyone if all are affected."""
    first = next((outcome.values == 1 for outcome in study.traits.outcomes if outcome.binary), None)
    return np.full(len(study.ids), study.traits.all_affected) if first is None else first


def _first_outcome(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.outcome == table.outcome.iloc[0]].reset_index(drop=True)


def _scores(table: pd.DataFrame, scale: float = 1) -> list[list[str]]:
    """``scale`` is the unit of ADMIXMAP's tested variable in ours."""
    values = scale * table.score, scale**2 * table.complete_info, scale**2 * table.observed_info
    percent = 100 * table.info_fraction.where(table.info_fraction >= 0)
    return [*(text.numbers(x, ".3f") for x in values), text.numbers(percent, ".2f")]


def _z(table: pd.DataFrame) -> list[list[str]]:
    return [text.numbers(table.z, ".3f"), text.numbers(table.p)]


def _on_last_row(table: pd.DataFrame, unit: str, column: str) -> list[str]:
    return text.numbers(table[column].mask(table.duplicated(unit, keep="last")))


def _with_p_values(
    option: str, final: text.Lines, header: list[str], p: pd.Series, *labels: Sequence[str]
) -> text.Files:
    """ADMIXMAP reports p-values as it runs, and its R script needs that file. Here it has the last report alone."""
    name = known.TESTS[option].old_file
    records = zip(*labels, text.numbers(0 - np.log10(np.maximum(p, 1e-300))), strict=True)
    return {name.replace("PValues", "Final"): final, name: text.r_array(records, (len(header), len(p), 1), header)}


def _ancestry_files(option: str, fit: Fit, by_draw: ByDraw) -> text.Files:
    in_cases, k = option == "affectedsonlytest", len(fit.populations)
    table = _first_outcome(fit.affected_only if in_cases else fit.ancestry_association)
    shown = (table.population != fit.populations[0]).to_numpy() | (k > 2)
    table, variance = table[shown], (by_draw.cases if in_cases else by_draw.regression).var(0, ddof=1).ravel()[shown]
    of_parameters = 100 * variance / table.complete_info
    missing = (text.numbers(x, ".2f") for x in (100 * (1 - table.info_fraction) - of_parameters, of_parameters))
    labels, names = (text.quoted(table.locus), text.quoted(table.population)), ["Locus", "Population"]
    header = [*names, *_SCORE_COLUMNS, "Missing1", "Missing2", *_Z_COLUMNS]
    final = text.table(header, *labels, *_scores(table, 1 if in_cases else 2), *missing, *_z(table))
    made = _with_p_values(option, final, [*names, f"minusLog{'' if in_cases else 10}PValue"], table.p, *labels)
    if in_cases:
        log_means = np.logaddexp.reduce(by_draw.log_ratios) - np.log(len(by_draw.log_ratios))
        records = zip(*labels, *map(text.numbers, log_means.reshape(-1, 2)[shown].T), strict=True)
        made["AffectedsOnlyLikRatios.txt"] = text.r_array(records, (4, len(table)), [*names, "L1", "L2"])
    return made


def _allelic(fit: Fit) -> text.Files:
    """A SNP has one row, for its second allele."""
    table = _first_outcome(fit.tables["allelic_association"])
    snp = table.groupby("marker").marker.transform("size") == 2
    table = table.assign(
        name=table.marker.where(snp, table.marker + "(" + table.allele + ")"), chi2=table.chi2.mask(snp)
    )
    table = table[~(snp & table.duplicated("marker", keep="last"))]
    header, names = ["Locus", *_SCORE_COLUMNS, *_Z_COLUMNS, "ChiSquare"], text.quoted(table.name)
    final = text.table(header, names, *_scores(table), *_z(table), _on_last_row(table, "marker", "chi2"))
    return _with_p_values("allelicassociationtest", final, ["Locus", "log10Pvalue"], table.p, names)


def _haplotype_labels(study: Study, table: pd.DataFrame) -> list[str]:
    """Alleles from 0, with dashes between. A locus's last row is "others", even when that is one haplotype."""
    loci, labels = study.loci, []
    for name, rows in table.groupby("locus", sort=False):
        j = loci.names.tolist().index(name)
        alleles = study.genotypes.markers.alleles[loci.first_marker[j] :][: loci.n_markers[j]]
        states = itertools.product(*alleles)  # in the order of the rows
        for joined in rows.haplotype[:-1]:
            labels.append("-".join(str(int(a) - 1) for a in next(s for s in states if "".join(s) == joined)))
        labels.append("others")
    return labels


def _haplotype(fit: Fit) -> text.Files:
    table, names = _first_outcome(fit.tables["haplotype_association"]), ["Locus", "Haplotype"]
    labels = text.quoted(table.locus), text.quoted(_haplotype_labels(fit.study, table))
    header = [*names, *_SCORE_COLUMNS, *_Z_COLUMNS, "ChiSquare"]
    final = text.table(header, *labels, *_scores(table), *_z(table), _on_last_row(table, "locus", "chi2"))
    return _with_p_values("haplotypeassociationtest", final, [*names, "log10PValue"], table.p, *labels)


def _residual_ld(fit: Fit) -> text.Files:
    """ADMIXMAP codes alleles as -1 and 1, so its product of two is four times ours."""
    table = fit.tables["residual_ld"].copy()
    table.loc[(table.df == 1) & table.z.isna(), ["chi2", "chi2_p"]] = np.nan  # too little information to trust
    names, header = (
        text.quoted(table.locus + "/" + table.next_locus),
        ["Loci", *_SCORE_COLUMNS, "df", "ChiSquared", "PValue"],
    )
    final = text.table(header, names, *_scores(table, 4), *map(text.numbers, (table.df, table.chi2, table.chi2_p)))
    return _with_p_values("residualldtest", final, ["Loci", "log10Pvalue"], table.chi2_p, names)


def _admixture(fit: Fit) -> text.Lines:
    table = _first_outcome(fit.tables["admixture_association"])
    values = np.column_stack([table.complete_info, table.complete_info - table.observed_info, table.z])
    rows = map(text.bare, fit.populations), ["complete missing statistic"] * len(table), text.numbers(values)
    return ["Ergodic averages of score statistic for populations:", *map(" ".join, rows)]


def _hardy_weinberg(fit: Fit) -> text.Lines:
    table, header = fit.tables["hardy_weinberg"], ["Locus", *_SCORE_COLUMNS, "z-score", "p-value"]
    return text.table(header, text.quoted(table.marker), *_scores(table), *_z(table))


def _first_allele_freqs(fit: Fit) -> text.Lines:
    table, loci = fit.tables["misspecified_freqs"], fit.study.loci
    table = table[(table.allele == "1") & table.locus.isin(loci.names[loci.n_markers == 1])]
    header = ["Locus", "Population", *_SCORE_COLUMNS, *_Z_COLUMNS, "ChiSquared", "PValue"]
    joint = (_on_last_row(table, "locus", column) for column in ("locus_chi2", "locus_chi2_p"))
    labels = map(text.bare, table.locus), map(text.bare, table.population)
    return text.table(header, *labels, *_scores(table), *_z(table), *joint)


def _all_freqs(fit: Fit) -> text.Lines:
    """A SNP's information is for the log odds of its frequency. Other loci have a matrix, which is not shown."""
    table, loci = fit.tables["misspecified_freqs"].drop_duplicates(["locus", "population"]), fit.study.loci
    scale = (table.frequency * (1 - table.frequency)).where(table.locus.isin(loci.names[loci.n_states == 2])) ** 2
    complete, observed = scale * table.complete_info, scale * table.observed_info
    values = map(text.numbers, (complete, observed, 100 * observed / complete, table.chi2))
    labels = map(text.bare, table.locus), map(text.bare, table.population)
    return text.table(["Locus", "Population", *_SCORE_COLUMNS[1:], "ChiSquared"], *labels, *values)


def _dispersion(fit: Fit) -> text.Lines:
    p = fit.tables["dispersion_check"].p.to_numpy().reshape(-1, len(fit.populations))
    names = map(text.bare, [*fit.study.loci.names, "Population"])
    return text.table(["Locus", *text.quoted(fit.populations)], names, *map(text.numbers, p.T))


def _stratification(fit: Fit) -> text.Lines:
    draws = fit.arrays["posterior"]["posterior_predictive"]
    columns = (text.numbers(draws[f"stratification_{kind}"].to_numpy()) for kind in ("observed", "replicated"))
    return text.table(["T_obs", "T_rep"], *columns)


_SEVERAL_FILES: dict[str, Callable[[Fit], text.Files]] = {
    "allelicassociationtest": _allelic,
    "haplotypeassociationtest": _haplotype,
    "residualldtest": _residual_ld,
}
_ONE_FILE: dict[str, Callable[[Fit], text.Lines]] = {
    "admixtureassoctest": _admixture,
    "hwtest": _hardy_weinberg,
    "allelefreqtest": _first_allele_freqs,
    "allelefreqtest2": _all_freqs,
    "dispersiontest": _dispersion,
    "stratificationtest": _stratification,
}


def files(options: Options, fit: Fit, by_draw: ByDraw | None) -> text.Files:
    made: text.Files = {}
    for option in filter(options.on, known.TESTS):
        if option in _SEVERAL_FILES:
            made |= _SEVERAL_FILES[option](fit)
        elif option in _ONE_FILE:
            made[known.TESTS[option].old_file] = _ONE_FILE[option](fit)
        elif option in known.ANCESTRY_TESTS:
            assert by_draw is not None
            made |= _ancestry_files(option, fit, by_draw)
    return made
