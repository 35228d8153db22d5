"""``jaxmix peak``."""

import re
from pathlib import Path
from typing import Any

import click

from jaxmix.cli.help import Command
from jaxmix.cli.output import finish, seed_option
from jaxmix.cli.saved_fit import fit_argument, open_fit, out_option

_EXAMPLE = "jaxmix peak fit --locus rs2814778"


@click.command(cls=Command, example=_EXAMPLE)
@fit_argument
@click.option("--locus", metavar="NAME", help="By default the top of the strongest peak.")
@click.option(
    "--population", metavar="NAME", help="The ancestry whose effect is wanted; by default likewise."
)
@click.option("--outcome", metavar="NAME", help="By default likewise.")
@click.option(
    "--test", metavar="NAME", help="affected_only or ancestry_association; by default likewise."
)
@click.option(
    "--within-cm",
    type=float,
    help="How far from --locus the true one may lie; by default 300 / tau.",
)
@click.option(
    "--method",
    type=click.Choice(["auto", "reweight", "refit"]),
    default="auto",
    show_default=True,
    help="auto reweights the fit's draws if enough of them carry the weight, and otherwise refits with the locus.",
)
@click.option(
    "--draws",
    type=int,
    help="Draws of each of a refit's two chains; by default, until they converge.",
)
@seed_option
@out_option("DIR/peak-LOCUS")
def command(results: Path, out: Path | None, **options: Any) -> None:
    """Estimate a locus's effect and position, from the fit saved in DIR."""
    peak = open_fit(results, out).peak(**options)
    safe_name = re.sub(r"[^\w.-]", "_", peak.summary.locus)
    finish(peak, out or results / f"peak-{safe_name}")
