"""``jaxmix haplotypes``."""

from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command, heading
from jaxmix.cli.inputs import genotype_options, trait_options
from jaxmix.cli.output import finish, out_option, seed_option

_EXAMPLE = r"""
jaxmix haplotypes --genotypes cohort.bed --region 22:42100000-42200000 \
    --phenotypes traits.tsv --outcome asthma --out haplotypes
"""


@click.command("haplotypes", context_settings={"show_default": True}, cls=Command, example=_EXAMPLE)
@genotype_options
@trait_options
@click.option(
    "--covariate-prior",
    type=click.Choice(["paper", "wide"]),
    default="paper",
    help="The paper's shrinks effects strongly; use wide for confounders.",
)
@heading("Phase")
@click.option(
    "--phase-probabilities",
    metavar="FILE",
    help="Phases from another program: a table of id, haplotype1, haplotype2 and probability, or PHASE's pairs file.",
)
@click.option(
    "--cull",
    type=float,
    default=1e-4,
    help="Probability of unlikely phases dropped after each SNP.",
)
@heading("Adjusting for ancestry")
@click.option(
    "--fit",
    metavar="DIR",
    help="A saved fit, whose admixture and locus ancestry become covariates.",
)
@click.option(
    "--ancestry-locus", metavar="NAME", help="The fit's locus to use; by default the nearest."
)
@click.option(
    "--locus-ancestry/--no-locus-ancestry",
    default=True,
    help="Adjust for more than overall admixture.",
)
@heading("Model and tests")
@click.option(
    "--similarity",
    type=click.Choice(["matches", "frequency"]),
    default="matches",
    help="Count shared alleles equally, or rare ones more.",
)
@click.option(
    "--window", type=int, metavar="SNPS", help="Slide a window of so many SNPs along the region."
)
@click.option("--step", type=int, metavar="SNPS", help="Distance between windows; 1 by default.")
@click.option("--permutations", type=int, default=0, help="How many, for a p-value.")
@click.option(
    "--dendrogram-frequency",
    type=float,
    default=0.005,
    help="Least frequency of a haplotype in the tree.",
)
@heading("Sampling")
@click.option("--chains", type=int, default=4, help="Chains, which run side by side.")
@click.option(
    "--temperatures", type=int, default=8, help="Tempered copies of each chain, itself included."
)
@click.option("--warmup", type=int, default=500, help="Sweeps to discard.")
@click.option(
    "--draws",
    type=int,
    help="Draws a chain. By default the run goes on until its diagnostics pass.",
)
@click.option("--thin", type=int, default=1, help="Sweeps between draws.")
@click.option("--max-sweeps", type=int, default=100_000, help="Cap on a run without --draws.")
@click.option("--max-clusters", type=int, default=32, help="Cap on the number of clusters.")
@seed_option
@out_option
def command(
    genotype_args: dict[str, Any], trait_args: dict[str, Any], out: Path, **options: Any
) -> None:
    """Find which haplotypes of a region carry the risk of a binary outcome.

    Choose up to 100 SNPs with --snps or --region. They need not be phased.
    """
    if trait_args.pop("all_affected", False):
        raise click.UsageError(
            "with --all-affected there are no controls; give --phenotypes and --outcome"
        )
    result = jaxmix.fit_haplotypes(**genotype_args, **trait_args, **options)
    finish(result, out)
