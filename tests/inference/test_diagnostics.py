"""R-hat, effective sizes and Monte Carlo errors are those of ArviZ."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from jaxmix.inference.diagnostics import ess, load_arviz, mcse, rhat

OURS = {"ess": ess, "rhat": rhat, "mcse": mcse}
METHODS = {"ess": "bulk", "rhat": "rank", "mcse": "mean"}


def of_arviz(name, draws):
    dataset = xr.Dataset({"x": (("chain", "draw", "kind", "repeat"), draws)})
    return getattr(load_arviz(), name)(dataset, method=METHODS[name])["x"].to_numpy()


def varied_draws(n_chains, n_draws):
    """[chain, draw, kind, repeat], of kinds that mix well, badly and not at all."""
    rng = np.random.default_rng([n_chains, n_draws])
    noise = rng.normal(size=(n_chains, n_draws, 8))
    chain = np.arange(n_chains)[:, None, None]
    autoregressive = [lfilter([1], [1, -rho], noise, axis=1) for rho in (-0.9, -0.3, 0, 0.6, 0.99)]
    apart = noise + 3 * chain
    unequally_spread = noise * 4**chain
    heavy_tailed = rng.standard_cauchy(noise.shape)
    tied = np.round(3 * noise)
    return np.stack([*autoregressive, apart, unequally_spread, heavy_tailed, tied], axis=2)


@pytest.mark.parametrize("name", OURS)
@pytest.mark.parametrize("shape", [(2, 4), (4, 51)], ids=str)
def test_each_diagnostic_is_that_of_arviz(name, shape):
    draws = varied_draws(*shape)
    with np.errstate(all="ignore"):
        expected = of_arviz(name, draws)
    np.testing.assert_allclose(OURS[name](draws), expected, rtol=1e-9)


def test_a_single_chain_is_compared_with_itself():
    draws = varied_draws(1, 101)
    halves = np.concatenate([draws[:, :50], draws[:, 50:100]])
    np.testing.assert_allclose(rhat(draws), of_arviz("rhat", halves), rtol=1e-9)
    np.testing.assert_allclose(ess(draws), of_arviz("ess", draws), rtol=1e-9)
    assert np.isnan(rhat(draws[:, :7])).all()


@pytest.mark.parametrize("diagnostic", OURS.values())
def test_too_few_draws_or_a_nan_give_nan(diagnostic):
    draws = np.random.default_rng(0).normal(size=(2, 20, 2))
    assert np.isnan(diagnostic(draws[:, :3])).all()
    draws[1, 7, 0] = np.nan
    assert np.isnan(diagnostic(draws)).tolist() == [True, False]


def test_chains_that_never_move():
    constant = np.ones((2, 20))
    assert ess(constant) == 40
    assert mcse(constant) == 0
    assert np.isnan(rhat(constant))
    stuck_apart = constant * [[0], [1]]
    assert rhat(stuck_apart) > 100
