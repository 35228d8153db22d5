"""Local ancestry that is already in memory, as ``Fit.local_ancestry`` returns it."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
import xarray as xr

from jaxmix.ancestry.local import DIMS, LocalAncestry, Piece, Positions
from jaxmix.data import InputError
from jaxmix.data.checks import check_unique
from jaxmix.data.sites import runs

_CELLS_IN_A_PIECE = 8_000_000
_ROUNDING = 0.05  # of a person's sum of copies


def ancestry_of_dataset(dataset: xr.Dataset) -> LocalAncestry:
    """The copies are checked as they are read."""
    names = ["copies", *DIMS["copies"], "chrom", "cm"]
    lacking = [name for name in names if name not in dataset.variables]
    if lacking or set(dataset["copies"].dims) != set(DIMS["copies"]) or not dataset["copies"].size:
        raise InputError(
            "a dataset of ancestry needs copies (id, locus, population), with those coordinates and "
            f"the loci's chrom and cm; this one has {', '.join(map(str, dataset.variables)) or 'nothing'}"
        )
    labels = {name: dataset[name].to_numpy().astype(str) for name in (*DIMS["copies"], "chrom")}
    for name in DIMS["copies"]:
        check_unique(labels[name].tolist(), name, lambda message, _: InputError(message))
    bp = dataset["bp"].to_numpy() if "bp" in dataset.variables else None
    positions = Positions(
        labels["locus"], labels["chrom"], dataset["cm"].to_numpy().astype(float), bp
    )
    _check_order(positions)
    copies = dataset["copies"].transpose(*DIMS["copies"])
    n_people, n_loci, n_populations = copies.shape

    def read(names: Collection[str]) -> Iterator[Piece]:
        step = max(_CELLS_IN_A_PIECE // (n_people * n_populations), 1)
        for start in range(0, n_loci, step):
            loci = slice(start, min(start + step, n_loci))
            values = copies[:, loci].to_numpy().astype(np.float32)
            _check_copies(values, labels["id"], positions.names[loci])
            yield Piece(slice(0, n_people), loci, {"copies": values})

    return LocalAncestry(
        labels["id"], positions, tuple(labels["population"].tolist()), ("copies",), read
    )


def _check_order(positions: Positions) -> None:
    chromosomes = runs(positions.chrom)
    are_whole = len(chromosomes) == len(set(positions.chrom))
    are_sorted = all((np.diff(positions.cm[run]) >= 0).all() for run in chromosomes)
    if not (are_whole and are_sorted and np.isfinite(positions.cm).all()):
        raise InputError("the dataset's loci must each have a cm, and be sorted by chrom and cm")


def _check_copies(values: np.ndarray, ids: np.ndarray, loci: np.ndarray) -> None:
    """A sum of NaN is a missing call, and one of 1 a male's X."""
    totals = values @ np.ones(values.shape[-1], np.float32)
    is_wrong = np.abs(np.abs(totals - 1.5) - 0.5) > _ROUNDING
    if (values < -_ROUNDING).any():
        is_wrong |= (values < -_ROUNDING).any(axis=-1)
    if is_wrong.any():
        person, locus = np.argwhere(is_wrong)[0]
        raise InputError(
            f"{ids[person]} has the copies {values[person, locus].tolist()} at {loci[locus]}; they "
            "must be from 0 to 2 and sum to 2 (or 1 on a male's X), or be NaN"
        )
