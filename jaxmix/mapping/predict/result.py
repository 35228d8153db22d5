"""The result of ``Fit.predict``."""

from __future__ import annotations

import pandas as pd

from jaxmix.report.content import Page, count
from jaxmix.results.base import Result


class Prediction(Result):
    """The admixture of people who were not in a fit. ``Fit.predict`` and ``load`` return it.

    Attributes:
        tables: "admixture", and "dropped" if any marker or person was left out.
        arrays: There are none.
        run: What run.json holds. Under "size" it says how many of the fit's markers were used.

    Example:
        >>> prediction.run["size"]
        {'people': 200, 'markers': 60, 'markers_used': 60}
    """

    @property
    def admixture(self) -> pd.DataFrame:
        """Each new person's share of each ancestry, with a row for each in the input's order.

        Columns:
            id: The person.
            POP, POP_sd: For each ancestry, the posterior mean of its share, and the sd.
            tau, tau_sd: If the fit had ``gamete_tau``, those of the person's tau.
            markers_called: At how many of the fit's markers the person has a call.

        Example:
            >>> prediction.admixture.columns.tolist()
            ['id', 'AFR', 'EUR', 'AFR_sd', 'EUR_sd', 'markers_called']
        """
        return self.tables["admixture"]

    def headline(self) -> str:
        """State how many people and markers there were, and the people's mean admixture.

        Returns:
            The line that ``jaxmix predict`` prints.

        Example:
            >>> print(prediction.headline())
            200 new people, at 60 of the fit's 60 markers. Mean admixture: AFR 0..., EUR 0...
        """
        size = self.run["size"]
        shares = ", ".join(
            f"{name} {self.admixture[name].mean():.3f}" for name in self.run["populations"]
        )
        return (
            f"{count(size['people'], 'new person', 'new people')}, at {size['markers_used']:,} of the "
            f"fit's {size['markers']:,} markers. Mean admixture: {shares}."
        )

    def _page(self) -> Page:
        from jaxmix.mapping.predict.page import page

        return page(self)
