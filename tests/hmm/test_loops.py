"""The loops that are compiled in one piece, in the settings in which XLA is apt to abort."""

import jax
import numpy as np
import pytest

from jaxmix import hmm
from jaxmix.hmm.counts import sample_counts
from tests.hmm.posterior import ancestry_marginals


@pytest.mark.parametrize(("n_populations", "n_alleles"), [(1, 2), (2, 2), (2, 3)])
def test_constant_data_inside_a_while_loop(n_populations, n_alleles, monkeypatch):
    """NumPyro's ``MCMC`` closes over its data, and JAX prunes nothing inside a while loop."""
    rng = np.random.default_rng(0)
    n_people = 16
    n_loci = 12
    calls = rng.integers(0, n_alleles, (n_people, n_loci, 2)).astype(np.int8)
    morgans = np.append(np.inf, rng.random(n_loci - 1) / 10)
    layout = hmm.build_layout(
        calls,
        np.full(n_loci, n_alleles),
        np.ones(n_loci, int),
        morgans,
        n_populations=n_populations,
    )
    admixture = rng.dirichlet(np.ones(n_populations), (n_people, 1))
    freqs = rng.dirichlet(np.ones(n_alleles), (n_loci, n_populations)).mT.reshape(-1, n_populations)
    fixed = hmm.Parameters(admixture, 6.0, freqs)

    def run():
        # These are defined afresh for each run, so that JAX traces them again.
        def log_likelihood(tau):
            return hmm.log_likelihood(layout, fixed._replace(tau=tau)).sum()

        def use_every_kernel(tau):
            slope = jax.grad(log_likelihood)(tau)
            counts = sample_counts(layout, fixed, jax.random.key(0))
            marginals = ancestry_marginals(layout, fixed)
            return tau + 1 + slope**2 + counts.alleles.sum() / 1000 + marginals[0, 0, 0, 0]

        def loop(tau):
            return jax.lax.while_loop(lambda tau: tau < 7, use_every_kernel, tau)

        return float(jax.jit(loop)(5.0))

    in_one_piece = run()
    monkeypatch.setenv("JAXMIX_PLAIN_LOOPS", "1")
    assert in_one_piece == pytest.approx(run(), rel=1e-5)
