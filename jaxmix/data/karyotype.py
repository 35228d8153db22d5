"""Which of a file's chromosomes are the sex chromosomes.

Inside jaxmix the label X always means a chromosome of which males have one copy, and the labels Y,
XY and MT mean markers that are left out. Files are relabelled to that rule as they are read.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxmix.data.errors import InputError, some
from jaxmix.data.genotypes import FEMALE, MALE

AUTOSOME_X = "X_autosome"  # an autosome that the files call X, as in Roman numerals

PLINK_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}  # for a human
_LAST_PLINK_CODE = 26
# The nematode's autosomes end at V, and its X is a sex chromosome.
_ROMAN_BEYOND_FIVE = {"VI", "VII", "VIII", "IX", "XI", "XII", "XIII", "XIV", "XV", "XVI"}


def as_in_files(label: str) -> str:
    """An autosome's label as the user knows it, and would give it to a flag."""
    return "X" if label == AUTOSOME_X else label


def has_higher_numbers(labels: Collection[str]) -> bool:
    return any(label.isdecimal() and int(label[:9]) > _LAST_PLINK_CODE for label in labels)


def has_plink_codes(labels: Collection[str]) -> bool:
    """Whether 23 to 26 are here, and no other label shows them to be autosomes."""
    other_species = has_higher_numbers(labels) or {"23", "24", "X"} <= set(labels)
    return not other_species and any(label in PLINK_CODES for label in labels)


def has_roman_ten(labels: Collection[str]) -> bool:
    return "X" in labels and any(label.upper() in _ROMAN_BEYOND_FIVE for label in labels)


@dataclass(frozen=True)
class Karyotype:
    """What a study's chromosomes are, which then holds for its map and its reference too.

    Attributes:
        settled: the name inside jaxmix of each label that does not follow the human default.
        single_in_females: it is the females who have one copy of the "X", as in birds.
    """

    settled: Mapping[str, str] = field(default_factory=dict)
    single_in_females: bool = False

    @classmethod
    def with_autosomes(cls, labels: Collection[str]) -> Karyotype:
        """These labels are autosomes, whatever they would be in a human."""
        return cls({label: AUTOSOME_X if label == "X" else label for label in labels})

    @classmethod
    def as_given(cls, sex_labels: Sequence[str], labels: Collection[str]) -> Karyotype:
        """``sex_labels`` stand for X, Y, XY and MT in turn. Other ``labels`` are autosomes."""
        if len(sex_labels) > len(PLINK_CODES) or len(set(sex_labels)) < len(sex_labels):
            raise InputError(
                f"--sex-chromosomes has {some(sex_labels)}; give none, or up to four different "
                "labels, for X, Y, XY and MT in that order"
            )
        contested = [label for label in labels if label == "X" or label in PLINK_CODES]
        settled = dict(cls.with_autosomes(contested).settled)
        settled |= zip(sex_labels, PLINK_CODES.values(), strict=False)
        return cls(settled, single_in_females=list(sex_labels[:1]) == ["Z"])

    @classmethod
    def of_study(cls, chrom: np.ndarray) -> Karyotype:
        """For more people of a study that has been read, whose labels are ``chrom``."""
        labels = set(chrom.tolist())
        renamed_x = {"X"} if AUTOSOME_X in labels else set()
        return cls.with_autosomes(labels.intersection(PLINK_CODES) | renamed_x)

    def sex_codes(self, sex: np.ndarray) -> np.ndarray:
        """Inside jaxmix, ``MALE`` is whichever sex has one copy."""
        if not self.single_in_females:
            return sex
        return np.select([sex == MALE, sex == FEMALE], [FEMALE, MALE], sex).astype(np.int8)

    def name(self, label: str) -> str:
        """A label that the user wrote, as of a region."""
        return self.settled.get(label, label)

    def relabel(self, chrom: np.ndarray) -> np.ndarray:
        """A file's labels as jaxmix names them."""
        labels = set(chrom.tolist())
        names = dict(self.settled)
        if has_plink_codes(labels) and not any(code in names for code in PLINK_CODES):
            names |= {code: names.get(name, name) for code, name in PLINK_CODES.items()}
        if all(names.get(label, label) == label for label in labels):
            return chrom
        return np.array([names.get(label, label) for label in chrom.tolist()], dtype=object)


HUMAN = Karyotype()
