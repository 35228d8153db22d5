"""The levels of a categorical column: which cells are missing, and which spell the same level."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable
from difflib import SequenceMatcher
from itertools import combinations
from typing import Literal

import numpy as np

from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.column_titles import is_titled_sex, words_of_title
from jaxmix.io.layout import spelling_key
from jaxmix.io.missing_codes import MISSING_CODES, is_code_like, on_lines, warn_of_codes
from jaxmix.io.numbers import is_missing, is_number, parse_number
from jaxmix.io.table import TextTable

_YES = frozenset({"yes", "y", "true", "t"})
_NO = frozenset({"no", "n", "false", "f"})
CASES = _YES | {"case", "cases", "affected", "aff", "positive", "pos", "+"}
CONTROLS = _NO | {
    "control",
    "controls",
    "ctrl",
    "unaffected",
    "unaff",
    "healthy",
    "negative",
    "neg",
}
_MALE = frozenset({"m", "male", "males", "man", "men", "boy"})
_FEMALE = frozenset({"f", "female", "females", "fem", "w", "woman", "women", "girl"})

_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
_PLUS_GRADE = re.compile(r"\d?\++|\+/?-|\u00b1|trace|pos(itive)?", re.IGNORECASE)
_ALLELE_PAIRS = re.compile(r"(([a-z])/?\2)+", re.IGNORECASE)  # as in Dd or AaBb
_WHOLE_NUMBER = re.compile(r"(-?)0*([0-9]+)([.,]0*)?")
_SPACING = re.compile(r"(?<=[^\W\d])[-_ ./]+(?=\w)|(?<=\w)[-_ ./]+(?=[^\W\d])|[\u0300-\u036f]")
_REGION_CODE = re.compile(r"[A-Z]{2,3}")
# Under these titles NA may be North America, Native American or Namibia.
_ORIGIN_WORDS = frozenset(
    {
        "region",
        "continent",
        "country",
        "origin",
        "ancestry",
        "ethnicity",
        "race",
        "population",
        "pop",
    }
)
_MISSING_OR_LEVEL = ("-", "null", "Null", "Na", "Nan")  # a grade, a genotype, sodium, a name

_LONGEST_CODE = 3  # letters; in a longer word, case carries no meaning
_MOST_OF_RARE_LEVEL = 2  # people
_RARITY = 10  # times fewer people than the commonest level has
_LEAST_LIKENESS = 0.75  # of a level's spelling to that of which it may be a slip


def sex_of(spelling: str) -> Literal["male", "female"] | None:
    """The sex that a word such as M or Woman stands for. Numbers depend on the file's convention."""
    plain = spelling_key(spelling.strip())
    if plain in _MALE:
        return "male"
    return "female" if plain in _FEMALE else None


def has_plus_grades(cells: Collection[str]) -> bool:
    """Whether a test's results are here, among which a minus sign is a result and not a gap."""
    return any(map(_PLUS_GRADE.fullmatch, cells))


def is_unknown(cell: str) -> bool:
    """Whether a cell is a word for a missing value, or PLINK's -9 or its like."""
    return is_missing(cell) or parse_number(cell, ".") in MISSING_CODES


def _shared_meaning(table: TextTable, column: int, keys: set[str]) -> dict[str, str]:
    """What each spelling means, if the column is one of sex, or of yes and no."""
    sexes = {key: sex for key in keys if (sex := sex_of(key))}
    # M, W and F alone could be days or anything else.
    is_spelt_out = any(len(key) > 1 for key in sexes)
    if is_titled_sex(table, column) or (is_spelt_out and len(set(sexes.values())) == 2):
        return dict(sexes)
    words = {key for key in keys if not is_number(key) and key != "unknown"}
    if words <= _YES | _NO and any(len(key) > 1 for key in words):
        return {key: "yes" if key in _YES else "no" for key in words}
    return {}


def _grouped(cells: Collection[str], key: Callable[[str], Hashable]) -> list[list[str]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[key(cell)].append(cell)
    return list(groups.values())


def _plain(cell: str) -> str:
    number = _WHOLE_NUMBER.fullmatch(cell)
    return number[1] + number[2] if number else spelling_key(cell.translate(_MINUS_SIGNS))


def _are_genotypes(spellings: Collection[str]) -> bool:
    """Whether case tells dominant from recessive alleles, as in DD, Dd and dd."""
    has_heterozygote = any(not cell.isupper() and not cell.islower() for cell in spellings)
    return has_heterozygote and all(map(_ALLELE_PAIRS.fullmatch, spellings))


def _usual_spellings(
    table: TextTable, column: int, counts: Counter[str], log: Log
) -> dict[str, str]:
    """For each spelling, the commonest of those that mean the same."""
    meanings = _shared_meaning(table, column, {_plain(cell) for cell in counts})
    usual = {}
    sure = []
    unsure = []
    for spellings in _grouped(counts, lambda cell: meanings.get(_plain(cell), _plain(cell))):
        if _are_genotypes(spellings):
            usual.update({cell: cell for cell in spellings})
            continue
        commonest, *others = sorted(spellings, key=lambda cell: (-counts[cell], cell))
        usual.update(dict.fromkeys(spellings, commonest))
        is_code = len(commonest) <= _LONGEST_CODE and commonest.lower() != commonest.upper()
        merged = [f"{cell} as {commonest}" for cell in others]
        if is_code and _plain(commonest) not in meanings:
            unsure += merged
        else:
            sure += merged
    name = table.name(column)
    if sure:
        log.note(f"{table.path}: in {name}, other spellings are read: {some(sure, 8)}.")
    if unsure:
        log.warn(
            f"{table.path}: in {name}, codes that differ only in case are one level: "
            f"{some(unsure, 8)}. Rename them if they are not."
        )
    return usual


def read_levels(table: TextTable, column: int, log: Log) -> np.ndarray:
    """Each row's level in its usual spelling, or an empty string where it is missing."""
    cells = table.text(column)
    distinct = set(cells)
    missing = set(filter(is_unknown, distinct))
    if has_plus_grades(distinct):
        missing.discard("-")
    counts = Counter(cell for cell in cells if cell not in missing)
    usual = _usual_spellings(table, column, counts, log)
    return np.array([usual.get(cell, "") for cell in cells])


def _located(table: TextTable, cells: np.ndarray, names: Collection[str]) -> str:
    """Some of the names, each with the lines on which ``cells`` has it."""
    places = [f"{name!r} ({on_lines(table, np.flatnonzero(cells == name))})" for name in names]
    return "; ".join(places[:5]) + ("; and more" if len(places) > 5 else "")


def _warn_of_lost_levels(table: TextTable, column: int, levels: np.ndarray, log: Log) -> None:
    """Name the words that were taken as missing, but that could be levels like the others."""
    present = set(levels.tolist()) - {""}
    keys = set(map(_plain, present))
    if all(map(is_number, present)) or all(map(sex_of, keys)) or keys <= CASES | CONTROLS:
        return
    cells = np.array(table.text(column))
    missing = set(cells[levels == ""].tolist())
    doubtful = missing.intersection(_MISSING_OR_LEVEL)
    is_of_origin = not _ORIGIN_WORDS.isdisjoint(words_of_title(table, column))
    na_could_be_level = "" in missing or is_of_origin or all(map(_REGION_CODE.fullmatch, present))
    if na_could_be_level and (cells == "NA").sum() > _MOST_OF_RARE_LEVEL:
        doubtful.add("NA")
    if doubtful:
        log.warn(
            f"{table.path}: in {table.name(column)}, {_located(table, cells, sorted(doubtful))} is "
            f"taken as missing. If it is a level like {some(sorted(present), 3)}, rename it."
        )


def _unspaced(level: str) -> str:
    return _SPACING.sub("", unicodedata.normalize("NFKD", level).casefold())


def _is_slip_of(rare: str, common: str) -> bool:
    first, second = _unspaced(rare), _unspaced(common)
    if re.sub(r"\d", "", first) == re.sub(r"\d", "", second):
        return False  # site1 and site2
    is_short_form = first.startswith(second) or second.startswith(first)
    return is_short_form or SequenceMatcher(None, first, second).ratio() >= _LEAST_LIKENESS


def _stray_levels(counts: Counter[str]) -> list[str]:
    """Levels that few people have, and that are much rarer than another or are spelt like one."""
    common = [level for level, count in counts.items() if count > _MOST_OF_RARE_LEVEL]
    most = max(counts.values())
    return [
        level
        for level, count in sorted(counts.items())
        if count <= _MOST_OF_RARE_LEVEL
        and (most >= _RARITY * count or any(_is_slip_of(level, other) for other in common))
    ]


def _codes_among_words(table: TextTable, column: int, counts: Counter[str]) -> list[str]:
    """Levels that are probably no category of their own, such as 9 beside M and F."""
    keys = {level: _plain(level) for level in counts}
    meanings = _shared_meaning(table, column, set(keys.values()))
    if meanings or {"m", "f"} <= set(keys.values()):
        return [level for level, key in keys.items() if is_number(level) or key == "none"]
    numbers = {level: parse_number(level, ".") for level in counts if is_number(level)}
    are_codes = all(value is not None and is_code_like(value) for value in numbers.values())
    return list(numbers) if are_codes else []


def warn_of_levels(table: TextTable, column: int, levels: np.ndarray, log: Log) -> None:
    """Name what ``read_levels`` may have got wrong: codes, slips, and levels taken as missing."""
    counts = Counter(levels[levels != ""].tolist())
    where = f"{table.path}: in {table.name(column)}"
    if all(map(is_number, counts)):
        values = [parse_number(level, ".") for level in levels.tolist()]
        warn_of_codes(table, column, np.array(values, dtype=float), log)
        return
    _warn_of_lost_levels(table, column, levels, log)
    codes = sorted(_codes_among_words(table, column, counts))
    if codes:
        log.warn(
            f"{where}, {_located(table, levels, codes)} is a level of its own. Write NA if it is a "
            "code for a missing value, or else spell it as the other levels are."
        )
    alike = [
        f"{first!r} and {second!r}"
        for group in _grouped(sorted(counts), _unspaced)
        for first, second in combinations(group, 2)
        if not _are_genotypes(group)
    ]
    if alike:
        log.warn(f"{where}, {some(alike)} are different levels; spell them alike if they are one.")
    strays = [level for level in _stray_levels(counts) if level not in codes]
    if strays:
        log.warn(
            f"{where}, only one or two people have the level {_located(table, levels, strays)}. "
            "Mend it if it is a slip, or pool it with another level."
        )
