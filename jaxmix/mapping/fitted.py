"""The record of a fitted model, from which peaks, predictions and local ancestry are worked out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jaxmix.data import Study
from jaxmix.models.data import ModelData, prepare
from jaxmix.models.priors import Priors
from jaxmix.models.values import Values
from jaxmix.results.base import Result
from jaxmix.results.trees import fit_digests


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """A study, the model that was fitted to it, and what was found.

    Attributes:
        study: What was fitted.
        settings: The options of the fit, as run.json holds them.
        draws: The thinned draws, in NumPy; every field has a first axis of draws.
        tables: Posterior means over all the draws, and the scans, by the names of their files.
        converged: Whether the fit's diagnostics passed.
        warnings: The fit's, which whatever is built on it must pass on.
        digest: Tells the fit from any other. Whatever is built on it records this as "from_fit".
        ld_allowance: By scan and outcome, the factor by which LD multiplied the scan's variance.
    """

    study: Study
    settings: Mapping[str, Any]
    draws: Values
    tables: Mapping[str, pd.DataFrame]
    converged: bool
    warnings: list[str]
    digest: str
    ld_allowance: Mapping[str, Mapping[str, float]]

    @classmethod
    def of(cls, fit: Result, study: Study) -> FittedModel:
        thinned: dict[str, Any] = {
            str(name): draws.to_numpy() for name, draws in fit.arrays["thinned_draws"].items()
        }
        return cls(
            study=study,
            settings=fit.run["settings"],
            draws=Values(**thinned),
            tables=fit.tables,
            converged=bool(fit.run["converged"]),
            warnings=fit.warnings,
            digest=fit_digests(fit.arrays)["fit"],
            ld_allowance=fit.run.get("ld_allowance", {}),
        )

    @property
    def populations(self) -> list[str]:
        return list(self.study.populations)

    @property
    def passed_on_warnings(self) -> list[str]:
        return [f"From the fit: {text}" for text in self.warnings]

    @property
    def n_draws(self) -> int:
        return len(self.draws.tau)

    def model_data(self, study: Study | None = None) -> ModelData:
        """The model's data for this study or another, on one device. Call it with x64 enabled."""
        return prepare(
            study or self.study,
            priors=Priors(**self.settings["priors"]),
            mating=self.settings["mating"],
            gamete_tau=self.settings["gamete_tau"],
        )
