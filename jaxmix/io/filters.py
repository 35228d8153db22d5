"""The lists and regions with which a user keeps some people and markers."""

import os
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.layout import word
from jaxmix.io.people import ID_WORDS, match_ids
from jaxmix.io.source import chromosome
from jaxmix.io.text import read_table

MARKER_WORDS = ("id", "snp", "rsid", "snpid", "marker", "locus", "name", "variant")

_LAST = 2**62
_UNITS = {"": 1, "bp": 1, "k": 10**3, "kb": 10**3, "m": 10**6, "mb": 10**6}
_POSITION = r"(\d[\d_]*(?:\.\d+)?(?:e\+?\d)?)\s*(bp|kb?|mb?)?"
_REGION = re.compile(rf"([^:\s]+)(?::\s*{_POSITION}\s*(?:(-|\.\.|\u2013)\s*(?:{_POSITION})?)?)?", re.IGNORECASE)


class Region(NamedTuple):
    chrom: str
    first: int = 0
    last: int = _LAST


def parse_regions(given: str | Sequence[str]) -> list[Region]:
    """``7``, ``chr7:1,000,000-2,000,000`` or ``7:1Mb-2.5Mb``, separated by commas. Both ends are included."""
    text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    text = re.sub(r"(?<=[:\-])\d{1,3}(,\d{3})+(?![\d:])", lambda match: match[0].replace(",", ""), text)
    regions = []
    for part in text.split(","):
        match = _REGION.fullmatch(part.strip())
        if match is None:
            raise InputError(
                f"the region {part!r} is not understood; write CHR or CHR:FROM-TO, as in 7:1000000-2000000"
            )
        label, start, start_unit, dash, stop, stop_unit = match.groups("")
        start_unit = start_unit or (stop_unit if start and stop and float(start) <= float(stop) else "")
        first = round(float(start) * _UNITS[start_unit.lower()]) if start else 0
        last = round(float(stop) * _UNITS[stop_unit.lower()]) if stop else first if start and not dash else _LAST
        if last < first:
            raise InputError(f"the region {part!r} ends before it starts; write CHR:FROM-TO")
        regions.append(Region(chromosome(label), first, last))
    return regions


def spans(regions: Sequence[Region]) -> dict[str, tuple[int, int]]:
    """The one stretch of each chromosome that covers its regions."""
    found: dict[str, tuple[int, int]] = {}
    for label, first, last in regions:
        for name in ("23", "X") if label == "23" else (label,):
            before = found.get(name, (first, last))
            found[name] = min(before[0], first), max(before[1], last)
    return found


def in_regions(markers: Markers, regions: Sequence[Region], path: str) -> np.ndarray:
    inside, labels = np.zeros(len(markers), bool), list(dict.fromkeys(markers.chrom.tolist()))
    for label, first, last in regions:
        here = markers.chrom == ("X" if label == "23" and label not in labels else label)
        if (first, last) != (0, _LAST):
            if markers.bp is None:
                raise InputError("there are no base-pair positions here; give whole chromosomes, or use --snps", path)
            here &= (markers.bp >= first) & (markers.bp <= last)
        if not here.any():
            stretch = "" if (first, last) == (0, _LAST) else f":{first}-{'' if last == _LAST else last}"
            known = f" (its chromosomes are {some(labels, 25)})" if labels else ""
            raise InputError(
                f"no marker lies in the region {label}{stretch}; check it and the genome build{known}", path
            )
        inside |= here
    return inside


def _listed(given: Any, known: Collection[str], words: Sequence[str], log: Log) -> tuple[list[str], bool]:
    """Names given outright or in a file (its column with the most known ones), and whether there was a file."""
    if not isinstance(given, str | os.PathLike):
        return [str(name) for name in given], False
    if isinstance(given, str) and not os.path.isfile(given):
        names = [name.strip() for name in given.split(",") if name.strip()]
        if len(names) != 1 or names[0] in known or not re.search(r"/|\.[a-z]{2,7}$", given):
            return names, False
    table = read_table(given, header=False, header_words=words)
    log.add(table.provenance)
    columns = [table.text(j) for j in range(table.width)]
    if len(table) == 1 and table.width > 2 and all(column[0] in known for column in columns):
        return [column[0] for column in columns], True
    if table.width > 1 and words is ID_WORDS:
        columns = [columns[1], columns[0], *columns[2:], list(map("_".join, zip(*columns[:2], strict=True)))]
    names = max(columns, key=lambda column: len({name for name in column if name in known}))
    return names[names[0] not in known and word(names[0]) in words :], True


class FoundPeople(NamedTuple):
    """Where the people whom a user listed are, and which of them are nowhere."""

    rows: np.ndarray  # positions in the file's IDs, in the file's order
    absent: list[str]  # IDs that were listed but match nobody, in the list's order

    def absence_message(self, path: str) -> str:
        return f"{len(self.absent):,} of --samples are not in {path}: {some(self.absent)}."


def find_people(given: Any, ids: np.ndarray, path: str, log: Log) -> FoundPeople:
    """Looks for the listed people among ``ids``, and leaves the absent to the caller.

    No list means everyone. A list that matches nobody is refused.
    """
    if given is None:
        return FoundPeople(np.arange(len(ids)), absent=[])
    listed = list(dict.fromkeys(_listed(given, set(ids.tolist()), ID_WORDS, log)[0]))
    place_in_list = match_ids(ids.tolist(), listed, log, "--samples")
    is_listed = place_in_list >= 0
    if not is_listed.any():
        raise InputError(f"none of --samples ({some(listed, 3)}) is among its people ({some(ids, 3)})", path)
    log.drop("person", "not in --samples", ids[~is_listed])
    absent = np.delete(np.array(listed), place_in_list[is_listed])
    return FoundPeople(np.flatnonzero(is_listed), absent.tolist())


def chosen_people(given: Any, ids: np.ndarray, path: str, log: Log) -> np.ndarray:
    """The rows of the listed people, in the file's order, with a warning if some are absent."""
    people = find_people(given, ids, path, log)
    if people.absent:
        log.warn(people.absence_message(path))
    return people.rows


def chosen_markers(given: Any, names: np.ndarray, path: str, log: Log) -> np.ndarray:
    """Marks the listed markers. A file may list some that are absent; a list typed outright may not."""
    known = set(names.tolist())
    listed, from_file = _listed(given, known, MARKER_WORDS, log)
    absent = [name for name in dict.fromkeys(listed) if name not in known]
    if not listed or (absent and (not from_file or len(absent) == len(set(listed)))):
        raise InputError(f"there is no marker {some(absent)} here; the names are like {some(names[:3])}", path)
    if absent:
        log.warn(f"{len(absent):,} of --snps are not in {path}: {some(absent)}.")
    wanted = set(listed)
    return np.array([name in wanted for name in names.tolist()], dtype=bool)
