"""The samplers' small parts: random numbers, special functions, Metropolis steps and the jackknife."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from jaxmix.inference.metropolis import Clock, Moves, Tuning, newton, walk
from jaxmix.inference.noise import Noise
from jaxmix.inference.observers import Recorded
from jaxmix.inference.updates.special import log_gamma_function


def test_gamma_draws_have_their_distribution_at_any_shape():
    shapes = np.array([1e-4, 0.07, 1.0, 6.5, 3e5])

    @jax.jit
    def draw(key):
        return Noise(key).log_gamma(jnp.tile(shapes, (50_000, 1)))

    with jax.enable_x64(True):
        draws = draw(jax.random.key(0))
    for shape, logs in zip(shapes, np.asarray(draws).T, strict=True):
        # Far below 1, the distribution function is x^shape / Gamma(shape + 1).
        in_tail = np.exp(shape * np.minimum(logs, 0) - special.gammaln(shape + 1))
        quantiles = np.where(logs < -40, in_tail, special.gammainc(shape, np.exp(logs)))
        assert stats.kstest(quantiles, "uniform").pvalue > 1e-3


def test_streams_and_turns_are_independent():
    size = 40_000
    noise = Noise(jax.random.key(1))
    first = noise.normal((size,))
    next_stream = noise.normal((size,))
    next_turn = Noise(jax.random.key(1)).normal((size,), turn=1)
    assert stats.kstest(first, "norm").pvalue > 1e-3
    correlations = np.corrcoef([first, next_stream, next_turn, np.roll(first, 1)])[0, 1:]
    assert np.abs(correlations).max() < 4 / np.sqrt(size)


def test_log_gamma_function():
    x = np.geomspace(1e-200, 1e7, 2000)
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            jax.jit(log_gamma_function)(x), special.gammaln(x), rtol=1e-14, atol=1e-9
        )


def test_both_metropolis_steps_leave_a_skewed_target_unchanged():
    """Many chains start from the target, the log of a Gamma(1.5), and must keep it through some moves."""
    rng = np.random.default_rng(0)
    n_chains = 40_000
    n_moves = 6
    start = np.log(rng.gamma(1.5, size=(n_chains, 1)))
    uniforms = rng.random((n_chains, n_moves + 1, 2))
    normals = rng.normal(size=(n_chains, n_moves + 1, 1))
    clock = Clock(sweep=jnp.int32(50), warming=jnp.array(False))
    tuning = Tuning(log_step=jnp.zeros(1), mean=jnp.ones(1), variance=jnp.ones(1))
    moves = Moves(direction=jnp.zeros(n_moves, int), fresh=jnp.arange(n_moves) % 2 == 0)

    def log_target(x):
        return 1.5 * x - jnp.exp(x)

    def with_derivatives(x):
        return log_target(x)[0], 1.5 - jnp.exp(x), jnp.exp(x)[None]

    def both(x, normals, uniforms):
        walked, _ = walk(log_target, 1, x, jnp.ones((1, 1)), moves, tuning, clock, uniforms)
        return walked, newton(with_derivatives, x, clock, normals, uniforms)

    for end in jax.jit(jax.vmap(both))(start, normals, uniforms):
        assert np.mean(np.abs(end - start) > 1e-4) > 0.8  # standing still would keep it too
        assert stats.kstest(np.exp(end[:, 0]), stats.gamma(1.5).cdf).pvalue > 1e-3


def test_jackknife_error_of_a_mean_with_unequal_batches():
    counts = np.array([32] * 15 + [16])
    repeats = 20_000
    sums = np.random.default_rng(0).normal(size=(len(counts), repeats)) * np.sqrt(counts)[:, None]
    _, error = Recorded({"x": sums}, counts, trace={}).jackknife(lambda means: means["x"])
    # The variance of the mean is 1 / n, and each estimate of it has 15 degrees of freedom.
    assert abs(np.mean(error**2) * counts.sum() - 1) < 4 * np.sqrt(2 / 15 / repeats)
