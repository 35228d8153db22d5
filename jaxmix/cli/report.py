"""``jaxmix report``."""

from pathlib import Path

import click

import jaxmix
from jaxmix.cli.help import Command

_EXAMPLE = "jaxmix report fit --to fit.html"


@click.command(cls=Command, example=_EXAMPLE)
@click.argument("directory", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--to",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file; by default DIRECTORY/report.html.",
)
def command(directory: Path, to: Path | None) -> None:
    """Remake report.html from the results saved in DIRECTORY. Nothing is refitted."""
    path = to or directory / "report.html"
    jaxmix.load(directory).write_report(path)
    click.echo(f"The report is {path}")
