"""What the title of a column in a table of people says that it holds."""

import re
from collections.abc import Sequence
from functools import lru_cache

from jaxmix.io.layout import title_words, word
from jaxmix.io.table import TextTable

# Titles of a column of IDs, as ``word`` reduces them. Of two that match as well, the earlier wins.
ID_WORDS = (
    "iid",
    "id",
    "sampleid",
    "sample",
    "samples",
    "samplename",
    "individualid",
    "individual",
    "indid",
    "indiv",
    "ind",
    "subjectid",
    "subject",
    "subjid",
    "participantid",
    "participant",
    "personid",
    "person",
    "patientid",
    "patient",
    "eid",
)
FAMILY_WORDS = ("fid", "familyid", "famid")
# These are used as the FID only where it is needed, since a family can be a covariate too.
LOOSE_FAMILY_WORDS = ("family", "fam", "pedigree", "ped", "id1")

_RELATIVE = re.compile(
    r"father|mother|paternal|maternal|parent|^(dad|mom|mum|sire|dam|mat|patid|matid)(id)?$"
    r"|spouse|partner|sibling|twin|child"
)
# PAT and PID also stand for a patient, and are a parent only beside their counterparts.
_COUNTERPARTS = {"pat": "mat", "pid": "mid", "mid": "pid", "patid": "matid"}

# One word of a title, as in study_id or "Lab no.", that makes distinct values likely to be IDs.
_SURE_ID_HINT = r"(.|study|lab|gwas|geno|dna|rec|record|samp|pat|pt|db|usubj)?id|mrn|barcode"
_ID_HINT = re.compile(
    rf"{_SURE_ID_HINT}|ids|id\d|identifier|accession|name|code|key|subj|subject|sample|participant"
    r"|person|patient|individual|record"
)
_NUMBER_HINT = ("no", "nr", "num", "number")  # as the last word; "number of visits" is a count
# One word of a title that makes numbers a measurement, whatever they match.
_MEASURE_HINT = re.compile(
    r"age|years?|months?|weeks?|days?|time|date|birth|dob|yob|counts?|n|visits?|score|rank|dose|weight"
    r"|height|bmi|[sd]bp|pressure|glucose|cholesterol|income|salary|cost|platelets?|reads|depth"
)
# One word of a title under which numbers are expected on both sides of 0.
_SIGNED_HINT = re.compile(
    r"change|delta|diff(erence)?|gain|cente?red|contrast|z(score)?|resid(ual)?|temp(erature)?"
)


def title_of(table: TextTable, column: int) -> str:
    """A column's title as ``word`` reduces it; empty if the table has no header."""
    return word(table.header[column]) if table.header else ""


def words_of_title(table: TextTable, column: int) -> list[str]:
    return title_words(table.header[column]) if table.header else []


@lru_cache(maxsize=1)
def _first_columns(header: tuple[str, ...]) -> dict[str, int]:
    """Is kept, since a wide table's header is searched again for each of its columns."""
    return {word(title): column for column, title in reversed(list(enumerate(header)))}


def columns_titled(table: TextTable, titles: Sequence[str]) -> list[int]:
    """The columns that have one of these titles, in the order of the titles."""
    first_columns = _first_columns(table.header)
    return [first_columns[title] for title in titles if title in first_columns]


def is_titled_sex(table: TextTable, column: int) -> bool:
    return not {"sex", "gender"}.isdisjoint(words_of_title(table, column))


def is_titled_signed(table: TextTable, column: int) -> bool:
    return any(map(_SIGNED_HINT.fullmatch, words_of_title(table, column)))


def is_relative(table: TextTable, column: int) -> bool:
    """Whether the column is about a parent or another relative."""
    title = title_of(table, column)
    if title in _COUNTERPARTS:
        return bool(columns_titled(table, [_COUNTERPARTS[title]]))
    if _RELATIVE.search(title) is None:
        return False
    # In a table of trios, the child is the person.
    return "child" not in title or bool(columns_titled(table, ID_WORDS))


def says_id(table: TextTable, column: int) -> bool:
    """Whether the title ends in ID or its like, as study_id and site_id both do."""
    return any(re.fullmatch(_SURE_ID_HINT, last) for last in words_of_title(table, column)[-1:])


def hints_at_measure(table: TextTable, column: int) -> bool:
    words = words_of_title(table, column)
    if says_id(table, column) or words == ["n"]:  # alone, N may number the people
        return False
    return any(map(_MEASURE_HINT.fullmatch, words))


def hints_at_ids(table: TextTable, column: int) -> bool:
    """Whether distinct values under this title are likely to be IDs."""
    words = words_of_title(table, column)
    if not words or hints_at_measure(table, column):
        return False
    ends_like_id = _ID_HINT.fullmatch(words[-1]) is not None or words[-1] in _NUMBER_HINT
    return ends_like_id or words[0] in ("id", "mrn")
