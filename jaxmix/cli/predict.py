"""``jaxmix predict``."""

from pathlib import Path
from typing import Any

import click

from jaxmix.cli.help import Command
from jaxmix.cli.inputs import sex_and_quality_options
from jaxmix.cli.output import finish, seed_option
from jaxmix.cli.saved_fit import fit_argument, open_fit, out_option

_EXAMPLE = "jaxmix predict fit --genotypes newcomers.bed"


@click.command(cls=Command, example=_EXAMPLE)
@fit_argument
@click.option(
    "--genotypes",
    metavar="FILE",
    multiple=True,
    required=True,
    help="In any format that jaxmix fit reads.",
)
@click.option("--loci", metavar="FILE", help="The locus file of an ADMIXMAP table.")
@click.option("--samples", metavar="A,B|FILE", help="Only these people.")
@click.option("--phased", is_flag=True, help="Use the phase that the file gives.")
@click.option(
    "--same-strand", is_flag=True, help="They are on the fit's strand: keep all A/T and C/G sites."
)
@sex_and_quality_options
@seed_option
@out_option("DIR/prediction")
def command(
    results: Path,
    genotypes: tuple[str, ...],
    file_args: dict[str, Any],
    out: Path | None,
    **options: Any,
) -> None:
    """Estimate new people's admixture from the fit saved in DIR."""
    prediction = open_fit(results, out).predict(list(genotypes), **file_args, **options)
    finish(prediction, out or results / "prediction")
