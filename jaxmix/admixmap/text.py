"""ADMIXMAP's two layouts, as lines: tab-separated tables, and arrays for R's ``dget``."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.io.tsv import neutralise

Lines = Iterable[str]  # often made only as they are written, so they can be read only once
Files = dict[str, Lines]  # by name

_NO_NAMES = "character(0)"


def numbers(values: ArrayLike, spec: str = ".6g") -> list[str]:
    """Every value in the format ``spec``, or NA if it is not finite."""
    flat = np.ravel(values).astype(float).tolist()
    return [format(x, spec) if np.isfinite(x) else "NA" for x in flat]


def quote(name: object) -> str:
    """As R reads a string. Names come from the user's files, and ``dget`` runs what it reads."""
    escaped = str(name).replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'


def bare(name: object) -> str:
    """A name for a table, without quotes unless R's ``read.table`` would need them."""
    safe = neutralise(str(name))
    return quote(safe) if re.search(r"""[\s"'#]""", safe) else safe


def quoted(names: Iterable[object]) -> list[str]:
    """Names for a table, each in quotes."""
    return [quote(neutralise(str(name))) for name in names]


def table(
    header: Sequence[str] | None,
    *columns: Iterable[str],
    separator: str = "\t",
) -> Iterator[str]:
    if header is not None:
        yield separator.join(header)
    for row in zip(*columns, strict=True):
        yield separator.join(row)


def matrix(header: Iterable[str], values: np.ndarray) -> Iterator[str]:
    """A table of numbers [rows, columns]."""
    return table(list(header), *map(numbers, values.T))


def r_array(
    records: Iterable[Iterable[str]],
    dim: Sequence[int],
    *names: Sequence[str],
) -> Iterator[str]:
    """An array with a line for each record. Its first index changes fastest.

    ``names`` label the first dimensions, and may be empty.
    """
    yield "structure(.Data=c("

    # Every line but the last ends in a comma, so each is held until the next is seen.
    held = None
    for record in records:
        if held is not None:
            yield held + ","
        held = ",".join(record)
    yield held or ""

    dimnames = [f"c({','.join(map(quote, labels))})" if labels else _NO_NAMES for labels in names]
    dimnames += [_NO_NAMES] * (len(dim) - len(names))
    yield "),"
    yield f".Dim = c({','.join(map(str, dim))}),"
    yield f".Dimnames=list({', '.join(dimnames)}))"
