"""``jaxmix report``."""

from pathlib import Path

import click

import jaxmix
from jaxmix.cli.help import Command, heading
from jaxmix.cli.inputs import only_given
from jaxmix.cli.output import writable

_EXAMPLE = "jaxmix report fit --figures figures --format pdf"


@click.command(cls=Command, example=_EXAMPLE)
@click.argument("directory", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--to",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The file; by default DIRECTORY/report.html.",
)
@heading("Figures for a paper")
@click.option(
    "--figures",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    callback=writable,
    help="Save each figure in this folder. The page is then remade only if --to is given.",
)
@click.option("--format", type=click.Choice(["pdf", "svg"]), help="[default: pdf]")
@click.option(
    "--width-mm", type=float, help="By default 183 for a wide figure, and 89 for the others."
)
def command(
    directory: Path, to: Path | None, figures: Path | None, **figure_options: str | float | None
) -> None:
    """Remake report.html, or save its figures, from the results in DIRECTORY. Nothing is refitted."""
    given = only_given(figure_options)
    if given and figures is None:
        raise click.UsageError("--format and --width-mm need --figures")
    result = jaxmix.load(directory)
    if figures is not None:
        paths = result.save_figures(figures, **given)
        click.echo(f"Figures saved in {figures}: {len(paths)}")
    if figures is None or to is not None:
        path = to or directory / "report.html"
        result.write_report(path)
        click.echo(f"The report is {path}")
