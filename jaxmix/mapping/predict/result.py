"""The result of ``Fit.predict``."""

from __future__ import annotations

import pandas as pd

from jaxmix.results.base import Result


class Prediction(Result):
    @property
    def admixture(self) -> pd.DataFrame:
        """The columns of a fit's table of that name, and ``markers_called``."""
        return self.tables["admixture"]

    def headline(self) -> str:
        size = self.run["size"]
        shares = ", ".join(f"{name} {self.admixture[name].mean():.3f}" for name in self.run["populations"])
        people = f"{size['people']:,} new {'person' if size['people'] == 1 else 'people'}"
        return (
            f"{people}, at {size['markers_used']:,} of the fit's {size['markers']:,} markers. Mean admixture: {shares}."
        )
