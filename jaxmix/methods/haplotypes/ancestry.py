"""Admixture and locus ancestry from a fit, as covariates of a haplotype analysis."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.mapping.result import as_fit


class Ancestry:
    """What a fit knows of some people. The first population is the baseline, and has no covariate."""

    def __init__(self, fit: Any, locus: str | None, at_locus: bool, log: Log) -> None:
        self.path = None
        if isinstance(fit, str | os.PathLike):
            self.path = fit
        fit = as_fit(fit)
        if self.path is not None:
            log.file(Path(self.path) / "run.json")
        if fit is None:
            raise InputError("this is not an admixture fit; give what `jaxmix fit` saved or returned", self.path)
        self.fit, self.locus, self.at_locus, self.log = fit, locus, at_locus, log
        self.populations = list(fit.populations)[1:]
        if not self.populations:
            raise InputError("this fit has one population, so no ancestry to adjust for; leave out --fit", self.path)
        self.admixture = fit.tables["admixture"].set_index("id")[self.populations]
        self.loci: pd.DataFrame = fit.tables["loci"]
        if locus is not None and locus not in set(self.loci["locus"]):
            raise InputError(f"the fit has no locus {locus!r}; its loci are listed in loci.tsv", self.path)
        if fit.warnings:
            log.warn(f"The admixture fit has {len(fit.warnings)} warning(s) of its own, first: {fit.warnings[0]}")
        self._copies: dict[str, np.ndarray] = {}

    def knows(self, ids: np.ndarray) -> np.ndarray:
        known = pd.Index(ids).isin(self.admixture.index)
        if not known.any():
            raise InputError(
                f"none of the fit's people ({some(self.admixture.index, 3)}) is among those genotyped "
                f"({some(ids, 3)}); give a fit of the same study",
                self.path,
            )
        return known

    def overall(self, ids: np.ndarray) -> dict[str, np.ndarray]:
        return {str(name): values.to_numpy(float) for name, values in self.admixture.loc[ids].items()}

    def locus_for(self, markers: Markers) -> str | None:
        """The locus that was asked for, or else the fit's nearest to the middle of ``markers``."""
        if self.locus is not None or not self.at_locus:
            return self.locus
        loci = self.loci[self.loci["chrom"] == markers.chrom[0]]
        if markers.bp is not None and len(loci) and "bp" in loci and loci["bp"].notna().all():
            gap = np.abs(loci["bp"].to_numpy(float) - (markers.bp[0] + markers.bp[-1]) / 2)
            if gap.min() > 1e7:
                self.log.warn(
                    f"The fit's nearest locus is {gap.min() / 1e6:.0f} Mb away, and says little of ancestry here."
                )
            return str(loci["locus"].iloc[gap.argmin()])
        gap = np.abs(markers.cm - (markers.cm[0] + markers.cm[-1]) / 2)
        if (shared := np.isin(markers.names, self.loci["locus"].to_numpy(str))).any():
            return str(markers.names[shared][gap[shared].argmin()])
        if loci.empty:
            raise InputError(
                f"the fit has no locus on chromosome {markers.chrom[0]}; name one with --ancestry-locus, "
                "or adjust for admixture alone with --no-locus-ancestry",
                self.path,
            )
        name = str(loci["locus"].iloc[np.abs(loci["cm"].to_numpy(float) - markers.cm[gap.argmin()]).argmin()])
        self.log.warn(
            f"Locus ancestry is taken at {name}, the nearest in cM, which is right only if the fit and these genotypes "
            "share a map. Name the locus with --ancestry-locus to be sure."
        )
        return name

    def at(self, locus: str, ids: np.ndarray) -> dict[str, np.ndarray]:
        """Expected copies from each population. A single X counts twice, as its haplotype does."""
        if locus not in self._copies:
            copies = self.fit.local_ancestry(loci=[locus])["copies"].isel(locus=0)
            copies = 2 * copies / copies.sum("population")
            chosen = copies.sel(id=self.admixture.index.tolist(), population=self.populations)
            self._copies[locus] = chosen.transpose("population", "id").to_numpy().astype(float)
        rows = self.admixture.index.get_indexer(ids)
        return {f"{name}@{locus}": row[rows] for name, row in zip(self.populations, self._copies[locus], strict=True)}
