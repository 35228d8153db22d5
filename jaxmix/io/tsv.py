"""Result tables: tab-separated UTF-8, one header line, ``NA`` for missing."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def neutralise(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def _restore(name: str) -> str:
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if not pd.api.types.is_numeric_dtype(table[name])]


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    safe = table.copy()
    for name in text_columns(table):
        safe[name] = table[name].map(lambda cell: neutralise(str(cell)), na_action="ignore")
    safe.columns = [neutralise(str(name)) for name in table.columns]
    safe.to_csv(path, sep="\t", index=False, na_rep="NA", float_format="%.7g", encoding="utf-8", lineterminator="\n")


def read_tsv(path: Path, text: Sequence[str]) -> pd.DataFrame:
    """Undo ``write_tsv``. Columns named in ``text`` stay strings, so that IDs such as 007 and NA survive."""
    written = [neutralise(name) for name in text]
    numeric = [name for name in pd.read_csv(path, sep="\t", nrows=0).columns if name not in written]
    table = pd.read_csv(
        path,
        sep="\t",
        dtype=dict.fromkeys(written, str),
        keep_default_na=False,
        na_values={name: ["NA"] for name in numeric},
    )
    table.columns = [_restore(name) for name in table.columns]
    for name in text:
        table[name] = table[name].map(_restore)
    return table
