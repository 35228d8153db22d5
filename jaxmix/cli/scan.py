"""``jaxmix scan``."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command, heading
from jaxmix.cli.inputs import only_given
from jaxmix.cli.output import finish, out_option, seed_option
from jaxmix.data.traits import OUTCOME_TYPES

_EXAMPLE = r"""
jaxmix scan fit --phenotypes traits.tsv --outcome asthma,height \
    --covariate-names age,sex --kinship auto --out scan
"""


class _WithListOfOutcomes(Command):
    """Takes --outcome A B for --outcome A --outcome B."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # Sources usually come first. If they do not, they may follow the names, and are told from
        # them by being files.
        may_be_a_source = not args or args[0].startswith("-")
        spelt_out: list[str] = []
        for word in args:
            is_name = not word.startswith("-") and not (may_be_a_source and os.path.exists(word))
            if is_name and _ends_with_an_outcome(spelt_out):
                spelt_out.append("--outcome")
            spelt_out.append(word)
        return super().parse_args(ctx, spelt_out)


def _ends_with_an_outcome(words: list[str]) -> bool:
    return words[-2:-1] == ["--outcome"] or "".join(words[-1:]).startswith("--outcome=")


@click.command(cls=_WithListOfOutcomes, example=_EXAMPLE)
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@heading("Traits and covariates")
@click.option("--phenotypes", metavar="FILE", help="Table of outcomes, joined by ID.")
@click.option("--outcome", metavar="A,B", multiple=True, help="The columns to test.")
@click.option(
    "--all-outcomes", is_flag=True, help="Test every column that is no ID, covariate or group."
)
@click.option(
    "--outcome-type",
    type=click.Choice(OUTCOME_TYPES),
    help="For outcomes whose values do not tell.",
)
@click.option("--covariates", metavar="FILE", help="Table of covariates.")
@click.option(
    "--covariate-names",
    metavar="A,B",
    multiple=True,
    help="Covariates to use, from --covariates or else from --phenotypes.",
)
@click.option(
    "--categorical", metavar="A,B", multiple=True, help="Covariates whose numbers are labels."
)
@heading("Relatives, groups and conditioning")
@click.option(
    "--kinship",
    metavar="FILE|auto",
    help="A file of KING or GCTA, or a table of pairs; auto estimates it from --genotypes or the fit.",
)
@click.option(
    "--genotypes",
    metavar="FILE",
    multiple=True,
    help="For --kinship auto and --condition; one file or several.",
)
@click.option(
    "--condition",
    metavar="SNP,...",
    multiple=True,
    help="Adjust for these variants, of --genotypes or the fit, to look for a second signal.",
)
@click.option(
    "--groups",
    metavar="A,B",
    multiple=True,
    help="Columns of households, sites or the like, each a random effect.",
)
@click.option(
    "--min-cases", type=int, help="Skip an outcome with fewer cases or controls.  [default: 10]"
)
@heading("Local ancestry from other programs")
@click.option(
    "--map", metavar="FILE", multiple=True, help="Genetic map, for files with no positions in cM."
)
@click.option(
    "--grid-cm", type=float, help="Least spacing of the loci kept from files.  [default: 0.1]"
)
@click.option("--ancestries", metavar="A,B", help="Their names, for files that only number them.")
@heading("Long runs and array jobs")
@click.option(
    "--part", metavar="I/N", help="Test part I of N of the outcomes, and write OUT/part-I-of-N."
)
@click.option(
    "--join",
    is_flag=True,
    help="Join finished parts; SOURCE is then their --out, or their folders.",
)
@click.option(
    "--resume",
    is_flag=True,
    help="Refuse to start again if the batches in --out are of other inputs. Those of the same inputs "
    "are used with or without it.",
)
@seed_option
@out_option
def command(sources: tuple[str, ...], join: bool, seed: int, out: Path, **options: Any) -> None:
    """Test many outcomes against local ancestry, with relatives and with few cases.

    SOURCE is a fit's folder, or files of FLARE, RFMix, Gnomix, admix-kit or Tractor.
    """
    from jaxmix.association.batches import remove_batches
    from jaxmix.association.parts import checked_part, part_folder

    if join:
        if any(options.values()):
            raise jaxmix.InputError("--join takes only the scans' folders and --out")
        finish(jaxmix.join_scans(list(sources)), out)
        return
    if options["phenotypes"] is None:
        raise jaxmix.InputError("give the table of outcomes with --phenotypes")
    if options["part"] is not None:  # so that the jobs of an array can share one --out
        out = out / part_folder(checked_part(options["part"]))
    for name in ("covariate_names", "categorical", "groups", "condition"):
        options[name] = ",".join(options[name])
    result = jaxmix.scan(list(sources), checkpoints=out, seed=seed, **only_given(options))
    finish(result, out)
    remove_batches(out)
