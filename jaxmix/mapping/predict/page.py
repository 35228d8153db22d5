"""The page of new people's admixture."""

from __future__ import annotations

from jaxmix.report.admixture import admixture_parts
from jaxmix.report.content import Overview, Page, Section, Table, count
from jaxmix.report.parts import converged_or_not, dropped_check
from jaxmix.results.base import Result


def page(prediction: Result) -> Page:
    run = prediction.run
    admixture = prediction.tables["admixture"]
    criterion = "Each mean must have a Monte Carlo error that is small beside its sd."
    overview = Overview(
        title="Prediction from a fit",
        finding=f"Admixture of {count(len(admixture), 'new person', 'new people')}",
        details=[prediction.headline()],
        checks=[converged_or_not(run["converged"], criterion), dropped_check(run)],
        table=Table(
            "Posterior means and standard deviations", admixture, file="admixture", most=10
        ),
    )
    methods = (
        f"Each person's admixture ({', '.join(run['populations'])}) was sampled from their calls at "
        f"{count(run['size']['markers_used'], 'marker')}, under an earlier fit's draws of the parameters "
        "of the model of Hoggart et al. (2004). The new people did not alter those parameters."
    )
    return Page(
        overview, [Section("Ancestry", admixture_parts(admixture, run["populations"]))], methods
    )
