"""Result tables: tab-separated UTF-8, one header line, ``NA`` for missing."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

# Apostrophes may come first, so that a name that has its own gets one more and can be restored.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def neutralise(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def restore(name: str) -> str:
    """The inverse of ``neutralise``."""
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table.columns if not pd.api.types.is_numeric_dtype(table[name])]


def write_tsv(table: pd.DataFrame, path: Path) -> None:
    """Write numbers to seven digits, and text in a form that is safe to open in a spreadsheet."""
    safe = table.copy()
    for name in text_columns(table):
        safe[name] = table[name].map(lambda cell: neutralise(str(cell)), na_action="ignore")
    safe.columns = [neutralise(str(name)) for name in table.columns]
    safe.to_csv(
        path,
        sep="\t",
        index=False,
        na_rep="NA",
        float_format="%.7g",
        encoding="utf-8",
        lineterminator="\n",
    )


def read_tsv(path: Path, text: Sequence[str]) -> pd.DataFrame:
    """Undo ``write_tsv``. The columns ``text`` stay strings, so IDs such as 007 and NA survive."""
    titles = pd.read_csv(path, sep="\t", nrows=0).columns
    text_titles = [neutralise(name) for name in text]
    table = pd.read_csv(
        path,
        sep="\t",
        dtype=dict.fromkeys(text_titles, str),
        keep_default_na=False,
        na_values={title: ["NA"] for title in titles if title not in text_titles},
    )
    table.columns = [restore(name) for name in table.columns]
    for name in text:
        table[name] = table[name].map(restore)
    return table
