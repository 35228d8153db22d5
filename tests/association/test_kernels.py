"""The scan's jitted programs, as a GPU would be given them."""

from functools import partial

import jax
import numpy as np
import pytest

from jaxmix.association import saddlepoint
from jaxmix.association.cumulants import case_cumulants, score_cumulants
from jaxmix.association.null_model import fit_null_model
from jaxmix.association.products import Weights, products
from jaxmix.association.random_effects import RandomEffects
from jaxmix.data import Outcome


@pytest.fixture(scope="module")
def programs():
    """Each function with its arguments, for 20 cases among 100 pairs of housemates."""
    rng = np.random.default_rng(0)
    cases = (rng.permutation(200) < 20) * 1.0
    design = np.ones((200, 1))
    effects = RandomEffects.of(200, None, {"home": np.arange(200) // 2})
    model = fit_null_model(Outcome("y", cases, binary=True), design, effects)
    weights = Weights.empty(1, 1, effects.blocks)
    weights.fill(0, model, effects.blocks)
    risks = saddlepoint.Risks.empty(1, design, 2)
    risks.fill(0, cases, model.logistic.log_odds, design)

    copies = rng.binomial(2, 0.2, (4, 1, 200)).astype(np.float32)
    scores = np.float32([[6], [-7], [10], [20]])
    tests = saddlepoint.Tests(
        np.zeros(4, int), np.arange(4), np.ones((4, 1, 1), np.float32), scores
    )
    terms = design.T.astype(np.float32)
    return {
        "products": (products, (copies, weights)),
        "cumulants": (score_cumulants, (copies, np.ones((1, 1)), case_cumulants(risks.risk))),
        "tails": (partial(saddlepoint.saddlepoints, at_once=4), (copies, terms, risks, tests)),
    }


@pytest.mark.parametrize("name", ["products", "cumulants", "tails"])
def test_it_lowers_for_cuda_with_every_product_at_full_precision(programs, name):
    function, arguments = programs[name]
    text = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    dots = [line for line in text.splitlines() if "dot_general" in line]
    assert dots and all("precision = [HIGHEST, HIGHEST]" in line for line in dots)


def test_tails_found_side_by_side_are_those_found_in_turn(programs):
    side_by_side, arguments = programs["tails"]
    z = arguments[-1].score[:, 0] / 2.4  # about its standard deviation
    together, in_turn = (
        saddlepoint.two_sided_p(jax.jit(function)(*arguments), z)
        for function in (side_by_side, partial(side_by_side, at_once=1))
    )
    np.testing.assert_allclose(together, in_turn, rtol=1e-3)
    assert (np.diff(in_turn) < 0).all()
