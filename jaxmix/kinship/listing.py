"""What a file of kinship lists, before its people are matched and its values are judged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from jaxmix.data import InputError
from jaxmix.io.people import Names
from jaxmix.io.table import TextTable
from jaxmix.kinship.pairs import LEAST_OF_THIRD_DEGREE, Entries

ANCESTRY_ADVICE = (
    "use a method that allows for admixture, such as --kinship auto, PC-Relate or KING's --ibdseg"
)

# A pedigree's coefficients are sums of powers of a half. Files round them to four decimals or more.
_PEDIGREE_STEP = 2**-10
_PRINTED_ROUNDING = 5.1e-5
_LEAST_SHARE_ON_STEPS = 0.9  # a tenth of estimates are on one by chance

_ENTRIES_HELD_WHOLE = 1_000_000
_MOST_ENTRIES = 30_000_000


class Sieve:
    """Gathers a file's entries block by block, without holding those of a whole dense matrix.

    The first million are all held, so that a pair's second entry is seen even if it says unrelated.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self.n_entries = 0
        self.n_missing = 0
        self.n_negative = 0  # of those that were not held
        self.n_small = 0  # likewise
        self._n_nonzero = 0
        self._n_on_steps = 0
        self._n_held = 0
        self._held = [Entries.none()]

    @property
    def is_exact(self) -> bool:
        """Whether the values so far are a pedigree's, and not estimates."""
        return self._n_on_steps >= _LEAST_SHARE_ON_STEPS * self._n_nonzero

    def add(self, entries: Entries) -> None:
        value = entries.value
        is_pair = entries.one != entries.other
        held = np.isfinite(value)
        self.n_missing += int((~held).sum())
        self._count_steps(value[held & is_pair & (value != 0)])

        if self.n_entries >= _ENTRIES_HELD_WHOLE:
            # The file may hold kinship or twice that, and this bound is low enough for either.
            least = np.finfo(float).tiny if self.is_exact else LEAST_OF_THIRD_DEGREE
            unrelated = held & is_pair & (value < least)
            self.n_negative += int((unrelated & (value < 0)).sum())
            self.n_small += int((unrelated & (value > 0)).sum())
            held &= ~unrelated
        self.n_entries += len(value)
        self._n_held += int(held.sum())
        self._held.append(entries.take(held))
        if self._n_held > _MOST_ENTRIES:
            raise InputError(
                f"over {_MOST_ENTRIES:,} pairs are related, which looks like shared ancestry and "
                f"not like families; {ANCESTRY_ADVICE}",
                self.path,
            )

    def _count_steps(self, values: np.ndarray) -> None:
        nearest_step = np.rint(values / _PEDIGREE_STEP) * _PEDIGREE_STEP
        on_step = (np.abs(values - nearest_step) < _PRINTED_ROUNDING) & (values > 0)
        self._n_nonzero += len(values)
        self._n_on_steps += int(on_step.sum())

    def entries(self) -> Entries:
        return Entries.joined(self._held)


@dataclass(frozen=True, eq=False)
class Listing:
    """The people of a file, and its entries, which number them."""

    people: TextTable  # a row for each: the FID if there is one, and then the IID
    sieve: Sieve
    is_doubled: bool | None  # whether the format or the header says twice the kinship
    is_gcta: bool = False  # so that it is doubled by definition, and should list everybody

    @property
    def path(self) -> str:
        return self.sieve.path

    @property
    def names(self) -> Names:
        families = self.people.text(0) if self.people.width > 1 else None
        return Names(self.people.text(self.people.width - 1), families)
