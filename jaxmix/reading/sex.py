"""People's sexes from tables: one that is given for the purpose, or those of the traits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxmix.data import FEMALE, MALE, UNKNOWN_SEX, InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.data.traits import PhenotypeFile
from jaxmix.io.decode import FilePath
from jaxmix.io.levels import sex_of
from jaxmix.io.phenotypes import read_column_by_person
from jaxmix.io.source import GenotypeFile, read_sex
from jaxmix.io.table import TextTable

if TYPE_CHECKING:
    import pandas as pd

_TITLES = ("sex", "gender")


def _refuse_zeros_and_ones(table: TextTable, column: int) -> None:
    """PLINK's 0 is unknown, but in a column of only 0 and 1 it is surely one of the sexes."""
    codes = {cell.removesuffix(".0") for cell in table.text(column)}
    if codes & {"0", "1", "2"} == {"0", "1"}:
        raise table.header_error(
            "the sexes are 0 and 1, which do not say who is male; write M and F, or 1 for male and "
            "2 for female, with NA for unknown"
        )


def with_sex(source: GenotypeFile, given: FilePath | pd.DataFrame, log: Log) -> GenotypeFile:
    """Whoever the table leaves out keeps the sex that the genotype file gives."""
    table, column, rows = read_column_by_person(given, "sex", source, _TITLES, log)
    _refuse_zeros_and_ones(table, column)
    listed = np.where(rows >= 0, read_sex(table, column)[rows], UNKNOWN_SEX)
    is_listed = listed != UNKNOWN_SEX
    changed = is_listed & (source.sex != UNKNOWN_SEX) & (source.sex != listed)
    if changed.any():
        log.warn(
            f"{table.path} gives another sex than the genotype file for "
            f"{some(source.ids[changed])}; the table's is used."
        )
    return replace(source, sex=np.where(is_listed, listed, source.sex).astype(np.int8))


def sex_among_traits(
    source: GenotypeFile, tables: Sequence[FilePath | pd.DataFrame | PhenotypeFile | None]
) -> np.ndarray | None:
    """Everyone's sex by a column of the traits, if it could help and there is one.

    Only words count, since nothing says what a number means there.
    """
    if (source.sex != UNKNOWN_SEX).all() or not (source.markers.chrom == "X").any():
        return None
    for given in tables:
        if given is None:
            continue
        path = given.path if isinstance(given, PhenotypeFile) else given
        try:
            # Reading the traits has already said all that there is to say of this table.
            table, column, rows = read_column_by_person(path, "traits", source, _TITLES, Log())
        except InputError:  # it has no such column, or no IDs
            continue
        codes = {"male": MALE, "female": FEMALE, None: UNKNOWN_SEX}
        listed = np.array([codes[sex_of(cell)] for cell in table.text(column)], np.int8)
        if table.find(*_TITLES) is not None and listed.any():
            return np.where(rows >= 0, listed[rows], UNKNOWN_SEX)
    return None
