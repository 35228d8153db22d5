"""ADMIXMAP's two layouts, as lines: tab-separated tables, and arrays for R's ``dget``."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.io.tsv import neutralise

Lines = Iterable[str]
Files = dict[str, Lines]


def numbers(values: ArrayLike, spec: str = ".6g") -> list[str]:
    return [format(x, spec) if np.isfinite(x) else "NA" for x in np.ravel(values).astype(float).tolist()]


def quote(name: object) -> str:
    """As R reads a string. Names come from the user's files, and ``dget`` runs what it reads."""
    return '"' + str(name).replace("\\", "\\\\").replace('"', '\\"') + '"'


def bare(name: object) -> str:
    """Without quotes, unless R's ``read.table`` would need them."""
    safe = neutralise(str(name))
    return quote(safe) if re.search(r"""[\s"'#]""", safe) else safe


def quoted(names: Iterable[object]) -> list[str]:
    return [quote(neutralise(str(name))) for name in names]


def table(header: Sequence[str] | None, *columns: Iterable[str], separator: str = "\t") -> Iterator[str]:
    if header is not None:
        yield separator.join(header)
    yield from map(separator.join, zip(*columns, strict=True))


def matrix(header: Iterable[str], values: np.ndarray) -> Iterator[str]:
    return table(list(header), *map(numbers, values.T))


def r_array(records: Iterable[Iterable[str]], dim: Sequence[int], *names: Sequence[str]) -> Iterator[str]:
    """A line for each record. The first index changes fastest; ``names`` are those of the first dimensions."""
    yield "structure(.Data=c("
    held = None
    for record in records:
        if held is not None:
            yield held + ","
        held = ",".join(record)
    yield held or ""
    labels = [f"c({','.join(map(quote, own))})" if own else "character(0)" for own in names]
    yield "),"
    yield f".Dim = c({','.join(map(str, dim))}),"
    yield f".Dimnames=list({', '.join(labels + ['character(0)'] * (len(dim) - len(names)))}))"
