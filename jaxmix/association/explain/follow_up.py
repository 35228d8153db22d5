"""The ``jaxmix haplotypes`` command for the stretch that most probably holds the cause."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmix.association.explain.origin import Origin
from jaxmix.data import Markers, Outcome

_SNPS = 12  # many more would form too many haplotypes in a large study
_LEAST_FREQUENCY = 0.05


def best_stretch(
    variants: pd.DataFrame, numbers: np.ndarray, markers: Markers, lead: int
) -> list[str]:
    """Neighbouring SNPs that are common or probable. ``numbers`` are those of their markers."""
    is_common = np.abs(variants["frequency"] - 0.5) <= 0.5 - _LEAST_FREQUENCY
    is_probable = (variants["probability"] >= 0.01) | (variants.index == lead)
    # What ``haplotypes`` reads: two alleles, and a position and a name that are the site's alone.
    is_plain = (markers.n_alleles[numbers] == 2) & ~variants["bp"].duplicated(keep=False)
    is_plain &= variants["variant"] == markers.names[numbers]
    snps = variants[is_plain & (is_common | is_probable)]
    if len(snps) <= _SNPS:
        return snps["variant"].tolist()
    # Of stretches that hold the same probability, this prefers the one that has it in the middle.
    weights = 1 + 0.01 * np.bartlett(_SNPS)
    start = int(np.correlate(snps["probability"], weights).argmax())
    return snps["variant"].iloc[start : start + _SNPS].tolist()


def haplotypes_command(
    origin: Origin, genotypes: Sequence[Path], snps: Sequence[str], outcome: Outcome
) -> str:
    """A word in capitals stands for what the scan or fit does not record."""
    run = origin.result.run
    settings = run["settings"]

    def file_of(role: str) -> str:
        name = settings.get(role)
        if name is None or name == "a data frame":
            return role.upper()
        directory = Path(run["source"]["directory"])
        return name if directory == Path.cwd() else str(directory / name)

    flags = [("--genotypes", path) for path in map(str, genotypes)]
    flags += [
        ("--snps", ",".join(snps)),
        ("--phenotypes", file_of("phenotypes")),
        ("--outcome", outcome.name if outcome.binary else "BINARY_OUTCOME"),
    ]
    if settings.get("covariates") or (origin.kind == "fit" and origin.inputs.covariate_names):
        flags.append(("--covariates", file_of("covariates")))
    for name in ("covariate_names", "categorical"):
        if settings.get(name):
            flags.append((f"--{name.replace('_', '-')}", ",".join(settings[name])))
    if settings.get("outcome_type") == "binary":
        flags.append(("--outcome-type", "binary"))
    if origin.inputs.covariate_names:
        flags.append(("--covariate-prior", "wide"))
    if origin.kind == "fit":
        flags.append(("--fit", str(origin.folder or "FIT")))
    elif "from_fit" in run:
        fit = run["source"]["fit"]
        flags.append(("--fit", str(Path(run["source"]["directory"]) / fit) if fit else "FIT"))
    words = [word for flag in flags for word in flag]
    return shlex.join(["jaxmix", "haplotypes", *words, "--out", "haplotypes"])
