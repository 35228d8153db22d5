"""The loops that are compiled in one piece, in the settings that once made XLA abort."""

import jax
import numpy as np
import pytest

from jaxmix import hmm
from jaxmix.hmm.counts import sample_counts
from tests.hmm.posterior import ancestry_marginals


@pytest.mark.parametrize(("k", "alleles"), [(1, 2), (2, 2), (2, 3)])
def test_constant_data_inside_a_while_loop(k, alleles, monkeypatch):
    """NumPyro's ``MCMC`` closes over its data, and JAX prunes nothing inside a while loop."""
    rng, n = np.random.default_rng(0), 12
    calls, morgans = rng.integers(0, alleles, (16, n, 2)).astype(np.int8), np.append(np.inf, rng.random(n - 1) / 10)
    layout = hmm.build_layout(calls, np.full(n, alleles), np.ones(n, int), morgans, n_populations=k)
    fixed = hmm.Parameters(
        rng.dirichlet(np.ones(k), (16, 1)), 6.0, rng.dirichlet(np.ones(alleles), (n, k)).mT.reshape(-1, k)
    )

    def run():
        def body(tau):
            slope = jax.grad(lambda tau: hmm.log_likelihood(layout, fixed._replace(tau=tau)).sum())(tau)
            counts = sample_counts(layout, fixed, jax.random.key(0))
            return tau + 1 + slope**2 + counts.alleles.sum() / 1000 + ancestry_marginals(layout, fixed)[0, 0, 0, 0]

        return float(jax.jit(lambda tau: jax.lax.while_loop(lambda tau: tau < 7, body, tau))(5.0))

    in_one_piece = run()
    monkeypatch.setenv("JAXMIX_PLAIN_LOOPS", "1")
    assert in_one_piece == pytest.approx(run(), rel=1e-5)
