"""One pulse of admixture, against the covariances of Grote (2007)."""

import numpy as np
import pytest

from jaxmix.data import InputError
from tests.simulate.pulse import simulate_pulse


@pytest.mark.parametrize("generations", [0, 2])
def test_sample_covariance_is_equations_5_and_6(generations):
    n_people = 30_000
    pulse = simulate_pulse(
        n_people,
        (3, 3),
        proportions=(0.6, 0.4),
        fst=0.4,
        generations=generations,
        spacing_cm=15,
        seed=1,
    )
    difference = pulse.source_freqs[0] - pulse.source_freqs[1]
    at_pulse = 0.6 * 0.4 * np.outer(difference, difference)
    np.testing.assert_allclose(pulse.admixture, at_pulse / 2**generations)
    np.testing.assert_allclose(pulse.covariance[:3, 3:], pulse.admixture[:3, 3:])

    # A covariance of binary variables has a standard error of at most 0.25 / sqrt(n), and 4.5 of
    # them allow for 21 entries.
    in_sample = np.cov(pulse.gametes[:, 0].T)
    np.testing.assert_allclose(in_sample, pulse.covariance, atol=4.5 * 0.25 / np.sqrt(n_people))


def test_a_finite_population_loses_heterozygosity():
    errors = []
    for seed in range(200):
        pulse = simulate_pulse(10, (10, 10), generations=8, population_size=10, seed=seed)
        variance = pulse.gametes.reshape(20, -1).var(axis=0, ddof=1).mean()
        errors.append(variance - np.diag(pulse.covariance).mean())
    assert abs(np.mean(errors)) < 4 * np.std(errors) / np.sqrt(len(errors))


def test_unphased_genotypes_keep_the_counts_and_lose_the_order():
    pulse = simulate_pulse(20, (2, 3))
    unphased = pulse.genotypes(phased=False)
    assert not unphased.phased
    assert np.array_equal(unphased.copies(), pulse.gametes.sum(axis=1))
    assert (unphased.calls[:, :, 0] <= unphased.calls[:, :, 1]).all()
    assert list(unphased.markers.chrom) == list("11222")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"proportions": (0.5, 0.6)}, "sum to 1"),
        ({"fst": (0.1, 0.1, 0.1)}, "one for each source"),
        ({"linkage": 2}, "linkage"),
        ({"population_size": 5}, "cannot give 10 people"),
        ({"generations": 40}, "finite population_size"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        simulate_pulse(10, (2, 2), **options)
