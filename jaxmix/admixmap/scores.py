"""The tests and checks, under ADMIXMAP's names and on its scales.

ADMIXMAP tests only the first outcome, so that is the one that is shown.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from jaxmix.admixmap import known, text
from jaxmix.admixmap.options import Options
from jaxmix.admixmap.replay import RISK_RATIOS, ByDraw
from jaxmix.data import Study
from jaxmix.mapping.result import Fit

_INFORMATION_HEADER = ["CompleteInfo", "ObservedInfo", "PercentInfo"]
_SCORE_HEADER = ["Score", *_INFORMATION_HEADER]
_Z_HEADER = ["StdNormal", "PValue"]


def files(options: Options, fit: Fit, by_draw: ByDraw | None) -> text.Files:
    """The files of the tests that are switched on. An ancestry test needs ``by_draw``."""
    made: text.Files = {}
    for option, test in known.TESTS.items():
        if not options.on(option):
            continue
        if option in _SEVERAL_FILES:
            made |= _SEVERAL_FILES[option](fit)
        elif option in _ONE_FILE:
            made[test.old_file] = _ONE_FILE[option](fit)
        elif option == "affectedsonlytest":
            assert by_draw is not None
            made |= _affected_only(fit, by_draw)
        elif option == "ancestryassociationtest":
            assert by_draw is not None
            made |= _ancestry_association(fit, by_draw)
    return made


def cases(study: Study) -> np.ndarray:
    """A mask of the cases of the first binary outcome, or of everyone if all are affected."""
    for outcome in study.traits.outcomes:
        if outcome.binary:
            return outcome.values == 1
    return np.full(len(study.ids), study.traits.all_affected)


def _first_outcome(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.outcome == table.outcome.iloc[0]].reset_index(drop=True)


def _score_columns(table: pd.DataFrame, scale: float = 1) -> list[list[str]]:
    """Those of ``_SCORE_HEADER``. ADMIXMAP's tested variable is ``scale`` times ours."""
    percent = 100 * table.info_fraction.where(table.info_fraction >= 0)
    return [
        text.numbers(scale * table.score, ".3f"),
        text.numbers(scale**2 * table.complete_info, ".3f"),
        text.numbers(scale**2 * table.observed_info, ".3f"),
        text.numbers(percent, ".2f"),
    ]


def _z_columns(table: pd.DataFrame) -> list[list[str]]:
    return [text.numbers(table.z, ".3f"), text.numbers(table.p)]


def _on_last_row(table: pd.DataFrame, column: str, *, of_each: str) -> list[str]:
    """A joint test's column, which ADMIXMAP shows only on the last of the rows that it covers."""
    return text.numbers(table[column].mask(table.duplicated(of_each, keep="last")))


def _with_p_values(
    option: str,
    final: text.Lines,
    header: list[str],
    p: pd.Series,
    *labels: Sequence[str],
) -> text.Files:
    """A test's final table, and its array of ``labels`` and -log10(p) under ``header``.

    ADMIXMAP reports p-values as it runs, and its R script needs that file. Here it has the last
    report alone.
    """
    name = known.TESTS[option].old_file
    minus_log_p = 0 - np.log10(np.maximum(p, 1e-300))  # a bare minus would print p = 1 as -0
    records = zip(*labels, text.numbers(minus_log_p), strict=True)
    dim = (len(header), len(p), 1)
    return {known.final_file(name): final, name: text.r_array(records, dim, header)}


def _shown_rows(fit: Fit, table: pd.DataFrame) -> np.ndarray:
    """A mask of an ancestry scan's rows. Of two populations, only the second is shown."""
    return (table.population != fit.populations[0]).to_numpy() | (len(fit.populations) > 2)


def _ancestry_files(
    option: str,
    table: pd.DataFrame,
    score_variance: np.ndarray,
    *,
    scale: float,
    p_header: str,
) -> text.Files:
    """``score_variance`` is that of each row's score over the kept draws."""
    # Percentages of the complete information are lost to unknown ancestry given the parameters
    # (Missing1), and to the unknown parameters (Missing2).
    lost_to_parameters = 100 * score_variance / table.complete_info
    lost_to_ancestry = 100 * (1 - table.info_fraction) - lost_to_parameters

    labels = [text.quoted(table.locus), text.quoted(table.population)]
    final = text.table(
        ["Locus", "Population", *_SCORE_HEADER, "Missing1", "Missing2", *_Z_HEADER],
        *labels,
        *_score_columns(table, scale),
        text.numbers(lost_to_ancestry, ".2f"),
        text.numbers(lost_to_parameters, ".2f"),
        *_z_columns(table),
    )
    return _with_p_values(option, final, ["Locus", "Population", p_header], table.p, *labels)


def _affected_only(fit: Fit, by_draw: ByDraw) -> text.Files:
    table = _first_outcome(fit.affected_only)
    shown = _shown_rows(fit, table)
    table = table[shown]
    variance = by_draw.cases.var(0, ddof=1).ravel()[shown]
    made = _ancestry_files("affectedsonlytest", table, variance, scale=1, p_header="minusLogPValue")

    # The log of each likelihood ratio's mean over the draws.
    log_means = np.logaddexp.reduce(by_draw.log_ratios) - np.log(len(by_draw.log_ratios))
    by_ratio = map(text.numbers, log_means.reshape(-1, len(RISK_RATIOS))[shown].T)
    records = zip(text.quoted(table.locus), text.quoted(table.population), *by_ratio, strict=True)
    header = ["Locus", "Population", "L1", "L2"]
    made["AffectedsOnlyLikRatios.txt"] = text.r_array(records, (len(header), len(table)), header)
    return made


def _ancestry_association(fit: Fit, by_draw: ByDraw) -> text.Files:
    """ADMIXMAP tests the number of copies, which is twice the share that we test."""
    table = _first_outcome(fit.ancestry_association)
    shown = _shown_rows(fit, table)
    variance = by_draw.regression.var(0, ddof=1).ravel()[shown]
    option = "ancestryassociationtest"
    return _ancestry_files(option, table[shown], variance, scale=2, p_header="minusLog10PValue")


def _allelic(fit: Fit) -> text.Files:
    """A SNP has one row, for its second allele, and no joint test."""
    table = _first_outcome(fit.tables["allelic_association"])
    is_snp = table.groupby("marker").marker.transform("size") == 2
    with_allele = table.marker + "(" + table.allele + ")"
    table = table.assign(name=table.marker.where(is_snp, with_allele), chi2=table.chi2.mask(is_snp))
    table = table[~(is_snp & table.duplicated("marker", keep="last"))]

    names = text.quoted(table.name)
    final = text.table(
        ["Locus", *_SCORE_HEADER, *_Z_HEADER, "ChiSquare"],
        names,
        *_score_columns(table),
        *_z_columns(table),
        _on_last_row(table, "chi2", of_each="marker"),
    )
    return _with_p_values("allelicassociationtest", final, ["Locus", "log10Pvalue"], table.p, names)


def _haplotype(fit: Fit) -> text.Files:
    table = _first_outcome(fit.tables["haplotype_association"])
    labels = [text.quoted(table.locus), text.quoted(_haplotype_labels(fit.study, table))]
    final = text.table(
        ["Locus", "Haplotype", *_SCORE_HEADER, *_Z_HEADER, "ChiSquare"],
        *labels,
        *_score_columns(table),
        *_z_columns(table),
        _on_last_row(table, "chi2", of_each="locus"),
    )
    p_header = ["Locus", "Haplotype", "log10PValue"]
    return _with_p_values("haplotypeassociationtest", final, p_header, table.p, *labels)


def _haplotype_labels(study: Study, table: pd.DataFrame) -> list[str]:
    """Alleles from 0, with dashes between. A locus's last row is "others", even if it is one."""
    loci = study.loci
    labels = []
    for name, rows in table.groupby("locus", sort=False):
        locus = loci.names.tolist().index(name)
        first = loci.first_marker[locus]
        alleles = study.genotypes.markers.alleles[first : first + loci.n_markers[locus]]

        # The rows are in the order of the states, so each search goes on from the last.
        states = itertools.product(*alleles)
        for haplotype in rows.haplotype[:-1]:
            state = next(state for state in states if "".join(state) == haplotype)
            labels.append("-".join(str(int(allele) - 1) for allele in state))
        labels.append("others")
    return labels


def _residual_ld(fit: Fit) -> text.Files:
    """ADMIXMAP codes alleles as -1 and 1, so its product of two is four times ours."""
    table = fit.tables["residual_ld"].copy()
    too_little_information = (table.df == 1) & table.z.isna()
    table.loc[too_little_information, ["chi2", "chi2_p"]] = np.nan

    names = text.quoted(table.locus + "/" + table.next_locus)
    final = text.table(
        ["Loci", *_SCORE_HEADER, "df", "ChiSquared", "PValue"],
        names,
        *_score_columns(table, scale=4),
        text.numbers(table.df),
        text.numbers(table.chi2),
        text.numbers(table.chi2_p),
    )
    return _with_p_values("residualldtest", final, ["Loci", "log10Pvalue"], table.chi2_p, names)


def _admixture(fit: Fit) -> text.Lines:
    table = _first_outcome(fit.tables["admixture_association"])
    missing_info = table.complete_info - table.observed_info
    values = np.column_stack([table.complete_info, missing_info, table.z])
    return [
        "Ergodic averages of score statistic for populations:",
        " ".join(map(text.bare, fit.populations)),
        " ".join(["complete missing statistic"] * len(table)),
        " ".join(text.numbers(values)),
    ]


def _hardy_weinberg(fit: Fit) -> text.Lines:
    table = fit.tables["hardy_weinberg"]
    header = ["Locus", *_SCORE_HEADER, "z-score", "p-value"]
    return text.table(header, text.quoted(table.marker), *_score_columns(table), *_z_columns(table))


def _first_allele_freqs(fit: Fit) -> text.Lines:
    """The test of the first allele's frequency, at each locus that is a single marker."""
    table = fit.tables["misspecified_freqs"]
    loci = fit.study.loci
    table = table[(table.allele == "1") & table.locus.isin(loci.names[loci.n_markers == 1])]
    return text.table(
        ["Locus", "Population", *_SCORE_HEADER, *_Z_HEADER, "ChiSquared", "PValue"],
        map(text.bare, table.locus),
        map(text.bare, table.population),
        *_score_columns(table),
        *_z_columns(table),
        _on_last_row(table, "locus_chi2", of_each="locus"),
        _on_last_row(table, "locus_chi2_p", of_each="locus"),
    )


def _all_freqs(fit: Fit) -> text.Lines:
    """The joint test of each locus's frequencies in each population.

    A SNP's information is for the log odds of its frequency. Other loci have a matrix, which is not
    shown.
    """
    table = fit.tables["misspecified_freqs"].drop_duplicates(["locus", "population"])
    loci = fit.study.loci
    is_snp = table.locus.isin(loci.names[loci.n_states == 2])
    slope = (table.frequency * (1 - table.frequency)).where(is_snp)  # of p by its log odds
    complete = slope**2 * table.complete_info
    observed = slope**2 * table.observed_info
    return text.table(
        ["Locus", "Population", *_INFORMATION_HEADER, "ChiSquared"],
        map(text.bare, table.locus),
        map(text.bare, table.population),
        text.numbers(complete),
        text.numbers(observed),
        text.numbers(100 * observed / complete),
        text.numbers(table.chi2),
    )


def _dispersion(fit: Fit) -> text.Lines:
    """A row for each locus, and a last one, named Population, for all of them."""
    p = fit.tables["dispersion_check"].p.to_numpy().reshape(-1, len(fit.populations))
    names = map(text.bare, [*fit.study.loci.names, "Population"])
    return text.table(["Locus", *text.quoted(fit.populations)], names, *map(text.numbers, p.T))


def _stratification(fit: Fit) -> text.Lines:
    draws = fit.arrays["posterior"]["posterior_predictive"]
    observed = text.numbers(draws["stratification_observed"].to_numpy())
    replicated = text.numbers(draws["stratification_replicated"].to_numpy())
    return text.table(["T_obs", "T_rep"], observed, replicated)


# What writes each test, by its option.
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
