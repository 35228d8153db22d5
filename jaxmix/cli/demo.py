"""``jaxmix demo``."""

from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.output import finish, out_option, seed_option


@click.command()
@seed_option
@out_option
def command(seed: int, out: Path) -> None:
    """Simulate a small study, fit it, and print the top locus beside the true one."""
    risk: dict[str, Any] = {"risk_population": "EUR", "risk_ratio": 4, "risk_locus": 40}
    truth = jaxmix.simulate_study(people=800, loci=200, chromosomes=3, seed=seed, **risk)
    click.echo(f"{truth!r}\nFitting; this takes about half a minute.")
    result = jaxmix.fit(truth.study, seed=seed)
    finish(result, out)
    scan = result.affected_only
    scan = scan[scan.population == risk["risk_population"]].reset_index()
    click.echo()
    for what, row in ("True locus", scan.loc[truth.locus]), ("Top locus", scan.loc[scan.z.abs().idxmax()]):
        click.echo(f"{what + ':':12}{row.locus} on chromosome {row.chrom} at {row.cm:.1f} cM, z = {row.z:.2f}")
