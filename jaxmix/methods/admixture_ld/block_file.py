"""The blocks file: a table of ``locus`` and ``block``."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxmix.data import InputError, Provenance
from jaxmix.data.errors import some
from jaxmix.io.numbers import is_missing
from jaxmix.io.text import TextTable, read_table

_LOCUS_WORDS = ("locus", "locusname", "marker", "snp", "rsid")


def read_blocks(source: Any) -> tuple[dict[str, str], Provenance]:
    """Each marker's block, from a file, a data frame like it, or a mapping or series from locus to block."""
    if isinstance(source, Mapping | pd.Series):
        source = pd.DataFrame(list(source.items()), columns=["locus", "block"], dtype=object)
    if isinstance(source, pd.DataFrame):
        table = TextTable.from_frame(source, "blocks")
    else:
        table = read_table(source, header=None, header_words=(*_LOCUS_WORDS, "block"))
    locus, block = (table.find(*_LOCUS_WORDS), table.find("block")) if table.header else (0, 1)
    if locus is None or block is None or (not table.header and table.width != 2):
        found = f"the columns are {some(table.header)}" if table.header else "there is no header"
        raise InputError(f"the columns 'locus' and 'block' are needed, but {found}", table.path, table.header_line)

    listed: dict[str, str] = {}
    first_line: dict[str, int] = {}
    for row, (name, label) in enumerate(zip(table.text(locus), table.text(block), strict=True)):
        if not name:
            raise table.error("the locus has no name; fill it in or remove the line", row)
        if not label or is_missing(label):
            raise table.error(f"marker {name} is in no block; give it one", row)
        if listed.setdefault(name, label) != label:
            raise table.error(
                f"marker {name} is in two blocks, {label} here and {listed[name]} on line {first_line[name]}; keep one",
                row,
            )
        first_line.setdefault(name, table.lines[row])
    return listed, table.provenance
