"""Where an input came from, and what happened to it on the way in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from jaxmix.data.errors import InputError, counted

Kind = Literal["marker", "person", "reference sample"]  # a person is one of the study's

_PLURALS = {"marker": "markers", "person": "people", "reference sample": "reference samples"}


class Dropped(NamedTuple):
    """The markers, people or reference samples left out for one reason."""

    kind: Kind
    reason: str
    names: tuple[str, ...]


def _without_repeats(items: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(items))


@dataclass(frozen=True)
class Provenance:
    """What was read, assumed and left out. Every input carries one into ``run.json``.

    Join two with ``+``, which keeps one copy of a file, warning or note that both have.

    Attributes:
        files: the paths that were read.
        warnings: sentences on what may be wrong with the input, which deserve a look.
        notes: sentences on choices that are most likely right, such as a covariate's baseline.
        dropped: what was left out. Each entry has a ``kind`` ("marker", "person" or
            "reference sample"), a ``reason`` and the ``names``.
    """

    files: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    dropped: tuple[Dropped, ...] = ()

    def __add__(self, other: Provenance) -> Provenance:
        return Provenance(
            files=_without_repeats(self.files + other.files),
            warnings=_without_repeats(self.warnings + other.warnings),
            notes=_without_repeats(self.notes + other.notes),
            dropped=self.dropped + other.dropped,
        )

    def __repr__(self) -> str:
        files = counted(len(self.files), "file")
        warnings = counted(len(self.warnings), "warning")
        notes = counted(len(self.notes), "note")
        n_dropped = sum(len(entry.names) for entry in self.dropped)
        return f"<Provenance: {files}, {warnings}, {notes}, {n_dropped:,} dropped>"

    def dropped_lines(self) -> list[str]:
        """A line to print for each reason, with its count. People come before markers."""
        counts: Counter[tuple[str, str]] = Counter()
        for kind, reason, names in self.dropped:
            counts[kind, reason] += len(names)
        of_people: list[str] = []
        of_markers: list[str] = []
        for (singular, reason), count in counts.items():
            noun = _PLURALS[singular] if count > 1 else singular
            lines = of_markers if singular == "marker" else of_people
            lines.append(f"Dropped {count:,} {noun}: {reason}")
        return of_people + of_markers


@dataclass
class Log:
    """Gathers a ``Provenance`` while input is read."""

    provenance: Provenance = field(default_factory=Provenance)
    # Is told the task in hand and the share of it that is done.
    progress: Callable[[str, float], None] = field(
        default=lambda task, fraction: None, kw_only=True
    )
    # The warnings that may also be why the input is later refused.
    suspicions: list[str] = field(default_factory=list, kw_only=True)

    def add(self, provenance: Provenance) -> None:
        self.provenance += provenance

    def file(self, path: object) -> None:
        self.add(Provenance(files=(str(path),)))

    def warn(self, message: str) -> None:
        self.add(Provenance(warnings=(message,)))

    def suspect(self, message: str) -> None:
        """Warn of something that a refusal within ``explaining`` should name too."""
        self.warn(message)
        self.suspicions.append(message)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """A refusal ends the reading before any warning is shown, so it takes the suspicions along."""
        try:
            yield
        except InputError as error:
            if not self.suspicions:
                raise
            causes = " ".join(dict.fromkeys(self.suspicions))
            raise InputError(f"{error}. This may be why: {causes}") from None

    def note(self, message: str) -> None:
        self.add(Provenance(notes=(message,)))

    def drop(self, kind: Kind, reason: str, names: Iterable[object]) -> None:
        """Records that these were left out. No names leave no record."""
        listed = tuple(map(str, names))
        if listed:
            self.add(Provenance(dropped=(Dropped(kind, reason, listed),)))

    def dropped_markers(self) -> str:
        """The counts by reason, for a message."""
        entries = [entry for entry in self.provenance.dropped if entry.kind == "marker"]
        return "; ".join(f"{len(entry.names):,} {entry.reason}" for entry in entries) or "none"
