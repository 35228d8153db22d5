"""The page of an admixture LD analysis."""

from __future__ import annotations

from functools import partial

import pandas as pd

from jaxmix.methods.admixture_ld import plots
from jaxmix.methods.admixture_ld.result import AdmixtureLD
from jaxmix.report import style
from jaxmix.report.content import Check, Overview, Page, Picture, Section, Table, count
from jaxmix.report.parts import converged_or_not, dropped_check

_MATRICES = {
    "sample": "All the disequilibrium: the sum of the other three. Blocks are outlined, and all four share one scale.",
    "admixture": "The part due to admixture.",
    "adjusted": "The part within blocks that admixture does not explain.",
    "residual": "What the model leaves. A pattern here means that it has too few sources.",
}


def page(result: AdmixtureLD) -> Page:
    return Page(overview(result), sections(result), methods(result))


def overview(result: AdmixtureLD) -> Overview:
    fit, tests, sources = result.run["fit"], result.tests, count(result.sources, "source population")
    given = result.run["settings"]["sources"] is not None
    finding = f"Disequilibrium was split with {sources}" if given else f"The sample shows {sources}"
    meaning = "The split of disequilibrium within blocks"
    checks = [
        converged_or_not(fit["converged"], "Of the least-squares fit of the matrices."),
        Check("good", "Split", "Identified", f"{meaning} is fixed by the data.")
        if fit["identified"]
        else Check("neutral", "Split", "Not identified", f"{meaning} is not fixed by the data."),
        dropped_check(result.run),
    ]
    columns = {
        "Sources": [f"{rank} against more" for rank in tests["rank"]],
        "Test": tests["test"],
        "Canonical correlation": tests["canonical_correlation"],
        "p": tests["p"],
    }
    note = "The count is what this sample can show, and so a lower bound."
    table = Table("Tests of the number of sources", pd.DataFrame(columns), note, "sources", result.sources + 2)
    return Overview("Admixture LD", finding, result.headline().splitlines(), checks, table)


def sections(result: AdmixtureLD) -> list[Section]:
    caption = "K sources give K - 1 correlations between blocks. Sampling error biases all of them upwards."
    sources = [Picture(partial(plots.canonical_correlations, result), style.HALF, caption)]
    if plots.has_joint_region(result):
        sources.append(Picture(partial(plots.joint_region, result), style.HALF, "Joint bootstrap confidence regions."))
    matrices = [Picture(partial(plots.ld_matrix, result, name), (5.0, 4.3), text) for name, text in _MATRICES.items()]
    markers = Table("Markers, with most admixture LD first", result.markers, file="markers", most=200, folded=True)
    mapping: list[Picture | Table] = []
    if result.fine_mapping is not None:
        caption = "The trait's disequilibrium with each marker, before and after admixture is taken out."
        mapping.append(Picture(partial(plots.fine_mapping, result), (style.WIDE[0], 3.4), caption))
        mapping.append(Table("The figures", result.fine_mapping, file="fine_mapping", most=200, folded=True))
    return [Section("Sources", sources), Section("Matrices", [*matrices, markers]), Section("Fine mapping", mapping)]


def methods(result: AdmixtureLD) -> str:
    settings, unit = result.run["settings"], result.run["unit"]
    size = result.tables["summary"].set_index("parameter")["mean"]
    rule = "Grote's bootstrap rule" if settings["rule"] == "grote" else "sequential tests"
    how = f"chosen by {rule} at level {settings['alpha']:g}" if settings["sources"] is None else "given"
    missing = "replaced by the marker's mean" if settings["missing"] == "mean" else "handled by leaving the person out"
    return (
        f"The covariance of {size['markers']:,.0f} markers in {size['blocks']:.0f} unlinked blocks, over "
        f"{size[unit]:,.0f} {unit}, was split into a part due to admixture and a block-diagonal part (Grote 2007). "
        f"The number of sources, {result.sources}, was {how}. Any missing call was {missing}."
    )
