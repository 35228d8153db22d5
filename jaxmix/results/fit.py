"""The result of ``fit``."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxmix.data import InputError, Study
from jaxmix.inference.diagnostics import to_arviz
from jaxmix.results.base import Result
from jaxmix.results.stored_study import study_from_dataset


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
    def posterior(self) -> Any:
        """The draws and the predictive checks, in the installed ArviZ's own container."""
        return to_arviz(self.arrays["posterior"])

    @cached_property
    def study(self) -> Study:
        """The study that was fitted."""
        return study_from_dataset(self.arrays["study"].to_dataset())

    def local_ancestry(self, loci: Sequence[str] | None = None) -> xr.Dataset:
        """``copies`` (id, locus, population): the posterior mean copies of each ancestry, at these loci or at all."""
        from jaxmix.api.local_ancestry import local_ancestry

        return local_ancestry(self, loci)

    def _table(self, name: str, needs: str) -> pd.DataFrame:
        if name not in self.tables:
            raise InputError(f"this fit has no {name} test, which needs {needs}")
        return self.tables[name]

    def headline(self) -> str:
        size, means = self.run["size"], self.summary.set_index("parameter")["mean"]
        shares = ", ".join(f"{name} {self.admixture[name].mean():.3f}" for name in self.populations)
        lines = [f"{size['people']:,} people, {size['loci']:,} loci. Mean admixture: {shares}"]
        lines[0] += f"; tau {means['tau']:.2f}." if "tau" in means else "."
        for name in ("affected_only", "ancestry_association"):
            for outcome, table in self.tables[name].groupby("outcome", sort=False) if name in self.tables else ():
                if table.z.notna().any():
                    top = table.loc[(table.z.abs().round(6) + 1e-7 * (table.z > 0)).idxmax()]
                    place = f"{top.locus} (chromosome {top.chrom}, {top.cm:.1f} cM)"
                    adjusted = f", genome-wide p {top.p_adjusted:.2g}" if "p_adjusted" in top else ""
                    what = f"Top {name.replace('_', ' ')} locus for {outcome}"
                    lines.append(f"{what}: {place}, {top.population} z {top.z:.2f}, p {top.p:.2g}{adjusted}.")
        return "\n".join([*lines, self.run["stopped"]])

    def _write_other_files(self, directory: Path) -> None:
        """Overall admixture in ADMIXTURE's layout."""
        options: dict[str, Any] = {"sep": " ", "header": False, "index": False, "lineterminator": "\n"}
        self.admixture[self.populations].to_csv(directory / "admixture.Q", float_format="%.6f", **options)
