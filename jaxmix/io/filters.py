"""The lists and regions with which a user keeps some people and markers."""

import os
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxmix.data import InputError, Markers
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.id_columns import likeliest_ids
from jaxmix.io.layout import word
from jaxmix.io.people import Names, Roster, match_people, unmatched_names
from jaxmix.io.people_tables import check_not_ambiguous, read_people_table
from jaxmix.io.source import Pedigree, chromosome
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

# Names, or a string of them separated by commas, or a file of them.
NameList = FilePath | Iterable[str]

# Titles of a column of markers' names.
MARKER_WORDS = ("id", "snp", "rsid", "snpid", "marker", "locus", "name", "variant")

_NO_END = 2**62  # the last position of a region that runs to the chromosome's end
_BP_IN_UNIT = {"": 1, "bp": 1, "k": 10**3, "kb": 10**3, "m": 10**6, "mb": 10**6}
_POSITION = r"(\d[\d_]*(?:\.\d+)?(?:e\+?\d)?)\s*(bp|kb?|mb?)?"  # a number and its unit
_DASH = r"(-|\.\.|\u2013)"
_REGION = re.compile(
    rf"([^:\s]+)(?::\s*{_POSITION}\s*(?:{_DASH}\s*(?:{_POSITION})?)?)?", re.IGNORECASE
)
_GROUPED_POSITION = re.compile(r"(?<=[:\-])\d{1,3}(,\d{3})+(?![\d:])")  # whose commas end no region
_LIKE_A_PATH = re.compile(r"/|\.[a-z]{2,7}$")


class Region(NamedTuple):
    """A stretch in base pairs, with both ends included."""

    chrom: str
    first: int = 0
    last: int = _NO_END

    @property
    def is_whole_chromosome(self) -> bool:
        return self.first == 0 and self.last == _NO_END

    def in_words(self) -> str:
        if self.is_whole_chromosome:
            return self.chrom
        return f"{self.chrom}:{self.first}-{'' if self.last == _NO_END else self.last}"


def _base_pairs(number: str, unit: str) -> int:
    return round(float(number) * _BP_IN_UNIT[unit.lower()])


def _parse_region(text: str) -> Region:
    match = _REGION.fullmatch(text.strip())
    if match is None:
        raise InputError(
            f"the region {text!r} is not understood; write CHR or CHR:FROM-TO, as in 7:1000000-2000000"
        )
    label, start, start_unit, dash, stop, stop_unit = match.groups("")
    if not start:
        return Region(chromosome(label))
    if not start_unit and stop and float(start) <= float(stop):
        start_unit = stop_unit  # as in 7:1-2Mb, but not in 7:500000-2Mb
    first = _base_pairs(start, start_unit)
    if stop:
        last = _base_pairs(stop, stop_unit)
    elif dash:
        last = _NO_END
    else:
        last = first
    if last < first:
        raise InputError(f"the region {text!r} ends before it starts; write CHR:FROM-TO")
    return Region(chromosome(label), first, last)


def parse_regions(given: str | Sequence[str]) -> list[Region]:
    """``7``, ``chr7:1,000,000-2,000,000`` or ``7:1Mb-2.5Mb``, in a list or separated by commas."""
    text = ",".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    text = _GROUPED_POSITION.sub(lambda match: match[0].replace(",", ""), text)
    return [_parse_region(region) for region in text.split(",")]


def spans(regions: Sequence[Region]) -> dict[str, tuple[int, int]]:
    """The first and last position that any region has on each chromosome. 23 may also be the X."""
    covering: dict[str, tuple[int, int]] = {}
    for region in regions:
        labels = ["23", "X"] if region.chrom == "23" else [region.chrom]
        for label in labels:
            first, last = covering.get(label, (region.first, region.last))
            covering[label] = (min(first, region.first), max(last, region.last))
    return covering


def in_regions(markers: Markers, regions: Sequence[Region], path: str) -> np.ndarray:
    """Marks the markers that lie in any region. A region that holds none is refused."""
    labels = list(dict.fromkeys(markers.chrom.tolist()))
    in_any = np.zeros(len(markers), bool)
    for region in regions:
        label = "X" if region.chrom == "23" and "23" not in labels else region.chrom
        inside = markers.chrom == label
        if not region.is_whole_chromosome:
            if markers.bp is None:
                raise InputError(
                    "there are no base-pair positions here; give whole chromosomes, or use --snps",
                    path,
                )
            inside &= (markers.bp >= region.first) & (markers.bp <= region.last)
        if not inside.any():
            cause = f"no marker lies in the region {region.in_words()}"
            known = f" (its chromosomes are {some(labels, 25)})" if labels else ""
            raise InputError(f"{cause}; check it and the genome build{known}", path)
        in_any |= inside
    return in_any


def _typed_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _is_file(given: FilePath, known: Collection[str]) -> bool:
    """Whether a list is a file, or a lone unknown name that looks like a mistyped path."""
    if not isinstance(given, str) or os.path.isfile(given):
        return True
    names = _typed_names(given)
    return len(names) == 1 and names[0] not in known and _LIKE_A_PATH.search(given) is not None


def _is_line_of_names(table: TextTable, known: Collection[str]) -> bool:
    return len(table) == 1 and table.width > 2 and all(name in known for name in table.cells[0])


def _markers_in_file(path: FilePath, known: Collection[str], log: Log) -> list[str]:
    """The column that has the most known names, or a single line of them."""
    table = read_table(path, header=False, header_words=MARKER_WORDS)
    log.add(table.provenance)
    if _is_line_of_names(table, known):
        return table.cells[0].tolist()
    columns = [table.text(j) for j in range(table.width)]
    names = max(columns, key=lambda column: len({name for name in column if name in known}))
    has_title = names[0] not in known and word(names[0]) in MARKER_WORDS
    return names[1:] if has_title else names


def _people_in_file(path: FilePath, roster: Roster, log: Log) -> Names:
    """Those of a table's columns of IDs, or of a single line of IDs."""
    table = read_people_table(path, roster).table
    log.add(table.provenance)
    if not table.header and _is_line_of_names(table, roster.known):
        return Names(table.cells[0].tolist())
    listed = likeliest_ids(table, roster, log).names(table)
    check_not_ambiguous(table, listed, roster, match_people(roster, listed))
    return listed


def _listed_markers(given: NameList, known: Collection[str], log: Log) -> tuple[list[str], bool]:
    """The names in a list, without repeats; and whether they came from a file."""
    from_file = False
    if not isinstance(given, str | os.PathLike):
        names = [str(name) for name in given]
    elif _is_file(given, known):
        names = _markers_in_file(given, known, log)
        from_file = True
    else:
        names = _typed_names(str(given))
    return list(dict.fromkeys(names)), from_file


def _listed_people(given: NameList, roster: Roster, log: Log) -> Names:
    if not isinstance(given, str | os.PathLike):
        return Names([str(name) for name in given])
    if _is_file(given, roster.known):
        return _people_in_file(given, roster, log)
    return Names(_typed_names(str(given)))


class FoundPeople(NamedTuple):
    """Where the people whom a user listed are, and which of them are nowhere."""

    rows: np.ndarray  # positions in the file's IDs, in the file's order
    absent: list[str]  # IDs that were listed but match nobody, in the list's order

    def absence_message(self, path: str) -> str:
        return f"{len(self.absent):,} of --samples are not in {path}: {some(self.absent)}."


def find_people(
    given: NameList | None, ids: np.ndarray, path: str, log: Log, pedigree: Pedigree | None = None
) -> FoundPeople:
    """Look for the listed people among ``ids``, and leave the absent to the caller.

    No list means everyone. A list that matches nobody is refused.
    """
    if given is None:
        return FoundPeople(np.arange(len(ids)), absent=[])
    roster = Roster.of_ids(ids, pedigree)
    listed = _listed_people(given, roster, log)
    match = match_people(roster, listed)
    match.warn_of_doubts("--samples", log)
    is_listed = match.row >= 0
    if not is_listed.any():
        raise InputError(
            f"none of --samples ({some(listed.shown, 3)}) is among its people ({some(ids, 3)})",
            path,
        )
    log.drop("person", "not in --samples", ids[~is_listed])
    return FoundPeople(np.flatnonzero(is_listed), unmatched_names(listed, match))


def chosen_people(
    given: NameList | None, ids: np.ndarray, path: str, log: Log, pedigree: Pedigree | None = None
) -> np.ndarray:
    """The rows of the listed people, in the file's order, with a warning if some are absent."""
    people = find_people(given, ids, path, log, pedigree)
    if people.absent:
        log.warn(people.absence_message(path))
    return people.rows


def chosen_markers(given: NameList, names: np.ndarray, path: str, log: Log) -> np.ndarray:
    """Marks the listed markers. A file may list some that are absent; a typed list may not."""
    known = set(names.tolist())
    listed, from_file = _listed_markers(given, known, log)
    absent = [name for name in listed if name not in known]
    if len(absent) == len(listed) or (absent and not from_file):
        raise InputError(
            f"there is no marker {some(absent)} here; the names are like {some(names[:3])}", path
        )
    if absent:
        log.warn(f"{len(absent):,} of --snps are not in {path}: {some(absent)}.")
    wanted = set(listed)
    return np.array([name in wanted for name in names.tolist()], dtype=bool)
