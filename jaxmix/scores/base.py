"""What every test is, and what it hands to the result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd
import xarray as xr

from jaxmix.data import Study
from jaxmix.inference.observers import Observer, Recorded


@dataclass(frozen=True)
class Findings:
    """Join two with ``+``."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each is saved as NAME.tsv
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)  # merged into these groups of posterior.nc
    facts: Mapping[str, Any] = field(default_factory=dict)  # for run.json
    warnings: Sequence[str] = ()

    def __add__(self, other: Findings) -> Findings:
        groups = dict(self.groups)
        for name, group in other.groups.items():
            groups[name] = xr.merge([groups[name], group], join="outer", compat="equals") if name in groups else group
        tables, facts = {**self.tables, **other.tables}, {**self.facts, **other.facts}
        return Findings(tables, groups, facts, [*self.warnings, *other.warnings])


class Test(Observer, Protocol):
    def finish(self, study: Study, recorded: Recorded) -> Findings:
        """On the host, in NumPy."""
