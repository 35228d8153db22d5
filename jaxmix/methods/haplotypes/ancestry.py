"""Admixture and locus ancestry from a fit, as covariates of a haplotype analysis."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.people import Names, Roster, match_people
from jaxmix.mapping.result import Fit, as_fit

_FAR_BP = 1e7  # a locus beyond this says little of ancestry at the SNPs


class AncestryCovariates:
    """What a fit knows of some people. The first population is the baseline, and has no covariate.

    With ``at_locus`` there are covariates for locus ancestry too: at ``locus``, or by default at
    the fit's locus that is nearest to the SNPs.
    """

    def __init__(
        self, fit: Fit | str | os.PathLike[str], locus: str | None, *, at_locus: bool, log: Log
    ) -> None:
        self.path = fit if isinstance(fit, str | os.PathLike) else None
        opened = as_fit(fit)
        if self.path is not None:
            log.file(Path(self.path) / "run.json")
        if opened is None:
            raise InputError(
                "this is not an admixture fit; give what `jaxmix fit` saved or returned", self.path
            )
        self.fit = opened
        self.locus = locus
        self.at_locus = at_locus
        self.log = log
        self.populations = list(opened.populations)[1:]
        if not self.populations:
            raise InputError(
                "this fit has one population, so no ancestry to adjust for; leave out --fit",
                self.path,
            )
        self.admixture = opened.tables["admixture"].set_index("id")[self.populations]
        self.loci: pd.DataFrame = opened.tables["loci"]
        if locus is not None and locus not in set(self.loci["locus"]):
            raise InputError(
                f"the fit has no locus {locus!r}; its loci are listed in loci.tsv", self.path
            )
        if opened.warnings:
            log.warn(
                f"The admixture fit has {len(opened.warnings)} warning(s) of its own, first: {opened.warnings[0]}"
            )
        self._copies_by_locus: dict[str, np.ndarray] = {}  # neighbouring windows share a locus
        self._row_in_fit: dict[str, int] = {}

    def knows(self, ids: np.ndarray) -> np.ndarray:
        """Which of these people are in the fit. It is an error if none is.

        Only those who were found here can be asked about afterwards.
        """
        match = match_people(Roster.of_ids(ids), Names(list(map(str, self.admixture.index))))
        match.warn_of_doubts("the fit", self.log)
        known = match.row >= 0
        self._row_in_fit.update(zip(ids[known].tolist(), match.row[known].tolist(), strict=True))
        if not known.any():
            raise InputError(
                f"none of the fit's people ({some(self.admixture.index, 3)}) is among those genotyped "
                f"({some(ids, 3)}); give a fit of the same study",
                self.path,
            )
        return known

    def _rows(self, ids: np.ndarray) -> list[int]:
        return [self._row_in_fit[name] for name in ids]

    def overall(self, ids: np.ndarray) -> dict[str, np.ndarray]:
        """Each person's admixture from each population."""
        admixture = self.admixture.iloc[self._rows(ids)]
        return {str(name): values.to_numpy(float) for name, values in admixture.items()}

    def at(self, locus: str, ids: np.ndarray) -> dict[str, np.ndarray]:
        """Expected copies from each population. A single X counts twice, as its haplotype does."""
        if locus not in self._copies_by_locus:
            copies = self.fit.local_ancestry(loci=[locus])["copies"].isel(locus=0)
            copies = 2 * copies / copies.sum("population")
            chosen = copies.sel(id=self.admixture.index.tolist(), population=self.populations)
            self._copies_by_locus[locus] = (
                chosen.transpose("population", "id").to_numpy().astype(float)
            )
        people = self._rows(ids)
        by_population = zip(self.populations, self._copies_by_locus[locus], strict=True)
        return {f"{name}@{locus}": copies[people] for name, copies in by_population}

    def locus_for(self, markers: Markers) -> str | None:
        """The locus that was asked for, or else the fit's nearest to the middle of ``markers``.

        Base pairs are trusted first, then a shared name, and last the cM, as two maps may differ.
        """
        if self.locus is not None or not self.at_locus:
            return self.locus
        chrom = markers.chrom[0]
        loci = self.loci[self.loci["chrom"] == chrom]
        loci_have_bp = len(loci) > 0 and "bp" in loci and loci["bp"].notna().all()
        if markers.bp is not None and loci_have_bp:
            return self._nearest_in_bp(loci, (markers.bp[0] + markers.bp[-1]) / 2)

        from_middle = np.abs(markers.cm - (markers.cm[0] + markers.cm[-1]) / 2)
        is_a_locus = np.isin(markers.names, self.loci["locus"].to_numpy(str))
        if is_a_locus.any():
            return str(markers.names[is_a_locus][from_middle[is_a_locus].argmin()])
        if loci.empty:
            raise InputError(
                f"the fit has no locus on chromosome {chrom}; name one with --ancestry-locus, "
                "or adjust for admixture alone with --no-locus-ancestry",
                self.path,
            )
        return self._nearest_in_cm(loci, markers.cm[from_middle.argmin()])

    def _nearest_in_bp(self, loci: pd.DataFrame, bp: float) -> str:
        distance = np.abs(loci["bp"].to_numpy(float) - bp)
        if distance.min() > _FAR_BP:
            megabases = distance.min() / 1e6
            self.log.warn(
                f"The fit's nearest locus is {megabases:.0f} Mb away, and says little of ancestry here."
            )
        return str(loci["locus"].iloc[distance.argmin()])

    def _nearest_in_cm(self, loci: pd.DataFrame, cm: float) -> str:
        distance = np.abs(loci["cm"].to_numpy(float) - cm)
        name = str(loci["locus"].iloc[distance.argmin()])
        self.log.warn(
            f"Locus ancestry is taken at {name}, the nearest in cM, which is right only if the fit and "
            "these genotypes share a map. Name the locus with --ancestry-locus to be sure."
        )
        return name
