"""With one population and known frequencies the tests are textbook ones, and the checks are exact tests."""

import numpy as np
import pytest
from scipy import stats

from jaxmix import Study
from jaxmix.models.values import Values
from tests.scores.exact_locus import findings_at

N, DRAWS = 400, 256


def run(calls, y, x, freqs):
    table = np.concatenate(freqs)[:, None]
    where = {"chrom": [1, 1, 2, 3, 4, 5], "cm": np.arange(6.0), "n_alleles": [3, 3, 2, 2, 2, 2]}
    study = Study.from_arrays(calls, **where, fixed_freqs=table, outcome=y, covariates={"age": x}, phased=True)
    beta = np.polyfit(x - x.mean(), y, 1)[None, ::-1]
    values = Values(np.ones(1), np.zeros((N, 1, 1)), np.array(1.0), np.log(table), beta=beta, precision=np.ones(1))
    return findings_at(study, values, "frequencies,hardy-weinberg,residual-ld,dispersion,stratification,trait", DRAWS)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    calls = np.stack([rng.integers(n, size=(N, 2)) for n in (3, 3, 2, 2, 2, 2)], axis=1)
    x = rng.normal(size=N)
    return calls, x + rng.normal(size=N), x


def sample_freqs(calls):
    return [np.bincount(own.ravel()) / own.size for own in calls.swapaxes(0, 1)]


def test_textbook_statistics(data):
    calls = data[0]
    found = run(*data, sample_freqs(calls))
    for m in range(2, 6):
        p, heterozygous = calls[:, m].mean(), (calls[:, m, 0] != calls[:, m, 1]).mean()
        inbreeding = 1 - heterozygous / (2 * p * (1 - p))
        assert found.tables["hardy_weinberg"].z[m] == pytest.approx(np.sqrt(N) * inbreeding, abs=1e-3)
    pearson = stats.chi2_contingency(stats.contingency.crosstab(calls[:, 0].ravel(), calls[:, 1].ravel()).count)
    (ld,) = found.tables["residual_ld"].itertuples()
    assert (ld.chi2, ld.df) == (pytest.approx(pearson.statistic, rel=1e-3), 4)
    assert not found.warnings


def test_given_frequencies_against_multinomial_tests(data):
    calls = data[0]
    freqs = [np.array([0.3, 0.33, 0.37])] * 2 + [np.array([0.48, 0.52])] * 4
    tables = run(*data, freqs).tables
    for m, (_, rows) in enumerate(tables["misspecified_freqs"].groupby("locus", sort=False)):
        counts = np.bincount(calls[:, m].ravel())
        assert rows.chi2.iloc[0] == pytest.approx(stats.chisquare(counts, 2 * N * freqs[m]).statistic, abs=1e-3)
        assert (rows.score / rows.observed_info).to_numpy() == pytest.approx(counts / (2 * N) - freqs[m], abs=1e-5)
        check = tables["dispersion_check"].iloc[m]
        assert check.observed == pytest.approx(-stats.multinomial.logpmf(counts, 2 * N, freqs[m]), abs=1e-3)
        if len(counts) == 2:
            exact = stats.binomtest(counts[1], 2 * N, 0.52).pvalue
            assert abs(check.p - exact) < 4 * np.sqrt(exact * (1 - exact) / DRAWS) + 1 / DRAWS
    assert tables["dispersion_check"].observed.iloc[-1] == pytest.approx(tables["dispersion_check"].observed[:-1].sum())


def test_discrepancies(data):
    calls, y, x = data
    freqs = sample_freqs(calls)
    tables = run(*data, freqs).tables
    residuals = y - np.polyval(np.polyfit(x, y, 1), x)
    trait = tables["trait_check"].set_index("discrepancy")
    assert trait.observed[["skewness", "kurtosis"]].sum() == pytest.approx(stats.jarque_bera(residuals).statistic)
    assert trait.replicated.to_numpy() == pytest.approx(1, abs=4 * 2.3 / np.sqrt(DRAWS))  # the kurtosis's sd is 2.3
    chosen = [int(name.removeprefix("m")) - 1 for name in tables["stratification_check"].markers[0].split(",")]
    copies = np.array([(calls[:, m] == np.abs(freqs[m] - 0.5).argmin()).sum(1) for m in chosen])
    variances = np.linalg.eigvalsh(np.cov(copies))
    assert len(chosen) == 5
    assert tables["stratification_check"].observed[0] == pytest.approx(variances[-1] / variances.sum(), rel=1e-4)


def test_each_check_fires_on_its_alternative(data):
    calls, y, x = data[0].copy(), *data[1:]
    calls[: N // 3, 2:] = 1  # a third of the people are from elsewhere
    found = run(calls, y + 0.4 * x**2, x, sample_freqs(data[0]))
    assert [warning.split(" check fires")[0] for warning in found.warnings] == [
        "the dispersion",
        "the stratification",
        "the trait",
    ]
    assert "curvature[age]" in found.warnings[2]
    assert (found.tables["hardy_weinberg"].z[2:] > 3).all()
