"""Where an input came from, and what happened to it on the way in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple


class Dropped(NamedTuple):
    """The markers or people left out for one reason."""

    kind: Literal["marker", "person"]
    reason: str
    names: tuple[str, ...]


@dataclass(frozen=True)
class Provenance:
    """Carried by every input into ``run.json``. Join two with ``+``."""

    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    dropped: tuple[Dropped, ...] = ()

    def __add__(self, other: Provenance) -> Provenance:
        return Provenance(
            tuple(dict.fromkeys(self.files + other.files)),
            tuple(dict.fromkeys(self.warnings + other.warnings)),
            tuple(dict.fromkeys(self.notes + other.notes)),
            self.dropped + other.dropped,
        )
