"""``jaxmix local-ancestry``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command
from jaxmix.cli.saved_fit import fit_argument, open_fit, out_option
from jaxmix.data.errors import some

_EXAMPLE = "jaxmix local-ancestry fit --format netcdf,tractor --region 8"
FORMATS_HELP = (
    "Any of netcdf, tractor and, from a phased or dense fit, rfmix and flare, separated by commas."
)


def write(fit: jaxmix.Fit, out: Path, formats: list[str], **options: Any) -> None:
    """Write the files, and say where they are."""
    paths = fit.write_local_ancestry(out, formats, **options)
    click.echo(f"Local ancestry is in {out}: {some([path.name for path in paths], 6)}")


@click.command(cls=Command, example=_EXAMPLE)
@fit_argument
@click.option(
    "--format",
    "formats",
    metavar="A,B",
    multiple=True,
    default=["netcdf"],
    show_default=True,
    help=FORMATS_HELP,
)
@click.option("--samples", metavar="A,B|FILE", help="Only these people.")
@click.option(
    "--region",
    metavar="CHR:FROM-TO",
    help="Only these chromosomes or stretches, separated by commas.",
)
@click.option(
    "--probabilities",
    is_flag=True,
    help="Add the probability of each count and gamete to the netCDF file.",
)
@click.option(
    "--draws", type=int, help="Average over this many of the fit's thinned draws; by default all."
)
@click.option(
    "--chr-prefix",
    is_flag=True,
    help="Write chr1 for 1 in the text files, to match a VCF that does.",
)
@out_option("DIR itself")
def command(results: Path, formats: tuple[str, ...], out: Path | None, **options: Any) -> None:
    """Write each person's ancestry at each locus, from the fit saved in DIR."""
    from jaxmix.ancestry.formats import checked_formats

    names = checked_formats(formats)
    fit = open_fit(results)
    write(fit, out or results, names, **options)
    for warning in fit.warnings:
        click.echo(f"Warning from the fit: {warning}", err=True)
