"""Judging whether a table holds kinship (0.25 for sibs) or the relationship, which is twice that."""

from __future__ import annotations

import numpy as np

from jaxmix.data.provenance import Log
from jaxmix.kinship.listing import Listing
from jaxmix.kinship.pairs import LEAST_OF_DUPLICATES, LEAST_OF_THIRD_DEGREE, Entries

_LEAST_DOUBLED = 0.75  # lies between the 0.5 and the 1 of a person with themself or with a twin
_MOST_SHARE_OF_DUPLICATES = 0.2  # of the related pairs, outside a study of twins


def is_doubled(listing: Listing, entries: Entries, log: Log) -> bool:
    """The diagonal is believed before the header, and the header before the usual values."""
    if listing.is_gcta:
        return True
    by_header = listing.is_doubled
    on_diagonal = entries.one == entries.other
    # Some matrices have zeros in the place of their diagonal.
    diagonal = entries.value[on_diagonal & (entries.value > 0)]
    related = entries.value[~on_diagonal & (entries.value >= LEAST_OF_THIRD_DEGREE)]
    n_like_duplicates = (related > LEAST_OF_DUPLICATES).sum()
    has_many_duplicates = bool(n_like_duplicates > _MOST_SHARE_OF_DUPLICATES * len(related))
    like_duplicates = f"{n_like_duplicates:,} of its {len(related):,} related pairs"

    is_guess = False
    if len(diagonal):
        doubled = bool(np.median(diagonal) > _LEAST_DOUBLED)
        reason = f"its diagonal is about {np.median(diagonal):.2g}"
    elif by_header is not True and (related > _LEAST_DOUBLED).any():
        doubled = True
        reason = f"it has values up to {related.max():.2g}"
    elif by_header is not None:
        doubled = by_header
        reason = "its header says so"
    else:
        doubled = has_many_duplicates
        is_guess = bool(len(related))
        reason = f"{like_duplicates} are near 0.5"

    meaning = "twice the kinship (0.5 for full sibs)" if doubled else "kinship (0.25 for full sibs)"
    judgement = f"{listing.path} is taken to hold {meaning}, since {reason}"
    if is_guess:
        log.warn(f"{judgement}. To be sure, name its columns id1, id2 and kinship or relationship.")
    elif by_header not in (None, doubled):
        log.warn(f"{judgement}, although its header says otherwise.")
    elif has_many_duplicates and not doubled and not len(diagonal):
        log.warn(
            f"{judgement}. That makes {like_duplicates} duplicates or identical twins; if "
            "they are sibs, or parents and children, name the column relationship."
        )
    else:
        log.note(f"{judgement}.")
    return doubled
