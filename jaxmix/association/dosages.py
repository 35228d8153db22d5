"""Variants as the copies of an alternate allele, from calls or from imputed dosages."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import HAPLOID, MISSING, Markers, Provenance
from jaxmix.data.genotypes import split_calls
from jaxmix.data.provenance import Log
from jaxmix.io.source import GenotypeFile
from jaxmix.reading.opened import open_study

if TYPE_CHECKING:
    from jaxmix.io.formats import Files

_DOSAGES_AT_ONCE = 1_000_000


class Dosages(NamedTuple):
    """Of some rows of ``list_variants``. A haploid counts as a homozygote."""

    rows: np.ndarray
    copies: np.ndarray  # float32 [rows, people]; NaN if missing
    # With phase, 1 where only the first gamete has the allele and -1 where only the second has.
    order: np.ndarray | None


def open_further_genotypes(files: Files, log: Log, region: str | None = None) -> GenotypeFile:
    """With any ``region``, the file may or may not list the markers outside it."""
    # What a fit would drop, such as the records of a split site, is of use here.
    of_opening = Log(progress=log.progress)
    opened = open_study(files, region=region, log=of_opening)
    log.add(Provenance(of_opening.provenance.files, of_opening.provenance.warnings))
    return opened.source


def list_variants(markers: Markers, numbers: np.ndarray) -> pd.DataFrame:
    """A row for each alternate allele of these markers. It joins a name that would be repeated."""
    rows = [
        (number, allele, markers.names[number], markers.alleles[number][0], label)
        for number in numbers.tolist()
        for allele, label in enumerate(markers.alleles[number][1:], start=1)
    ]
    table = pd.DataFrame(rows, columns=["marker", "allele", "variant", "ref", "alt"])
    is_repeated = table["variant"].duplicated(keep=False)
    names = table["variant"].where(~is_repeated, table["variant"] + ":" + table["alt"]).tolist()
    n_seen: Counter[str] = Counter()
    for row, name in enumerate(names):
        n_seen[name] += 1
        if n_seen[name] > 1:
            names[row] = f"{name}:{n_seen[name]}"
    return table.assign(variant=names)


def dosages_of_calls(
    variants: pd.DataFrame, markers: np.ndarray, calls: np.ndarray, *, phased: bool = False
) -> Dosages:
    """``calls`` [markers, people, 2] are of these increasing numbers of markers."""
    rows = np.flatnonzero(np.isin(variants["marker"].to_numpy(), markers))
    allele = variants["allele"].to_numpy(np.int8)[rows, None]
    first, second = split_calls(
        calls[np.searchsorted(markers, variants["marker"].to_numpy()[rows])]
    )
    if (second == HAPLOID).any():
        second = np.where(second == HAPLOID, first, second)
    on_first = (first == allele).view(np.int8)
    on_second = (second == allele).view(np.int8)
    copies = (on_first + on_second).astype(np.float32)
    is_missing = (first < 0) | (second < 0)
    copies[is_missing] = np.nan
    return Dosages(rows, copies, (on_first - on_second) * ~is_missing if phased else None)


def read_dosages(
    file: GenotypeFile,
    variants: pd.DataFrame,
    people: np.ndarray,
    log: Log,
    *,
    phased: bool = False,
) -> Iterator[Dosages]:
    """In blocks. Imputed dosages take the place of the calls wherever the file has them."""
    markers = np.unique(variants["marker"].to_numpy())
    if file.read_dosages is None:
        for places, calls in file.blocks(markers, people, phased=phased, log=log):
            yield dosages_of_calls(variants, markers[places], calls, phased=phased)
        return

    step = max(_DOSAGES_AT_ONCE // len(file.ids), 1)
    for start in range(0, len(markers), step):
        log.progress(f"reading {file.path}", start / len(markers))
        some = markers[start : start + step]
        imputed = file.read_dosages(some)[:, people]
        is_imputed = np.asarray(~np.isnan(imputed).all(axis=1))
        needs_calls = ~is_imputed | phased
        calls = np.full((len(some), len(people), 2), MISSING, np.int8)
        calls[needs_calls] = file.calls(some[needs_calls], people, phased=phased).swapaxes(0, 1)
        block = dosages_of_calls(variants, some, calls, phased=phased)
        place = np.searchsorted(some, variants["marker"].to_numpy()[block.rows])
        block.copies[is_imputed[place]] = np.clip(imputed[place[is_imputed[place]]], 0, 2)
        yield block
