"""``jaxmix power``."""

import json
from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command, heading
from jaxmix.cli.inputs import Numbers, only_given
from jaxmix.cli.output import print_warnings, save, seed_option, writable

_EXAMPLE = "jaxmix power --admixture 0.8 --risk-ratio 2 --power 0.9"
_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("power", context_settings={"show_default": True}, cls=Command, example=_EXAMPLE)
@heading("Effect, size and power")
@click.option(
    "--admixture",
    type=Numbers(),
    required=True,
    help="Mean share of the first population, or of each.",
)
@click.option(
    "--risk-ratio", type=float, help="For 2 copies against 0; with --prevalence, an odds ratio."
)
@click.option("--effect", type=float, help="Instead: its log, or a difference in means.")
@click.option("--individuals", type=int, help="People in all.")
@click.option("--power", type=float, help="0.9 unless it is what is asked for.")
@click.option("--alpha", type=float, default=1e-5, help="One-sided significance level.")
@heading("Design")
@click.option(
    "--design",
    type=click.Choice(["affected-only", "case-control", "quantitative"]),
    default="affected-only",
)
@click.option("--prevalence", type=float, help="Of the disease; without it the disease is rare.")
@click.option(
    "--case-fraction", type=float, default=0.5, help="Share of cases in a case-control study."
)
@click.option("--residual-sd", type=float, default=1.0, help="Of a quantitative trait.")
@click.option(
    "--method",
    type=click.Choice(["paper", "paper-full", "score"]),
    default="paper",
    help="The paper's equation 4, its fuller formula, or the score's own moments (the most accurate).",
)
@heading("Population")
@click.option(
    "--risk-population", metavar="NAME", help="Its name in the panel; by default the first."
)
@click.option(
    "--concentration", type=float, help="Sum of the Dirichlet parameters, if admixture varies."
)
@click.option("--tau", type=float, default=6.0, help="Sum of intensities, per Morgan.")
@click.option("--confidence", type=float, default=0.95, help="Of the region for the position.")
@heading("Markers")
@click.option(
    "--info-fraction", type=float, help="Share of the information that the markers extract."
)
@click.option(
    "--marker-freqs",
    type=Numbers(),
    help="A typical marker: one allele's frequency in each population.",
)
@click.option("--spacing-cm", type=float, help="Distance between such markers.")
@click.option(
    "--panel",
    type=_FILE,
    help="Table of marker, chrom, cm and an allele's frequency in each population.",
)
@click.option("--candidates", type=_FILE, help="Markers that could be added, in the same form.")
@click.option("--add", type=int, default=0, help="How many markers to add to the panel.")
@heading("Output")
@click.option("--json", "as_json", is_flag=True, help="Print the figures as one JSON object.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    callback=writable,
    help="Folder for the tables, if wanted.",
)
@seed_option
def command(as_json: bool, out: Path | None, **options: Any) -> None:
    """Plan a study: size, power, resolution and markers.

    Give two of the effect, --individuals and --power to get the third.
    """
    plan = jaxmix.power(**only_given(options))
    if out is not None:
        save(plan, out)
    if as_json:
        added = [] if plan.added_markers is None else list(plan.added_markers["marker"])
        click.echo(
            json.dumps(
                {**plan.figures, "added_markers": added, "warnings": plan.warnings}, indent=2
            )
        )
    else:
        click.echo(plan.headline())
    print_warnings(plan.warnings)
    if out is not None:
        click.echo(f"Results are in {out}", err=as_json)  # the JSON stands alone on standard output
