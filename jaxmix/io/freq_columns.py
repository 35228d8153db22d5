"""Which columns of a frequency table are populations, which are their sizes, and which are neither."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from jaxmix.data.errors import some
from jaxmix.data.freqs import MAX_POPULATIONS
from jaxmix.data.provenance import Log
from jaxmix.io.layout import word
from jaxmix.io.numbers import is_missing, is_number, parse_number
from jaxmix.io.table import TextTable

_GAP = r"[\W_]?"
_GAMETES = (
    rf"an|2?n|nchr|nchrobs|obs{_GAP}ct|allele{_GAP}number"
    rf"|(?:(?:n|num){_GAP})?(?:gametes|haplotypes|chromosomes|alleles)"
)
_FREQUENCY = rf"af|aaf|eaf|f|frq|alt{_GAP}af|(?:(?:alt|allele){_GAP})?(?:freqs?|frequency)"
# As in AN_YRI, YRI_n, Yri N and N (YRI); and with no separator, as in nYRI.
_GAMETES_TITLE = re.compile(
    rf"(?:{_GAMETES})[\W_]+(.+)|(.+?)[\W_]+(?:{_GAMETES})\W*", re.IGNORECASE
)
_JOINED_GAMETES_TITLES = (re.compile(rf"(?:{_GAMETES})(.+)"), re.compile(rf"(.+?)(?:{_GAMETES})"))
_FREQUENCY_AFFIX = re.compile(r"^(af|freq)[_ .]|[_ .](af|freq)$", re.IGNORECASE)  # AF_YRI, YRI_freq
_ANY_FREQUENCY_AFFIX = re.compile(
    rf"^({_FREQUENCY}|maf)[\W_]+|[\W_]+({_FREQUENCY}|maf)\W*$", re.IGNORECASE
)

# Words in a title. These mark one sex, these everyone together, and these a measure of the marker.
_ONE_SEX = re.compile(r"sex|gender|males?|females?|xx|xy")
_POOLED = re.compile(
    r"all|total|overall|global|pooled|combined|joint|mean|avg|average|raw|(pop|grp)?max|cases?|controls?"
)
_MEASURE = re.compile(
    r"(abs)?(delta|diff|difference|daf)|fst|maf|mac|ac|nhomalt|info|informativeness|rsq|score|weight"
    r"|hwe|het|heterozygosity|pval|pvalue|beta|stderr|variance|ratio|call(rate)?|rate|miss(ing(ness)?)?"
    r"|qual(ity)?|depth|dp|count|size|index|row|rank|unnamed|cm|morgans?|mb|kb|bp|pos|position"
    r"|distance|dist|chr|chrom|chromosome|start|end"
)
# These name a measure only as the whole title.
_WHOLE_MEASURE = re.compile(rf"{_FREQUENCY}|{_GAMETES}|a[12](freq|af)|[ad]?r2|p|z|se|sd|or|in|ns")

_ROWS_TRIED = 1000  # show what a column holds
_LEAST_TELLING_ROWS = 10  # so many frequencies do not follow a formula by chance
_ROUNDING = 0.0016  # of three frequencies that have three decimals


class PopulationColumns(NamedTuple):
    """Columns under the names of the populations that they may be for."""

    freqs: dict[str, int]
    gametes: dict[str, int]
    stray_counts: list[str]  # the titles of counts that are of no population


def _first_numbers(table: TextTable, column: int) -> np.ndarray:
    """A column's first values, with NaN for those that are missing or are not numbers."""

    def value(cell: str) -> float | None:
        as_decimal = parse_number(cell.replace(",", "."), ".")
        return parse_number(cell, ".") if as_decimal is None else as_decimal

    values = np.array(list(map(value, table.cells[:_ROWS_TRIED, column].tolist())), dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _is_numeric(table: TextTable, column: int) -> bool:
    """An annotation, such as the nearest gene, has few numbers or none."""
    cells = [cell for cell in table.cells[:_ROWS_TRIED, column].tolist() if not is_missing(cell)]
    return 10 * sum(map(is_number, cells)) > len(cells)


def _holds_fractions(table: TextTable, column: int) -> bool:
    values = _first_numbers(table, column)
    return bool((values % 1 > 0).any() and not (values > 1).any())


def _key(name: str) -> str:
    """What the titles of a population's two columns have in common."""
    return word(_ANY_FREQUENCY_AFFIX.sub("", name))


def _counted_population(table: TextTable, column: int, keys: Collection[str]) -> str | None:
    """The population whose gametes the column counts. Han_N, with frequencies, is one itself."""
    if _holds_fractions(table, column):
        return None
    title = table.header[column]
    if separated := _GAMETES_TITLE.fullmatch(title):
        return separated[1] or separated[2]
    joined = (pattern.fullmatch(word(title)) for pattern in _JOINED_GAMETES_TITLES)
    return next((match[1] for match in joined if match and match[1] in keys), None)


def _gamete_columns(table: TextTable, names: list[str], counted: dict[int, str]) -> dict[str, int]:
    """Of the ``counted`` columns, the one for each name. That of YRI is not MAF_YRI's too."""
    plainest_first = sorted(names, key=lambda name: (word(name) != _key(name), "maf" in word(name)))
    owners: dict[str, str] = {}
    for name in plainest_first:
        owners.setdefault(_key(name), name)
    gametes: dict[str, int] = {}
    for column, written in counted.items():
        owner = written if written in names else owners.get(_key(written))
        if owner is None:
            continue
        if owner in gametes:
            titles = f"{table.header[gametes[owner]]} and {table.header[column]}"
            raise table.header_error(f"{titles} both count the gametes of {owner}; remove one")
        gametes[owner] = column
    return gametes


def population_columns(table: TextTable, marker_columns: Collection[int]) -> PopulationColumns:
    """Every other column of numbers, with counts matched whatever their case and punctuation."""
    numeric = [
        column
        for column, title in enumerate(table.header)
        if title and column not in marker_columns and _is_numeric(table, column)
    ]
    keys = {_key(table.header[column]) for column in numeric}
    freqs: dict[str, int] = {}
    counted: dict[int, str] = {}
    for column in numeric:
        title = table.header[column]
        population = _counted_population(table, column, keys)
        if population is not None:
            counted[column] = population
            continue
        name = _FREQUENCY_AFFIX.sub("", title) or title
        if name in freqs:
            raise table.header_error(f"two columns are for the population of {title!r}; remove one")
        freqs[name] = column

    gametes = _gamete_columns(table, list(freqs), counted)
    stray = [table.header[column] for column in counted if column not in gametes.values()]
    return PopulationColumns(freqs, gametes, stray)


def _words(title: str) -> list[str]:
    """Those of DeltaAF_2 are delta and af."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def _is_helper_word(part: str) -> bool:
    return any(pattern.fullmatch(part) for pattern in (_ONE_SEX, _POOLED, _MEASURE))


def _is_about_others(name: str, names: Sequence[str]) -> bool:
    """As YRI-CEU and YRI_se are, beside YRI and CEU."""
    others = {other.lower() for other in names if other != name}
    words = _words(name)
    named = set(words) - {"vs", "minus", "se", "sd"}
    return len(words) > 1 and bool(named) and named <= others


def _is_helper(name: str, names: Sequence[str], is_sized: bool) -> bool:
    words = _words(name)
    if is_sized:  # it is a group of people, and no measure of the marker
        is_everyone = bool(words) and all(map(_POOLED.fullmatch, words))
        return is_everyone or any(map(_ONE_SEX.fullmatch, words))
    if any(map(_is_helper_word, words)) or _is_about_others(name, names):
        return True
    # Among short codes such as EU and NA, the titles AF and SE are populations too.
    short_names = [word(other) for other in names if len(other) <= 2]
    has_codes = not all(
        _WHOLE_MEASURE.fullmatch(other) or _is_helper_word(other) for other in short_names
    )
    is_code = has_codes and len(name) <= 2 and name.isupper() and name != "N"
    return not is_code and _WHOLE_MEASURE.fullmatch(word(name)) is not None


def _qualifies_a_name(title: str) -> bool:
    words = _words(title)
    return len(words) > 1 and sum(not _is_helper_word(part) for part in words) == 1


def helpers_by_title(names: Sequence[str], sized: Collection[str] = ()) -> list[str]:
    """The names that mean something other than an ancestry. The ``sized`` have counts of gametes."""
    helpers = [name for name in names if _is_helper(name, names, name in sized)]
    if len(helpers) < len(names):
        return helpers
    # With no plainer titles, those such as MAF_YRI and CEU_mean are the populations'.
    return [name for name in names if not _qualifies_a_name(name)]


def without_helpers(table: TextTable, columns: list[int], log: Log) -> list[int]:
    """The columns less those such as delta, for a table from which no flag chooses ancestries."""
    helpers = helpers_by_title([table.header[j] for j in columns])
    populations = [j for j in columns if table.header[j] not in helpers]
    if not helpers or len(populations) < 2:
        return columns
    log.warn(
        f"{table.path}: left out as no population's frequencies: {some(helpers, 12)}. Rename any "
        "that is an ancestry."
    )
    return populations


def _is_derived(values: np.ndarray, others: Sequence[np.ndarray]) -> bool:
    """Whether the values are a flag, or a formula of other columns."""
    if len(np.unique(values)) <= 2 < min(len(np.unique(other)) for other in others):
        return True
    table = np.column_stack(others)
    shares, *_ = np.linalg.lstsq(table, values)
    mixture = table @ shares
    formulas = [mixture, np.ptp(table, axis=1), table.min(axis=1), table.max(axis=1)]
    formulas += [np.abs(first - second) for first, second in permutations(others, 2)]
    formulas += [1 - other for other in others]
    return any(np.abs(values - formula).max() < _ROUNDING for formula in formulas)


def helpers_by_value(
    table: TextTable, columns: Mapping[str, int], sized: Collection[str]
) -> list[str]:
    """The names that have no count of gametes, and whose values follow from those of two or more others."""
    if not 3 <= len(columns) <= 2 * MAX_POPULATIONS:
        return []
    values = np.array([_first_numbers(table, column) for column in columns.values()])
    rows = np.unique(values[:, (np.abs(values) <= 1).all(axis=0)], axis=1)
    if rows.shape[1] < max(_LEAST_TELLING_ROWS, 2 * len(columns)):
        return []
    left = dict(zip(columns, rows, strict=True))
    helpers = []
    # Each of three columns follows from the other two, and a helper is usually added last.
    for name in reversed(list(columns)):
        others = [left[other] for other in left if other != name]
        if name not in sized and len(others) >= 2 and _is_derived(left[name], others):
            helpers.append(name)
            del left[name]
    return helpers[::-1]
