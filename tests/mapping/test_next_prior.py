import numpy as np
import pytest

import jaxmix
from jaxmix.io.admixmap_write import write_admixmap_study
from jaxmix.mapping.next_prior import matching_dirichlet


def matched(draws, thinned):
    draws = draws[..., None]
    return matching_dirichlet(
        draws.mean(0), draws.std(0), draws[:thinned], np.array([draws.shape[1]])
    )[:, 0]


@pytest.mark.parametrize(
    "parameters", [[30, 5], [12, 3, 40, 8], [0.07, 0.3, 20, 9, 4, 0.07], [2] * 64]
)
def test_a_dirichlet_is_recovered(parameters):
    draws = np.random.default_rng(0).dirichlet(parameters, 40_000)
    # 128 draws give the log determinant of a few weak correlations to about 0.1, and the total to a
    # fifth of that.
    np.testing.assert_allclose(matched(draws, 128), parameters, rtol=0.08)


def test_the_determinant_is_matched_and_not_the_trace():
    rng = np.random.default_rng(1)
    # The first state is well known; how the others share the rest is not.
    first = rng.beta(600, 1400, 50_000)
    split = rng.beta(6, 6, 50_000)
    draws = np.column_stack([first, (1 - first) * split, (1 - first) * (1 - split)])
    parameters = matched(draws, 50_000)
    p = parameters / parameters.sum()
    covariance = (np.diag(p) - np.outer(p, p)) / (parameters.sum() + 1)
    np.testing.assert_allclose(p, draws.mean(0))
    assert np.linalg.det(covariance[1:, 1:]) == pytest.approx(
        np.linalg.det(np.cov(draws[:, 1:].T)), rel=1e-3
    )
    assert np.trace(covariance) < 0.5 * draws.var(0).sum()


def test_the_file_is_read_as_a_prior_with_the_posteriors_moments(small_fit, tmp_path):
    small_fit.save(tmp_path / "fit")
    files = write_admixmap_study(small_fit.study, tmp_path / "study")
    study = jaxmix.read_study(
        files["genotypes"], loci=files["loci"], prior_freqs=tmp_path / "fit/posterior_freqs.txt"
    )
    table = small_fit.tables["allele_freqs"]
    names = small_fit.populations
    mean = study.freqs.mean(study.loci)
    totals = study.freqs.values / mean
    assert list(study.populations) == names
    np.testing.assert_allclose(mean, table[names], rtol=1e-4)
    np.testing.assert_allclose(
        np.sqrt(mean * (1 - mean) / (totals + 1)), table[[f"{n}_sd" for n in names]], rtol=1e-3
    )
    assert np.median(totals[:, 0]) > 400  # 200 reference gametes, and about 300 of the study's
    np.testing.assert_allclose(
        jaxmix.load(tmp_path / "fit").posterior_freqs.values, study.freqs.values, rtol=1e-4
    )
