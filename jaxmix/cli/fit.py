"""``jaxmix fit``."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli import local_ancestry
from jaxmix.cli.help import Command, heading
from jaxmix.cli.inputs import dense_options, study_options, trait_options
from jaxmix.cli.output import finish, out_option, print_study, seed_option
from jaxmix.data.arguments import one_of
from jaxmix.io.collector import collector_paused
from jaxmix.io.spare_time import in_spare_time
from jaxmix.io.write_errors import writing_to

_EXAMPLE = r"""
jaxmix fit --genotypes cohort.bed --map genetic_map.txt \
    --reference panel.vcf.gz --reference-labels panel.tsv --ancestries YRI,CEU \
    --phenotypes traits.tsv --outcome asthma,height --out fit
"""


def _priors(settings: tuple[str, ...]) -> jaxmix.Priors:
    """From settings such as tau=3,0.5. ``Priors`` itself turns the text into numbers, or says what is wrong."""
    names = [field.name for field in fields(jaxmix.Priors)]
    given: dict[str, Any] = {}
    for setting in settings:
        name, _, values = setting.partition("=")
        given[one_of("--prior", name.replace("-", "_"), names)] = values.split(",")
    return jaxmix.Priors(**given)


def _import_for_saving() -> None:
    """Above all matplotlib, which draws the report."""
    import h5netcdf  # noqa: F401

    from jaxmix.results.base import reports_are_wanted

    if reports_are_wanted():
        import jaxmix.mapping.page
        import jaxmix.report.page  # noqa: F401


@click.command(cls=Command, example=_EXAMPLE)
@study_options
@dense_options
@trait_options
@heading("Model and tests")
@click.option(
    "--mating",
    type=click.Choice(["assortative", "random"]),
    default="assortative",
    show_default=True,
    help="One admixture vector a person, or one a gamete.",
)
@click.option("--gamete-tau", is_flag=True, help="Give each admixture vector its own tau.")
@click.option(
    "--prior", "priors", metavar="NAME=A,B", multiple=True, help="Set a prior, as in tau=3,0.5."
)
@click.option("--tests", metavar="A,B|all", default="", help="Extra tests and predictive checks.")
@click.option("--grid-cm", type=float, help="Test ancestry between the loci too, at this spacing.")
@heading("Sampling")
@click.option(
    "--engine",
    type=click.Choice(["auto", "nuts", "fast"]),
    default="auto",
    show_default=True,
    help="auto and nuts are exact; fast is approximate, for very large studies.",
)
@click.option("--chains", type=int, help="By default one for each core, from 2 to 16; on a GPU, 4.")
@click.option(
    "--warmup",
    type=int,
    help="Iterations of each chain before draws are kept; by default, as needed.",
)
@click.option(
    "--draws", type=int, help="Draws of each chain; by default, until the diagnostics pass."
)
@click.option(
    "--max-draws",
    type=int,
    help="The cap on that; by default 2,000 to 50,000, by the study's size.",
)
@heading("Long runs and clusters")
@click.option(
    "--checkpoint-seconds",
    type=float,
    default=300,
    show_default=True,
    help="Time between checkpoints.",
)
@click.option("--resume", is_flag=True, help="Go on from the checkpoint in --out, if there is one.")
@click.option(
    "--memory-gb",
    type=float,
    help="Refuse a study that needs more; by default the machine's memory.",
)
@click.option(
    "--distributed",
    is_flag=True,
    help="Split people over all the tasks of a Slurm or Open MPI job.",
)
@click.option(
    "--coordinator", metavar="HOST:PORT", help="Outside such a job, the address of process 0."
)
@click.option("--processes", type=int, help="With --coordinator, the number of processes.")
@click.option("--process", type=int, help="With --coordinator, this one's number, from 0.")
@heading("Local ancestry")
@click.option(
    "--local-ancestry",
    "formats",
    metavar="A,B",
    help=f"Write each person's local ancestry. {local_ancestry.FORMATS_HELP}",
)
@seed_option
@out_option
def command(
    study_args: dict[str, Any],
    trait_args: dict[str, Any],
    dense_args: dict[str, Any],
    priors: tuple[str, ...],
    distributed: bool,
    coordinator: str | None,
    processes: int | None,
    process: int | None,
    formats: str | None,
    out: Path,
    **options: Any,
) -> None:
    """Fit the admixture model, and test each locus for an effect of ancestry."""
    with collector_paused():
        from jaxmix.ancestry.formats import checked_formats
        from jaxmix.mapping.cluster import Address, fit_on_cluster
        from jaxmix.mapping.run import describe_device_memory, usual_chains

    format_names = [] if formats is None else checked_formats(formats)
    chosen_priors = _priors(priors)
    if "dense" in dense_args:
        dense_args.setdefault("emissions", out)

    def read() -> jaxmix.Study:
        study = jaxmix.read_study(**study_args, **trait_args, **dense_args)
        if format_names:
            checked_formats(format_names, study)  # now, and not after hours of sampling
        chains = max(options["chains"] or usual_chains(), 1)
        print_study(study, chains, fast=options["engine"] == "fast")
        if on_gpus := describe_device_memory(study, chains):
            click.echo(on_gpus)
        return study

    def fit(study: jaxmix.Study) -> jaxmix.Fit:
        in_spare_time(_import_for_saving)
        return jaxmix.fit(study, priors=chosen_priors, checkpoints=out, **options)

    address = Address(coordinator, processes, process)
    on_cluster = distributed or any(part is not None for part in address)
    result = fit_on_cluster(read, fit, out, address) if on_cluster else fit(read())
    if result is None:  # only process 0 of a cluster gets it
        return
    printed = result.run["study_warnings"] + result.run.get("early_warnings", [])
    finish(result, out, already_printed=printed)
    if format_names:
        with writing_to(out, then=f"run jaxmix local-ancestry {out}, as the fit itself is saved"):
            local_ancestry.write(result, out, format_names)
