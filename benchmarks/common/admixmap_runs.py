"""Running ADMIXMAP, or jaxmix in its place, and reading the result files of either."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from benchmarks.common.processes import Cost, run_program
from jaxmix.admixmap.run import run_admixmap

_OPTION_OF_FILE = {
    "genotypes": "genotypesfile",
    "loci": "locusfile",
    "prior_freqs": "priorallelefreqfile",
    "historic_freqs": "historicallelefreqfile",
    "phenotypes": "outcomevarfile",
    "covariates": "covariatesfile",
}


class ScoreTable(NamedTuple):
    keys: list[str]  # the columns that name a row
    z_column: str
    jaxmix_name: str  # of jaxmix's own table, which has the z's Monte Carlo error


SCORE_TABLES = {
    "TestAffectedsOnlyFinal.txt": ScoreTable(["Locus", "Population"], "StdNormal", "affected_only"),
    "TestAncestryAssocFinal.txt": ScoreTable(
        ["Locus", "Population"], "StdNormal", "ancestry_association"
    ),
    "TestAllelicAssocFinal.txt": ScoreTable(["Locus"], "StdNormal", "allelic_association"),
    "TestHaplotypeAssocFinal.txt": ScoreTable(
        ["Locus", "Haplotype"], "StdNormal", "haplotype_association"
    ),
    "TestHardyWeinberg.txt": ScoreTable(["Locus"], "z-score", "hardy_weinberg"),
}


def file_options(inputs: Mapping[str, Any]) -> dict[str, object]:
    """ADMIXMAP's options for the files among these arguments of ``read_study``."""
    return {_OPTION_OF_FILE[name]: path for name, path in inputs.items() if name in _OPTION_OF_FILE}


def launch(program: Path, options: Mapping[str, object], folder: Path) -> Cost:
    """Run ADMIXMAP on one thread. It empties ``folder / "results"``, and writes there."""
    flags = _flags({**options, "resultsdir": "results", "numannealedruns": 0, "displaylevel": 0})
    return run_program([program.resolve(), *flags], folder, {"OMP_NUM_THREADS": "1"})


def _flags(options: Mapping[str, object]) -> list[str]:
    return [f"--{name}={value}" for name, value in options.items()]


def _has_results(folder: Path) -> bool:
    return (folder / "IndAdmixPosteriorMeans.txt").exists()


def admixmap_results(program: Path, folder: Path, options: Mapping[str, object]) -> Path:
    """``folder``, with ADMIXMAP's results in it. Those that are there already are kept."""
    if not _has_results(folder):
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            launch(program, options, Path(scratch))
            (Path(scratch) / "results").rename(folder)
    return folder


def jaxmix_results(folder: Path, options: Mapping[str, object], *option_files: Path) -> Path:
    """Likewise, from ``jaxmix admixmap``."""
    if not _has_results(folder):
        flags = _flags({**options, "resultsdir": folder, "displaylevel": 0})
        run_admixmap([*map(str, option_files), *flags], lambda line: None)
    return folder


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, sep=r"\s+")


def z_scores(folder: Path, name: str) -> pd.Series:
    layout = SCORE_TABLES[name]
    table = read(folder / name)
    if "Haplotype" in table:  # each program pools its own choice of haplotypes
        table = table[table.Haplotype != "others"]
    return table.set_index(layout.keys)[layout.z_column]


def residual_ld_z(folder: Path) -> pd.Series:
    """For pairs of SNPs with 10% information. They go by order, since ADMIXMAP's labels are wrong."""
    table = read(folder / "TestResidualLDFinal.txt")
    z = np.sign(table.Score) * np.sqrt(table.ChiSquared)
    return z.where((table.df == 1) & (table.PercentInfo >= 10))


def draws(folder: Path) -> pd.DataFrame:
    """The parameters, and ``mean.POP`` for alpha over its sum."""
    paths = [folder / f"{name}.txt" for name in ("param", "eta", "reg")]
    table = pd.concat([read(path) for path in paths if path.exists()], axis=1)
    alpha = table.filter(like="Dirichlet.")
    mean = alpha.div(alpha.sum(axis=1), axis=0)
    return table.join(mean.rename(columns=lambda name: name.replace("Dirichlet", "mean")))


def frequency_draws(path: Path) -> np.ndarray:
    """[draws, states but each locus's last, populations], from the text of an R object."""
    lines = path.read_text().splitlines()
    rows = [line.rstrip(",").split(",")[1:] for line in lines if line.lstrip().startswith('"')]
    dimensions = next(line for line in lines if line.startswith(".Dim ="))
    n_states = int(dimensions.split(",")[1])
    return np.array(rows, float).reshape(-1, n_states, len(rows[0]))


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.nanmean(np.square(np.asarray(values, float)))))
