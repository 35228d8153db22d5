"""The tiled kernels on given emissions, against the plain recursion for one person."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmix import hmm
from jaxmix.data.dense import decode_emissions, encode_emissions, pair_numbers, unordered_pairs
from jaxmix.hmm.averaged import averages, blocks
from jaxmix.hmm.counts import sample_counts

K = 3
N_PEOPLE = 5
MORGANS = np.array([np.inf, 0.02, 0.05, 0.01, np.inf, 0.03, 0.04])
IS_X = np.arange(len(MORGANS)) >= 4
MALE = np.array([True, False, False, True, False])

rng = np.random.default_rng(0)
CODES = encode_emissions(np.exp(-rng.exponential(2, (N_PEOPLE, len(MORGANS), 6))))


def make_layout():
    calls = np.zeros((N_PEOPLE, len(MORGANS), 2), np.int8)
    calls[np.ix_(MALE, IS_X, [1])] = -2
    ones = np.ones(len(MORGANS), int)
    return hmm.build_layout(
        calls, 2 * ones, ones, MORGANS, n_populations=K, is_x=IS_X, phased=True, emissions=CODES
    )


def ordered_emissions():
    """[people, windows, K, K]. A male's X does not depend on a second gamete."""
    emissions = decode_emissions(CODES)[..., pair_numbers(K)]
    haploid = (MALE[:, None] & IS_X)[..., None, None]
    return np.where(haploid, np.diagonal(emissions, axis1=2, axis2=3)[..., None], emissions)


def plain_likelihood(admixture, tau, emissions):
    morgans = MORGANS / np.where(IS_X, 2, 1)
    by_person = jax.vmap(hmm.person_log_likelihood, (0, 0, None, None))
    return by_person(emissions, admixture, tau, morgans)


def parameters(admixture, tau):
    return hmm.Parameters(admixture, tau, jnp.full((2 * len(MORGANS), K), 0.5))


def test_an_emission_keeps_three_digits_over_the_range_of_a_float():
    values = np.geomspace(1e-30, 1, 1000)
    np.testing.assert_allclose(decode_emissions(encode_emissions(values)), values, rtol=2**-8)


@pytest.mark.parametrize("gametes", [1, 2])
def test_likelihood_and_gradient(gametes):
    admixture = jnp.asarray(np.random.default_rng(1).dirichlet([2] * K, (N_PEOPLE, gametes)))
    layout = make_layout()

    def tiled(logits, tau):
        return hmm.log_likelihood(layout, parameters(jax.nn.softmax(logits), tau)).sum()

    def plain(logits, tau):
        return plain_likelihood(jax.nn.softmax(logits), tau, ordered_emissions()).sum()

    found, expected = (
        jax.jit(jax.value_and_grad(function, (0, 1)))(jnp.log(admixture), 7.0)
        for function in (tiled, plain)
    )
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_the_posterior_of_unordered_pairs_and_the_lack_of_alleles():
    admixture = np.random.default_rng(2).dirichlet([2] * K, (N_PEOPLE, 1))
    emissions = ordered_emissions()
    # The derivative of the log-likelihood by a log emission is that state's posterior.
    slopes = jax.jit(jax.grad(lambda e: plain_likelihood(admixture, 7.0, e).sum()))(emissions)
    ordered = np.asarray(slopes) * emissions
    haploid = (MALE[:, None] & IS_X)[..., None, None]
    ordered = np.where(haploid, ordered.sum(axis=-1, keepdims=True) * np.eye(K), ordered)
    a, b = np.transpose(unordered_pairs(K))
    expected = ordered[..., a, b] + ordered[..., b, a] * (a != b)

    layout = make_layout()
    (block,) = blocks(layout)
    padded = np.resize(admixture, (block.n_people, 1, K))
    draws = jax.tree.map(lambda array: jnp.asarray(array)[None], parameters(padded, 7.0))
    found = jax.jit(averages)(block, draws).pairs
    np.testing.assert_allclose(found[:N_PEOPLE], expected, atol=1e-5)

    counts = jax.jit(sample_counts)(
        layout, parameters(jnp.asarray(admixture), 7.0), jax.random.key(0)
    )
    assert not counts.alleles.any()
    assert (
        counts.arrivals.sum(axis=(1, 2)) >= np.where(MALE, 3, 4)
    ).all()  # a chromosome starts one
