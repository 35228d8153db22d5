"""The variants that ``scan --condition`` names, as covariates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxmix.association.dosages import (
    dosages_of_calls,
    list_variants,
    open_further_genotypes,
    read_dosages,
)
from jaxmix.association.sources import Source
from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.people import numbers_in_file
from jaxmix.io.source import chromosome
from jaxmix.kinship.snps import MarkerSource

if TYPE_CHECKING:
    from jaxmix.io.formats import Files


def conditioned_on(
    names: Sequence[str], source: Source, genotypes: Files | None, log: Log
) -> dict[str, np.ndarray]:
    """By name, the dosages of everybody who has ancestry. NaN is missing."""
    if not names:
        return {}
    ids = source.ancestry.ids
    if genotypes is not None:
        file = open_further_genotypes(genotypes, log)
        where = file.path
        variants = _named_variants(names, file.markers, where, "check the name and the file")
        numbers = numbers_in_file(file, ids, log)
        people = np.flatnonzero(numbers >= 0)
        blocks = read_dosages(file, variants, numbers[people], log)
    else:
        assert source.study is not None
        people = np.arange(len(ids))
        of_fit = MarkerSource.of_study(source.study, people)
        where = "the fit"
        variants = _named_variants(names, of_fit.markers, where, "give its file with --genotypes")
        markers = np.unique(variants["marker"])
        blocks = (
            dosages_of_calls(variants, markers[places], calls)
            for places, calls in of_fit.blocks(markers)
        )

    dosages = np.full((len(variants), len(ids)), np.nan)
    for block in blocks:
        dosages[np.ix_(block.rows, people)] = block.copies
    varies = np.fmax.reduce(dosages, axis=1) > np.fmin.reduce(dosages, axis=1)
    if not varies.all():
        raise InputError(
            f"{some(variants['variant'][~varies])} does not vary among the people in {where}; leave "
            "it out of --condition"
        )
    return dict(zip(variants["variant"], dosages, strict=True))


def _named_variants(names: Sequence[str], markers: Markers, where: str, mend: str) -> pd.DataFrame:
    """A name is a marker's ID, that ID and one allele as ``explain`` writes it, or CHROM:POS."""
    chosen = []
    for name in names:
        stem, _, last_part = name.rpartition(":")
        variants = list_variants(markers, np.flatnonzero(markers.names == name))
        if not len(variants):
            variants = list_variants(markers, np.flatnonzero(markers.names == stem))
            variants = variants[variants["alt"] == last_part]
        if not len(variants) and markers.bp is not None and last_part.isdecimal():
            is_there = (markers.chrom == chromosome(stem)) & (markers.bp == int(last_part))
            variants = list_variants(markers, np.flatnonzero(is_there))
        if not len(variants):
            raise InputError(
                f"--condition names {name}, which is not in {where}, where the names are like "
                f"{some(markers.names[:3])}; {mend}"
            )
        chosen.append(variants)
    wanted = pd.concat(chosen)[["marker", "allele"]].drop_duplicates()
    # Listed together, so that no two have one name.
    return list_variants(markers, np.unique(wanted["marker"])).merge(wanted)
