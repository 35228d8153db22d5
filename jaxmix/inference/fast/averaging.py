"""Averaging the tilts' information over alpha, tau and the frequencies, in a small study.

The information is recorded where the optimiser ended, and is wanted as its mean over the posterior.
The two differ by a share of the order of 1 / people. Frequencies at their mode make people's
admixture look more extreme than it is, which leaves less variance to their ancestry at a locus; and
the optimiser's end is a last step short of the mean.

So admixture is drawn afresh at antithetic draws of those parameters, and with the same random
numbers where the optimiser ended. The gain is the difference in the curvature. The variance that
admixture gives a score changes a tenth as much, and is left as it was recorded.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from jaxmix.inference import devices
from jaxmix.inference.fast import people
from jaxmix.inference.fast.coordinates import Coordinates
from jaxmix.inference.fast.optimiser import AscentPoint, Stream
from jaxmix.inference.fast.record import SEGMENTS, by_batch
from jaxmix.inference.fast.regressions import TiltMoments
from jaxmix.inference.fast.sample import Approximation

_SETTLING_SWEEPS = 6  # in which admixture forgets the parameters that it was drawn under
_DRAWS_A_POINT = 4
_SWEEPS_A_DRAW = 2
SWEEPS_A_PAIR = 3 * (_SETTLING_SWEEPS + _DRAWS_A_POINT * _SWEEPS_A_DRAW)


def averaged_gains(
    approximation: Approximation, tilts: people.Tilts, n_pairs: int, tick: Callable[[float], None]
) -> TiltMoments:
    """``Laplace.gains``, with what so many antithetic pairs in each segment add to the information.

    ``tick`` is told the fraction done, and may raise.
    """
    data = approximation.chains.data
    recorded_at = approximation.state.average
    regressions = Coordinates.of(data).regressions

    def at_draw(number: int, sign: int) -> np.ndarray:
        point = approximation.point(number, sign)
        # The regressions have been averaged over already.
        point.x[regressions] = recorded_at.x[regressions]
        return _informations(approximation, tilts, point, number)

    def gain_of_pair(number: int) -> np.ndarray:
        at_draws = (at_draw(number, 1) + at_draw(number, -1)) / 2
        return at_draws - _informations(approximation, tilts, recorded_at, number)

    total: np.ndarray | float = 0.0
    for turn in range(n_pairs):
        tick(turn / n_pairs)
        numbers = range(turn * SEGMENTS, (turn + 1) * SEGMENTS)
        total = total + np.stack(devices.side_by_side(data.layout.mesh, gain_of_pair, numbers))

    gains = approximation.fitted.gains
    curvature, complete = by_batch(np.divide(total, n_pairs), len(gains.score)).swapaxes(0, 1)
    return TiltMoments(gains.score, gains.information + curvature, gains.complete + complete)


def _informations(
    approximation: Approximation, tilts: people.Tilts, point: AscentPoint, number: int
) -> np.ndarray:
    """The tilts' curvature and complete information at a point, stacked, as means over admixture.

    The ``number`` of the pair decides where admixture starts, and the random numbers that move it.
    """
    chains = approximation.chains
    starts = approximation.record.kept
    place = (approximation.round_, Stream.AVERAGING, number)
    start = starts[number % len(starts)].astype(float)
    values = chains.values(approximation.state, point, start)
    values, _ = chains.advance(values, _SETTLING_SWEEPS, *place)

    by_draw = []
    for draw in range(_DRAWS_A_POINT):
        values, _ = chains.advance(values, _SWEEPS_A_DRAW, *place, draw)
        _, *informations = devices.to_host(people.tilt_derivatives(tilts, chains.data, values))
        by_draw.append(informations)
    return np.mean(by_draw, axis=0, dtype=float)
