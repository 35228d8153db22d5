"""The result of ``fit_haplotypes``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmix.inference.diagnostics import to_arviz
from jaxmix.methods.haplotypes.dendrograms import newick
from jaxmix.methods.haplotypes.headline import diagnostics_line, finding_lines
from jaxmix.methods.haplotypes.lookup import Leaves, best_window, linkage_and_labels
from jaxmix.report.content import Page
from jaxmix.results.base import Result


class HaplotypeFit(Result):
    """The evidence that a region's haplotypes differ in risk, and the risk of each.

    ``fit_haplotypes`` and ``load`` return it. With sliding windows, all but ``association``
    describes the window with the largest Bayes factor.

    Attributes:
        tables: Beside the properties, "clusters" has the prior and posterior of their number,
            "phases" each person's possible pairs, and "people" and "snps" what was analysed.
        arrays: The tree "posterior" has the draws, and "similarity" the matrices behind the two
            dendrograms.
        run: What run.json holds. Under "sampling" it says whether the chains converged.

    Example:
        >>> print(haplotypes.tables["clusters"]["prior"][0])  # of one cluster: no association
        0.5
    """

    @property
    def summary(self) -> pd.DataFrame:
        """The posterior of each parameter, with its diagnostics.

        Columns:
            parameter: ``p_association``, ``n_clusters``, the mean ``mu`` and sd ``sigma_b`` of the
                clusters' log-odds, the covariates' ``sigma_c`` and ``beta[NAME]``,
                ``log_likelihood``, and ``log_rr[RANK]`` of the leading haplotypes.
            mean, sd, median, q2.5, q97.5: Of its posterior; the last two bound a 95% interval.
            ess_bulk, rhat, mcse_mean: Effective draws, R-hat and the Monte Carlo error of the mean.
                NaN for a parameter that is the same in every draw.

        Example:
            >>> haplotypes.summary["parameter"].tolist()[:4]
            ['p_association', 'n_clusters', 'mu', 'sigma_b']
        """
        return self.tables["summary"]

    @property
    def haplotypes(self) -> pd.DataFrame:
        """The haplotypes, commonest first. The first is the baseline of the risks.

        Columns:
            haplotype, rank: Its alleles in map order, and its place in this table from 1.
            frequency, frequency_cases, frequency_controls: In everyone, and in each group.
            log_rr, log_rr_sd, log_rr_q2.5, log_rr_q97.5: The posterior mean, sd and 95% interval of
                the log odds ratio for one copy, which is a log relative risk if the disease is rare.
            log_odds: The posterior mean of what one copy adds to a person's log-odds.

        Example:
            >>> print(haplotypes.haplotypes["log_rr"][0])
            0.0
        """
        return self.tables["haplotypes"]

    @property
    def association(self) -> pd.DataFrame:
        """The evidence: one row, or one for each sliding window.

        Columns:
            window, chrom, first_snp, last_snp, cm, bp: The window's number from 1, ends and middle.
            people, haplotypes, culled: How many of each it has, and the mean probability of a
                person's phases that were left out.
            p_association, mcse: The posterior probability of more than one cluster, and its Monte
                Carlo error.
            bayes_factor, log10_bayes_factor, log10_bayes_factor_mcse: For more than one cluster.
            p_association_corrected: The probability when the prior chance that any window is
                associated is a half.
            converged: 1 if the window's chains passed their diagnostics.
            ancestry_locus: If the risks are adjusted for locus ancestry, the locus.
            permutation_p, permutation_p_corrected: For this window alone, and against the largest
                statistic of any. NaN if there were no permutations.

        Example:
            >>> haplotypes.association[["window", "people"]].to_numpy().tolist()
            [[1, 200]]
        """
        return self.tables["association"]

    @property
    def p_association(self) -> float:
        """The posterior probability of more than one cluster, not corrected for windows.

        Example:
            >>> haplotypes.p_association > 0.95
            True
        """
        return float(best_window(self)["p_association"])

    def dendrogram(self, of: Leaves = "haplotypes") -> tuple[np.ndarray, list[str]]:
        """Get a tree of how often haplotypes, or the haplotypes of cases, share a cluster.

        Args:
            of: "haplotypes" or "cases".

        Returns:
            The linkage table and the labels that ``scipy.cluster.hierarchy.dendrogram`` takes.

        Raises:
            InputError: ``of`` is neither.

        Example:
            >>> linkage, labels = haplotypes.dendrogram("cases")
            >>> linkage.shape == (len(labels) - 1, 4)
            True
        """
        return linkage_and_labels(self, of)

    def to_arviz(self) -> Any:
        """Hand the draws to ArviZ.

        Returns:
            What the installed ArviZ works on: an ``InferenceData``, or from 1.0 a ``DataTree``.

        Example:
            >>> haplotypes.to_arviz()["posterior"]["log_rr"].dims
            ('chain', 'draw', 'haplotype')
        """
        return to_arviz(self.arrays["posterior"])

    def headline(self) -> str:
        """State the evidence of association, and name the haplotype that stands out.

        Returns:
            The lines that ``jaxmix haplotypes`` prints.

        Example:
            >>> print(haplotypes.headline())
            ill at 3 SNPs ...
            Probability of association ...
        """
        return "\n".join([*finding_lines(self), diagnostics_line(self)])

    def _write_other_files(self, directory: Path) -> None:
        (directory / "haplotypes.nwk").write_text(
            newick(*self.dendrogram("haplotypes")), encoding="utf-8"
        )
        (directory / "cases.nwk").write_text(newick(*self.dendrogram("cases")), encoding="utf-8")

    def _page(self) -> Page:
        from jaxmix.methods.haplotypes.page import page

        return page(self)
