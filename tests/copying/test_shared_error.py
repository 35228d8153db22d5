"""A known bias is added to true ancestry, and must be found and allowed for."""

import numpy as np
import pandas as pd
import pytest

from jaxmix.copying.calibration import Cells
from jaxmix.copying.shared_error import shared_error
from jaxmix.copying.summary import Summariser, joined
from jaxmix.data.dense import SharedError
from jaxmix.scores.moments import Score
from jaxmix.scores.shared_error import allowing_for, roughness, with_shared_error

N_PEOPLE = 400
N_WINDOWS = 4000
CM = 0.5 * np.arange(N_WINDOWS)


def summary_with(bias_sd):
    """Each gamete's ancestry is a Markov chain with tau 8, and its probability is off by the bias."""
    rng = np.random.default_rng(0)
    arrives = rng.random((N_WINDOWS, 2, N_PEOPLE)) < 1 - np.exp(-0.04)
    last_arrival = np.maximum.accumulate(np.where(arrives, np.arange(N_WINDOWS)[:, None, None], 0))
    ancestry = np.take_along_axis(rng.random(arrives.shape) < 0.5, last_arrival, axis=0)
    chances = 0.1 + 0.8 * ancestry + rng.normal(0, bias_sd, (N_WINDOWS, 1, 1))
    first, second = chances.swapaxes(0, 1)
    both = first * second
    posterior = np.stack([1 - first - second + both, first + second - 2 * both, both], axis=1)

    summariser = Summariser(CM, n_populations=2, genome_cm=0)  # for steps of 5 cM
    for people in np.array_split(np.arange(N_PEOPLE), 3):
        of_tile = posterior[..., people].astype(np.float32)
        calls = np.zeros((N_WINDOWS, len(people), 2), np.int8)
        ones = np.ones_like(of_tile[:, 0])
        summariser.add(of_tile, Cells(0 * of_tile, -ones, ones, None, None), calls)
    return joined([summariser.summary()])


@pytest.mark.parametrize("bias_sd", [0, 0.015])
def test_the_variance_of_the_bias_is_found(bias_sd):
    error = shared_error(summary_with(bias_sd))
    # Half the squared step of the mean over 5 cM, from 2,000 / 5 independent steps or more.
    own_variance = 0.8**2 / 8
    half_squared_step = bias_sd**2 + own_variance * (1 - np.exp(-0.4)) / N_PEOPLE
    tolerance = 3 * half_squared_step * np.sqrt(2 / 400)
    assert error.covariance[:, 1, 1].mean() == pytest.approx(bias_sd**2, abs=tolerance)
    np.testing.assert_allclose(error.covariance.sum(axis=-1), 0, atol=1e-9)

    # The steps of this bias have the variance 2 sd^2, and a person's 2 (1 - exp(-0.04)) of theirs.
    of_all = N_PEOPLE * bias_sd**2 / own_variance
    expected = (1 + of_all / (1 - np.exp(-0.04))) / (1 + of_all)
    assert roughness(error, np.ones(N_PEOPLE)) == pytest.approx(expected, rel=0.2)
    assert roughness(error, np.resize([1.0, -1.0], N_PEOPLE)) == 1


def test_the_bias_enters_the_variance_of_z_and_leaves_the_effect():
    rng = np.random.default_rng(1)
    u = rng.normal(size=(1, 2))
    root, bias_root = rng.normal(size=(2, 1, 2, 2))
    information = root @ root.mT + np.eye(2)
    bias = bias_root @ bias_root.mT
    allowed = with_shared_error(Score(u, information, information), bias)

    effect = np.linalg.solve(allowed.observed_info[0], allowed.score[0])
    np.testing.assert_allclose(effect, np.linalg.solve(information[0], u[0]))
    chi_square = u[0] @ np.linalg.solve(information[0] + bias[0], u[0])
    assert effect @ allowed.score[0] == pytest.approx(chi_square)


def test_an_error_that_is_the_same_everywhere_changes_nothing():
    """The X may have another. The second position is a point of a grid."""
    positions = pd.DataFrame({"chrom": ["1", "1", "2", "X", "X"], "n_markers": [1, 0, 1, 1, 1]})
    variances = np.array([0, 0.03, 0, 0.08])[:, None, None] * np.array([[1, -1], [-1, 1]])
    u = np.array([2.0, -1, -1, 3, -3])[:, None]
    everywhere = np.array([5, 5, 5, -2, -2])[:, None]
    ones = np.ones((5, 1, 1))

    score = Score(u + everywhere, ones, ones)
    allowed = allowing_for(SharedError(variances, 0, 0), score, positions, total_weight=10)
    z = allowed.score.ravel() / np.sqrt(allowed.observed_info.ravel())
    np.testing.assert_allclose(z, [2, -1, -1 / 2, 3, -3 / 3])
