"""``jaxmix reliability``."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command, heading
from jaxmix.cli.inputs import Numbers, split_names, study_options, trait_options
from jaxmix.cli.output import finish, out_option, seed_option

_EXAMPLE = r"""
jaxmix reliability --genotypes cohort.bed --map genetic_map.txt \
    --reference panel.vcf.gz --reference-labels panel.tsv --ancestries YRI,CEU \
    --out reliability
"""
_FREQUENCY_SOURCES = {
    "prior_freqs",
    "fixed_freqs",
    "historic_freqs",
    "populations",
    "reference",
    "reference_freqs",
}


def _names(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str] | None:
    return None if text is None else split_names(text)


def _count_or_text(ctx: click.Context, param: click.Parameter, text: str) -> int | str:
    return int(text) if re.fullmatch(r"-?[0-9]+", text) else text


def _subsets(
    ctx: click.Context, param: click.Parameter, text: str
) -> tuple[float, ...] | int | str:
    is_list = "," in text and not Path(text).exists()
    return Numbers().convert(text, param, ctx) if is_list else _count_or_text(ctx, param, text)


@click.command(cls=Command, example=_EXAMPLE)
@click.argument("q_files", nargs=-1)
@study_options
@heading("Subsets of markers")
@click.option(
    "--subsets",
    default="chromosome",
    show_default=True,
    metavar="chromosome|N|A,B,...|FILE",
    callback=_subsets,
    help="Split by chromosome, into N equal runs, into runs of these relative sizes, or by a file of marker, subset.",
)
@click.option("--proportional", is_flag=True, help="Size the N subsets as 1 : 2 : ... : N.")
@heading("Estimates made elsewhere")
@click.option(
    "--estimates",
    metavar="FILE",
    help="Estimates made elsewhere: id, subset, POP... and optionally weight.",
)
@click.option(
    "--q-ids",
    metavar="FILE",
    help="The .fam file, or list of IDs, that names the rows of the .Q files.",
)
@click.option(
    "--q-populations", metavar="A,B", callback=_names, help="Names of the first .Q file's columns."
)
@click.option(
    "--q-weights", metavar="W,W", type=Numbers(), help="Informativeness of each .Q file's markers."
)
@heading("Estimating the error")
@click.option(
    "--bootstrap", default=1000, show_default=True, help="Resamples for the intervals; 0 for none."
)
@click.option(
    "--repair-floor",
    type=float,
    help="Smallest eigenvalue given to an error covariance that is not positive definite.  [default: trace / 1e6]",
)
@click.option(
    "--fit",
    metavar="DIR",
    help="Results of `jaxmix fit`, whose posterior variance is set beside the errors.",
)
@trait_options
@heading("Association tests")
@click.option(
    "--test-snps", metavar="A,B", callback=_names, help="Test only these markers for association."
)
@click.option(
    "--coding",
    type=click.Choice(["additive", "dominant", "recessive"]),
    default="additive",
    show_default=True,
    help="How a genotype enters the test.",
)
@click.option(
    "--parental-product",
    is_flag=True,
    help="Also adjust for the product of the parents' ancestries.",
)
@click.option(
    "--latent",
    default="10",
    show_default=True,
    metavar="N|all",
    callback=_count_or_text,
    help="Sample the model with true ancestry latent for the N strongest SNPs of each outcome.",
)
@click.option(
    "--draws", default=1000, show_default=True, help="Draws in each of that model's four chains."
)
@seed_option
@out_option
def command(
    q_files: tuple[str, ...],
    study_args: dict[str, Any],
    trait_args: dict[str, Any],
    out: Path,
    **options: Any,
) -> None:
    """Measure the error of ancestry estimates, and correct association tests for it.

    It compares subsets of markers (Divers et al. 2011). Start from a study, from --estimates, or
    from Q_FILES: one ADMIXTURE .Q file a subset. With genotypes and an outcome, each SNP is tested
    for association, adjusted for ancestry with and without correction for its error.
    """
    if options["fit"] is not None and Path(options["fit"]).resolve() == out.resolve():
        raise jaxmix.InputError(
            "--out is the folder of --fit, whose results would be replaced; choose another", out
        )
    study = None
    if trait_args or study_args != {"genotypes": None}:
        has_estimates = bool(q_files or options["estimates"])
        if has_estimates and _FREQUENCY_SOURCES.isdisjoint(study_args):
            # Only the genotypes and traits will be used, so no marker need be chosen for its
            # ancestry information.
            study_args["populations"] = 2
            study_args.setdefault("select", "off")
        study = jaxmix.read_study(**study_args, **trait_args)
    result = jaxmix.estimate_reliability(study, q_files=q_files or None, **options)
    finish(result, out)
