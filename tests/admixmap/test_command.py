"""The whole command. With one population and fixed frequencies the tests have closed forms."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.admixmap.run import plan
from jaxmix.cli.main import main

N_PEOPLE = 200
OPTIONS = """\
# mine
samples=1021
burnin=20
every=5
fixedallelefreqs=1
regparamfile=reg.txt
dispersiontest=1
stratificationtest=1
allelicassociationtest=1
haplotypeassociationtest=1
residualldtest=1
hwtest=1
allelefreqtest=1
allelefreqtest2=1
"""


class Run(NamedTuple):
    folder: Path  # of the input and the results alike
    calls: np.ndarray
    y: np.ndarray

    def table(self, name):
        return pd.read_csv(self.folder / name, sep="\t", index_col=0)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two linked SNPs, a haplotype of two SNPs and a locus of three alleles."""
    rng = np.random.default_rng(0)
    snps = rng.random((N_PEOPLE, 4, 2)) < 0.5
    calls = np.concatenate([snps, rng.integers(3, size=(N_PEOPLE, 1, 2))], axis=1)
    y = rng.normal(size=N_PEOPLE) + 0.3 * calls[:, 0].sum(1)

    genotype_lines = ["id a b c d e"]
    for person, pairs in enumerate(calls):
        genotype_lines.append(f"p{person} " + " ".join(f'"{a + 1},{b + 1}"' for a, b in pairs))
    files = {
        "locusfile": ["Locus N cM", "a 2 NA", "b 2 5", "c 2 NA", "d 2 0", "e 3 NA"],
        "genotypesfile": genotype_lines,
        "priorallelefreqfile": ["Locus A", *(f"{name} 5" for name in "aabbcccceee")],
        "outcomevarfile": ["y", *map(str, y)],
    }
    folder = tmp_path_factory.mktemp("command")
    for option, lines in files.items():
        (folder / option).write_text("\n".join(lines))
    file_options = "\n".join(f"{option}={folder / option}" for option in files)
    (folder / "args.txt").write_text(OPTIONS + file_options)

    arguments = ["admixmap", str(folder / "args.txt"), f"--resultsdir={folder}"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return Run(folder, calls, y)


def test_the_folder(run):
    """The run's args.txt took the place of the user's, and repeats the run."""
    given = run.folder / "previous-1" / "args.txt"
    written = run.folder / "args.txt"
    assert given.read_text().startswith("# mine")
    assert plan([str(written)]).arguments == plan([str(given)]).arguments
    assert "hwtestfile=TestHardyWeinberg.txt\n" in written.read_text()
    fit = jaxmix.load(run.folder / "jaxmix")
    assert fit.run["length"] == {"chains": 2, "warmup": 20, "draws": 501}


def test_regression_draws(run):
    draws = run.table("reg.txt").reset_index()
    assert draws.shape == (200, 2)
    # Each mean has an error of its posterior sd over the root of 200 draws.
    assert draws.intercept.mean() == pytest.approx(run.y.mean(), abs=4 * run.y.std() / 200)
    assert draws.precision.mean() * run.y.var(ddof=1) == pytest.approx(1, abs=4 * np.sqrt(2) / 200)


def test_allelic_and_haplotype_rows(run):
    alleles = run.table("TestAllelicAssocFinal.txt")
    assert alleles.index.tolist() == ["a", "b", "c", "d", "e(1)", "e(2)", "e(3)"]
    assert alleles.ChiSquare.notna().tolist() == [False] * 6 + [True]

    snp_copies = run.calls[:, :4].sum(2)
    copies_at_e = (run.calls[:, 4, :, None] == range(3)).sum(1)
    score = (run.y - run.y.mean()) @ np.column_stack([snp_copies, copies_at_e]) / run.y.var(ddof=1)
    precision_error = 0.1 / np.sqrt(250)
    np.testing.assert_allclose(alleles.Score, score, rtol=4 * precision_error, atol=1e-3)

    haplotypes = run.table("TestHaplotypeAssocFinal.txt")
    assert haplotypes.Haplotype.tolist() == ["0-0", "0-1", "1-0", "others"]
    with_second_allele_of_d = haplotypes.Score.iloc[[1, 3]]
    np.testing.assert_allclose(with_second_allele_of_d.sum(), alleles.Score["d"], atol=2e-3)


def test_scales_of_the_model_checks(run):
    """At frequencies of a half, ADMIXMAP's definitions and ours coincide."""
    n_heterozygotes = (run.calls[:, 0, 0] != run.calls[:, 0, 1]).sum()
    hardy_weinberg = run.table("TestHardyWeinberg.txt").loc["a"]
    assert hardy_weinberg.Score == N_PEOPLE / 2 - n_heterozygotes
    assert hardy_weinberg.CompleteInfo == N_PEOPLE / 4

    signs = (2 * run.calls[:, :2] - 1).sum(2)
    mean_over_phases = (signs - signs.mean(0)).prod(1).sum() / 2  # at the sample's frequencies
    score = run.table("TestResidualLDFinal.txt").Score["a/b"]
    assert score == pytest.approx(mean_over_phases, abs=1e-3)

    first_allele = run.table("TestMisSpecAlleleFreqs.txt")
    assert first_allele.index.tolist() == ["a", "b", "e"]
    assert first_allele.Score["a"] == -2 * signs[:, 0].sum()
    assert first_allele.CompleteInfo["a"] == 8 * N_PEOPLE

    all_alleles = run.table("TestMisSpecAlleleFreqs2.txt")
    counts = np.bincount(run.calls[:, 4].ravel())
    pearson = ((counts - counts.mean()) ** 2).sum() / counts.mean()
    assert all_alleles.CompleteInfo["a"] == pytest.approx(N_PEOPLE / 2)
    assert all_alleles.ChiSquared["e"] == pytest.approx(pearson, rel=1e-3)


def test_predictive_checks(run):
    assert run.table("DispersionTest.txt").index.tolist() == ["a", "b", "c", "e", "Population"]

    draws = run.table("StratTest.txt").reset_index()
    log = (run.folder / "log.txt").read_text().splitlines()
    line = next(line for line in log if line.startswith("Stratification"))
    logged_p = float(line.split()[-1])
    assert logged_p == pytest.approx((draws.T_obs < draws.T_rep).mean(), abs=2 / len(draws))
