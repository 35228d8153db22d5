"""Averaging over the regressions' parameters, where a linear response to them is not enough.

With p terms and n people, the mode fits the outcomes better than the posterior does, by a share
p / n: its residuals are too small, and its weights and residual precision too large. A test's
information inherits that. If U(b) and V(b) are its score and information with the parameters held
at b, then over their posterior

    U = E[U(b)],    V = E[V(b)] - Var[U(b)].

The Laplace step supplies the variance. Here the two expectations are taken to second order.
Admixture is held as b moves, so b gets the covariance that it has given admixture.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import numpy as np

from jaxmix.inference import devices
from jaxmix.inference.fast import people
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.elimination import inverse_root
from jaxmix.inference.fast.optimiser import Chains, Stream, stack_trees
from jaxmix.inference.fast.record import SEGMENTS, KeptDraw, Record
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values

_DIFFERENCE = 0.1  # the step of a second difference, in standard deviations
# The gains fall as 1 / people, so one pair of draws of a large study is enough.
_PEOPLE_A_SEGMENT = 1000


class TiltMoments(NamedTuple):
    """Each ends with [positions, statistics, K - 1], and the matrices with another K - 1."""

    score: np.ndarray
    information: np.ndarray
    complete: np.ndarray  # what the information would be if ancestry were known


class Spread(NamedTuple):
    """The posterior of the regressions' parameters about their mode. Other coordinates are 0."""

    offset: np.ndarray  # [coordinates]: the mean less the mode
    root: np.ndarray  # [regressions' coordinates, coordinates]: R, with R' R the covariance

    @classmethod
    def of(cls, data: ModelData, values: Values, x: np.ndarray, information: np.ndarray) -> Spread:
        """At the mode ``x``, from a draw of admixture and the outcomes' complete information."""
        at = Coordinates.of(data)
        own = at.regressions
        _, prior_information = at.prior(data, x)
        root = np.zeros((own.stop - own.start, at.size))
        root[:, own], _ = inverse_root(information[own, own], np.diag(prior_information[own]))

        def gradient(change: np.ndarray) -> np.ndarray:
            of_prior, _ = at.prior(data, x + change)
            return of_prior + people.outcome_gradient(data, values, x + change)

        # The gradient averages to 0 over the posterior. To second order that average is
        # pull - offset / covariance, where the pull is half its second derivatives along R's rows.
        at_mode = gradient(np.zeros(at.size))
        steps = _DIFFERENCE * root
        pull = sum((gradient(step) + gradient(-step)) / 2 - at_mode for step in steps)
        return cls(offset=pull @ root.T @ root / _DIFFERENCE**2, root=root)


def tilt_gains(
    chains: Chains, tilts: people.Tilts, record: Record, x: np.ndarray, spread: Spread, round_: int
) -> TiltMoments:
    """What the tilts gain from E[U(b)] and E[V(b)] over their values at ``x``, in each segment."""
    data = chains.data
    most_pairs = math.ceil(_PEOPLE_A_SEGMENT / data.n_people)

    def in_segment(segment: int) -> TiltMoments:
        rng = np.random.default_rng(chains.key(round_, Stream.REGRESSION_DRAWS, segment))
        pairs = record.pairs[segment]
        gains = []
        for pair in pairs[:: math.ceil(len(pairs) / most_pairs)]:
            # Signs have the covariance of normals, and leave no noise in their squares.
            deviation = rng.choice([-1, 1], len(spread.root)) @ spread.root
            mean = x + spread.offset
            points = (mean + deviation, mean - deviation, x)
            above, below, at_mode = (_moments(data, tilts, pair, point) for point in points)
            gains.append(jax.tree.map(lambda a, b, c: (a + b) / 2 - c, above, below, at_mode))
        return jax.tree.map(lambda by_pair: by_pair.mean(0), stack_trees(gains))

    return stack_trees(devices.side_by_side(data.layout.mesh, in_segment, range(SEGMENTS)))


def _moments(
    data: ModelData, tilts: people.Tilts, pair: tuple[KeptDraw, KeptDraw], x: np.ndarray
) -> TiltMoments:
    """U(b) and V(b) for the regressions of ``x``, from two independent draws of admixture."""
    fields = Coordinates.of(data).fields(data, x)
    regressions = {name: data.whole(fields[name]) for name in ("beta", "precision")}

    def derivatives(values: Values) -> tuple[np.ndarray, ...]:
        arrays = people.tilt_derivatives(tilts, data, values._replace(**regressions))
        return tuple(array.astype(float) for array in devices.to_host(arrays))

    gradient, curvature, complete = stack_trees([derivatives(draw.values) for draw in pair])
    # V = E[H] - Var[g], and Var[g] = E[(g - g')^2] / 2.
    gap = gradient[0] - gradient[1]
    variance = gap[..., None] * gap[..., None, :] / 2
    return TiltMoments(gradient.mean(0), curvature.mean(0) - variance, complete.mean(0))
