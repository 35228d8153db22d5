"""The page of a planned study."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import pandas as pd

from jaxmix.design import plots
from jaxmix.report import style
from jaxmix.report.content import Overview, Page, Part, Picture, Section, Table
from jaxmix.results.base import Result

_METHODS = {
    "paper": "equation 4 of Hoggart et al. (2004)",
    "paper-full": "the formula of Hoggart et al. (2004) with the information under the alternative",
    "score": "the mean and variance of the score of Hoggart et al. (2004)",
}


def page(plan: Result, lines: Mapping[str, str]) -> Page:
    """``lines`` are those of the plan's headline, by label."""
    table = Table("The plan", pd.DataFrame(list(lines.items()), columns=["Item", "Value"]), most=12)
    overview = Overview("Study plan", _finding(plan), details=[], table=table)
    return Page(
        overview, [Section("Power", _power(plan)), Section("Panel", _panel(plan))], _methods(plan)
    )


def _finding(plan: Result) -> str:
    figures = plan.run["figures"]
    if figures["individuals"] is None:
        return "Information in the markers"
    people = "cases" if plan.run["settings"]["design"] == "affected-only" else "people"
    if figures["risk_ratio"] is None:
        effect = f"a difference of {figures['effect']:.3g}"
    else:
        effect = f"a ratio of {figures['risk_ratio']:.3g}"
    return (
        f"{figures['individuals']:,} {people} give {figures['power']:.0%} power to detect {effect}"
    )


def _power(plan: Result) -> list[Part]:
    if plan.run["figures"]["individuals"] is None:
        return []
    caption = "The curve assumes a small effect. The score test's own power is the more accurate."
    return [Picture(partial(plots.power, plan), (style.WIDE[0], 3.4), caption)]


def _panel(plan: Result) -> list[Part]:
    tables = plan.tables
    parts: list[Part] = []
    if "information_map" in tables:
        parts.append(
            Picture(
                partial(plots.panel_information, plan),
                style.WIDE,
                "Expected from simulated people.",
            )
        )
    if "added_markers" in tables:
        parts.append(
            Table("Markers to add, best first", tables["added_markers"], file="added_markers")
        )
    if "markers" in tables:
        parts.append(
            Table("Markers of the panel", tables["markers"], file="markers", most=200, folded=True)
        )
    return parts


def _methods(plan: Result) -> str:
    settings = plan.run["settings"]
    figures = plan.run["figures"]
    text = (
        f"The plan is for admixture {figures['admixture']:g} and a sum of intensities of "
        f"{settings['tau']:g} a Morgan."
    )
    if figures["individuals"] is not None:
        text += (
            f" Power of the {settings['design']} design at one-sided alpha {settings['alpha']:g} was "
            f"calculated from {_METHODS[settings['method']]}, with markers giving "
            f"{figures['info_fraction']:.0%} of the information."
        )
    return text
