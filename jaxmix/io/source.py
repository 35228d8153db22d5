"""What every genotype format offers: its people and markers at once, and calls on demand."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jaxmix.data import FEMALE, MALE, MISSING, UNKNOWN_SEX, InputError, Markers
from jaxmix.data.checks import Blame
from jaxmix.data.markers import MAX_ALLELES
from jaxmix.data.ploidy import heterozygous
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.numbers import is_missing
from jaxmix.io.text import TextTable

# Whether a marker (name, chromosome, bp) can be of use. A format that must be read from end to end skips the others.
Wanted = Callable[[str, str, int], bool]

_BLOCK_CALLS = 1_000_000
_SEXES = {"1": MALE, "m": MALE, "male": MALE, "2": FEMALE, "f": FEMALE, "female": FEMALE}
_NO_SEX = {"0", "-9", "u", "unknown"}


@dataclass(frozen=True, eq=False)
class GenotypeFile:
    """An opened genotype file. ``markers`` are in the file's order, unchecked, with NaN for a cM that is not given."""

    path: str
    ids: np.ndarray
    sex: np.ndarray
    markers: Markers
    # For increasing marker numbers, int8 [markers, people, 2]. With the flag set, unphased heterozygotes are refused.
    read: Callable[[np.ndarray, bool], np.ndarray]
    blame: Blame  # for a person
    mapped: bool = False  # the file fixes the order, distances and compound loci
    unlisted: int = 0  # markers of the file that were not wanted

    def blocks(
        self, markers: np.ndarray, people: np.ndarray, phased: bool = False, log: Log | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield places in ``markers`` and their calls [markers, people, 2], a few megabytes at a time."""
        order = np.argsort(markers, kind="stable")
        everyone = np.array_equal(people, np.arange(len(self.ids)))
        step = max(_BLOCK_CALLS // len(self.ids), 1)
        for start in range(0, len(order), step):
            if log is not None:
                log.progress(f"reading {self.path}", start / len(order))
            places = order[start : start + step]
            calls = np.ascontiguousarray(self.read(markers[places], phased))
            yield places, calls if everyone else pairs(np.take(calls.view(np.int16)[..., 0], people, axis=1))

    def calls(
        self, markers: np.ndarray, people: np.ndarray, phased: bool = False, log: Log | None = None
    ) -> np.ndarray:
        """Calls as [people, markers, 2]."""
        out = np.empty((len(people), len(markers)), np.int16)
        for places, block in self.blocks(markers, people, phased, log):
            adjacent = (np.diff(places) == 1).all()
            out[:, slice(places[0], places[-1] + 1) if adjacent else places] = block.view(np.int16)[..., 0].T
        return pairs(out)


def pairs(packed: np.ndarray) -> np.ndarray:
    """The two int8 copies of calls that were moved about as one int16."""
    return np.ascontiguousarray(packed)[..., None].view(np.int8)


def copies_and_gametes(calls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For biallelic calls: copies of allele 1 (-1 if missing), and how many gametes were called."""
    packed = calls.view("<i2")[..., 0]
    first, second = packed.astype(np.int8), (packed >> 8).astype(np.int8)
    called = ((first >= 0) & (second != MISSING)).view(np.int8)
    return (first + np.maximum(second, 0) + 1) * called - 1, called + (called & (second >= 0))


def blame_file(path: FilePath) -> Blame:
    """For a file whose people are not on lines of their own."""
    return lambda message, _: InputError(message, path)


def require_phase(calls: np.ndarray, has_phase: np.ndarray, names: np.ndarray, ids: np.ndarray, path: FilePath) -> None:
    """Refuse a heterozygote among ``calls`` [markers, people, 2] whose phase is not given."""
    for j, i in np.argwhere(heterozygous(calls) & ~has_phase)[:1]:
        raise InputError(f"{ids[i]} is not phased at {names[j]}; phase the file, or drop --phased", path)


def check_allele_counts(markers: Markers, path: FilePath) -> None:
    for j in np.flatnonzero(markers.n_alleles > MAX_ALLELES)[:1]:
        message = f"{markers.names[j]} has {markers.n_alleles[j]} alleles, but the limit is {MAX_ALLELES}"
        raise InputError(f"{message}; remove the site, or pool its rare alleles", path)


def needs_extra(extra: str, path: FilePath) -> InputError:
    return InputError(f"this format needs an optional package; install jaxmix with its extra [{extra}]", path)


def chromosome(label: str) -> str:
    """One spelling for chr1, Chr01 and 1."""
    label = re.sub(r"^chr(om(osome)?)?[_ ]?(?=.)", "", label, flags=re.IGNORECASE)
    if number := re.fullmatch(r"0*([0-9]+?)([.,]0+)?", label):
        return number[1]
    return {"x": "X", "y": "Y", "xy": "XY", "m": "MT", "mt": "MT"}.get(label.lower(), label)


def chromosomes(labels: Iterable[str]) -> np.ndarray:
    listed = list(labels)
    names = {label: chromosome(label) for label in set(listed)}
    return np.array([names[label] for label in listed], dtype=object)


@lru_cache(maxsize=1024)
def _allele_labels(labels: tuple[str, ...]) -> tuple[str, ...]:
    """At least two labels, with "." for an allele that was never seen. PLINK writes that as 0."""
    if len(labels) == 2 and "0" in labels and not all(label.isdigit() for label in labels):
        labels = tuple("." if label == "0" else label for label in labels)
    return (*labels, ".", ".")[: max(len(labels), 2)]


def listed_markers(
    names: Sequence[str],
    chrom: Iterable[str],
    bp: np.ndarray,
    alleles: Iterable[tuple[str, ...]],
    cm: np.ndarray | None,
) -> Markers:
    """The markers of a file that gives physical positions. Strings stay objects, since a few may be very long."""
    labels = chromosomes(chrom)
    named = np.array(names, dtype=object)
    for j in np.flatnonzero((named == ".") | (named == "")):
        named[j] = f"{'X' if labels[j] == '23' else labels[j]}:{bp[j]}"
    return Markers(
        names=named,
        chrom=labels,
        cm=np.full(len(names), np.nan) if cm is None else cm,
        alleles=tuple(map(_allele_labels, alleles)),
        joined=np.zeros(len(names), bool),
        bp=np.asarray(bp, dtype=np.int64),
    )


def read_sex(table: TextTable, column: int) -> np.ndarray:
    sex = np.full(len(table), UNKNOWN_SEX, np.int8)
    for row, cell in enumerate(table.text(column)):
        code = re.sub(r"[.,]0+$", "", cell.lower())
        if code in _SEXES:
            sex[row] = _SEXES[code]
        elif code not in _NO_SEX and not is_missing(cell):
            raise table.error(f"{cell!r} is not a sex; write 1 for male, 2 for female or 0 for unknown", row)
    return sex


def in_memory(blame: Blame, calls: np.ndarray) -> Callable[[np.ndarray, bool], np.ndarray]:
    """``Source.read`` for a text table's calls [people, markers, 2], whose order of alleles is the only phase."""

    def read(markers: np.ndarray, phased: bool) -> np.ndarray:
        if phased and not ordered:
            raise blame("every heterozygote has its lower allele first, so there is no phase; drop --phased", None)
        return calls[:, markers].transpose(1, 0, 2)

    first, second = calls[..., 0], calls[..., 1]
    ordered = ((first > second) & (second >= 0)).any() or ((first >= 0) & (first < second)).sum() < 10
    return read
