"""What every test is, and what it hands to the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import pandas as pd
import xarray as xr
from jax import Array

from jaxmix.data import Study
from jaxmix.inference.observers import Observation, Observer, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.room import values_for
from jaxmix.models.values import Values

# Why a test cannot be run, where several tests have the same reason.
NEEDS_OUTCOME = "it needs an outcome; give --phenotypes and --outcome"


@dataclass(frozen=True)
class Findings:
    """What a test adds to the result. Join two with ``+``."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each is saved as NAME.tsv
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)  # groups of posterior.nc
    facts: Mapping[str, Any] = field(default_factory=dict)  # for run.json
    warnings: Sequence[str] = ()

    def __add__(self, other: Findings) -> Findings:
        """Groups of one name are merged. A table or fact of ``other`` replaces one of its name."""
        groups = dict(self.groups)
        for name, group in other.groups.items():
            if name in groups:
                groups[name] = xr.merge([groups[name], group], join="outer", compat="equals")
            else:
                groups[name] = group
        return Findings(
            tables={**self.tables, **other.tables},
            groups=groups,
            facts={**self.facts, **other.facts},
            warnings=[*self.warnings, *other.warnings],
        )


class Test(Observer, Protocol):
    """An observer of the draws that can turn what was recorded of it into findings."""

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        """Runs on the host, in NumPy."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WithoutRoom:
    """A test that sees the study at its own size, while the engine runs on a padded one."""

    test: Test
    unpadded: ModelData

    @property
    def every(self) -> int:
        return self.test.every

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        return self.test.observe(self.unpadded, values_for(self.unpadded, values), key)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        return self.test.finish(study, recorded)
