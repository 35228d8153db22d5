"""Against the same model written with whole transition matrices, for one person at a time."""

from itertools import product

import numpy as np
import pytest

from jaxmix.copying import calibration
from jaxmix.copying.calibration import BLOCK_WINDOWS, UNLINKED_MORGANS, Blocks, Cells, Mixture
from jaxmix.data.dense import pair_numbers, unordered_pairs
from tests.precision import assert_full_precision

K = 3
N_BLOCKS = 4
N_WINDOWS = N_BLOCKS * BLOCK_WINDOWS
GAP = 3
TAU = 9.0
STATES = list(product(range(K), repeat=2))
HAPLOID = np.array([False, False, True, False])

rng = np.random.default_rng(0)
RELATIVE = -rng.exponential(3, (N_WINDOWS, 6, len(HAPLOID))).astype(np.float16)
CALLED = rng.choice([0, 0.25, 1, 1], (N_WINDOWS, len(HAPLOID))).astype(np.float16)
RELATIVE *= CALLED[:, None]
MORGANS = np.append(UNLINKED_MORGANS, rng.uniform(0.003, 0.02, N_WINDOWS - 1))
SHARES = rng.dirichlet([3] * K, len(HAPLOID))
PARAMETERS = rng.normal(np.append(-0.3, np.eye(K) * 2 - 2), 0.4, (N_BLOCKS, 1 + K * K))


def emissions(parameters, person):
    """[windows, states]."""
    by_window = np.ones((N_WINDOWS, len(STATES)))
    for window in range(N_WINDOWS):
        log_power, *matrix = parameters[window // BLOCK_WINDOWS]
        matrix = np.exp(matrix).reshape(K, K)
        odds = np.where(np.eye(K), 1, matrix)
        looks_like = (
            odds * (np.diag(matrix) ** float(CALLED[window, person]) / odds.sum(axis=1))[:, None]
        )
        tempered = np.exp(
            np.exp(log_power) * RELATIVE[window, pair_numbers(K), person].astype(float)
        )
        if HAPLOID[person]:
            by_window[window] = np.repeat(looks_like @ np.sqrt(np.diag(tempered)), K)
        else:
            by_window[window] = (looks_like @ tempered @ looks_like.T).ravel()
    return by_window


def transition(window, shares):
    stay = np.exp(-TAU * MORGANS[window])
    of_gamete = stay * np.eye(K) + (1 - stay) * shares
    return np.kron(of_gamete, of_gamete)


def likelihood(by_window, shares):
    message = np.full(len(STATES), 1 / len(STATES))
    for window in range(N_WINDOWS):
        message = message @ transition(window, shares) * by_window[window]
    return message.sum()


def only(windows, by_window):
    return np.where(windows[:, None], by_window, 1)


def posterior(by_window, shares, window):
    def with_state(state):
        pinned = by_window.copy()
        pinned[window] *= np.arange(len(STATES)) == state
        return likelihood(pinned, shares)

    joint = np.array([with_state(state) for state in range(len(STATES))])
    return (joint / joint.sum()).reshape(K, K)


def arguments():
    cells = Cells(RELATIVE, -20 * CALLED, CALLED, HAPLOID, MORGANS.astype(np.float32))
    mixture = Mixture(SHARES.T.astype(np.float32), np.float32(TAU))
    return Blocks.of(PARAMETERS), cells, mixture


@pytest.fixture(scope="module")
def found():
    return calibration.agreement(*arguments())


def test_a_gpu_would_round_no_product():
    assert_full_precision(calibration.agreement, *arguments())


@pytest.mark.parametrize("person", [0, 2])
def test_emissions_posterior_and_changes(found, person):
    by_window = emissions(PARAMETERS, person)
    a, b = np.transpose(unordered_pairs(K))
    stored = by_window.reshape(-1, K, K)[:, a, b] * ((a == b) | ~HAPLOID[person])
    stored /= stored.max(axis=1, keepdims=True)
    np.testing.assert_allclose(found.emissions[..., person], stored, atol=1e-5)

    ordered = posterior(by_window, SHARES[person], 7)
    if HAPLOID[person]:
        ordered = np.diag(ordered.sum(axis=1))
    expected = np.where(a == b, ordered[a, b], ordered[a, b] + ordered[b, a])
    np.testing.assert_allclose(found.posterior[7, :, person], expected, atol=1e-5)

    def unchanged(window, ancestry):
        pinned = by_window.copy()
        pinned[window - 1 : window + 1] *= np.repeat(np.arange(K) == ancestry, K)
        return likelihood(pinned, SHARES[person]) / likelihood(by_window, SHARES[person])

    changes = sum(1 - sum(unchanged(w, k) for k in range(K)) for w in range(1, N_WINDOWS))
    assert found.changes[person] == pytest.approx(changes, abs=1e-4)


@pytest.mark.parametrize("block", range(N_BLOCKS))
def test_the_score_is_the_gradient_of_the_flanks_given_the_block(found, block):
    windows = np.arange(N_WINDOWS)
    in_block = windows // BLOCK_WINDOWS == block
    first, last = windows[in_block][[0, -1]]
    in_flanks = (windows < first - GAP) | (windows > last + GAP)
    people = range(len(HAPLOID))

    # The prior is moved so that its mean is the flanks' expectation at the block's last window.
    flanks = [only(in_flanks, emissions(PARAMETERS, person)) for person in people]
    expected = [posterior(flanks[i], SHARES[i], last) for i in people]
    prior = SHARES[:, :, None] * SHARES[:, None]
    local = prior * np.sum(expected, axis=0) / prior.sum(axis=0)
    local /= local.sum(axis=(1, 2), keepdims=True)

    def alone(by_window, prior):
        message = prior.ravel()
        for window in windows[in_block]:
            message = message @ transition(window, prior.sum(axis=0)) * by_window[window]
        return message.sum()

    def log_conditional(step, person):
        parameters = PARAMETERS.copy()
        parameters[block] += step
        of_block = only(in_block, emissions(parameters, person))
        with_flanks = likelihood(of_block * flanks[person], SHARES[person])
        return np.log(with_flanks / alone(of_block, local[person]))

    steps = 1e-5 * np.eye(PARAMETERS.shape[1])
    scores = np.array(
        [[log_conditional(step, i) - log_conditional(-step, i) for step in steps] for i in people]
    )
    scores /= 2e-5
    np.testing.assert_allclose(found.score[block], scores.sum(axis=0), atol=1e-4)
    np.testing.assert_allclose(found.information[block], scores.T @ scores, atol=1e-4)
