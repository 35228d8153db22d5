"""The result of ``fit``.

Its methods import what they need when they are called, so that opening a saved fit and reading its
tables loads neither JAX nor matplotlib.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import xarray as xr

from jaxmix.data import FreqPrior, Genotypes, InputError, Study
from jaxmix.data.dense import refuse_dense
from jaxmix.inference import checkpoint
from jaxmix.inference.diagnostics import to_arviz
from jaxmix.io.admixmap_write import write_freqs
from jaxmix.io.dense_files import link_files
from jaxmix.mapping.next_prior import next_prior
from jaxmix.mapping.peak.result import Peak
from jaxmix.mapping.predict.result import Prediction
from jaxmix.mapping.stored_study import dense_of, people_in_words, study_of
from jaxmix.report.content import Page
from jaxmix.results.base import Result
from jaxmix.results.folder import read_folder
from jaxmix.scores.peaks import strongest_first

if TYPE_CHECKING:
    from jaxmix.mapping.fitted import FittedModel


class Fit(Result):
    """A fitted admixture model, with its tests of every locus. ``fit`` and ``load`` return it.

    The commonest tables are properties. A fit also holds its study and a thinned sample of whole
    draws, from which ``local_ancestry``, ``peak`` and ``predict`` work without fitting again.

    Attributes:
        tables: Every table by the name of its file. Beside the properties these are "loci",
            "allele_freqs" and, where they apply, "controls_only", "case_control_difference",
            "joint_ancestry", "dropped" and those of the extra tests; see docs/results.md.
        arrays: The xarray trees "posterior", "thinned_draws" and "study".
        run: What run.json holds: settings, versions, timings, and by scan and outcome the
            "thresholds" and the "inflation".

    Example:
        >>> fit.save("results", report=False)
        >>> again = jaxmix.load("results")
        >>> isinstance(again, jaxmix.Fit), again.run["size"]
        (True, {'people': 200, 'loci': 60})
    """

    @property
    def populations(self) -> list[str]:
        """The names of the ancestries, in the order of every table and array.

        Example:
            >>> fit.populations
            ['AFR', 'EUR']
        """
        return list(self.run["populations"])

    @property
    def converged(self) -> bool:
        """Whether the diagnostics passed. If not, ``warnings`` says what failed and how to go on.

        Example:
            >>> fit.converged
            True
        """
        return bool(self.run["converged"])

    @property
    def summary(self) -> pd.DataFrame:
        """The posterior of the population's parameters, with a row for each.

        The rows are alpha, mean_admixture (alpha over its sum), tau, the regression's beta and,
        where they apply, eta, fst, x_log_odds and residual_sd.

        Columns:
            parameter: Its name, such as tau or alpha[AFR].
            mean, sd, q2.5, median, q97.5: Of the posterior.
            ess_bulk, rhat, mcse_mean: The effective number of draws, R-hat, and the Monte Carlo
                error of the mean. NaN from the fast engine.

        Example:
            >>> fit.summary["parameter"].tolist()[:5]
            ['alpha[AFR]', 'alpha[EUR]', 'mean_admixture[AFR]', 'mean_admixture[EUR]', 'tau']
        """
        return self.tables["summary"]

    @property
    def admixture(self) -> pd.DataFrame:
        """Each person's share of each ancestry, with a row for each person in the study's order.

        Columns:
            id: The person.
            POP, POP_sd: For each ancestry, the posterior mean of its share, and the sd.
            tau, tau_sd: With ``gamete_tau``, those of the person's tau.

        Example:
            >>> fit.admixture.columns.tolist()
            ['id', 'AFR', 'EUR', 'AFR_sd', 'EUR_sd']
        """
        return self.tables["admixture"]

    @property
    def affected_only(self) -> pd.DataFrame:
        """The scan that compares the cases' ancestry at each locus with their own overall admixture.

        It has a row for each binary outcome, position and ancestry. Judge a row by ``p_adjusted``.

        Columns:
            outcome, population: What is tested.
            locus, chrom, cm, bp: Where.
            score: Positive when the ancestry goes with the trait.
            complete_info, observed_info: The information if ancestry and all parameters were
                known, and as things are.
            info_fraction: The second over the first.
            z, p, z_mcse: The two-sided test, and the Monte Carlo error of z. NaN where the markers
                say too little.
            p_adjusted: The chance of so small a p anywhere in the genome, with no true locus.
            z_corrected: z divided by the square root of any inflation.
            exclude_below, exclude_above: Risk ratios beyond these are 100 times less likely than no
                effect.

        Raises:
            InputError: The study has no cases, or one population.

        Example:
            >>> scan = fit.affected_only
            >>> scan.loc[scan["z"].idxmax(), ["chrom", "population"]].tolist()
            ['1', 'AFR']
        """
        return self._table(
            "affected_only",
            needs="cases (a binary outcome, or all_affected) and two populations or more",
        )

    @property
    def ancestry_association(self) -> pd.DataFrame:
        """The scan that regresses each outcome on ancestry at each locus, given overall admixture.

        It has a row for each outcome, position and ancestry, and the columns of ``affected_only``.
        Its effects are odds ratios, or differences in a quantitative outcome. Its ``p`` is a
        saddlepoint approximation, which holds with few cases and tends to the normal p of ``z``
        with many. A row may have a ``p`` and no ``z``; see docs/results.md.

        Raises:
            InputError: The study has no outcome, or one population.

        Example:
            >>> fit.ancestry_association.groupby(["outcome", "population"]).size().tolist()
            [60, 60]
        """
        return self._table("ancestry_association", needs="an outcome and two populations or more")

    @property
    def peaks(self) -> pd.DataFrame:
        """The top regions of both scans: for each outcome those that are significant, and at least five.

        The intervals are approximations from the scores, and suppose that the region has one locus.
        ``peak`` gives better ones.

        Columns:
            test, outcome, population, locus, chrom, cm, z, p, p_adjusted: The region's top row.
                If that has no z, z is the normal deviate of its p.
            scale: "risk ratio", "odds ratio" or "difference", for two copies against none.
            effect, effect_low, effect_high: The posterior median and 95% interval on that scale.
            cm_from, cm_to, bp_from, bp_to: The 95% interval of the position.

        Raises:
            InputError: The study has no trait, or one population.

        Example:
            >>> fit.peaks.loc[0, ["test", "population", "chrom", "scale"]].tolist()
            ['affected_only', 'AFR', '1', 'risk ratio']
        """
        return self._table("peaks", needs="a trait and two populations or more")

    @property
    def posterior_freqs(self) -> FreqPrior:
        """The posterior of the allele frequencies, as a Dirichlet prior for another sample of this population.

        Its ``values`` have a row for each allele or haplotype of each locus, and a column for each
        ancestry. ``save`` writes them as posterior_freqs.txt, which ``--prior-freqs`` reads.

        Raises:
            InputError: The frequencies were fixed, or the fit is dense.

        Example:
            >>> fit.posterior_freqs.values.shape
            (120, 2)
        """
        refuse_dense(self.study.dense, "posterior_freqs")
        if self._has_fixed_freqs:
            raise InputError(
                "this fit's allele frequencies were fixed, so they have no posterior; give them a prior"
            )
        log_freq_draws = self.arrays["thinned_draws"]["log_freqs"].to_numpy()
        return next_prior(self.study, self.tables["allele_freqs"], log_freq_draws)

    @property
    def posterior(self) -> Any:
        """The draws of the rows of ``summary``, and any predictive checks, for ArviZ.

        It is an ``InferenceData`` under ArviZ 0.x, and an xarray ``DataTree`` under 1.x. Each
        outcome is a variable of its groups ``log_likelihood``, ``posterior_predictive`` and
        ``observed_data``, for up to 1,024 of the draws. So ``arviz.loo`` and the posterior
        predictive plots take it as it is; see docs/results.md.

        Example:
            >>> fit.posterior.posterior["alpha"].dims
            ('chain', 'draw', 'population')
            >>> fit.posterior.log_likelihood["case"].dims
            ('chain', 'draw', 'id')
        """
        return to_arviz(self.arrays["posterior"])

    @cached_property
    def study(self) -> Study:
        """The study that was fitted. It keeps its warnings; what else happened to it is in ``run``.

        Example:
            >>> len(fit.study.ids), len(fit.study.loci)
            (200, 60)
        """
        return study_of(self)

    def local_ancestry(
        self,
        loci: Sequence[str] | None = None,
        *,
        samples: str | os.PathLike[str] | Sequence[str] | None = None,
        region: str | Sequence[str] | None = None,
        probabilities: bool = False,
        draws: int | None = None,
    ) -> xr.Dataset:
        """Work out each person's expected copies of each ancestry at each locus.

        Args:
            loci: The names of the loci, in the order wanted. By default all.
            samples: Only these people: their IDs, or a file that lists them.
            region: Only these chromosomes or stretches, such as "2" or "2:10Mb-20Mb". Give this or
                ``loci``, not both.
            probabilities: Add the probabilities behind the means.
            draws: Average over this many of the fit's thinned draws. By default all.

        Returns:
            A dataset with ``copies`` (id, locus, population), whose loci have the coordinates
            chrom, cm and, if known, bp. With ``probabilities`` it also has ``count_probability``,
            of 0, 1 and 2 copies, and from phased genotypes ``gamete_probability``.

        Raises:
            InputError: A locus, person or region is not in the fit, or the dataset would take over
                half of the memory; ``write_local_ancestry`` has no such limit.

        Example:
            >>> ancestry = fit.local_ancestry(draws=8)
            >>> dict(ancestry["copies"].sizes)
            {'id': 200, 'locus': 60, 'population': 2}
            >>> np.allclose(ancestry["copies"].sum("population"), 2, atol=1e-4)
            True
        """
        from jaxmix.mapping.local_ancestry import fitted_ancestry, in_memory

        ancestry = fitted_ancestry(
            self._fitted, loci=loci, samples=samples, region=region, draws=draws
        )
        return in_memory(ancestry, probabilities)

    def write_local_ancestry(
        self,
        directory: str | os.PathLike[str],
        formats: str | Sequence[str] = "netcdf",
        *,
        samples: str | os.PathLike[str] | Sequence[str] | None = None,
        region: str | Sequence[str] | None = None,
        probabilities: bool = False,
        draws: int | None = None,
        chr_prefix: bool = False,
        progress: bool = True,
    ) -> list[Path]:
        """Write local ancestry to files named local_ancestry.*, a piece at a time.

        Args:
            directory: The folder. Earlier files of the same formats in it are replaced as one set.
            formats: Any of "netcdf", "tractor" and, from a phased or dense fit, "rfmix" and "flare".
                Without phase those two list a person's ancestries in order, and give a warning.
            samples: Only these people: their IDs, or a file that lists them.
            region: Only these chromosomes or stretches, such as "2" or "2:10Mb-20Mb".
            probabilities: Add the probabilities of ``local_ancestry`` to the netCDF file.
            draws: Average over this many of the fit's thinned draws. By default all.
            chr_prefix: Write chr1 for 1 in the text files, to match a VCF that does.
            progress: Show a progress bar, on a terminal or in a notebook.

        Returns:
            The paths of the files.

        Raises:
            InputError: A person or region is not in the fit, or a format needs phase or base-pair
                positions that the study lacks, or cannot hold one of its names. Nothing is written.

        Example:
            >>> paths = fit.write_local_ancestry("ancestry", "tractor", draws=8, progress=False)
            >>> [path.name for path in paths][:2]
            ['local_ancestry.anc0.dosage.txt', 'local_ancestry.anc0.hapcount.txt']
        """
        from jaxmix.ancestry.files import write_local_ancestry
        from jaxmix.ancestry.formats import checked_formats, phase_warnings
        from jaxmix.mapping.local_ancestry import fitted_ancestry

        formats = checked_formats(formats, self.study)
        for warning in phase_warnings(formats, self.study):
            warnings.warn(warning, stacklevel=2)
        fitted = self._fitted
        ancestry = fitted_ancestry(fitted, samples=samples, region=region, draws=draws)
        return write_local_ancestry(
            ancestry,
            Path(directory),
            formats,
            probabilities=probabilities,
            chr_prefix=chr_prefix,
            from_fit=fitted.digest,
            progress=progress,
        )

    def peak(
        self,
        locus: str | None = None,
        *,
        population: str | None = None,
        outcome: str | None = None,
        test: str | None = None,
        within_cm: float | None = None,
        method: str = "auto",
        draws: int | None = None,
        seed: int = 0,
        progress: bool = True,
    ) -> Peak:
        """Find the effect and position of one trait locus near a row of a scan, from the full likelihood.

        The first four arguments choose the row. Those left out follow the strongest peak.

        Args:
            locus: The name of a locus, or of a point of the fit's grid.
            population: The ancestry whose effect is wanted.
            outcome: The name of an outcome.
            test: "affected_only" or "ancestry_association".
            within_cm: How far from ``locus`` the true one may lie. By default 300 / tau, and twice
                that on the X.
            method: "reweight" this fit's draws, "refit" with the locus in the model, or "auto" to
                reweight only if enough draws carry the weight.
            draws: Of each of a refit's two chains. By default they run until they converge.
            seed: Of the random numbers.
            progress: Show a progress bar, on a terminal or in a notebook.

        Returns:
            The posteriors of effect and position, and the likelihood-ratio test at ``locus``.

        Raises:
            InputError: The fit has no scan, or no such row, or the row has too little information
                for a z; or an argument is out of range.

        Example:
            >>> peak = fit.peak(test="affected_only", method="reweight", progress=False)
            >>> peak.summary[["population", "chrom", "scale"]].tolist()
            ['AFR', '1', 'risk ratio']
        """
        from jaxmix.mapping.peak.run import estimate_peak

        return estimate_peak(
            self._fitted,
            {"test": test, "outcome": outcome, "population": population, "locus": locus},
            within_cm=within_cm,
            method=method,
            draws=draws,
            seed=seed,
            progress=progress,
        )

    def predict(
        self,
        genotypes: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Genotypes | Study,
        *,
        loci: str | os.PathLike[str] | None = None,
        samples: str | os.PathLike[str] | Sequence[str] | None = None,
        phased: bool = False,
        same_strand: bool = False,
        seed: int = 0,
        progress: bool = True,
        sex: str | os.PathLike[str] | pd.DataFrame | None = None,
        sex_chromosomes: str | Sequence[str] | None = None,
        pass_only: bool = False,
        min_imputation_r2: float | None = None,
    ) -> Prediction:
        """Estimate the admixture of new people from this population.

        They do not change the fit, or each other's estimates. Their markers and alleles are matched
        to the fit's, and those that they lack count as missing calls.

        Args:
            genotypes: Their files, as for ``read_study``; or what ``read_genotypes`` returns; or a
                ``Study``.
            loci: The locus file, for genotypes in ADMIXMAP's format.
            samples: Read only these people: their IDs, or a file that lists them.
            phased: Keep the files' phase.
            same_strand: They are on the fit's strand, so A/T and C/G sites are kept as written.
            seed: Of the random numbers.
            progress: Show a progress bar, on a terminal or in a notebook.
            sex: A file or data frame of their IDs and sexes, as for ``read_study``.
            sex_chromosomes: The files' labels for them, if the fit's study needed that too.
            pass_only: Leave out the markers that failed the files' FILTER.
            min_imputation_r2: Leave out the markers whose imputation quality is lower.

        Returns:
            Each person's posterior admixture, with a warning for any who are unlike the population.

        Raises:
            InputError: The fit has one population, the files cannot be read, or too few of their
                markers or alleles match the fit's.

        Example:
            >>> prediction = fit.predict(study, progress=False)  # here, the people who were fitted
            >>> np.allclose(prediction.admixture["AFR"], fit.admixture["AFR"], atol=0.05)
            True
        """
        from jaxmix.mapping.predict.run import predict_admixture

        return predict_admixture(
            self._fitted,
            genotypes,
            file_options={
                "loci": loci,
                "samples": samples,
                "phased": phased,
                "sex": sex,
                "sex_chromosomes": sex_chromosomes,
                "pass_only": pass_only,
                "min_imputation_r2": min_imputation_r2,
            },
            same_strand=same_strand,
            seed=seed,
            progress=progress,
        )

    def headline(self) -> str:
        """State the study's size and admixture, the top locus of each scan, and whether the run converged.

        Returns:
            The lines that ``jaxmix fit`` prints.

        Example:
            >>> print(fit.headline())
            200 people (100 cases and 100 controls), 60 loci. Mean admixture: AFR 0..., EUR 0...; tau ...
            Top affected only locus for case: ...
            Top ancestry association locus for case: ...
            Converged: the diagnostics passed after 2 chain(s) ...
        """
        size = self.run["size"]
        means = self.summary.set_index("parameter")["mean"]
        shares = ", ".join(f"{name} {self.admixture[name].mean():.3f}" for name in self.populations)
        tau = f"; tau {means['tau']:.2f} generations" if "tau" in means else ""
        loci = f"{size['loci']:,} loci"
        if "dense" in self.run:
            loci = f"{self.run['dense']['snps_used']:,} SNPs in {size['loci']:,} windows"
        lines = [f"{people_in_words(self)}, {loci}. Mean admixture: {shares}{tau}."]
        if "peaks" in self.tables:
            for (test, outcome), peaks in self.peaks.groupby(["test", "outcome"]):
                top = strongest_first(peaks).iloc[0]
                lines.append(
                    f"Top {test.replace('_', ' ')} locus for {outcome}: {top.locus} (chromosome "
                    f"{top.chrom}, {top.cm:.1f} cM), {top.population} z {top.z:.2f}, p {top.p:.2g}, "
                    f"genome-wide p {top.p_adjusted:.2g}."
                )
        return "\n".join([*lines, self.run["stopped"]])

    @property
    def _fitted(self) -> FittedModel:
        from jaxmix.mapping.fitted import FittedModel

        return FittedModel.of(self, self.study)

    @property
    def _has_fixed_freqs(self) -> bool:
        return self.run["settings"]["frequencies"] == "fixed"

    def _table(self, name: str, needs: str) -> pd.DataFrame:
        if name not in self.tables:
            raise InputError(f"this fit has no {name} test, which needs {needs}")
        return self.tables[name]

    def _page(self) -> Page:
        from jaxmix.mapping.page import page

        return page(self)

    def _earlier_checkpoints(self, directory: Path, earlier: Mapping[str, Any]) -> dict[Path, str]:
        return checkpoint.left_by(directory, earlier, self.run)

    def _write_other_files(self, directory: Path) -> None:
        """Admixture in ADMIXTURE's layout, a dense study's files, and frequencies for ``--prior-freqs``."""
        self.admixture[self.populations].to_csv(
            directory / "admixture.Q",
            sep=" ",
            header=False,
            index=False,
            float_format="%.6f",
            lineterminator="\n",
        )
        dense = dense_of(self.arrays["study"].to_dataset())
        if dense is not None:
            link_files(dense, directory)
        if not self._has_fixed_freqs:
            write_freqs(
                self.posterior_freqs,
                self.study.genotypes.markers,
                directory / "posterior_freqs.txt",
            )


def as_fit(given: object) -> Fit | None:
    """For analyses that take a fit or its folder. None if ``given`` is anything else."""
    if isinstance(given, str | os.PathLike):
        contents = read_folder(Path(given))
        return Fit(*contents) if contents.run["analysis"] == "fit" else None
    # By what it says of itself and not by its class, so that a wrapper of a fit serves too.
    is_fit = getattr(given, "run", {}).get("analysis") == "fit"
    return cast(Fit, given) if is_fit else None
