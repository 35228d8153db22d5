"""The result of ``fit_admixture_ld``."""

from __future__ import annotations

import pandas as pd

from jaxmix.methods.admixture_ld.lookup import fitted_sources, named_matrix, summary_figures
from jaxmix.report.content import Page, count
from jaxmix.results.base import Result


class AdmixtureLD(Result):
    """The number of sources, and disequilibrium split as sample = admixture + adjusted + residual.

    ``fit_admixture_ld`` and ``load`` return it.

    Attributes:
        tables: Beside the properties, "summary" has the counts by each rule and the sample's size,
            and "sample_ld", "admixture_ld", "adjusted_ld" and "residual_ld" have the matrices.
        arrays: The tree "ld" has the matrices at full precision, the loadings, the permuted
            statistics and the joint regions.
        run: What run.json holds. Under "fit" it says whether the split converged and is identified.

    Example:
        >>> ld.run["unit"], ld.run["fit"]["identified"]  # two blocks cannot identify the split within one
        ('genotypes', False)
    """

    @property
    def sources(self) -> int:
        """The number of source populations with which the matrices were fitted.

        Example:
            >>> ld.sources
            2
        """
        return fitted_sources(self)

    @property
    def tests(self) -> pd.DataFrame:
        """The tests of the number of sources. The row of rank k tests k sources against more.

        Columns:
            rank, canonical_correlation: The k-th correlation between the blocks.
            p, test: The p-value, and whether it is by "permutation" or "chi-square".
            statistic, df, scale: The likelihood ratio, its degrees of freedom, and the kurtosis
                scale by which it is divided.
            lower, upper, region_excludes_zero: After a bootstrap, the correlation's interval, and 1
                if its joint region leaves out zero.

        Example:
            >>> ld.tests.loc[0, ["test", "p"]].to_dict()
            {'test': 'permutation', 'p': 0.01}
        """
        return self.tables["sources"]

    @property
    def markers(self) -> pd.DataFrame:
        """The markers, with those most in admixture disequilibrium first.

        Columns:
            rank, locus, block, chrom, cm: Its place in this order, and in the genome.
            allele, frequency, missing: The allele that is counted, its frequency, and the share of
                calls that were imputed.
            admixture_ld, largest_admixture_ld: The root mean square and the largest size of its
                admixture disequilibrium with the other markers.
            admixture_share: The part of its variance that is due to admixture.

        Example:
            >>> len(ld.markers), ld.markers["admixture_ld"].is_monotonic_decreasing
            (12, True)
        """
        return self.tables["markers"]

    @property
    def fine_mapping(self) -> pd.DataFrame | None:
        """The trait's disequilibrium with each marker of its block, in map order. None if there was no trait.

        Columns:
            locus, block, chrom, cm, allele, frequency: As in ``markers``.
            sample_ld, admixture_ld, adjusted_ld: All of it, the part due to admixture, and the
                rest.
            sample_correlation, adjusted_correlation: The first and the last as correlations.
            se, z, p: Of ``adjusted_ld``, by a jackknife. NaN if the split is not identified.

        Example:
            >>> import pandas as pd
            >>> phenotypes = pd.DataFrame({"id": study.ids, "ill": study.traits.outcomes[0].values})
            >>> mapped = jaxmix.fit_admixture_ld(
            ...     study, markers_per_block=5, permutations=0, phenotypes=phenotypes, trait_block=1, progress=False
            ... )
            >>> mapped.fine_mapping["block"].tolist()
            ['1', '1', '1', '1', '1']
        """
        return self.tables.get("fine_mapping")

    def matrix(self, name: str) -> pd.DataFrame:
        """Get one matrix of disequilibrium D, at full precision.

        Args:
            name: "sample", "admixture", "adjusted" or "residual".

        Returns:
            A copy of it, with the markers' names on both axes.

        Raises:
            InputError: There is no matrix of that name.

        Example:
            >>> parts = ld.matrix("admixture") + ld.matrix("adjusted") + ld.matrix("residual")
            >>> np.allclose(parts, ld.matrix("sample"))
            True
        """
        return named_matrix(self, name)

    def headline(self) -> str:
        """State the number of sources and the evidence for it, and name the markers that stand out.

        Returns:
            The lines that ``jaxmix admixture-ld`` prints.

        Example:
            >>> print(ld.headline())
            2 source populations (sequential test at level 0.01), from 400 genotypes at 12 markers in 2 blocks.
            Canonical correlations: ...
        """
        figures = summary_figures(self)
        unit = self.run["unit"]
        correlations = [
            f"{row.canonical_correlation:.3f} (p = {row.p:.2g})"
            for row in self.tests.head(self.sources).itertuples()
        ]
        lines = [
            f"{count(self.sources, 'source population')} ({self._how_counted()}), from {figures[unit]:,.0f} "
            f"{unit} at {figures['markers']:,.0f} markers in {figures['blocks']:.0f} blocks.",
            f"Canonical correlations: {', '.join(correlations)}",
        ]
        if self.sources > 1:
            lines.append(
                f"Most admixture disequilibrium: {', '.join(self.markers['locus'].head(5))}"
            )
        mapping = self.fine_mapping
        if mapping is not None:
            top = mapping.iloc[mapping["adjusted_correlation"].abs().argmax()]
            lines.append(
                f"Most associated with {self.run['trait']} net of admixture: {top['locus']} (correlation "
                f"{top['adjusted_correlation']:.3f}, {top['sample_correlation']:.3f} before adjustment)"
            )
        return "\n".join(lines)

    def _how_counted(self) -> str:
        settings = self.run["settings"]
        if settings["sources"] is not None:
            return f"as given; the sequential test finds {summary_figures(self)['sources[sequential]']:.0f}"
        rule = "Grote's bootstrap rule" if settings["rule"] == "grote" else "sequential test"
        return f"{rule} at level {settings['alpha']:g}"

    def _page(self) -> Page:
        from jaxmix.methods.admixture_ld.page import page

        return page(self)
