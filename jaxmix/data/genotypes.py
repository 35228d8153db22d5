"""People's calls at markers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from jaxmix.data.errors import counted
from jaxmix.data.markers import Markers
from jaxmix.data.provenance import Provenance

# What a call holds in place of an allele.
MISSING = -1  # the copy was not called
HAPLOID = -2  # there is no second copy

# The codes of sex are those of PLINK and ADMIXMAP.
UNKNOWN_SEX = 0
MALE = 1
FEMALE = 2


@dataclass(frozen=True, eq=False)
class Genotypes:
    """Each person's alleles at each marker. ``len`` counts the people.

    Attributes:
        ids: str [people], unique.
        markers: the markers, in the order of the calls.
        calls: int8 [people, markers, 2]. ``calls[person, marker, copy]`` is an index into
            ``markers.alleles[marker]``. A missing call is -1 (``MISSING``) in every copy. Where a
            person has one copy (a male on the X, or haploid data) the second is -2 (``HAPLOID``)
            at every marker of that chromosome, called or not.
        sex: int8 [people]: 1 for male, 2 for female and 0 for unknown.
        phased: whether copy 0 and copy 1 are each one gamete along a chromosome. If not, the
            lower allele comes first.
        provenance: what was read, assumed and dropped on the way to these calls.
        emissions: None, unless these are the genotypes of a dense fit, whose markers each stand
            for a window. Then uint16 [people, markers, pairs of ancestries], as in ``data.dense``.
    """

    ids: np.ndarray
    markers: Markers
    calls: np.ndarray
    sex: np.ndarray
    phased: bool = False
    provenance: Provenance = field(default_factory=Provenance)
    emissions: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        people = counted(len(self), "person", "people")
        markers = counted(len(self.markers), "marker")
        return f"<Genotypes: {people} at {markers}, {'phased' if self.phased else 'unphased'}>"

    def take_people(self, index: np.ndarray) -> Genotypes:
        return replace(
            self,
            ids=self.ids[index],
            calls=self.calls[index],
            sex=self.sex[index],
            emissions=None if self.emissions is None else self.emissions[index],
        )

    def take_markers(self, index: np.ndarray) -> Genotypes:
        return replace(
            self,
            markers=self.markers.take(index),
            calls=self.calls[:, index],
            emissions=None if self.emissions is None else self.emissions[:, index],
        )

    def copies(self, allele: int = 1) -> np.ndarray:
        """Copies of one allele as int8 [people, markers], ``MISSING`` where there is no call."""
        count = (self.calls == allele).sum(axis=2, dtype=np.int8)
        return np.where(self.calls[:, :, 0] == MISSING, np.int8(MISSING), count)


def heterozygous(calls: np.ndarray) -> np.ndarray:
    return (calls[..., 0] >= 0) & (calls[..., 1] >= 0) & (calls[..., 0] != calls[..., 1])


def one_allele(calls: np.ndarray) -> np.ndarray:
    """Marks the calls that are written haploid, and are not missing."""
    return (calls[..., 0] >= 0) & (calls[..., 1] == HAPLOID)


# NumPy is many times quicker with one int16 a call than with a last axis of two int8.


def pack_calls(calls: np.ndarray) -> np.ndarray:
    """A view of int8 calls [..., 2] as one int16 each, in which to move them about."""
    return calls.view(np.int16)[..., 0]


def unpack_calls(packed: np.ndarray) -> np.ndarray:
    """The inverse of ``pack_calls``."""
    return np.ascontiguousarray(packed)[..., None].view(np.int8)


def split_calls(calls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``calls[..., 0]`` and ``calls[..., 1]``, as new contiguous arrays."""
    little_endian = calls.view("<i2")[..., 0]
    return little_endian.astype(np.int8), (little_endian >> 8).astype(np.int8)
