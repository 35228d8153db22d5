"""``jaxmix summarise``."""

from __future__ import annotations

from pathlib import Path

import click

import jaxmix
from jaxmix.cli.help import Command
from jaxmix.cli.output import finish, out_option

_EXAMPLE = "jaxmix summarise scan --outcome asthma --out to-send"


@click.command(cls=Command, example=_EXAMPLE)
@click.argument("source", metavar="DIR")
@click.option(
    "--outcome", metavar="A,B", multiple=True, help="The outcomes to send.  [default: all]"
)
@out_option
def command(source: str, outcome: tuple[str, ...], out: Path) -> None:
    """Write what a cohort must send to jaxmix meta, with no individual data.

    DIR is the folder of a fit or a scan.
    """
    finish(jaxmix.summarise(source, outcome=outcome), out)
