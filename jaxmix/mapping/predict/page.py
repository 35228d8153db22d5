"""The page of new people's admixture."""

from __future__ import annotations

from jaxmix.mapping.page import admixture_parts
from jaxmix.mapping.predict.result import Prediction
from jaxmix.report.content import Overview, Section, Table, converged_or_not, count, dropped_check


def overview(result: Prediction) -> Overview:
    detail = "Each mean must have a Monte Carlo error that is small beside its sd."
    checks = [converged_or_not(result.run["converged"], detail), dropped_check(result)]
    finding = f"Admixture of {count(len(result.admixture), 'new person', 'new people')}"
    table = Table("Posterior means and standard deviations", result.admixture, file="admixture", most=10)
    return Overview("Prediction from a fit", finding, [result.headline()], checks, table)


def sections(result: Prediction) -> list[Section]:
    return [Section("Ancestry", admixture_parts(result))]


def methods(result: Prediction) -> str:
    return (
        f"Each person's admixture ({', '.join(result.run['populations'])}) was sampled from their calls at "
        f"{count(result.run['size']['markers_used'], 'marker')}, under an earlier fit's draws of the parameters of the "
        "model of Hoggart et al. (2004). The new people did not alter those parameters."
    )
