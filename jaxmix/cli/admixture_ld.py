"""``jaxmix admixture-ld``."""

from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command, heading
from jaxmix.cli.inputs import genotype_options, trait_options
from jaxmix.cli.output import finish, out_option, seed_option

_EXAMPLE = "jaxmix admixture-ld --genotypes cohort.bed --markers-per-block 50 --out sources"


@click.command(
    "admixture-ld", context_settings={"show_default": True}, cls=Command, example=_EXAMPLE
)
@genotype_options
@heading("Blocks of markers")
@click.option(
    "--blocks",
    metavar="FILE",
    help="Table of locus and block. By default each chromosome is a block.",
)
@click.option(
    "--block-region",
    "block_regions",
    metavar="CHR:FROM-TO",
    multiple=True,
    help="A block, whose stretches are separated by commas; repeat the flag for each block.",
)
@click.option(
    "--drop-unlisted", is_flag=True, help="Leave out the markers that --blocks does not list."
)
@click.option(
    "--markers-per-block", type=int, metavar="N", help="Thin each block evenly to N markers."
)
@click.option(
    "--unit",
    type=click.Choice(["auto", "gametes", "genotypes"]),
    default="auto",
    help="auto uses gametes if everyone's are known. On an unphased X, gametes uses the males.",
)
@click.option(
    "--missing",
    type=click.Choice(["mean", "drop"]),
    default="mean",
    help="Impute a missing call, or drop its person.",
)
@heading("Counting the sources")
@click.option(
    "--sources", type=int, metavar="K", help="Fit this many sources, whatever the tests say."
)
@click.option(
    "--rule",
    type=click.Choice(["sequential", "grote"]),
    default="sequential",
    help="How to count the sources. grote, the paper's bootstrap rule, overcounts.",
)
@click.option("--alpha", type=float, default=0.05, help="Level of each test.")
@click.option("--max-sources", type=int, default=10, help="Stop testing at this many.")
@click.option("--permutations", type=int, help="9,999 by default, or fewer in a large study.")
@click.option(
    "--bootstraps", type=int, help="For two blocks only; 9,999 by default, or 999 in a large study."
)
@trait_options
@click.option("--trait-block", metavar="NAME", help="The block in which to map the trait finely.")
@seed_option
@out_option
def command(
    genotype_args: dict[str, Any], trait_args: dict[str, Any], out: Path, **options: Any
) -> None:
    """Count the source populations, and split LD into admixture and linkage.

    Needs two or more unlinked blocks of markers, and no reference panel.
    """
    if trait_args.get("all_affected"):
        raise click.UsageError(
            "fine mapping needs a trait that varies, not --all-affected; give --phenotypes"
        )
    result = jaxmix.fit_admixture_ld(**genotype_args, **trait_args, **options)
    finish(result, out)
