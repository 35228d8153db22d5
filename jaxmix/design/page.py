"""The page of a planned study."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.design import plots
from jaxmix.design.result import Plan
from jaxmix.report import style
from jaxmix.report.content import Overview, Page, Picture, Section, Table

_LABEL = 13  # the width of the labels in a plan's headline
_METHODS = {
    "paper": "equation 4 of Hoggart et al. (2004)",
    "paper-full": "the formula of Hoggart et al. (2004) with the information under the alternative",
    "score": "the mean and variance of the score of Hoggart et al. (2004)",
}


def page(plan: Plan) -> Page:
    return Page(overview(plan), sections(plan), methods(plan))


def overview(plan: Plan) -> Overview:
    finding = "Information in the markers"
    if plan.individuals is not None:
        who = "cases" if plan.run["settings"]["design"] == "affected-only" else "people"
        effect = f"a ratio of {plan.risk_ratio:.3g}" if plan.risk_ratio else f"a difference of {plan.effect:.3g}"
        finding = f"{plan.individuals:,} {who} give {plan.power:.0%} power to detect {effect}"
    rows = [(line[:_LABEL].strip(), line[_LABEL:]) for line in plan.headline().splitlines()]
    return Overview(
        "Study plan", finding, [], table=Table("The plan", pd.DataFrame(rows, columns=["Item", "Value"]), most=12)
    )


def sections(plan: Plan) -> list[Section]:
    caption = "The curve assumes a small effect. The score test's own power is the more accurate."
    power = [] if plan.individuals is None else [Picture(partial(plots.power, plan), (style.WIDE[0], 3.4), caption)]
    panel: list[Picture | Table] = []
    if plan.information_map is not None:
        panel.append(Picture(partial(plots.panel_information, plan), style.WIDE, "Expected from simulated people."))
    if plan.added_markers is not None:
        panel.append(Table("Markers to add, best first", plan.added_markers, file="added_markers"))
    if plan.markers is not None:
        panel.append(Table("Markers of the panel", plan.markers, file="markers", most=200, folded=True))
    return [Section("Power", power), Section("Panel", panel)]


def methods(plan: Plan) -> str:
    settings, figures = plan.run["settings"], plan.figures
    text = (
        f"The plan is for admixture {figures['admixture']:g} and a sum of intensities of {settings['tau']:g} a Morgan."
    )
    if plan.individuals is not None:
        text += (
            f" Power of the {settings['design']} design at one-sided alpha {settings['alpha']:g} was calculated from "
            f"{_METHODS[settings['method']]}, with markers giving {figures['info_fraction']:.0%} of the information."
        )
    return text
