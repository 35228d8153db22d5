"""From the products of one tile of loci to its z and p."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.association import saddlepoint
from jaxmix.association.cumulants import Cumulants, normal_error
from jaxmix.association.products import Products
from jaxmix.association.saddlepoint import Saddlepoints, Tests

# A test is withheld where ancestry does not vary among the trait's people, given the covariates:
# where what they leave of its information is rounding error, or it had next to none.
LEAST_SHARE_LEFT = 1e-4

# The normal p is kept below this |z|, and beyond it where the cumulants show it to be right to
# within this share. They are believed if the covariates take no more than this of the information.
_LEAST_Z = 2.0
_NEGLIGIBLE_ERROR = 0.02
_MOST_SHARE_EXPLAINED = 0.02


class JointTests(NamedTuple):
    """Of all the ancestries at once, [traits, loci]."""

    chi2: np.ndarray
    df: np.ndarray
    p: np.ndarray


class Tails(NamedTuple):
    """What a batch that has binary traits needs for their small p-values."""

    applies: np.ndarray  # [traits, loci]: the trait is binary, and the locus is no probe
    cumulants: Cumulants
    search: Callable[[Tests], Saddlepoints]


@dataclass(frozen=True)
class TileTests:
    """Every array is NumPy's."""

    found: Products
    contrasts: np.ndarray  # [tested ancestries, D]
    least_information: np.ndarray  # [traits]
    dispersion: np.ndarray  # [traits]
    tails: Tails | None

    def singly(self) -> Sequence[np.ndarray]:
        """Each ancestry against all the others: z, its information and p, [traits, loci, ancestries]."""
        information, gross = self._by_ancestry
        score = np.asarray(self.found.score) @ self.contrasts.T
        z = score / np.sqrt(np.where(self._is_enough(information, gross), information, np.nan))
        corrected = z / np.sqrt(self.dispersion)[:, None, None]
        p = 2 * special.ndtr(-np.abs(corrected))
        if self.tails is None:
            return z, information, p

        is_far = (np.abs(corrected) > _LEAST_Z) & self.tails.applies[..., None]
        far = np.nonzero(
            is_far & (self._normal_errors(self.tails, corrected**2) > _NEGLIGIBLE_ERROR)
        )
        trait, locus, ancestry = far
        if len(trait):
            tests = _tests(trait, locus, self.contrasts[ancestry, None], score[far][:, None])
            p[far] = saddlepoint.two_sided_p(self.tails.search(tests), corrected[far])
        return z, information, p

    def jointly(self) -> JointTests:
        # In these directions the scores are uncorrelated.
        information, directions = np.linalg.eigh(self.found.information)
        gross = np.einsum("...ad,...ab,...bd->...d", directions, self.found.gross, directions)
        is_kept = self._is_enough(information, gross)
        scales = is_kept / np.sqrt(np.where(is_kept, information, 1))
        z = np.einsum("...a,...ad->...d", self.found.score, directions) * scales
        df = is_kept.sum(axis=-1)
        chi2 = np.where(df > 0, (z * z).sum(axis=-1), np.nan)
        corrected_chi2 = chi2 / self.dispersion[:, None]
        p = special.chdtrc(df, corrected_chi2)
        if self.tails is None:
            return JointTests(chi2, df, p)

        is_far = (p < 2 * special.ndtr(-_LEAST_Z)) & self.tails.applies
        errors = self._normal_errors(self.tails, corrected_chi2[..., None]).max(axis=-1)
        far = np.nonzero(is_far & (errors > _NEGLIGIBLE_ERROR))
        trait, locus = far
        if len(trait):
            contrasts = (directions[far] * scales[far][:, None]).swapaxes(1, 2)
            points = self.tails.search(_tests(trait, locus, contrasts, z[far]))
            p[far] = saddlepoint.joint_p(points, corrected_chi2[far], df[far])
        return JointTests(chi2, df, p)

    @cached_property
    def _by_ancestry(self) -> tuple[np.ndarray, np.ndarray]:
        """The information, and the gross information, [traits, loci, ancestries]."""
        outer = self.contrasts[:, :, None] * self.contrasts[:, None, :]
        axes = ((2, 3), (1, 2))
        return np.tensordot(self.found.information, outer, axes), np.tensordot(
            self.found.gross, outer, axes
        )

    def _is_enough(self, information: np.ndarray, gross: np.ndarray) -> np.ndarray:
        is_left = information > LEAST_SHARE_LEFT * gross
        return is_left & (information > self.least_information[:, None, None])

    def _normal_errors(self, tails: Tails, square: np.ndarray) -> np.ndarray:
        """Infinite where the cumulants cannot be believed."""
        information, gross = self._by_ancestry
        third, fourth = map(np.asarray, tails.cumulants)
        errors = normal_error(third, np.abs(fourth), square)
        is_believed = np.isfinite(errors) & (information > (1 - _MOST_SHARE_EXPLAINED) * gross)
        return np.where(is_believed, errors, np.inf)


def _tests(trait: np.ndarray, locus: np.ndarray, contrasts: np.ndarray, score: np.ndarray) -> Tests:
    fields = (
        trait.astype(np.int32),
        locus.astype(np.int32),
        contrasts.astype(np.float32),
        score.astype(np.float32),
    )
    return Tests(*fields)  # type: ignore[arg-type]
