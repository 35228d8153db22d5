"""The blocks file: a table of ``locus`` and ``block``."""

import os
from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from jaxmix.data import InputError, Provenance
from jaxmix.data.errors import some
from jaxmix.io.numbers import is_missing
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

_LOCUS_WORDS = ("locus", "locusname", "marker", "snp", "rsid")

BlockTable: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[str, Any]


def read_blocks(source: BlockTable) -> tuple[dict[str, str], Provenance]:
    """Each marker's block, from a file, a data frame like it, or a mapping or series from locus to block."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["locus", "block"], dtype=object)
    if isinstance(source, pd.DataFrame):
        table = TextTable.from_frame(source, "blocks")
    else:
        table = read_table(source, header=None, header_words=(*_LOCUS_WORDS, "block"))
    locus_column, block_column = _columns(table)

    block_of: dict[str, str] = {}
    first_line: dict[str, int] = {}
    for row, (name, block) in enumerate(
        zip(table.text(locus_column), table.text(block_column), strict=True)
    ):
        if not name:
            raise table.error("the locus has no name; fill it in or remove the line", row)
        if not block or is_missing(block):
            raise table.error(f"marker {name} is in no block; give it one", row)
        if name not in block_of:
            block_of[name] = block
            first_line[name] = table.lines[row]
        elif block_of[name] != block:
            raise table.error(
                f"marker {name} is in two blocks, {block} here and {block_of[name]} on line "
                f"{first_line[name]}; keep one",
                row,
            )
    return block_of, table.provenance


def _columns(table: TextTable) -> tuple[int, int]:
    """Those of the locus and the block. A table with no header must have just these two, in that order."""
    if table.header:
        locus = table.find(*_LOCUS_WORDS)
        block = table.find("block")
        if locus is not None and block is not None:
            return locus, block
        problem = f"the columns are {some(table.header)}"
    elif table.width == 2:
        return 0, 1
    else:
        problem = "there is no header"
    raise InputError(
        f"the columns 'locus' and 'block' are needed, but {problem}", table.path, table.header_line
    )
