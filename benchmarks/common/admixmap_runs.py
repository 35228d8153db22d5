"""Running jaxmix and ADMIXMAP on one set of options, and reading the result files of either."""

import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from jaxmix.admixmap.run import run_admixmap

# For each table of score tests: the columns that name a row, its z, and jaxmix's own table with the z's error.
Z_TABLES = {
    "TestAffectedsOnlyFinal.txt": (["Locus", "Population"], "StdNormal", "affected_only"),
    "TestAncestryAssocFinal.txt": (["Locus", "Population"], "StdNormal", "ancestry_association"),
    "TestAllelicAssocFinal.txt": (["Locus"], "StdNormal", "allelic_association"),
    "TestHaplotypeAssocFinal.txt": (["Locus", "Haplotype"], "StdNormal", "haplotype_association"),
    "TestHardyWeinberg.txt": (["Locus"], "z-score", "hardy_weinberg"),
}


def run(folder: Path, options: Mapping[str, object], *files: Path, admixmap: Path | None = None) -> Path:
    """With ``admixmap`` if it is given, else with jaxmix. A folder that holds results is taken as it is."""
    flags = [f"--{name}={value}" for name, value in options.items()]
    if (folder / "IndAdmixPosteriorMeans.txt").exists():
        return folder
    if admixmap is None:
        run_admixmap([*map(str, files), *flags, f"--resultsdir={folder}", "--displaylevel=0"], lambda line: None)
        return folder
    # ADMIXMAP empties its results folder, so it gets a new one.
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        command = [str(admixmap.resolve()), *flags, "--resultsdir=results", "--numannealedruns=0"]
        subprocess.run(command, cwd=scratch, check=True, capture_output=True)
        (Path(scratch) / "results").rename(folder)
    return folder


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep=r"\s+")


def z_scores(folder: Path, name: str) -> pd.Series:
    keys, column, _ = Z_TABLES[name]
    table = read(folder / name)
    # Each program pools its own choice of haplotypes.
    return table[table.get("Haplotype", table.Locus) != "others"].set_index(keys)[column]


def residual_ld_z(folder: Path) -> pd.Series:
    """For pairs of SNPs with 10% information. They go by order, since ADMIXMAP's labels are wrong."""
    table = read(folder / "TestResidualLDFinal.txt")
    return (np.sign(table.Score) * np.sqrt(table.ChiSquared)).where((table.df == 1) & (table.PercentInfo >= 10))


def draws(folder: Path) -> pd.DataFrame:
    """The parameters, and ``mean.POP`` for alpha over its sum."""
    table = pd.concat(
        [read(path) for name in ("param", "eta", "reg") if (path := folder / f"{name}.txt").exists()], axis=1
    )
    alpha = table.filter(like="Dirichlet.")
    return table.join(alpha.div(alpha.sum(axis=1), axis=0).rename(columns=lambda x: x.replace("Dirichlet", "mean")))


def frequency_draws(path: Path) -> np.ndarray:
    """[draws, states but each locus's last, populations]."""
    lines = path.read_text().splitlines()
    rows = [line.rstrip(",").split(",")[1:] for line in lines if line.lstrip().startswith('"')]
    states = int(next(line for line in lines if line.startswith(".Dim =")).split(",")[1])
    return np.array(rows, float).reshape(-1, states, len(rows[0]))


def rms(values: object) -> float:
    return float(np.sqrt(np.nanmean(np.square(np.asarray(values, float)))))
