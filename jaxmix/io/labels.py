"""The table that says which population each sample of a reference panel belongs to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from jaxmix.data.checks import blame_arrays, check_n_populations, check_unique
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.decode import FilePath
from jaxmix.io.layout import commonest_spellings, word
from jaxmix.io.numbers import is_missing
from jaxmix.io.people import ID_WORDS, count_matches, match_ids, unmatched_names
from jaxmix.io.source import GenotypeFile
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

if TYPE_CHECKING:
    import pandas as pd

# Each ancestry's name, and the reference populations that are pooled for it.
Ancestries = dict[str, tuple[str, ...]]
Labels: TypeAlias = "FilePath | Mapping[str, str] | pd.DataFrame"

FEW_PEOPLE = 20  # an ancestry with fewer earns a warning

# Titles of a column of labels, the likeliest first.
_LABEL_WORDS = (
    "population",
    "pop",
    "ancestry",
    "label",
    "group",
    "panel",
    "superpop",
    "superpopulation",
    "cluster",
)
_HEADER_WORDS = (*ID_WORDS, *_LABEL_WORDS)


def parse_ancestries(given: str | Sequence[str] | None) -> Ancestries | None:
    """``YRI,CEU``, or ``AFR=YRI+LWK,EUR=CEU`` to pool and rename."""
    if given is None:
        return None
    items = given.split(",") if isinstance(given, str) else map(str, given)
    names = []
    pools = []
    for item in items:
        name, equals, pool = item.partition("=")
        members = pool.split("+") if equals else [name]
        names.append(name.strip())
        pools.append(tuple(member.strip() for member in members))
    check_unique(names, "name in --ancestries", blame_arrays)
    ancestries = dict(zip(names, pools, strict=True))
    check_unique(pooled_populations(ancestries), "name in --ancestries", blame_arrays)
    return ancestries


def pooled_populations(ancestries: Ancestries | None) -> list[str]:
    """Every reference population that the ancestries name."""
    if ancestries is None:
        return []
    return [label for pool in ancestries.values() for label in pool]


def check_not_too_many(ancestries: Ancestries, table: TextTable) -> None:
    check_n_populations(
        len(ancestries), lambda message, _: table.error(f"{message} with --ancestries")
    )


def _open(given: Labels, log: Log) -> TextTable:
    if isinstance(given, Mapping):
        cells = np.array([[str(sample), str(label)] for sample, label in given.items()]).reshape(
            -1, 2
        )
        return TextTable("reference_labels", (), cells, np.arange(1, len(cells) + 1))
    if hasattr(given, "columns"):
        return TextTable.from_frame(given, "the reference_labels data frame")
    # Every cell is a word, so the first line is data unless it has a known title.
    table = read_table(given, header=False, header_words=_HEADER_WORDS)
    if any(word(cell) in _HEADER_WORDS for cell in table.cells[0].tolist()):
        table = read_table(given, header_words=_HEADER_WORDS)
    log.add(table.provenance)
    return table


def _sample_column(table: TextTable, ids: list[str]) -> int:
    """The column that matches the most IDs. In PLINK's FID, IID and label, the IID wins a tie."""

    def merit(column: int) -> tuple[int, bool]:
        return count_matches(table, column, ids), column == 1 and table.width > 2

    return max(range(table.width), key=merit)


def _label_column(table: TextTable, sample_column: int, wanted: set[str]) -> int:
    """The column with the most ``wanted`` labels; then the likeliest title; then the next."""

    def title_rank(column: int) -> int:
        title = word(table.header[column])
        return _LABEL_WORDS.index(title) if title in _LABEL_WORDS else len(_LABEL_WORDS)

    candidates = [*range(sample_column + 1, table.width), *range(sample_column)]
    if table.header:
        candidates.sort(key=title_rank)
    return max(candidates, key=lambda column: len(wanted.intersection(table.text(column))))


def _label_of_samples(
    table: TextTable, samples: list[str], cells: list[str], wanted: set[str], log: Log
) -> dict[str, str]:
    """Each sample that has a label, with its usual spelling. NA is a label only if it is wanted."""
    spellings = commonest_spellings(cells)
    respelt = [f"{cell} as {usual}" for cell, usual in spellings.items() if cell != usual]
    if respelt:
        log.warn(
            f"{table.path}: labels that differ only in spelling are one population: {some(respelt)}."
        )
    label_of: dict[str, str] = {}
    for row, (sample, cell) in enumerate(zip(samples, cells, strict=True)):
        label = spellings[cell]
        if is_missing(label) and label not in wanted:
            continue
        earlier = label_of.setdefault(sample, label)
        if earlier != label:
            raise table.error(
                f"duplicate sample ID {sample!r}, labelled {earlier} and {label}; keep one", row
            )
    return label_of


class _Tally(NamedTuple):
    """How many samples have each label."""

    listed: Counter[str]  # in the table
    present: Counter[str]  # of those, in the panel
    panel_path: str

    def in_words(self) -> str:
        counts = [
            f"{label} {self.present[label]} of {self.listed[label]}"
            for label in sorted(self.listed)
        ]
        return (
            f"samples found in {self.panel_path} for each population: {some(counts, 30) or 'none'}"
        )


def _every_label(table: TextTable, first_label: str, tally: _Tally) -> Ancestries:
    """An ancestry for each label, in alphabetical order."""
    labels = sorted(tally.listed)
    # A lone label on the first line, of no sample, is the title of a header that was not known.
    if not table.header and tally.listed[first_label] == 1 and not tally.present[first_label]:
        labels.remove(first_label)
    lone = [label for label in labels if tally.present[label] == 1]
    if lone:
        cause = f"only one sample is labelled {some(lone)} ({tally.in_words()})"
        raise table.error(f"{cause}; mend the label, or name the populations with --ancestries")
    return {label: (label,) for label in labels}


def _check_ancestries(ancestries: Ancestries, table: TextTable, tally: _Tally) -> None:
    absent = [label for label in pooled_populations(ancestries) if not tally.present[label]]
    if absent:
        cause = f"no sample is labelled {some(absent)} ({tally.in_words()})"
        raise table.error(f"{cause}; mend the labels or --ancestries")
    if len(ancestries) < 2:
        raise table.error(
            f"a single reference population, but admixture needs two or more ({tally.in_words()})"
        )
    check_not_too_many(ancestries, table)


def _report_sizes(groups: dict[str, np.ndarray], log: Log) -> None:
    sizes = ", ".join(f"{name} {len(people):,}" for name, people in groups.items())
    log.note(f"Reference people: {sizes}.")
    small = some(name for name, people in groups.items() if len(people) < FEW_PEOPLE)
    if small:
        log.warn(
            f"The reference has fewer than {FEW_PEOPLE} people for {small}, so frequencies are poorly known."
        )


def read_labels(
    given: Labels,
    panel: GenotypeFile,
    ancestries: Ancestries | None,
    log: Log,
    *,
    holds_study: bool,
    column: str | None = None,
) -> dict[str, np.ndarray]:
    """The numbers in ``panel`` of each ancestry's people.

    Its other people are logged as dropped, unless the file also ``holds_study``.
    """
    table = _open(given, log)
    if table.width < 2:
        raise table.error("there is one column; give two, the sample and its population")
    ids = panel.ids.tolist()
    wanted = set(pooled_populations(ancestries))
    sample_column = _sample_column(table, ids)
    cells = table.text(_label_column(table, sample_column, wanted))
    label_of = _label_of_samples(table, table.text(sample_column), cells, wanted, log)

    rows = match_ids(ids, list(label_of), log, table.path)
    labelled = rows >= 0
    labels = np.array([*label_of.values(), ""])[rows]  # -1 picks the empty label
    tally = _Tally(Counter(label_of.values()), Counter(labels[labelled].tolist()), panel.path)
    if not labelled.any():
        raise table.error(
            f"no label matches a sample ({tally.in_words()}); it names {some(label_of, 3)}, the "
            f"reference {some(ids, 3)}; use the same IDs in both"
        )
    if ancestries is None:
        ancestries = _every_label(table, cells[0], tally)
    _check_ancestries(ancestries, table, tally)

    groups = {name: np.flatnonzero(np.isin(labels, pool)) for name, pool in ancestries.items()}
    if not holds_study:
        used = np.isin(labels, pooled_populations(ancestries))
        log.drop("reference sample", "no label", panel.ids[~labelled])
        log.drop(
            "reference sample", "of a population not in --ancestries", panel.ids[labelled & ~used]
        )
    log.drop(
        "reference sample", "labelled, but not in the file", unmatched_names(list(label_of), rows)
    )
    _report_sizes(groups, log)
    return groups
