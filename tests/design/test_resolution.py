import math

import numpy as np
import pytest

import jaxmix
from jaxmix.design.resolution import size_cdf


def test_the_papers_resolution():
    def plan(individuals, r=2):
        return jaxmix.power(admixture=0.8, risk_ratio=r, individuals=individuals, tau=6)

    assert 4 <= plan(800).resolution_cm <= 5
    assert plan(800).figures["lod_drop"] == pytest.approx(1.37, abs=0.005)
    assert plan(3200).resolution_cm == pytest.approx(plan(800).resolution_cm / 4)
    # "About 1 cM", to the one digit that the paper gives.
    assert round(plan(3200).resolution_cm) == round(plan(9000, 1.5).resolution_cm) == 1


@pytest.mark.parametrize(("up", "depth"), [(0.3, 3), (0.2, 1), (0.35, 6)])
def test_the_distribution_is_that_of_simulated_walks(up, depth):
    rng = np.random.default_rng(1)
    n = 5000
    steps = 160
    walks = np.cumsum(np.where(rng.random((2, n, steps)) < up, 1, -1), axis=2)
    levels = np.concatenate([walks[0, :, ::-1], np.zeros((n, 2)), walks[1]], axis=1)
    inside = levels >= levels.max(axis=1, keepdims=True) - depth
    sizes = rng.gamma(levels.shape[1] - inside.argmax(axis=1) - inside[:, ::-1].argmax(axis=1))
    for level in (0.05, 0.5, 0.95):
        error = math.sqrt(level * (1 - level) / n)
        assert size_cdf(np.quantile(sizes, level), up, depth) == pytest.approx(level, abs=4 * error)


def test_small_effects_resolve_by_information_alone_in_every_design():
    plans = [
        jaxmix.power(admixture=0.6, effect=0.002, design=design)
        for design in ("affected-only", "case-control", "quantitative")
    ]
    # The region's depth is a whole number of steps, here over 3,000.
    assert [plan.resolution_cm for plan in plans] == pytest.approx(
        [plans[0].resolution_cm] * 3, rel=1e-3
    )
    assert plans[0].figures["resolution_coverage"] == pytest.approx((1 - 0.05) ** 2, abs=1e-3)
