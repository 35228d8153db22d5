"""Phase probabilities from another program: a table of haplotype pairs, or PHASE's ``_pairs`` file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.dtypes import StringDType

from jaxmix.data import HAPLOID, Genotypes, InputError, Provenance
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import ID_WORDS
from jaxmix.io.decode import FilePath, is_workbook, read_lines
from jaxmix.io.id_columns import IdColumns, titled_ids
from jaxmix.io.people import Roster, match_people
from jaxmix.io.people_tables import check_not_ambiguous
from jaxmix.io.table import TextTable
from jaxmix.io.text import read_table

_ID_TITLES = ("id", "iid", "sample", "subj.id", *ID_WORDS)
_COLUMNS = {
    "haplotype1": ("haplotype1", "hap1", "h1"),
    "haplotype2": ("haplotype2", "hap2", "h2"),
    "probability": ("probability", "prob", "posterior", "post", "p"),
}
_MOST_TOTAL = 1.05  # programs round what they print
_LEAST_TOTAL = 0.5
_NO_HAPLOTYPE = ("", "NA", ".")  # as the second of a haploid person


class GivenPhases(NamedTuple):
    """One row a possible pair, sorted by person."""

    haplotypes: np.ndarray  # int8 [haplotypes, markers], indexing each marker's alleles
    person: np.ndarray  # an index into the genotypes; not everyone need be there
    first: np.ndarray
    second: np.ndarray
    probability: np.ndarray
    provenance: Provenance

    def take(self, people: np.ndarray, markers: np.ndarray) -> GivenPhases:
        """The pairs of some people at some markers, each chosen by a mask."""
        rows = people[self.person]
        new_number = np.cumsum(people) - 1
        return self._replace(
            haplotypes=self.haplotypes[:, markers],
            person=new_number[self.person[rows]],
            first=self.first[rows],
            second=self.second[rows],
            probability=self.probability[rows],
        )


def read_phase_probabilities(
    source: FilePath | pd.DataFrame, genotypes: Genotypes, used: np.ndarray
) -> GivenPhases:
    """Read a file or data frame, and check each pair against the person's calls.

    Haplotypes may be spelt over all the markers or over those in ``used``, and come back over the
    latter.
    """
    table = _open(source)
    log = Log(table.provenance)
    id_columns, (first_column, second_column, probability_column) = _find_columns(table)
    table, person = _rows_of_people(table, id_columns, genotypes.ids, log)
    probability = table.numbers(probability_column)
    _check_probabilities(table, probability, person, genotypes.ids)

    first = table.text(first_column)
    second = table.text(second_column)
    for row in np.flatnonzero(genotypes.calls[person, 0, 1] == HAPLOID):
        if second[row] in _NO_HAPLOTYPE:
            second[row] = first[row]
    haplotypes, pairs = _parse(table, first + second, genotypes.markers.alleles, used)
    _check_against_calls(table, genotypes, used, person, haplotypes[pairs])

    possible = probability > 0
    return GivenPhases(
        haplotypes=haplotypes,
        person=person[possible],
        first=pairs[0, possible],
        second=pairs[1, possible],
        probability=probability[possible],
        provenance=log.provenance,
    )


def _open(source: FilePath | pd.DataFrame) -> TextTable:
    if hasattr(source, "columns"):
        return TextTable.from_frame(source, "phase_probabilities")
    if not is_workbook(source):
        opening = next((line for _, line in read_lines(source, []) if line.strip()), "")
        if opening.lstrip().startswith("IND:"):
            return _read_phase_pairs(source)
    return read_table(source, header_words={"haplotype1", "hap1", "probability"})


def _read_phase_pairs(path: FilePath) -> TextTable:
    """``IND: id`` opens each person, and lines ``haplotype , haplotype , probability`` follow."""
    warnings: list[str] = []
    rows = []
    line_numbers = []
    name = ""
    for number, line in read_lines(path, warnings):
        if line.lstrip().startswith("IND:"):
            name = line.split(":", 1)[1].strip()
        elif line.strip():
            cells = [cell.strip() for cell in line.split(",")]
            if len(cells) != 3:
                raise InputError(
                    "expected 'haplotype , haplotype , probability', as PHASE writes it",
                    path,
                    number,
                )
            rows.append([name, *cells])
            line_numbers.append(number)
    if not rows:
        raise InputError(
            "people are named but no haplotypes follow; check that the file is not truncated", path
        )
    provenance = Provenance((str(path),), tuple(warnings))
    all_cells = np.array(rows, StringDType())
    return TextTable(
        str(path), ("id", *_COLUMNS), all_cells, np.array(line_numbers), provenance=provenance
    )


def _find_columns(table: TextTable) -> tuple[IdColumns, list[int]]:
    """Where the IDs are, and each of ``_COLUMNS``."""
    ids = titled_ids(table, _ID_TITLES)
    found = {name: table.find(*spellings) for name, spellings in _COLUMNS.items()}
    absent = [name for name, column in {"id": ids, **found}.items() if column is None]
    if absent or ids is None:
        raise table.header_error(
            f"there is no column {some(absent)}; phase probabilities need id, {', '.join(_COLUMNS)}"
        )
    return ids, [column for column in found.values() if column is not None]


def _rows_of_people(
    table: TextTable, id_columns: IdColumns, ids: np.ndarray, log: Log
) -> tuple[TextTable, np.ndarray]:
    """The rows of these people, in their order, and the person of each row."""
    roster = Roster.of_ids(ids)
    listed = id_columns.names(table)
    match = match_people(roster, listed)
    check_not_ambiguous(table, listed, roster, match)
    match.warn_of_doubts(table.path, log)
    person = match.person
    if not match.n_people:
        raise table.error(
            f"none of its IDs ({some(dict.fromkeys(listed.shown), 3)}) is among those analysed "
            f"({some(ids, 3)}); use the IDs of the genotypes"
        )
    rows = np.flatnonzero(person >= 0)
    rows = rows[np.argsort(person[rows], kind="stable")]
    return table.take_rows(rows), person[rows]


def _check_probabilities(
    table: TextTable, probability: np.ndarray, person: np.ndarray, ids: np.ndarray
) -> None:
    out_of_range = (probability < 0) | (probability > 1 + 1e-6)
    if out_of_range.any():
        row = int(out_of_range.argmax())
        raise table.error(
            f"{probability[row]:g} is not a probability; give a number from 0 to 1", row
        )
    total = np.bincount(person, probability)[person]
    far_from_one = (total > _MOST_TOTAL) | (total < _LEAST_TOTAL)
    if far_from_one.any():
        row = int(far_from_one.argmax())
        raise table.error(
            f"the probabilities of {ids[person[row]]} sum to {total[row]:.3g}; "
            "list each of their likely pairs once, so that they sum to 1",
            row,
        )


def _parse(
    table: TextTable, texts: list[str], alleles: Sequence[Sequence[str]], used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct haplotypes, and [2, rows] indices into them. ``texts`` is two columns of them."""
    over_all = _haplotype_pattern(alleles, spelt=range(len(alleles)), captured=used)
    over_used = _haplotype_pattern(alleles, spelt=used, captured=used)
    number_of_text: dict[str, int] = {}
    haplotypes: list[list[int]] = []
    for position, text in enumerate(texts):
        if text in number_of_text:
            continue
        match = over_all.fullmatch(text) or over_used.fullmatch(text)
        if match is None:
            example = "".join(labels[0] for labels in alleles)
            raise table.error(
                f"{text[:110]!r} is not a haplotype of the {len(alleles)} chosen SNPs; write one "
                f"allele for each, in map order and as in the genotypes, such as {example}",
                position % len(table),
            )
        number_of_text[text] = len(haplotypes)
        haplotypes.append(
            [
                alleles[marker].index(label)
                for marker, label in zip(used, match.groups(), strict=True)
            ]
        )
    pairs = np.array([number_of_text[text] for text in texts]).reshape(2, -1)
    return np.array(haplotypes, np.int8), pairs


def _haplotype_pattern(
    alleles: Sequence[Sequence[str]], *, spelt: range | np.ndarray, captured: np.ndarray
) -> re.Pattern[str]:
    """Matches one allele of each ``spelt`` marker, with or without separators."""
    groups = []
    for marker in spelt:
        longest_first = sorted(alleles[marker], key=len, reverse=True)
        choices = "|".join(map(re.escape, longest_first))
        groups.append(f"({choices})" if marker in captured else f"(?:{choices})")
    return re.compile("[-| ]?".join(groups))


def _check_against_calls(
    table: TextTable, genotypes: Genotypes, used: np.ndarray, person: np.ndarray, pairs: np.ndarray
) -> None:
    """``pairs`` holds alleles, as [2, rows, markers]."""
    calls = genotypes.calls[:, used][person]
    is_called = calls[..., 0] >= 0
    is_haploid = calls[..., 1] == HAPLOID
    copies = calls[..., 0] + np.where(is_haploid, calls[..., 0], calls[..., 1])
    wrong = (is_called & (pairs[0] + pairs[1] != copies)) | (is_haploid & (pairs[0] != pairs[1]))
    if wrong.any():
        row, marker = np.argwhere(wrong)[0]
        names = genotypes.markers.names[used]
        raise table.error(
            f"this pair does not fit the genotype of {genotypes.ids[person[row]]} at {names[marker]}; "
            f"check that the haplotypes have their SNPs in the order {some(names)}",
            row,
        )
