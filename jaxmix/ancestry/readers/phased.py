"""The formats that give each gamete's ancestry, and not only each person's copies."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from jaxmix.ancestry.readers import copies
from jaxmix.ancestry.readers.source import Row, Source


class PhasedSource(Source):
    """Its gametes are in the order of the phased genotypes that the program was given."""

    @abstractmethod
    def _by_gamete(self, row: Row) -> np.ndarray:
        """Unchecked codes [people, 2], or probabilities [people, 2, populations]. NaN is no call."""

    def _copies(self, row: Row) -> np.ndarray:
        values = self._by_gamete(row)
        if values.ndim == 2:
            return copies.from_calls(values, len(self.populations), row.chrom)
        return copies.from_probabilities(values, row.chrom)

    def gametes(self, row: Row) -> np.ndarray:
        """The latest row's probabilities [2, populations, people], with NaN for no call."""
        is_missing = np.isnan(self.copies(row)[0])  # which checks the cells
        values = self._by_gamete(row)
        if values.ndim == 2:
            values = values[..., None] == np.arange(len(self.populations))
        probabilities = np.ascontiguousarray(values.transpose(1, 2, 0), np.float32)
        totals = probabilities.sum(axis=1, keepdims=True)
        return probabilities / np.where((totals > 0) & ~is_missing, totals, np.nan)
