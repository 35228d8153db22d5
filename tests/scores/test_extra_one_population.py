"""With one population and known frequencies the tests are textbook ones, and the checks exact."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from jaxmix import Study
from jaxmix.models.values import Values
from tests.scores.exact_locus import findings_at

TESTS = "frequencies,hardy-weinberg,residual-ld,dispersion,stratification,trait"
N_PEOPLE = 400
N_GAMETES = 2 * N_PEOPLE
N_DRAWS = 256
N_ALLELES = [3, 3, 2, 2, 2, 2]  # only the first two markers are linked


class Data(NamedTuple):
    calls: np.ndarray
    y: np.ndarray
    age: np.ndarray


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    calls = np.stack([rng.integers(n, size=(N_PEOPLE, 2)) for n in N_ALLELES], axis=1)
    age = rng.normal(size=N_PEOPLE)
    return Data(calls, y=age + rng.normal(size=N_PEOPLE), age=age)


def run_tests(data, freqs):
    """The findings with each marker's ``freqs`` fixed, and the regression at its least squares."""
    freq_table = np.concatenate(freqs)[:, None]
    study = Study.from_arrays(
        data.calls,
        chrom=[1, 1, 2, 3, 4, 5],
        cm=np.arange(6.0),
        n_alleles=N_ALLELES,
        fixed_freqs=freq_table,
        outcome=data.y,
        covariates={"age": data.age},
        phased=True,
    )
    slope, intercept = np.polyfit(data.age - data.age.mean(), data.y, 1)
    values = Values(
        alpha=np.ones(1),
        log_admixture=np.zeros((N_PEOPLE, 1, 1)),
        tau=np.array(1.0),
        log_freqs=np.log(freq_table),
        beta=np.array([[intercept, slope]]),
        precision=np.ones(1),
    )
    return findings_at(study, values, TESTS, N_DRAWS)


def sample_freqs(calls):
    return [np.bincount(alleles.ravel()) / alleles.size for alleles in calls.swapaxes(0, 1)]


def test_textbook_statistics(data):
    calls = data.calls
    findings = run_tests(data, sample_freqs(calls))
    for snp in range(2, 6):
        p = calls[:, snp].mean()
        heterozygous = (calls[:, snp, 0] != calls[:, snp, 1]).mean()
        inbreeding = 1 - heterozygous / (2 * p * (1 - p))
        z = findings.tables["hardy_weinberg"].z[snp]
        assert z == pytest.approx(np.sqrt(N_PEOPLE) * inbreeding, abs=1e-3)

    haplotypes = stats.contingency.crosstab(calls[:, 0].ravel(), calls[:, 1].ravel()).count
    [ld] = findings.tables["residual_ld"].itertuples()
    assert ld.chi2 == pytest.approx(stats.chi2_contingency(haplotypes).statistic, rel=1e-3)
    assert ld.df == 4
    assert not findings.warnings


def test_given_frequencies_against_multinomial_tests(data):
    freqs = [np.array([0.3, 0.33, 0.37])] * 2 + [np.array([0.48, 0.52])] * 4
    tables = run_tests(data, freqs).tables
    dispersion = tables["dispersion_check"]
    for marker, (_, rows) in enumerate(tables["misspecified_freqs"].groupby("locus", sort=False)):
        counts = np.bincount(data.calls[:, marker].ravel())
        pearson = stats.chisquare(counts, N_GAMETES * freqs[marker]).statistic
        assert rows.chi2.iloc[0] == pytest.approx(pearson, abs=1e-3)
        estimated_error = (rows.score / rows.observed_info).to_numpy()
        assert estimated_error == pytest.approx(counts / N_GAMETES - freqs[marker], abs=1e-5)

        check = dispersion.iloc[marker]
        log_probability = stats.multinomial.logpmf(counts, N_GAMETES, freqs[marker])
        assert check.observed == pytest.approx(-log_probability, abs=1e-3)
        if len(counts) == 2:
            exact = stats.binomtest(counts[1], N_GAMETES, 0.52).pvalue
            assert abs(check.p - exact) < 4 * np.sqrt(exact * (1 - exact) / N_DRAWS) + 1 / N_DRAWS
    assert dispersion.observed.iloc[-1] == pytest.approx(dispersion.observed[:-1].sum())


def test_discrepancies(data):
    calls, y, age = data
    freqs = sample_freqs(calls)
    tables = run_tests(data, freqs).tables

    trait = tables["trait_check"].set_index("discrepancy")
    jarque_bera = stats.jarque_bera(y - np.polyval(np.polyfit(age, y, 1), age)).statistic
    assert trait.observed[["skewness", "kurtosis"]].sum() == pytest.approx(jarque_bera)
    largest_sd = 2.3  # that of the kurtosis's discrepancy
    assert trait.replicated.to_numpy() == pytest.approx(1, abs=4 * largest_sd / np.sqrt(N_DRAWS))

    stratification = tables["stratification_check"].iloc[0]
    chosen = [int(name.removeprefix("m")) - 1 for name in stratification.markers.split(",")]
    copies = [(calls[:, m] == np.abs(freqs[m] - 0.5).argmin()).sum(1) for m in chosen]
    variances = np.linalg.eigvalsh(np.cov(copies))
    assert len(chosen) == 5
    assert stratification.observed == pytest.approx(variances[-1] / variances.sum(), rel=1e-4)


def test_each_check_fires_on_its_alternative(data):
    calls = data.calls.copy()
    calls[: N_PEOPLE // 3, 2:] = 1  # a third of the people are from elsewhere
    curved_y = data.y + 0.4 * data.age**2
    findings = run_tests(Data(calls, curved_y, data.age), sample_freqs(data.calls))

    fired = [warning.split(" check fires")[0] for warning in findings.warnings]
    assert fired == ["the dispersion", "the stratification", "the trait"]
    assert "curvature[age]" in findings.warnings[2]
    assert (findings.tables["hardy_weinberg"].z[2:] > 3).all()
