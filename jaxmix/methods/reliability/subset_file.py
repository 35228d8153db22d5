"""The user's assignment of markers to subsets."""

from __future__ import annotations

from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.numbers import is_missing
from jaxmix.io.text import read_table

_MARKER_WORDS = ("marker", "snp", "locus", "locusname", "rsid", "id", "name")


def read_subset_list(path: FilePath, log: Log) -> dict[str, list[str]]:
    """Each subset's markers, from the columns ``marker`` and ``subset``.

    Without a header they come in that order. A marker whose subset is NA belongs to none.
    """
    table = read_table(path, header=None, header_words=(*_MARKER_WORDS, "subset"))
    log.add(table.provenance)
    marker = table.find(*_MARKER_WORDS)
    subset = table.find("subset")
    if table.width == 2 and (marker is None or subset is None):
        is_reversed = marker == 1 or subset == 0  # one name is enough to tell
        marker = 1 if is_reversed else 0
        subset = 1 - marker
    if marker is None or subset is None:
        message = f"{table.width} column(s), and not both marker and subset; give those two, with a row for each marker"
        raise InputError(message, path, table.header_line)
    listing: dict[str, list[str]] = {}
    for row, (name, label) in enumerate(zip(table.text(marker), table.text(subset), strict=True)):
        if not name or not label:
            raise table.error(
                "the marker or its subset is empty; fill it in, or write NA for no subset", row
            )
        if not is_missing(label):
            listing.setdefault(label, []).append(name)
    return listing
