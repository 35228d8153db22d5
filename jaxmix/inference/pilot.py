"""The last stretch of warm-up, in which an observer may learn to do better."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from jaxmix.inference.observers import Observer
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


class Pilot(Protocol):
    """Offers a better observer in the place of one of a job's, at the price of more warm-up.

    What it learns is fixed before any draw is recorded, so it cannot bias the sums.
    """

    @property
    def replaces(self) -> str:
        """The name of that observer."""

    @property
    def draws(self) -> int:
        """How many it learns from, over all chains."""

    def is_worthwhile(self, data: ModelData, one: Values, other: Values) -> bool:
        """Judged from two draws that are nearly independent."""

    def observer(self, learnt: Mapping[str, np.ndarray] | None) -> Observer:
        """The better observer. Given None it has learnt nothing yet, and only gives its lessons."""

    def learn(self, lessons: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """From each ``Observation.lesson``, [draws, ...]. Checkpoints hold the result."""
