"""``jaxmix meta``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command
from jaxmix.cli.inputs import split_names
from jaxmix.cli.output import finish, out_option, seed_option

_EXAMPLE = "jaxmix meta cohort1 cohort2 --outcome asthma --out combined"


def _renames(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """A text with several signs of equality holds several pairs, separated by commas."""
    flag = param.opts[0]
    renames: dict[str, str] = {}
    for text in texts:
        for pair in split_names(text) if text.count("=") > 1 else [text]:
            old, _, new = (part.strip() for part in pair.partition("="))
            if not old or not new or "=" in new:
                raise jaxmix.InputError(f"{flag} is {text!r}; give OLD=NEW, or COHORT:OLD=NEW")
            if renames.setdefault(old, new) != new:
                raise jaxmix.InputError(
                    f"{flag} gives {old} two new names; for one cohort alone, write COHORT:{old}=NEW"
                )
    return renames


@click.command(cls=Command, example=_EXAMPLE)
@click.argument("cohorts", metavar="DIR DIR...", nargs=-1, required=True)
@click.option("--names", metavar="A,B", help="One for each cohort.  [default: the folders']")
@click.option(
    "--outcome",
    metavar="A,B",
    multiple=True,
    help="The outcomes to combine.  [default: all that two cohorts have]",
)
@click.option(
    "--rename-ancestry",
    metavar="OLD=NEW",
    multiple=True,
    callback=_renames,
    help="Say that two names are one ancestry; COHORT:OLD=NEW for one cohort. Repeat it for several.",
)
@click.option(
    "--rename-outcome",
    metavar="OLD=NEW",
    multiple=True,
    callback=_renames,
    help="The same for outcomes.",
)
@click.option(
    "--standardise", is_flag=True, help="Combine quantitative effects in each cohort's residual sd."
)
@click.option(
    "--max-gap-cm",
    type=float,
    help="Never interpolate between loci further apart.  [default: 5 to 20, by their spacing]",
)
@click.option(
    "--same-build", is_flag=True, help="Trust the positions, even if the builds seem to differ."
)
@seed_option
@out_option
def command(cohorts: tuple[str, ...], out: Path, **options: Any) -> None:
    """Combine cohorts' tests of ancestry, with fixed and random effects.

    Each DIR is the folder of a fit, a scan, or what jaxmix summarise made of one.
    """
    finish(jaxmix.meta(*cohorts, **options), out)
