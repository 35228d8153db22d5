import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from jaxmix.inference.metropolis import Clock, Tuning, newton, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.observers import Recorded
from jaxmix.inference.updates.special import log_gamma_function


def test_gamma_draws_have_their_distribution_at_any_shape():
    shapes = np.array([1e-4, 0.07, 1.0, 6.5, 3e5])
    with jax.enable_x64(True):
        draws = jax.jit(lambda key: Noise(key).log_gamma(jnp.tile(shapes, (50_000, 1))))(jax.random.key(0))
    for shape, logs in zip(shapes, np.asarray(draws).T, strict=True):
        # Far below 1, the distribution function is x^shape / Gamma(shape + 1).
        tail = np.exp(shape * np.minimum(logs, 0) - special.gammaln(shape + 1))
        assert stats.kstest(np.where(logs < -40, tail, special.gammainc(shape, np.exp(logs))), "uniform").pvalue > 1e-3


def test_streams_and_turns_are_independent():
    noise = Noise(jax.random.key(1))
    one, two = noise.normal((40_000,)), noise.normal((40_000,))
    later = Noise(jax.random.key(1)).normal((40_000,), turn=1)
    assert stats.kstest(one, "norm").pvalue > 1e-3
    correlations = np.corrcoef([one, two, later, np.roll(one, 1)])[0, 1:]
    assert np.abs(correlations).max() < 4 / 200


def test_log_gamma_function():
    x = np.geomspace(1e-200, 1e7, 2000)
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(log_gamma_function)(x), special.gammaln(x), rtol=1e-14, atol=1e-9)


def test_both_metropolis_steps_leave_a_skewed_target_unchanged():
    """Many chains start from the target, the log of a Gamma(1.5), and must still have it after several moves."""
    rng, n, clock = np.random.default_rng(0), 40_000, Clock(jnp.int32(50), jnp.array(False))
    start, uniforms = np.log(rng.gamma(1.5, size=(n, 1))), rng.random((n, 7, 2))
    tuning, moves = Tuning(jnp.zeros(1), jnp.ones(1), jnp.ones(1)), (jnp.zeros(6, int), jnp.arange(6) % 2 == 0)

    def target(x):
        return 1.5 * x - jnp.exp(x)

    def both(x, normals, uniforms):
        walked = walk(target, 1, x, jnp.ones((1, 1)), moves, tuning, clock, uniforms)[0]
        return walked, newton(lambda x: (target(x)[0], 1.5 - jnp.exp(x), jnp.exp(x)[None]), x, clock, normals, uniforms)

    for end in jax.jit(jax.vmap(both))(start, rng.normal(size=(n, 7, 1)), uniforms):
        assert np.mean(np.abs(end - start) > 1e-4) > 0.8
        assert stats.kstest(np.exp(end[:, 0]), stats.gamma(1.5).cdf).pvalue > 1e-3


def test_jackknife_error_of_a_mean_with_unequal_batches():
    rng, counts = np.random.default_rng(0), np.array([32] * 15 + [16])
    sums = rng.normal(size=(16, 20_000)) * np.sqrt(counts)[:, None]
    _, error = Recorded({"x": sums}, counts, {}).jackknife(lambda means: means["x"])
    assert abs(np.mean(error**2) * counts.sum() - 1) < 4 * np.sqrt(2 / 15 / 20_000)
