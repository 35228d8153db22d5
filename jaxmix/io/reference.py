"""A reference panel: its table of labels, and each population's allele counts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxmix.data import HAPLOID, MALE, MISSING, UNKNOWN_SEX, InputError
from jaxmix.data.checks import check_n_populations, check_unique
from jaxmix.data.errors import some
from jaxmix.data.ploidy import heterozygous, infer_sex, pseudoautosomal
from jaxmix.data.provenance import Log
from jaxmix.data.reference import AlleleCounts
from jaxmix.io.layout import commonest_spellings, word
from jaxmix.io.numbers import is_missing
from jaxmix.io.people import ID_WORDS, match_ids
from jaxmix.io.source import GenotypeFile, copies_and_gametes
from jaxmix.io.text import TextTable, read_table

FEW_PEOPLE = 20

_LABEL_WORDS = ("population", "pop", "ancestry", "label", "group", "panel", "superpop", "superpopulation", "cluster")

# Each ancestry's name, and the reference populations that are pooled for it.
Ancestries = dict[str, tuple[str, ...]]


def parse_ancestries(given: str | Sequence[str] | None) -> Ancestries | None:
    """``YRI,CEU``, or ``AFR=YRI+LWK,EUR=CEU`` to pool and rename."""
    if given is None:
        return None
    items = [item.strip() for item in (given.split(",") if isinstance(given, str) else map(str, given))]
    names = [item.partition("=")[0].strip() for item in items]
    members = [tuple(map(str.strip, item.partition("=")[2].split("+"))) if "=" in item else (item,) for item in items]
    for listed in (names, [label for own in members for label in own]):
        check_unique(listed, "name in --ancestries", lambda message, _: InputError(message))
    return dict(zip(names, members, strict=True))


def _label_table(given: Any, log: Log) -> TextTable:
    if isinstance(given, Mapping):
        cells = np.array([[str(key), str(value)] for key, value in given.items()]).reshape(-1, 2)
        return TextTable("reference_labels", (), cells, np.arange(1, len(cells) + 1))
    if hasattr(given, "columns"):
        return TextTable.from_frame(given, "the reference_labels data frame")
    # IDs such as "sample" are rarer than headers, but a first line is kept as data unless its words say otherwise.
    table = read_table(given, header=False, header_words=(*ID_WORDS, *_LABEL_WORDS))
    if any(word(cell) in (*ID_WORDS, *_LABEL_WORDS) for cell in table.cells[0].tolist()):
        table = read_table(given, header_words=(*ID_WORDS, *_LABEL_WORDS))
    log.add(table.provenance)
    return table


def _columns(table: TextTable, ids: list[str], ancestries: Ancestries | None) -> tuple[int, int]:
    """The columns of samples and of populations."""
    if table.width < 2:
        raise table.error("there is one column; give two, the sample and its population")
    sample = max(
        range(table.width), key=lambda j: ((match_ids(ids, table.text(j)) >= 0).sum(), j == 1 < table.width - 1)
    )
    others = [*range(sample + 1, table.width), *range(sample)]
    if table.header:
        others.sort(key=lambda j: (*_LABEL_WORDS, word(table.header[j])).index(word(table.header[j])))
    wanted = {label for own in (ancestries or {}).values() for label in own}
    return sample, max(others, key=lambda j: len(wanted & set(table.text(j))))


def read_labels(
    given: Any, source: GenotypeFile, ancestries: Ancestries | None, log: Log, *, holds_study: bool
) -> dict[str, np.ndarray]:
    """The numbers in ``source`` of each ancestry's people. If it ``holds_study``, the others are not dropped."""
    table, ids = _label_table(given, log), source.ids.tolist()
    sample, population = _columns(table, ids, ancestries)
    label_of: dict[str, str] = {}
    spellings = commonest_spellings(table.text(population))
    if respelt := [f"{cell} as {usual}" for cell, usual in spellings.items() if cell != usual]:
        log.warn(f"{table.path}: labels that differ only in spelling are one population: {some(respelt)}.")
    for row, (name, cell) in enumerate(zip(table.text(sample), table.text(population), strict=True)):
        label = spellings[cell]
        if is_missing(label) and not any(label in own for own in (ancestries or {}).values()):
            continue
        if label_of.setdefault(name, label) != label:
            raise table.error(f"duplicate sample ID {name!r}, labelled {label_of[name]} and {label}; keep one", row)
    rows = match_ids(ids, list(label_of), log, table.path)
    labels = np.array([*label_of.values(), ""])[rows]
    listed, found = Counter(label_of.values()), Counter(labels[rows >= 0].tolist())
    tally = some((f"{label} {found[label]} of {listed[label]}" for label in sorted(listed)), 30) or "none"
    matches = f"samples found in {source.path} for each population: {tally}"
    if not found:
        message = f"no label matches a sample ({matches}); it names {some(label_of, 3)}, the reference {some(ids, 3)}"
        raise table.error(f"{message}; use the same IDs in both")
    if ancestries is None:
        # A lone label on the first line is the title of a header that was not recognised.
        header = table.text(population)[0] if not table.header else None
        ancestries = {
            label: (label,) for label in sorted(listed) if found[label] or (label, listed[label]) != (header, 1)
        }
        if lone := [label for label in ancestries if found[label] == 1]:
            message = f"only one sample is labelled {some(lone)} ({matches})"
            raise table.error(f"{message}; mend the label, or name the populations with --ancestries")
    if absent := [label for own in ancestries.values() for label in own if not found[label]]:
        raise table.error(f"no sample is labelled {some(absent)} ({matches}); mend the labels or --ancestries")
    if len(ancestries) < 2:
        raise table.error(f"a single reference population, but admixture needs two or more ({matches})")
    check_n_populations(len(ancestries), lambda message, _: table.error(f"{message} with --ancestries"))
    groups = {name: np.flatnonzero(np.isin(labels, own)) for name, own in ancestries.items()}
    used = np.isin(np.arange(len(ids)), np.concatenate(list(groups.values())))
    if not holds_study:
        log.drop("reference sample", "no label", source.ids[rows < 0])
        log.drop("reference sample", "of a population not in --ancestries", source.ids[(rows >= 0) & ~used])
    log.drop("reference sample", "labelled, but not in the file", np.delete(np.array(list(label_of)), rows[rows >= 0]))
    log.note("Reference people: " + ", ".join(f"{name} {len(own):,}" for name, own in groups.items()) + ".")
    if small := [name for name, own in groups.items() if len(own) < FEW_PEOPLE]:
        log.warn(
            f"The reference has fewer than {FEW_PEOPLE} people for {some(small)}, so frequencies are poorly known."
        )
    return groups


@dataclass(frozen=True, eq=False)
class ReferencePanel:
    """Counts at some of the panel's markers, and the calls behind them at two bits each."""

    counts: AlleleCounts
    sizes: tuple[int, ...]
    bits: np.ndarray  # uint8 [markers, 2, bytes]: copies + 1, in binary

    def copies(self, rows: np.ndarray) -> list[np.ndarray]:
        """Each population's copies of allele 1, [markers, people]; -1 where missing."""
        bits = np.unpackbits(self.bits[rows], axis=2, count=sum(self.sizes)).view(np.int8)
        return np.split(bits[:, 0] + 2 * bits[:, 1] - 1, np.cumsum(self.sizes)[:-1], axis=1)


def _males(source: GenotypeFile, on_x: np.ndarray, people: np.ndarray) -> np.ndarray:
    sex = source.sex[people]
    if (sex == UNKNOWN_SEX).any():
        sample = on_x[:: max(len(on_x) // 2000, 1)]
        sex = np.where(sex == UNKNOWN_SEX, infer_sex(source.calls(sample, people)), sex)
    return sex == MALE


def read_panel_counts(
    source: GenotypeFile, numbers: np.ndarray, groups: Sequence[np.ndarray], log: Log
) -> ReferencePanel:
    """One pass over the markers ``numbers``. A male counts once on the X, however he is written."""
    people, sizes = np.concatenate(groups), tuple(map(len, groups))
    starts = np.cumsum([0, *sizes[:-1]])
    ones, total = np.zeros((2, len(numbers), len(groups)))
    bits = np.zeros((len(numbers), 2, (len(people) + 7) // 8), np.uint8)
    on_x = source.markers.chrom[numbers] == "X"
    core = on_x & ~pseudoautosomal(source.markers)[numbers]
    males = _males(source, numbers[core if core.any() else on_x], people) if on_x.any() else None
    for places, calls in source.blocks(numbers, people, log=log):
        if males is not None and on_x[places].any():
            single = on_x[places][:, None] & males
            calls[single & heterozygous(calls)] = MISSING
            calls[single, 1] = HAPLOID
        copies, gametes = copies_and_gametes(calls)
        ones[places] = np.add.reduceat(np.maximum(copies, 0), starts, axis=1, dtype=np.int32)
        total[places] = np.add.reduceat(gametes, starts, axis=1, dtype=np.int32)
        coded = (copies << (gametes == 1) * (copies > 0)) + 1
        bits[places, 0], bits[places, 1] = np.packbits(coded & 1, axis=1), np.packbits(coded & 2, axis=1)
    return ReferencePanel(AlleleCounts(ones, total), sizes, bits)
