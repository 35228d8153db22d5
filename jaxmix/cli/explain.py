"""``jaxmix explain``."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.help import Command
from jaxmix.cli.output import finish
from jaxmix.cli.saved_fit import fit_argument, out_option

_EXAMPLE = "jaxmix explain scan --genotypes imputed.vcf.gz --outcome asthma"


@click.command(cls=Command, example=_EXAMPLE)
@fit_argument
@click.option(
    "--genotypes",
    metavar="FILE",
    multiple=True,
    required=True,
    help="Dense genotypes or imputed dosages of the same people; one file or several.",
)
@click.option("--locus", metavar="NAME", help="By default the top of the strongest peak.")
@click.option("--outcome", metavar="NAME", help="By default that of the strongest peak.")
@click.option(
    "--region",
    metavar="CHR:FROM-TO",
    help="The variants to test; by default the peak's interval, and 5 Mb on each side of its top.",
)
@click.option("--genes", metavar="FILE", help="A GFF3, GTF or BED file, whose genes are drawn.")
@click.option(
    "--ancestry",
    metavar="SOURCE",
    multiple=True,
    help="The fit or files that were scanned, if they have been moved.",
)
# Nothing here is random. A script may give every command a seed.
@click.option("--seed", type=int, hidden=True, expose_value=False)
@out_option("DIR/explain-OUTCOME-LOCUS")
def command(results: Path, out: Path | None, **options: Any) -> None:
    """Find which variant accounts for a peak of the scan or fit in DIR."""
    from jaxmix.results.folder import check_folder

    if out is not None:
        check_folder(out, analysis="explain")
    options["ancestry"] = options["ancestry"] or None
    explanation = jaxmix.explain(results, **options)
    name = "explain-{outcome}-{locus}".format_map(explanation.summary)
    finish(explanation, out or results / re.sub(r"[^\w.-]", "_", name))
