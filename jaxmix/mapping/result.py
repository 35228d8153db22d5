"""The result of ``fit``."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxmix.data import FreqPrior, InputError, Study
from jaxmix.inference.diagnostics import to_arviz
from jaxmix.io.admixmap_write import write_freqs
from jaxmix.mapping.peak.result import Peak
from jaxmix.mapping.predict.result import Prediction
from jaxmix.mapping.stored_study import study_from_dataset
from jaxmix.results.base import Result


class Fit(Result):
    """``tables`` holds every table that is saved, by its file's name; the commonest are also attributes."""

    @property
    def populations(self) -> list[str]:
        return list(self.run["populations"])

    @property
    def converged(self) -> bool:
        return bool(self.run["converged"])

    @property
    def summary(self) -> pd.DataFrame:
        return self.tables["summary"]

    @property
    def admixture(self) -> pd.DataFrame:
        return self.tables["admixture"]

    @property
    def affected_only(self) -> pd.DataFrame:
        return self._table("affected_only", "cases (a binary outcome, or all_affected) and two populations or more")

    @property
    def ancestry_association(self) -> pd.DataFrame:
        return self._table("ancestry_association", "an outcome and two populations or more")

    @property
    def peaks(self) -> pd.DataFrame:
        return self._table("peaks", "a trait and two populations or more")

    @property
    def posterior_freqs(self) -> FreqPrior:
        """The posterior of the allele frequencies, as a Dirichlet prior for another sample of this population."""
        from jaxmix.mapping.posterior_freqs import next_prior

        if self.run["settings"]["frequencies"] == "fixed":
            raise InputError("this fit's allele frequencies were fixed, so they have no posterior; give them a prior")
        return next_prior(self)

    @property
    def posterior(self) -> Any:
        """The draws and the predictive checks, in the installed ArviZ's own container."""
        return to_arviz(self.arrays["posterior"])

    @cached_property
    def study(self) -> Study:
        """The study that was fitted."""
        return study_from_dataset(self.arrays["study"].to_dataset())

    def local_ancestry(
        self,
        loci: Sequence[str] | None = None,
        *,
        samples: str | os.PathLike[str] | Sequence[str] | None = None,
        region: str | Sequence[str] | None = None,
        probabilities: bool = False,
        draws: int | None = None,
    ) -> xr.Dataset:
        """``copies`` (id, locus, population): the posterior mean copies of each ancestry, at these loci or at all.

        Args:
            samples, region: Only these people, or these chromosomes or stretches, as in ``read_study``.
            probabilities: Add ``count_probability``, of 0, 1 and 2 copies, and if phased ``gamete_probability``.
            draws: Average over this many of the fit's thinned draws; by default all.
        """
        from jaxmix.mapping.local_ancestry import local_ancestry

        return local_ancestry(self, loci, samples, region, probabilities, draws)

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
        """Write ``local_ancestry`` in pieces, to files named local_ancestry.*, and return their paths.

        Args:
            formats: Any of "netcdf", "tractor" and, from phased genotypes, "rfmix" and "flare".
            chr_prefix: Write chr1 for 1 in the text files, to match a VCF that does.
        """
        from jaxmix.ancestry.files import write_local_ancestry

        options = samples, region, probabilities, draws, chr_prefix, progress
        return write_local_ancestry(self, directory, formats, *options)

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
        """The posterior of the effect and position of one locus near ``locus``, and the likelihood-ratio test there.

        Args:
            locus, population, outcome, test: Which row of which scan; what is left out follows the strongest peak.
            within_cm: How far from ``locus`` the true one may lie; by default 300 / tau.
            method: "reweight" this fit's draws, "refit" with the locus in the model, or "auto" to reweight only if
                enough draws carry the weight.
            draws: Of each of a refit's two chains; by default, until they converge.
        """
        from jaxmix.mapping.peak.run import peak

        wanted = {"test": test, "outcome": outcome, "population": population, "locus": locus}
        return peak(self, wanted, within_cm, method, draws, seed, progress)

    def predict(
        self,
        genotypes: Any,
        *,
        loci: str | os.PathLike[str] | None = None,
        samples: str | os.PathLike[str] | Sequence[str] | None = None,
        phased: bool = False,
        same_strand: bool = False,
        seed: int = 0,
        progress: bool = True,
    ) -> Prediction:
        """The admixture of new people from this population. They do not change the fit, or each other's estimates.

        Args:
            genotypes: Files, with ``loci``, ``samples`` and ``phased`` as in ``read_study``; or what ``read_genotypes``
                returns; or a ``Study``. Markers and alleles are matched to the fit's.
            same_strand: They are on the fit's strand, so A/T and C/G sites are kept as they are written.
        """
        from jaxmix.mapping.predict.run import predict

        return predict(self, genotypes, loci, samples, phased, same_strand, seed, progress)

    def _table(self, name: str, needs: str) -> pd.DataFrame:
        if name not in self.tables:
            raise InputError(f"this fit has no {name} test, which needs {needs}")
        return self.tables[name]

    def headline(self) -> str:
        size, means = self.run["size"], self.summary.set_index("parameter")["mean"]
        shares = ", ".join(f"{name} {self.admixture[name].mean():.3f}" for name in self.populations)
        lines = [f"{size['people']:,} people, {size['loci']:,} loci. Mean admixture: {shares}"]
        lines[0] += f"; tau {means['tau']:.2f}." if "tau" in means else "."
        for (test, outcome), peaks in self.peaks.groupby(["test", "outcome"]) if "peaks" in self.tables else ():
            top = peaks.sort_values(["p_adjusted", "p"]).iloc[0]
            lines.append(
                f"Top {test.replace('_', ' ')} locus for {outcome}: {top.locus} (chromosome {top.chrom}, {top.cm:.1f} "
                f"cM), {top.population} z {top.z:.2f}, p {top.p:.2g}, genome-wide p {top.p_adjusted:.2g}."
            )
        return "\n".join([*lines, self.run["stopped"]])

    def _write_other_files(self, directory: Path) -> None:
        """Overall admixture in ADMIXTURE's layout, and the frequencies as ``--prior-freqs`` reads them."""
        options: dict[str, Any] = {"sep": " ", "header": False, "index": False, "lineterminator": "\n"}
        self.admixture[self.populations].to_csv(directory / "admixture.Q", float_format="%.6f", **options)
        if self.run["settings"]["frequencies"] != "fixed":
            write_freqs(self.posterior_freqs, self.study.genotypes.markers, directory / "posterior_freqs.txt")
