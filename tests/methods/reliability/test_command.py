import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import jaxmix
from jaxmix.cli.main import main
from tests.methods.reliability.cases import frame, noisy_estimates, small_study, unlinked_arrays

METHODS = [
    "alpha_equal",
    "alpha_weighted",
    "armor_theta",
    "repeated_equal",
    "repeated_weighted",
    "multivariate",
]


def invoke(out, *arguments):
    return CliRunner().invoke(
        main, ["reliability", "--out", str(out), "--bootstrap", "40", *map(str, arguments)]
    )


def test_estimates_file_to_saved_results_and_back(tmp_path):
    given = frame(noisy_estimates(), [1, 2, 3, 4])
    given.to_csv(tmp_path / "estimates.csv", index=False)
    done = invoke(tmp_path / "out", "--estimates", tmp_path / "estimates.csv")
    assert done.exit_code == 0, done.output
    table = pd.read_csv(tmp_path / "out" / "reliability.tsv", sep="\t")
    assert list(table.columns[:5]) == ["method", "row", "column", "error_covariance", "reliability"]
    assert table["method"].unique().tolist() == METHODS
    loaded = jaxmix.load(tmp_path / "out")
    assert loaded.headline() in done.stdout
    expected = jaxmix.estimate_reliability(estimates=given, bootstrap=40).reliability
    pd.testing.assert_frame_equal(loaded.reliability, expected, rtol=1e-6)
    again = jaxmix.estimate_reliability(estimates=tmp_path / "out" / "estimates.tsv", bootstrap=40)
    pd.testing.assert_frame_equal(again.reliability, expected, atol=1e-6)


def test_bad_input_exits_with_one_message_and_writes_nothing(tmp_path):
    (tmp_path / "bad.tsv").write_text("id\tsubset\tA\tB\nx\t1\t0.5\t0.5\nx\t2\t0.5\t0.7\n")
    done = invoke(tmp_path / "out", "--estimates", tmp_path / "bad.tsv")
    assert done.exit_code == 2
    assert "bad.tsv, line 3" in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def test_calibrated_variance_is_near_the_exact_posterior_variance():
    n = 3000
    arrays = unlinked_arrays(people=n, each=40)[1]
    grid = np.linspace(0.0025, 0.9975, 200)
    q = arrays["fixed_freqs"] @ [grid, 1 - grid]
    log = (
        arrays["genotypes"] @ np.log(q)
        + (2 - arrays["genotypes"]) @ np.log(1 - q)
        + 2 * np.log(grid * (1 - grid))
    )
    posterior = np.exp(log) / np.exp(log).sum(axis=1, keepdims=True)
    mean = posterior @ grid
    sd = np.sqrt(posterior @ grid**2 - mean**2)
    admixture = pd.DataFrame(
        {"id": arrays["ids"], "Pop1": 1 - mean, "Pop1_sd": sd, "Pop2": mean, "Pop2_sd": sd}
    )
    # The exact posterior under the simulation's own prior, in the shape of a fit.
    run = {"analysis": "fit", "populations": ["Pop1", "Pop2"], "warnings": ["not converged"]}
    fit = jaxmix.Fit({"admixture": admixture[::-1]}, {}, run)
    result = jaxmix.estimate_reliability(jaxmix.Study.from_arrays(**arrays), fit=fit, bootstrap=0)
    table = result.tables["posterior_comparison"]
    assert table["fit_population"][:2].tolist() == ["Pop2", "Pop1"]
    assert_allclose(table["posterior_variance"], np.mean(sd**2))
    assert_allclose(table["calibrated_variance"], np.mean(sd**2), rtol=3 * np.sqrt(2 / (3 * n)))
    assert result.warnings == ["in the fit: not converged"]


def test_a_result_that_is_no_fit_is_refused():
    other = jaxmix.estimate_reliability(small_study(), bootstrap=0)
    with pytest.raises(jaxmix.InputError, match="not a result of jaxmix fit"):
        jaxmix.estimate_reliability(small_study(), fit=other)


def test_san_luis_valley(shared, tmp_path):
    data = shared / "data" / "san-luis-valley"
    files = {
        "--genotypes": "genotypes.txt",
        "--loci": "loci.txt",
        "--prior-freqs": "priorallelefreqs.txt",
        "--phenotypes": "outcomevars.txt",
        "--covariates": "covariates2std.txt",
    }
    flags = [word for flag, name in files.items() for word in (flag, data / name)]
    done = invoke(tmp_path, *flags, "--outcome", "DiabBaseline", "--subsets", 4, "--latent", 0)
    assert done.exit_code == 0, done.output
    result = jaxmix.load(tmp_path)
    alpha = result.reliability.query("method == 'alpha_equal'").set_index("row")
    # West African ancestry is about 1% in everyone.
    assert alpha["reliability_q2.5"]["NAm"] > 0 > alpha["reliability_q2.5"]["WAfr"]
    assert result.association["uncorrected_p"].notna().sum() == 32
    assert "were not calibrated" in done.stderr


def test_hapmap3_and_its_estimates_reused_for_every_snp(shared, tmp_path):
    data = shared / "data" / "hapmap3"
    panel = {"reference": data / "reference.bed", "reference_labels": data / "reference-labels.tsv"}
    result = jaxmix.estimate_reliability(
        jaxmix.read_study(data / "asw.bed", **panel, ancestries="YRI,CEU"), bootstrap=0
    )
    assert 0.7 < result.combined["YRI"].mean() < 0.85  # as in African Americans generally
    # Odd and even chromosomes are two independent measurements, whose correlation gives the reliability too.
    halves = result.tables["estimates"].groupby(["id", lambda row: row % 2])["YRI"].mean().unstack()
    r = halves[0].corr(halves[1])
    alpha = result.reliability["reliability"][0]
    assert abs(np.arctanh(r) - np.arctanh(alpha / (2 - alpha))) < 3 / np.sqrt(48 - 3)

    result.save(tmp_path / "first")
    traits = result.combined[["id"]].assign(y=np.random.default_rng(0).normal(size=48))
    traits.to_csv(tmp_path / "y.csv", index=False)
    flags = [
        "--genotypes",
        data / "asw.bed",
        "--phenotypes",
        tmp_path / "y.csv",
        "--outcome",
        "y",
        "--latent",
        0,
    ]
    done = invoke(tmp_path / "second", "--estimates", tmp_path / "first" / "estimates.tsv", *flags)
    assert done.exit_code == 0, done.output
    assert len(jaxmix.load(tmp_path / "second").association) == 14_079
