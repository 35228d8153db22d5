"""Phase probabilities from another program: a table of haplotype pairs, or PHASE's ``_pairs`` file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from jaxmix.data import HAPLOID, Genotypes, InputError, Provenance
from jaxmix.data.errors import some
from jaxmix.io.decode import FilePath, is_workbook, read_lines
from jaxmix.io.text import TextTable, read_table

_COLUMNS = {
    "id": ("id", "iid", "sample", "subj.id"),
    "haplotype1": ("haplotype1", "hap1", "h1"),
    "haplotype2": ("haplotype2", "hap2", "h2"),
    "probability": ("probability", "prob", "posterior", "post", "p"),
}
_MOST_TOTAL = 1.05  # programs round what they print
_LEAST_TOTAL = 0.5


class GivenPhases(NamedTuple):
    """One row a possible pair, sorted by person."""

    haplotypes: np.ndarray  # int8 [haplotypes, markers], indexing each marker's alleles
    person: np.ndarray  # an index into the genotypes; not everyone need be there
    first: np.ndarray
    second: np.ndarray
    probability: np.ndarray
    provenance: Provenance


def read_phase_probabilities(source: Any, genotypes: Genotypes, used: np.ndarray) -> GivenPhases:
    """Read a file or data frame, and check each pair against the person's calls.

    Haplotypes may be spelt over all the markers or over those in ``used``, and come back over the latter.
    """
    table = _open(source)
    columns = [table.find(*names) for names in _COLUMNS.values()]
    if None in columns:
        absent = [name for name, column in zip(_COLUMNS, columns, strict=True) if column is None]
        message = f"there is no column {some(absent)}; phase probabilities need {', '.join(_COLUMNS)}"
        raise InputError(message, table.path, table.header_line)
    id_column, first_column, second_column, probability_column = (int(column or 0) for column in columns)

    place = {str(name): i for i, name in enumerate(genotypes.ids)}
    person = np.array([place.get(name, -1) for name in table.text(id_column)])
    if (person < 0).all():
        raise table.error(
            f"none of its IDs ({some(dict.fromkeys(table.text(id_column)), 3)}) is among those analysed "
            f"({some(place, 3)}); use the IDs of the genotypes"
        )
    rows = np.flatnonzero(person >= 0)
    rows = rows[np.argsort(person[rows], kind="stable")]
    table, person = table.take_rows(rows), person[rows]

    probability = table.numbers(probability_column)
    for row in np.flatnonzero((probability < 0) | (probability > 1 + 1e-6))[:1]:
        raise table.error(f"{probability[row]:g} is not a probability; give a number from 0 to 1", row)
    total = np.bincount(person, probability)[person]
    for row in np.flatnonzero((total > _MOST_TOTAL) | (total < _LEAST_TOTAL))[:1]:
        raise table.error(
            f"the probabilities of {genotypes.ids[person[row]]} sum to {total[row]:.3g}; "
            "list each of their likely pairs once, so that they sum to 1",
            row,
        )

    haploid = genotypes.calls[person, 0, 1] == HAPLOID
    first, second = table.text(first_column), table.text(second_column)
    second = [a if alone and b in ("", "NA", ".") else b for a, b, alone in zip(first, second, haploid, strict=True)]
    haplotypes, pairs = _parse(table, first + second, genotypes.markers.alleles, used)
    _check_against_calls(table, genotypes, used, person, haplotypes[pairs])
    keep = probability > 0
    return GivenPhases(haplotypes, person[keep], pairs[0, keep], pairs[1, keep], probability[keep], table.provenance)


def _open(source: Any) -> TextTable:
    if hasattr(source, "columns"):
        return TextTable.from_frame(source, "phase_probabilities")
    if not is_workbook(source):
        opening = next((line for _, line in read_lines(source, []) if line.strip()), "")
        if opening.lstrip().startswith("IND:"):
            return _read_phase_pairs(source)
    return read_table(source, header_words={"haplotype1", "hap1", "probability"})


def _read_phase_pairs(path: FilePath) -> TextTable:
    """A line ``IND: id`` opens each person, and lines ``haplotype , haplotype , probability`` follow."""
    warnings: list[str] = []
    rows, lines, name = [], [], ""
    for number, line in read_lines(path, warnings):
        if line.lstrip().startswith("IND:"):
            name = line.split(":", 1)[1].strip()
        elif line.strip():
            cells = [cell.strip() for cell in line.split(",")]
            if len(cells) != 3:
                raise InputError("expected 'haplotype , haplotype , probability', as PHASE writes it", path, number)
            rows.append([name, *cells])
            lines.append(number)
    if not rows:
        raise InputError("people are named but no haplotypes follow; check that the file is not truncated", path)
    provenance = Provenance((str(path),), tuple(warnings))
    return TextTable(str(path), tuple(_COLUMNS), np.array(rows, StringDType()), np.array(lines), provenance=provenance)


def _parse(
    table: TextTable, texts: list[str], alleles: Sequence[Sequence[str]], used: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct haplotypes, and [2, rows] indices into them."""

    def pattern(markers: Sequence[int] | np.ndarray) -> re.Pattern[str]:
        choices = {j: "|".join(map(re.escape, sorted(alleles[j], key=len, reverse=True))) for j in markers}
        return re.compile("[-| ]?".join(f"({choices[j]})" if j in used else f"(?:{choices[j]})" for j in markers))

    spellings = pattern(range(len(alleles))), pattern(used)
    number: dict[str, int] = {}
    haplotypes: list[list[int]] = []
    for i, text in enumerate(texts):
        if text not in number:
            match = spellings[0].fullmatch(text) or spellings[1].fullmatch(text)
            if match is None:
                example = "".join(labels[0] for labels in alleles)
                raise table.error(
                    f"{text[:110]!r} is not a haplotype of the {len(alleles)} chosen SNPs; write one allele for each, "
                    f"in map order and as in the genotypes, such as {example}",
                    i % len(table),
                )
            number[text] = len(haplotypes)
            haplotypes.append([alleles[j].index(label) for j, label in zip(used, match.groups(), strict=True)])
    return np.array(haplotypes, np.int8), np.array([number[text] for text in texts]).reshape(2, -1)


def _check_against_calls(
    table: TextTable, genotypes: Genotypes, used: np.ndarray, person: np.ndarray, pairs: np.ndarray
) -> None:
    calls = genotypes.calls[:, used][person]
    haploid = calls[..., 1] == HAPLOID
    copies = calls[..., 0] + np.where(haploid, calls[..., 0], calls[..., 1])
    wrong = ((calls[..., 0] >= 0) & (pairs[0] + pairs[1] != copies)) | (haploid & (pairs[0] != pairs[1]))
    for row, j in np.argwhere(wrong)[:1]:
        raise table.error(
            f"this pair does not fit the genotype of {genotypes.ids[person[row]]} at {genotypes.markers.names[used[j]]}"
            f"; check that the haplotypes have their SNPs in the order {some(genotypes.markers.names[used])}",
            row,
        )
