"""What the commands that start from a saved fit share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import jaxmix
from jaxmix.cli.output import writable

fit_argument = click.argument("results", metavar="DIR", type=click.Path(path_type=Path))


def out_option(default: str) -> Callable[..., Any]:
    """An ``--out`` that is None if left out. ``default`` tells the user where results then go."""
    folder = click.Path(file_okay=False, path_type=Path)
    return click.option(
        "--out",
        type=folder,
        callback=writable,
        help=f"Folder for the results; by default {default}.",
    )


def open_fit(results: Path, out: Path | None = None) -> jaxmix.Fit:
    """The fit in ``results``. Saving a result in ``out`` replaces what it holds, so that may not be a fit."""
    if out is not None and (out / "thinned_draws.nc").exists():
        raise jaxmix.InputError(
            "this folder holds a fit, which would be lost; give another --out", out
        )
    fit = jaxmix.load(results)
    if not isinstance(fit, jaxmix.Fit):
        raise jaxmix.InputError(
            f"these are results of {fit.run['analysis']}; give a folder from jaxmix fit", results
        )
    return fit
