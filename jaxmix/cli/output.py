"""What every command does with its output: ``--out``, ``--seed``, progress and the closing summary."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from jaxmix.results.base import Result


def writable(ctx: click.Context, param: click.Parameter, value: Path | None) -> Path | None:
    """Refuse before the work, not after it, a folder that cannot be made or written."""
    if value is not None:
        existing = next(path for path in (value.absolute(), *value.absolute().parents) if path.exists())
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise click.BadParameter(f"{existing} is not a folder that can be written to")
    return value


def _own_folder(ctx: click.Context, param: click.Parameter, value: Path) -> Path:
    """A command is named as its analysis is. The demo is a fit too, but must not replace a real one."""
    from jaxmix.data import InputError
    from jaxmix.results.folder import check_folder

    writable(ctx, param, value)
    is_demo = ctx.info_name == "demo"
    if check_folder(value, "fit" if is_demo else str(ctx.info_name)).get("inputs") and is_demo:
        raise InputError("this folder holds the fit of a study, which would be lost; give another --out", value)
    return value


out_option = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    callback=_own_folder,
    default="results",
    show_default=True,
    help="Folder for the results.",
)
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**32 - 1), default=0, show_default=True, help="Seed of the random numbers."
)


def finish(result: Result, out: Path) -> None:
    """Save a result, and print its finding and warnings."""
    result.save(out)
    click.echo(result.headline())
    for warning in result.warnings:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"Results are in {out}")
