"""Matching the people and ancestries of several files by name."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmix.ancestry.readers.source import Layout, Source
from jaxmix.data import InputError
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log


class Arrangement(NamedTuple):
    """How one source's rows become the result's."""

    people: np.ndarray | slice  # the source's column for each person of the result
    populations: np.ndarray | slice  # the result's place for each ancestry of the source


def shared_people(sources: Sequence[Source], log: Log) -> tuple[str, ...]:
    """Those who are in every source, in the order of the first."""
    first = sources[0]
    differing = [source for source in sources if source.ids != first.ids]
    if not differing:
        return first.ids
    everybody = dict.fromkeys(name for source in [first, *differing] for name in source.ids)
    shared = set(first.ids)
    for source in differing:
        if shared.isdisjoint(source.ids):
            raise InputError(
                f"its people ({some(source.ids, 3)}) include none of those in the files before it "
                f"({some(first.ids, 3)} in {first.path}); give the files of one cohort, with the "
                "same IDs",
                source.path,
            )
        shared.intersection_update(source.ids)

    absent = [name for name in everybody if name not in shared]
    if absent:
        lacking = [source.path for source in sources if len(source.ids) < len(everybody)]
        log.warn(
            f"The files of ancestry have different people, so only the {len(shared):,} who are in "
            f"all were kept. {counted(len(absent), 'is', 'are')} missing from some: {some(absent)}. "
            f"The files that lack anybody are {some(path.name for path in lacking)}."
        )
        log.drop("person", "not in every file of ancestry", absent)
    return tuple(name for name in first.ids if name in shared)


def _may_lack_last_codes(source: Source) -> bool:
    """A lanc file does not say how many ancestries there are, and one may be absent from it."""
    return source.layout is Layout.LANC and not source.has_names


def shared_populations(
    sources: Sequence[Source], given: Sequence[str] | None, log: Log
) -> tuple[str, ...]:
    """The ancestries, which all sources must have, in the order of the first that has them all."""
    model = max(sources, key=lambda source: len(source.populations))
    populations = model.populations
    for source in sources:
        own = set(source.populations)
        if own == set(populations) or (_may_lack_last_codes(source) and own < set(populations)):
            continue
        mend = "infer every chromosome's ancestry from the same reference populations"
        if source.has_names != model.has_names:
            mend = "name the numbered ones with --ancestries, in the order of their codes"
        raise InputError(
            f"its ancestries are {some(source.populations, 8)}, but those of {model.path} are "
            f"{some(populations, 8)}; {mend}",
            source.path,
        )
    if len(populations) < 2:
        cause = f"it has only one ancestry, {some(populations)}, so nothing can be mapped"
        raise InputError(f"{cause}; infer ancestry from two or more populations", model.path)

    if not model.has_names:
        log.note(
            f"The files only number the ancestries, so they are called {some(populations)}; give "
            "their names with --ancestries."
        )
    if given is not None and set(given) != set(populations):
        log.warn(
            f"The files name their ancestries {some(populations)}, so --ancestries is not used."
        )
    return populations


def arrangement(source: Source, ids: tuple[str, ...], populations: tuple[str, ...]) -> Arrangement:
    people: np.ndarray | slice = slice(None)
    if source.ids != ids:
        column = {name: j for j, name in enumerate(source.ids)}
        people = np.array([column[name] for name in ids])
    if source.populations == populations:
        return Arrangement(people, slice(None))
    return Arrangement(people, np.array([populations.index(name) for name in source.populations]))
