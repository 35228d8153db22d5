"""How long each stage of each round is."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from jaxmix.inference.fast.record import SEGMENTS, RecordingPlan
from jaxmix.inference.runner import Schedule

# Fewer markers leave more to the chains, and make them cheaper, so the first round's length is set
# by a budget of cells (people x loci x draws), within limits.
_CELLS = 2e8  # for each of two chains
_LEAST_DRAWS = 24
_MOST_DRAWS = 192
_LEAST_STEPS = 32  # of the optimiser
_LEAST_PEOPLE_DRAWN = 40_000  # people x pairs of draws, for the covariances
_SAMPLE_MARGIN = 2  # where one pair of draws has over so many times that, people are sampled
_PILOT_SHARE = 1 / 4  # of a first round's draws
_LEAST_EXTRA_DRAWS = 128  # for the extra tests
_MOST_EXTRA_DRAWS = 512
_KEPT_DRAWS = 64  # whole draws, over all chains
# What ``averaging`` gains falls as 1 / people, and with so many it is about 0.3%.
_PEOPLE_WITHOUT_AVERAGING = 1000
_DRAWS_AN_ANTITHETIC_PAIR = 24  # over all chains


@dataclass(frozen=True)
class Lengths:
    """Rounds are numbered from 0."""

    n_people: int
    n_loci: int
    n_chains: int
    has_dispersion: bool
    schedule: Schedule  # its ``warmup`` counts the optimiser's steps in the first round

    @property
    def has_pilot(self) -> bool:
        """Whether round 0 is short, and serves only to start round 1.

        Eta depends on what the study's gene copies are worth, which is a guess until a Laplace step
        has measured it. In a small study eta then moves too far for that round to be the last.
        """
        is_small = self._affordable_draws >= 2 * _LEAST_DRAWS
        has_room = self.schedule.max_draws >= self._usual_draws
        return self.has_dispersion and is_small and has_room and not self.schedule.draws

    def optimiser_steps(self, round_: int) -> int:
        """They double from the third round on: the second starts from the first one's mode."""
        usual = min(self._affordable_draws, _MOST_DRAWS) * 2 / 3
        first = self.schedule.warmup or int(max(usual, _LEAST_STEPS))
        return first * 2 ** max(round_ - 1, 0)

    def recording(self, round_: int) -> RecordingPlan:
        """The draws double with each round."""
        growth = 2.0**round_
        if self.has_pilot:
            growth = _PILOT_SHARE if round_ == 0 else growth / 2
        draws = self.schedule.draws or min(self._usual_draws * growth, self.schedule.max_draws)
        segment_length = math.ceil(draws / SEGMENTS)

        people_drawn = max(_LEAST_PEOPLE_DRAWN, _CELLS / 2 / self.n_loci) * growth
        for_each_two_chains = people_drawn / SEGMENTS / (self.n_chains // 2)  # in a segment
        antithetic_pairs = math.ceil(segment_length * self.n_chains / _DRAWS_AN_ANTITHETIC_PAIR)
        return RecordingPlan(
            draws=SEGMENTS * segment_length,
            pairs=min(math.ceil(for_each_two_chains / self.n_people), segment_length),
            paired_people=min(self.n_people, math.ceil(_SAMPLE_MARGIN * for_each_two_chains)),
            kept=math.ceil(_KEPT_DRAWS / self.n_chains),
            antithetic_pairs=antithetic_pairs if self.n_people < _PEOPLE_WITHOUT_AVERAGING else 0,
        )

    @property
    def extra_draws(self) -> int:
        """From the approximation, if any test is made on those."""
        return int(np.clip(8 * self._affordable_draws, _LEAST_EXTRA_DRAWS, _MOST_EXTRA_DRAWS))

    @property
    def _affordable_draws(self) -> float:
        return _CELLS / (self.n_people * self.n_loci)

    @property
    def _usual_draws(self) -> float:
        """Of each chain, in the first round that is no pilot."""
        with_two_chains = max(min(self._affordable_draws, _MOST_DRAWS), _LEAST_DRAWS)
        return with_two_chains * 2 / self.n_chains
