"""The page of an admixture LD analysis."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.methods.admixture_ld import plots
from jaxmix.methods.admixture_ld.lookup import fitted_sources, summary_figures
from jaxmix.report import style
from jaxmix.report.content import Check, Overview, Page, Part, Picture, Section, Table, count
from jaxmix.report.parts import converged_or_not, dropped_check
from jaxmix.results.base import Result

_MATRIX_CAPTIONS = {
    "sample": "All the disequilibrium: the sum of the other three. Blocks are outlined, and all four share one scale.",
    "admixture": "The part due to admixture.",
    "adjusted": "The part within blocks that admixture does not explain.",
    "residual": "What the model leaves. A pattern here means that it has too few sources.",
}


def page(result: Result) -> Page:
    sections = [
        Section("Sources", _sources(result)),
        Section("Matrices", _matrices(result)),
        Section("Fine mapping", _fine_mapping(result)),
    ]
    return Page(_overview(result), sections, _methods(result))


def _overview(result: Result) -> Overview:
    n_sources = fitted_sources(result)
    sources = count(n_sources, "source population")
    was_given = result.run["settings"]["sources"] is not None
    finding = (
        f"Disequilibrium was split with {sources}" if was_given else f"The sample shows {sources}"
    )

    fit = result.run["fit"]
    split = "The split of disequilibrium within blocks"
    if fit["identified"]:
        identification = Check("good", "Split", "Identified", f"{split} is fixed by the data.")
    else:
        identification = Check(
            "neutral", "Split", "Not identified", f"{split} is not fixed by the data."
        )
    convergence = converged_or_not(fit["converged"], "Of the least-squares fit of the matrices.")

    tests = result.tables["sources"]
    columns = {
        "Sources": [f"{rank} against more" for rank in tests["rank"]],
        "Test": tests["test"],
        "Canonical correlation": tests["canonical_correlation"],
        "p": tests["p"],
    }
    note = "The count is what this sample can show, and so a lower bound."
    return Overview(
        title="Admixture LD",
        finding=finding,
        details=result.headline().splitlines(),
        checks=[convergence, identification, dropped_check(result.run)],
        table=Table(
            "Tests of the number of sources",
            pd.DataFrame(columns),
            note,
            file="sources",
            most=n_sources + 2,
        ),
    )


def _sources(result: Result) -> list[Part]:
    caption = "K sources give K - 1 correlations between blocks. Sampling error biases all of them upwards."
    parts: list[Part] = [
        Picture(partial(plots.canonical_correlations, result), style.HALF, caption)
    ]
    if plots.has_joint_region(result):
        parts.append(
            Picture(
                partial(plots.joint_region, result),
                style.HALF,
                "Joint bootstrap confidence regions.",
            )
        )
    return parts


def _matrices(result: Result) -> list[Part]:
    heat_maps = [
        Picture(partial(plots.ld_matrix, result, name), (5.0, 4.3), caption)
        for name, caption in _MATRIX_CAPTIONS.items()
    ]
    title = "Markers, with most admixture LD first"
    return [
        *heat_maps,
        Table(title, result.tables["markers"], file="markers", most=200, folded=True),
    ]


def _fine_mapping(result: Result) -> list[Part]:
    if "fine_mapping" not in result.tables:
        return []
    caption = (
        "The trait's disequilibrium with each marker, before and after admixture is taken out."
    )
    return [
        Picture(partial(plots.fine_mapping, result), (style.WIDE[0], 3.4), caption),
        Table(
            "The figures", result.tables["fine_mapping"], file="fine_mapping", most=200, folded=True
        ),
    ]


def _methods(result: Result) -> str:
    settings = result.run["settings"]
    unit = result.run["unit"]
    figures = summary_figures(result)
    rule = "Grote's bootstrap rule" if settings["rule"] == "grote" else "sequential tests"
    chosen = (
        f"chosen by {rule} at level {settings['alpha']:g}"
        if settings["sources"] is None
        else "given"
    )
    missing = (
        "replaced by the marker's mean"
        if settings["missing"] == "mean"
        else "handled by leaving the person out"
    )
    return (
        f"The covariance of {figures['markers']:,.0f} markers in {figures['blocks']:.0f} unlinked blocks, over "
        f"{figures[unit]:,.0f} {unit}, was split into a part due to admixture and a block-diagonal part "
        f"(Grote 2007). The number of sources, {fitted_sources(result)}, was {chosen}. Any missing call "
        f"was {missing}."
    )
