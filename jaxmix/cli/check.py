"""``jaxmix check``."""

from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command, heading
from jaxmix.cli.inputs import dense_options, study_options, trait_options
from jaxmix.cli.output import print_study, writable

_EXAMPLE = r"""
jaxmix check --genotypes cohort.bed --map genetic_map.txt \
    --reference panel.vcf.gz --reference-labels panel.tsv --ancestries YRI,CEU
"""


@click.command(cls=Command, example=_EXAMPLE)
@study_options
@dense_options
@trait_options
@heading("Memory")
@click.option(
    "--chains",
    type=click.IntRange(1),
    default=2,
    show_default=True,
    help="For the memory estimate.",
)
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    callback=writable,
    help="Folder for markers.tsv and dropped.tsv; without it nothing is written.",
)
def command(
    study_args: dict[str, Any],
    trait_args: dict[str, Any],
    dense_args: dict[str, Any],
    chains: int,
    out: Path | None,
) -> None:
    """Read and harmonise a study, and print its counts; fit nothing."""
    from jaxmix.reading.check import save_lists

    study = jaxmix.read_study(**study_args, **trait_args, **dense_args)
    print_study(study, chains)
    if out is not None:
        save_lists(study, out)
        click.echo(f"The kept markers and what was dropped are listed in {out}")
