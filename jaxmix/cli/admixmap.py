"""``jaxmix admixmap``."""

import click

from jaxmix import __version__
from jaxmix.admixmap import known
from jaxmix.cli.help import Command

_EXAMPLE = "jaxmix admixmap options.txt --resultsdir=results"


def _list_options(ctx: click.Context, param: click.Parameter, wanted: bool) -> None:
    """Print each option with its default, or with what becomes of it, and exit."""
    if not wanted:
        return
    remarks = dict(known.DEFAULTS)
    remarks |= dict.fromkeys(known.REFUSED, "refused unless 0")
    remarks |= {test.old_option: "ignored" for test in known.TESTS.values()}
    remarks |= {name: "ignored" for names in known.IGNORED.values() for name in names}
    for name in sorted(known.NAMES):
        click.echo(f"{name:32}{remarks.get(name, '')}".rstrip())
    ctx.exit()


@click.command(
    context_settings={"ignore_unknown_options": True},
    options_metavar="",
    no_args_is_help=True,
    cls=Command,
    example=_EXAMPLE,
)
@click.argument(
    "arguments", nargs=-1, type=click.UNPROCESSED, metavar="OPTIONS_FILE [--option=value ...]"
)
@click.option(
    "-o",
    "--options",
    is_flag=True,
    expose_value=False,
    callback=_list_options,
    help="List the options and defaults.",
)
@click.option("-f", "files", multiple=True, hidden=True)
@click.version_option(__version__, "-v", "--version", prog_name="jaxmix")
def command(arguments: tuple[str, ...], files: tuple[str, ...]) -> None:
    """Run ADMIXMAP's options, and write its result files.

    Options are lines of name=value in the file, or flags --name=value, which win. The file may be
    left out. Results go to resultsdir (or --out), where nothing of yours is deleted. --resume goes
    on with an interrupted or short run.
    """
    from jaxmix.admixmap.run import run_admixmap

    job, fit = run_admixmap([*files, *arguments], lambda line: click.echo(line, err=True))
    if job.arguments["progress"]:
        click.echo(f"{fit.headline()}\nResults are in {job.folder}")
