"""``jaxmix check-device``."""

import sys

import click

from jaxmix.cli.help import Command

_EXAMPLE = "jaxmix check-device --only gradient,fit"


@click.command(cls=Command, example=_EXAMPLE)
@click.option(
    "--only",
    metavar="NAME,...",
    help="The kernels to check, as the output names them, such as gradient,fit. By default all.",
)
def command(only: str | None) -> None:
    """Compare each kernel and a small fit on a GPU with the CPU's, and print the speeds.

    It needs no input, and writes no results. The exit status is 1 if anything differs or fails.
    """
    from jaxmix.device_check.run import check_device

    names = None if only is None else only.replace(",", " ").split()
    if not check_device(names, click.echo):
        sys.exit(1)
