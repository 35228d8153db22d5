import numpy as np
import pytest

from jaxmix.data import InputError
from jaxmix.simulate.pulse import simulate_pulse


@pytest.mark.parametrize("generations", [0, 2])
def test_sample_covariance_is_equations_5_and_6(generations):
    n = 30_000
    pulse = simulate_pulse(n, (3, 3), proportions=(0.6, 0.4), fst=0.4, generations=generations, spacing_cm=15, seed=1)
    gametes = pulse.gametes[:, 0]
    difference = pulse.source_freqs[0] - pulse.source_freqs[1]
    np.testing.assert_allclose(pulse.admixture, 0.24 * np.outer(difference, difference) / 2**generations)
    np.testing.assert_allclose(pulse.covariance[:3, 3:], pulse.admixture[:3, 3:])
    # A covariance of binary variables has a standard error of at most 0.25 / sqrt(n); 4.5 of them allow for 21 entries.
    np.testing.assert_allclose(np.cov(gametes.T), pulse.covariance, atol=4.5 * 0.25 / np.sqrt(n))


def test_a_finite_population_loses_heterozygosity():
    lost = []
    for seed in range(200):
        pulse = simulate_pulse(10, (10, 10), generations=8, population_size=10, seed=seed)
        variance = pulse.gametes.reshape(20, -1).var(axis=0).mean() * 20 / 19
        lost.append(variance - np.diag(pulse.covariance).mean())
    assert abs(np.mean(lost)) < 4 * np.std(lost) / np.sqrt(200)


def test_unphased_genotypes_keep_the_counts_and_lose_the_order():
    pulse = simulate_pulse(20, (2, 3))
    unphased = pulse.genotypes(phased=False)
    assert np.array_equal(unphased.copies(), pulse.gametes.sum(axis=1)) and not unphased.phased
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
