"""Where an input came from, and what happened to it on the way in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Kind = Literal["marker", "person", "reference sample"]  # a person is one of the study's


class Dropped(NamedTuple):
    """The markers, people or reference samples left out for one reason."""

    kind: Kind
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

    def dropped_lines(self) -> list[str]:
        """The counts by reason, for the screen."""
        counts: Counter[tuple[str, str]] = Counter()
        for kind, reason, names in self.dropped:
            counts[kind, reason] += len(names)
        plurals = {"marker": "markers", "person": "people", "reference sample": "reference samples"}
        return [
            f"Dropped {count:,} {plurals[kind] if count > 1 else kind}: {reason}"
            for (kind, reason), count in sorted(counts.items(), key=lambda item: item[0][0] == "marker")
        ]


@dataclass
class Log:
    """Gathers a ``Provenance`` while input is read."""

    provenance: Provenance = field(default_factory=Provenance)
    progress: Callable[[str, float], None] = field(default=lambda what, fraction: None, kw_only=True)

    def add(self, provenance: Provenance) -> None:
        self.provenance += provenance

    def file(self, path: object) -> None:
        self.add(Provenance(files=(str(path),)))

    def warn(self, message: str) -> None:
        self.add(Provenance(warnings=(message,)))

    def note(self, message: str) -> None:
        self.add(Provenance(notes=(message,)))

    def drop(self, kind: Kind, reason: str, names: Iterable[object]) -> None:
        if listed := tuple(map(str, names)):
            self.add(Provenance(dropped=(Dropped(kind, reason, listed),)))

    def dropped_markers(self) -> str:
        """The counts by reason, for a message."""
        counts = [f"{len(d.names):,} {d.reason}" for d in self.provenance.dropped if d.kind == "marker"]
        return "; ".join(counts) or "none"
