"""The whole command. With one population and fixed frequencies the further tests have closed forms."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.admixmap.run import plan
from jaxmix.cli.main import main

TESTS = "allelicassociationtest haplotypeassociationtest residualldtest hwtest allelefreqtest allelefreqtest2"
OPTIONS = "samples=1021 burnin=20 every=5 fixedallelefreqs=1 regparamfile=reg.txt dispersiontest=1 stratificationtest=1"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two linked SNPs, a haplotype of two SNPs and a locus of three alleles."""
    here, rng, n = tmp_path_factory.mktemp("command"), np.random.default_rng(0), 200
    calls = np.concatenate([rng.random((n, 4, 2)) < 0.5, rng.integers(3, size=(n, 1, 2))], axis=1)
    y = rng.normal(size=n) + 0.3 * calls[:, 0].sum(1)
    rows = (f"p{i} " + " ".join(f'"{a + 1},{b + 1}"' for a, b in own) for i, own in enumerate(calls))
    files = {
        "locusfile": ["Locus N cM", "a 2 NA", "b 2 5", "c 2 NA", "d 2 0", "e 3 NA"],
        "genotypesfile": ["id a b c d e", *rows],
        "priorallelefreqfile": ["Locus A", *(f"{name} 5" for name in "aabbcccceee")],
        "outcomevarfile": ["y", *map(str, y)],
    }
    for name, lines in files.items():
        (here / name).write_text("\n".join(lines))
    lines = [*OPTIONS.split(), *(f"{name}=1" for name in TESTS.split()), *(f"{name}={here / name}" for name in files)]
    (here / "args.txt").write_text("# mine\n" + "\n".join(lines))
    result = CliRunner().invoke(
        main, ["admixmap", str(here / "args.txt"), f"--resultsdir={here}"], catch_exceptions=False
    )
    assert result.exit_code == 0, result.stderr
    return here, calls, y


def read(run, name):
    return pd.read_csv(run[0] / name, sep="\t", index_col=0)


def test_the_folder(run):
    here = run[0]
    assert (here / "previous-1" / "args.txt").read_text().startswith("# mine")
    again, first = (plan([str(folder / "args.txt")]) for folder in (here, here / "previous-1"))
    assert again.arguments == first.arguments
    assert "hwtestfile=TestHardyWeinberg.txt\n" in (here / "args.txt").read_text()
    assert jaxmix.load(here / "jaxmix").run["length"] == {"chains": 2, "warmup": 20, "draws": 501}


def test_regression_draws(run):
    draws, y = read(run, "reg.txt").reset_index(), run[2]
    assert draws.shape == (200, 2)
    # Each mean has an error of its posterior sd over the root of 200 draws.
    assert draws.intercept.mean() == pytest.approx(y.mean(), abs=4 * y.std() / 200)
    assert draws.precision.mean() * y.var(ddof=1) == pytest.approx(1, abs=4 * np.sqrt(2) / 200)


def test_allelic_and_haplotype_rows(run):
    _, calls, y = run
    alleles, haplotypes = read(run, "TestAllelicAssocFinal.txt"), read(run, "TestHaplotypeAssocFinal.txt")
    assert alleles.index.tolist() == ["a", "b", "c", "d", "e(1)", "e(2)", "e(3)"]
    assert alleles.ChiSquare.notna().tolist() == [False] * 6 + [True]
    copies = np.column_stack([calls[:, :4].sum(2), (calls[:, 4, :, None] == range(3)).sum(1)])
    score = (y - y.mean()) @ copies / y.var(ddof=1)
    np.testing.assert_allclose(alleles.Score, score, rtol=4 * 0.1 / np.sqrt(250), atol=1e-3)  # the precision's error
    assert haplotypes.Haplotype.tolist() == ["0-0", "0-1", "1-0", "others"]
    np.testing.assert_allclose(haplotypes.Score.iloc[[1, 3]].sum(), alleles.Score["d"], atol=2e-3)


def test_scales_of_the_model_checks(run):
    """At frequencies of a half, ADMIXMAP's definitions and ours coincide."""
    calls = run[1]
    n, heterozygotes = len(calls), (calls[:, 0, 0] != calls[:, 0, 1]).sum()
    assert read(run, "TestHardyWeinberg.txt").loc["a"].tolist()[:2] == [n / 2 - heterozygotes, n / 4]
    signs = (2 * calls[:, :2] - 1).sum(2)
    assert read(run, "TestResidualLDFinal.txt").Score["a/b"] == signs.prod(1).sum() / 2  # the mean over phases

    first = read(run, "TestMisSpecAlleleFreqs.txt")
    assert first.index.tolist() == ["a", "b", "e"]
    assert first.loc["a", ["Score", "CompleteInfo"]].tolist() == [-2 * signs[:, 0].sum(), 8 * n]
    counts, second = np.bincount(calls[:, 4].ravel()), read(run, "TestMisSpecAlleleFreqs2.txt")
    assert second.CompleteInfo["a"] == pytest.approx(n / 2)
    assert second.ChiSquared["e"] == pytest.approx(((counts - counts.mean()) ** 2).sum() / counts.mean(), rel=1e-3)


def test_predictive_checks(run):
    assert read(run, "DispersionTest.txt").index.tolist() == ["a", "b", "c", "e", "Population"]
    draws = read(run, "StratTest.txt").reset_index()
    logged = next(line for line in (run[0] / "log.txt").read_text().splitlines() if line.startswith("Stratification"))
    assert float(logged.split()[-1]) == pytest.approx((draws.T_obs < draws.T_rep).mean(), abs=2 / len(draws))
