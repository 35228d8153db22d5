"""A saved fit's model, built again."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxmix.data import Study
from jaxmix.models.data import ModelData, prepare
from jaxmix.models.priors import Priors

if TYPE_CHECKING:
    from jaxmix.mapping.result import Fit


def model_data(fit: Fit, study: Study | None = None) -> ModelData:
    """With the fit's settings, for its own study or another, on one device. Call it with x64 enabled."""
    settings = fit.run["settings"]
    options = {name: settings[name] for name in ("mating", "gamete_tau")}
    return prepare(study or fit.study, priors=Priors(**settings["priors"]), **options)
