"""What every genotype format offers: its people and markers at once, and calls on demand.

To add a format, write a function that returns a ``GenotypeFile``, and call it from ``formats``.
The helpers here are for such functions.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from jaxmix.data import FEMALE, MALE, MISSING, UNKNOWN_SEX, InputError, Markers
from jaxmix.data.checks import Blame
from jaxmix.data.genotypes import heterozygous, pack_calls, split_calls, unpack_calls
from jaxmix.data.markers import MAX_ALLELES
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.doubtful_calls import CallWatch
from jaxmix.io.levels import sex_of
from jaxmix.io.numbers import is_missing
from jaxmix.io.site_quality import SiteQuality
from jaxmix.io.table import TextTable

# Whether a marker (name, chromosome, bp) can be of use. A format that must be read from end to end
# does not list the others.
Wanted = Callable[[str, str, int], bool]
# ``read(index, phased)`` gives int8 calls [markers, people, 2] for increasing marker numbers. If
# ``phased``, it refuses a heterozygote whose phase is not given. An allele may be one of the codes of
# ``doubtful_calls``.
ReadCalls = Callable[[np.ndarray, bool], np.ndarray]
# ``read_dosages(index)`` gives float32 expected copies of ALT [markers, people], from 0 to 2 for a
# haploid too. NaN is missing, and a marker that has only calls or over two alleles may be all NaN.
ReadDosages = Callable[[np.ndarray], np.ndarray]
# PLINK's family ID and individual ID, under each person's name in the study.
Pedigree = Mapping[str, tuple[str, str]]

_BLOCK_CALLS = 1_000_000  # are read at a time
_TELLING_HETEROZYGOTES = 10  # so many are not all in ascending order by chance

_SEXES = {"1": MALE, "male": MALE, "xy": MALE, "2": FEMALE, "female": FEMALE, "xx": FEMALE}
_NO_SEX = {"0", "-9", "u", "unknown"}

_CHROMOSOME_PREFIX = re.compile(r"^chr(om(osome)?)?[_ ]?(?=.)", re.IGNORECASE)
_CHROMOSOME_NUMBER = re.compile(r"0*([0-9]+?)([.,]0+)?")  # 7, 07 or 7.0
_CHROMOSOME_LETTERS = {"x": "X", "y": "Y", "xy": "XY", "m": "MT", "mt": "MT"}


class PhaseError(InputError):
    """Phase was asked of a file that lacks it. ``cause`` is the message without its advice."""

    def __init__(self, cause: str, advice: str, path: FilePath) -> None:
        super().__init__(f"{cause}; {advice}", path)
        self.cause = cause


@dataclass(frozen=True, eq=False)
class GenotypeFile:
    """An opened genotype file. A marker's or person's *number* is its position in the file."""

    path: str
    ids: np.ndarray
    sex: np.ndarray
    markers: Markers  # in the file's order and unchecked, with NaN for a cM that is not given
    read: ReadCalls
    blame: Blame  # for a person's number
    mapped: bool = False  # the file fixes the order, distances and compound loci
    unlisted: int = 0  # how many more markers the file has, which were not wanted
    pedigree: Pedigree = field(default_factory=dict)  # empty unless the format has families
    quality: SiteQuality | None = None  # None unless the format has VCF's FILTER and INFO
    is_admixmap: bool = False  # ADMIXMAP's other files follow the order of its genotype table
    declared_chromosomes: frozenset[str] = frozenset()  # in a header, with markers or without
    read_dosages: ReadDosages | None = None  # None unless the file can hold imputed dosages

    def blocks(
        self,
        markers: np.ndarray,
        people: np.ndarray,
        *,
        phased: bool = False,
        log: Log | None = None,
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield places in ``markers`` and their calls [markers, people, 2], in the file's order.

        The ``log`` is told of the progress, and in the end of any calls that are in doubt.
        """
        watch = CallWatch(self.path, self.ids[people], len(markers))
        order = np.argsort(markers, kind="stable")
        everyone = np.array_equal(people, np.arange(len(self.ids)))
        step = max(_BLOCK_CALLS // len(self.ids), 1)
        for start in range(0, len(order), step):
            if log is not None:
                log.progress(f"reading {self.path}", start / len(order))
            places = order[start : start + step]
            calls = np.ascontiguousarray(self.read(markers[places], phased))
            if not everyone:
                calls = unpack_calls(np.take(pack_calls(calls), people, axis=1))
            watch.add(places, calls)
            yield places, calls
        if log is not None:
            watch.warn(log)

    def calls(
        self,
        markers: np.ndarray,
        people: np.ndarray,
        *,
        phased: bool = False,
        log: Log | None = None,
    ) -> np.ndarray:
        """The calls of these numbers of markers and people, as [people, markers, 2]."""
        packed = np.empty((len(people), len(markers)), np.int16)
        for places, block in self.blocks(markers, people, phased=phased, log=log):
            adjacent = (np.diff(places) == 1).all()
            columns = slice(places[0], places[-1] + 1) if adjacent else places  # a slice is quicker
            packed[:, columns] = pack_calls(block).T
        return unpack_calls(packed)


def copies_and_gametes(calls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For biallelic calls: copies of allele 1 (-1 if missing), and how many gametes were called."""
    first, second = split_calls(calls)
    # Arithmetic on 0 and 1 is many times quicker here than np.where.
    called = ((first >= 0) & (second != MISSING)).view(np.int8)
    copies = (first + np.maximum(second, 0) + 1) * called - 1
    gametes = called + (called & (second >= 0))
    return copies, gametes


def in_memory(calls: np.ndarray, blame: Blame) -> ReadCalls:
    """The ``read`` of a text table's calls [people, markers, 2], whose order is the only phase."""
    first = calls[..., 0]
    second = calls[..., 1]
    could_be_phased = ((first > second) & (second >= 0)).any()
    if not could_be_phased:
        n_ascending = ((first >= 0) & (first < second)).sum()
        could_be_phased = n_ascending < _TELLING_HETEROZYGOTES

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        if phased and not could_be_phased:
            raise blame(
                "every heterozygote has its lower allele first, so there is no phase; drop --phased",
                None,
            )
        return calls[:, index].transpose(1, 0, 2)

    return read


def blame_file(path: FilePath, line: int | None = None) -> Blame:
    """For a file whose people are not on lines of their own."""
    return lambda message, _: InputError(message, path, line)


def needs_extra(extra: str, path: FilePath) -> InputError:
    return InputError(
        f"this format needs an optional package; install jaxmix with its extra [{extra}]", path
    )


def require_phase(
    calls: np.ndarray, has_phase: np.ndarray, names: np.ndarray, ids: np.ndarray, path: FilePath
) -> None:
    """Refuse a heterozygote among ``calls`` [markers, people, 2] whose phase is not given."""
    unphased = heterozygous(calls) & ~has_phase
    if unphased.any():
        marker, person = np.argwhere(unphased)[0]
        cause = f"{ids[person]} is not phased at {names[marker]}"
        raise PhaseError(cause, "phase the file, or drop --phased", path)


def check_allele_counts(markers: Markers, path: FilePath) -> None:
    too_many = np.flatnonzero(markers.n_alleles > MAX_ALLELES)
    if len(too_many):
        j = too_many[0]
        cause = (
            f"{markers.names[j]} has {markers.n_alleles[j]} alleles, but the limit is {MAX_ALLELES}"
        )
        raise InputError(f"{cause}; remove the site, or pool its rare alleles", path)


def chromosome(label: str) -> str:
    """One spelling for chr1, Chr01 and 1."""
    label = _CHROMOSOME_PREFIX.sub("", label)
    number = _CHROMOSOME_NUMBER.fullmatch(label)
    if number:
        return number[1]
    return _CHROMOSOME_LETTERS.get(label.lower(), label)


def chromosomes(labels: Iterable[str]) -> np.ndarray:
    listed = list(labels)
    spelling = {label: chromosome(label) for label in set(listed)}
    return np.array([spelling[label] for label in listed], dtype=object)


def at_least_two(labels: tuple[str, ...]) -> tuple[str, ...]:
    """Allele labels, padded with "." for an allele that was never seen."""
    return labels + (".",) * (2 - len(labels))


@lru_cache(maxsize=1024)  # so that a million markers share a few tuples
def _allele_labels(labels: tuple[str, ...]) -> tuple[str, ...]:
    """PLINK writes 0 for an allele that was never seen, unless the alleles are numbers."""
    if len(labels) == 2 and "0" in labels and not all(label.isdigit() for label in labels):
        return tuple("." if label == "0" else label for label in labels)
    return at_least_two(labels)


def ref_and_alts(refs: Iterable[str], alts: Iterable[str]) -> Iterator[tuple[str, ...]]:
    """Each marker's alleles, from columns REF and ALT. The latter may list several."""
    return ((ref, *alt.split(",")) for ref, alt in zip(refs, alts, strict=True))


def listed_markers(
    *,
    names: Sequence[str],
    chrom: Iterable[str],
    bp: np.ndarray,
    alleles: Iterable[tuple[str, ...]],
    cm: np.ndarray | None = None,
) -> Markers:
    """The markers of a file that gives physical positions. One with no ID is named CHROM:POS."""
    labels = chromosomes(chrom)
    marker_names = np.array(names, dtype=object)  # not of a fixed width, as a few may be very long
    for j in np.flatnonzero((marker_names == ".") | (marker_names == "")):
        label = "X" if labels[j] == "23" else labels[j]
        marker_names[j] = f"{label}:{bp[j]}"
    return Markers(
        names=marker_names,
        chrom=labels,
        cm=np.full(len(names), np.nan) if cm is None else cm,
        alleles=tuple(map(_allele_labels, alleles)),
        joined=np.zeros(len(names), bool),
        bp=np.asarray(bp, dtype=np.int64),
    )


def unknown_sex(n_people: int) -> np.ndarray:
    return np.full(n_people, UNKNOWN_SEX, np.int8)


def read_sex(table: TextTable, column: int) -> np.ndarray:
    sex = unknown_sex(len(table))
    for row, cell in enumerate(table.text(column)):
        code = sex_of(cell) or re.sub(r"[.,]0+$", "", cell.lower())  # a spreadsheet may write 1.0
        if code in _SEXES:
            sex[row] = _SEXES[code]
        elif code not in _NO_SEX and not is_missing(cell):
            raise table.error(
                f"{cell!r} is not a sex; write 1 for male, 2 for female or 0 for unknown", row
            )
    return sex
