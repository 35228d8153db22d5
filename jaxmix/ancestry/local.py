"""``LocalAncestry``: everybody's ancestry along the genome, read a piece at a time."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxmix.data import Genotypes, Markers
from jaxmix.data.dense import unordered_pairs
from jaxmix.data.reference import AlleleCounts

# The variables that a source of ancestry may offer, and their axes. All are float32.
DIMS = {
    # The expected number of a person's copies of the locus that have each ancestry.
    "copies": ("id", "locus", "population"),
    # The expected number of those that carry the first alternate allele.
    "dosage": ("id", "locus", "population"),
    # The probabilities of 0, 1 and 2 copies.
    "count_probability": ("id", "locus", "population", "count"),
    # The probability of each ancestry on each phased gamete; NaN for one that a haploid lacks.
    "gamete_probability": ("id", "locus", "gamete", "population"),
    # That of each unordered pair of ancestries, as ``data.dense`` lists them. A haploid's ancestry
    # a counts as (a, a).
    "pair_probability": ("id", "locus", "pair"),
}


class Positions(NamedTuple):
    """The loci or windows at which ancestry is given, with one entry of each array for each."""

    names: np.ndarray
    chrom: np.ndarray
    cm: np.ndarray
    bp: np.ndarray | None


class Piece(NamedTuple):
    """Some variables, for a range of people at a range of positions."""

    people: slice
    positions: slice
    values: Mapping[str, np.ndarray]  # each has the axes of ``DIMS``


class SnpsInWindows(NamedTuple):
    """The SNPs that lie in some windows, in their order, and a way to read the people's calls."""

    markers: Markers
    window: np.ndarray  # of each SNP, among the positions
    middles: np.ndarray  # each window's middle SNP, which gives it its name and position
    stretch: np.ndarray  # of each window; those with no break between them have one number
    panel: AlleleCounts  # of ALT; 0 at a SNP that the panel lacks
    calls: Callable[[np.ndarray], np.ndarray]  # for some SNPs, [snps, people, 2]


@dataclass(frozen=True, eq=False, repr=False)
class LocalAncestry:
    """The ancestry of some people at some positions.

    The whole can be far larger than memory, so this holds the labels and a way to read the values.
    A source cuts them as suits it: a fit works out a block of people at a time, and a file gives a
    run of positions for everybody. ``netcdf.spooled`` turns any source into one of the second kind.

    Attributes:
        ids: The people.
        positions: Where their ancestry is given.
        populations: The names of the ancestries.
        variables: The names in ``DIMS`` that the source offers. "copies" is always among them.
        read: Given some of those names, yields pieces that cover each person at each position once.
            It can be called again, and then starts afresh.
        genotypes: The people's calls, with a locus for each position, if the source has them. The
            layouts that list alleles or markers need them.
        snps: If the positions are windows, gives the SNPs in them. Those layouts then list these.
        attrs: Facts about the source, which a netCDF file keeps as its attributes.
        files: By chromosome, the files that it was read from, if it was.
    """

    ids: np.ndarray
    positions: Positions
    populations: tuple[str, ...]
    variables: tuple[str, ...]
    read: Callable[[Collection[str]], Iterator[Piece]]
    genotypes: Genotypes | None = None
    snps: Callable[[], SnpsInWindows] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, list[Path]] = field(default_factory=dict)

    @property
    def n_people(self) -> int:
        return len(self.ids)

    @property
    def n_positions(self) -> int:
        return len(self.positions.names)

    @property
    def is_phased(self) -> bool:
        return "gamete_probability" in self.variables

    @property
    def joint_variable(self) -> str:
        """The variable that says which two ancestries go together: in order, or without phase."""
        return "gamete_probability" if self.is_phased else "pair_probability"

    def __repr__(self) -> str:
        return (
            f"LocalAncestry of {self.n_people:,} people at {self.n_positions:,} positions "
            f"({', '.join(self.populations)})"
        )

    def pieces(self, names: Collection[str] = ("copies",)) -> Iterator[Piece]:
        """These variables, in pieces that together cover each person at each position once."""
        lacking = [name for name in names if name not in self.variables]
        if lacking:
            raise ValueError(
                f"this ancestry has no {', '.join(lacking)}; it has {', '.join(self.variables)}"
            )
        return self.read(names)

    def by_position(self, name: str = "copies") -> Iterator[np.ndarray]:
        """Everybody's values at each position in turn, [people, ...]."""
        next_position = 0
        for piece in self.pieces([name]):
            values = piece.values[name]
            if len(values) < self.n_people or piece.positions.start != next_position:
                raise ValueError(
                    "this ancestry is not read in the order of its positions; spool it first"
                )
            next_position += values.shape[1]
            yield from np.ascontiguousarray(values.swapaxes(0, 1))

    def shape(self, name: str) -> tuple[int, ...]:
        sizes = {
            "id": self.n_people,
            "locus": self.n_positions,
            "population": len(self.populations),
            "count": 3,
            "gamete": 2,
            "pair": len(unordered_pairs(len(self.populations))),
        }
        return tuple(sizes[dim] for dim in DIMS[name])

    def labels(self, names: Collection[str]) -> xr.Dataset:
        """A dataset with the coordinates of these variables, and as yet no variable."""
        positions = self.positions
        coords: dict[str, Any] = {
            "id": self.ids.astype(str),
            "locus": positions.names.astype(str),
            "population": list(self.populations),
        }
        dims = {dim for name in names for dim in DIMS[name]}
        if "count" in dims:
            coords["count"] = [0, 1, 2]
        if "gamete" in dims:
            coords["gamete"] = [0, 1]
        if "pair" in dims:
            coords["pair"] = np.arange(self.shape("pair_probability")[-1])
        coords["chrom"] = ("locus", positions.chrom.astype(str))
        coords["cm"] = ("locus", positions.cm)
        if positions.bp is not None:
            coords["bp"] = ("locus", positions.bp)
        return xr.Dataset(coords=coords, attrs=dict(self.attrs))

    def to_dataset(self, names: Collection[str] = ("copies",)) -> xr.Dataset:
        """These variables whole, in memory."""
        arrays = {name: np.empty(self.shape(name), np.float32) for name in names}
        for piece in self.pieces(names):
            for name, array in arrays.items():
                array[piece.people, piece.positions] = piece.values[name]
        return self.labels(names).assign(
            {name: (DIMS[name], array) for name, array in arrays.items()}
        )
