"""A fit's check for close relatives and duplicates, since its tests take people as unrelated."""

from __future__ import annotations

import math

import numpy as np

from jaxmix.data import Study
from jaxmix.data.errors import some
from jaxmix.kinship.pairs import (
    LEAST_OF_DUPLICATES,
    LEAST_OF_FIRST_DEGREE,
    LEAST_OF_SECOND_DEGREE,
    Kinship,
)
from jaxmix.kinship.search import FEWEST_MARKERS, FEWEST_PEOPLE, TooManyPairs, find_relatives
from jaxmix.kinship.snps import MarkerSource, common_alleles
from jaxmix.scores.base import Findings

ADVICE = (
    "The fit takes people as unrelated, so relatives can make its p-values too small. To allow for "
    "them, test the trait with jaxmix scan --kinship auto"
)

_MOST_MARKERS = 2_500  # find the second degree in a study of any size
# On less of the genome than these, distant relatives and strangers can share as much as that degree.
_MORGANS_FOR_SECOND_DEGREE = 10
_MORGANS_FOR_FIRST_DEGREE = 2
_UNLINKED_MORGANS = 0.5  # the most that one gap between loci counts for

# CPU seconds. The check is sized by these and not by the clock, so that every run and every process
# checks the same people. It is allowed about a fifth of an exact fit's time, and a tenth of a fast one's.
_ALLOWED_FOR_AN_EXACT_DRAW_OF_A_CALL = 1.25e-9
_ALLOWED_FOR_A_FAST_FIT_OF_A_CALL = 1.5e-7
_RESIDUAL_OF_A_CALL = 50e-9
_PRODUCT_OF_TWO_CALLS = 26e-12
_ALWAYS_CHECKED = 3_000  # people, who take less time than a few percent of compiling the model
_NEIGHBOURS = 250  # are checked together, since relatives are often listed together


def check_relatives(study: Study, admixture: np.ndarray, *, exact_draws: int | None) -> Findings:
    """``exact_draws`` counts those of all chains, and is None for the fast engine."""
    if len(study.ids) < FEWEST_PEOPLE:
        return _unchecked()
    people = affordable_people(len(study.ids), len(study.loci), exact_draws)
    alleles = common_alleles(MarkerSource.of_study(study, people), _MOST_MARKERS)
    if len(alleles.marker) < FEWEST_MARKERS:
        return _unchecked()
    try:
        search = find_relatives(
            study.ids[people],
            alleles.copies,
            admixture[people],
            least_kinship=_least_kinship(study),
        )
    except TooManyPairs:
        warning = f"relatives could not be looked for: {TooManyPairs.CAUSE}"
        return _unchecked() + Findings(warnings=[warning])

    kinship = search.kinship
    record = {
        "people_checked": len(people),
        "markers": len(np.unique(alleles.marker)),
        "least_kinship": round(search.cutoff, 3),
        "pairs": len(kinship.first),
    }
    if not len(kinship.first):
        return Findings(facts={"relatives": record})
    return Findings(
        tables={"relatives": kinship.table()},
        facts={"relatives": record},
        warnings=[_warning(kinship, len(study.ids))],
    )


def _unchecked() -> Findings:
    return Findings(facts={"relatives": {"people_checked": 0}})


def affordable_people(n_people: int, n_loci: int, exact_draws: int | None) -> np.ndarray:
    """Everybody; or, if that would slow the fit, runs of neighbours that are evenly spread."""
    for_a_call = _ALLOWED_FOR_A_FAST_FIT_OF_A_CALL
    if exact_draws is not None:
        for_a_call = _ALLOWED_FOR_AN_EXACT_DRAW_OF_A_CALL * exact_draws
    seconds = for_a_call * n_people * n_loci
    seconds_a_marker = seconds / min(n_loci, _MOST_MARKERS)
    # At each marker, m people take r m + p m^2 / 2, for their residuals and their pairs' products.
    root = math.sqrt(_RESIDUAL_OF_A_CALL**2 + 2 * _PRODUCT_OF_TWO_CALLS * seconds_a_marker)
    n_checked = max((root - _RESIDUAL_OF_A_CALL) / _PRODUCT_OF_TWO_CALLS, _ALWAYS_CHECKED)
    if n_checked >= n_people:
        return np.arange(n_people)
    n_runs = int(n_checked // _NEIGHBOURS)
    starts = np.arange(n_runs) * n_people // n_runs
    return (starts[:, None] + np.arange(_NEIGHBOURS)).ravel()


def _least_kinship(study: Study) -> float:
    gaps = study.loci.morgans[~study.loci.is_x]
    morgans = np.minimum(gaps, _UNLINKED_MORGANS).sum()
    if morgans >= _MORGANS_FOR_SECOND_DEGREE:
        return LEAST_OF_SECOND_DEGREE
    return LEAST_OF_FIRST_DEGREE if morgans >= _MORGANS_FOR_FIRST_DEGREE else LEAST_OF_DUPLICATES


def _warning(kinship: Kinship, n_in_study: int) -> str:
    closest = kinship.table().nlargest(3, "kinship")
    examples = some(f"{pair.id1} and {pair.id2}" for pair in closest.itertuples())
    sentences = [f"the genotypes show {kinship.in_words()}, such as {examples}; see relatives.tsv"]
    if len(kinship.ids) < n_in_study:
        sentences.append(
            f"To save time only {len(kinship.ids):,} of the {n_in_study:,} people were checked, so "
            "there may be more"
        )
    if size := kinship.implausible_family():
        sentences.append(
            f"They join {size:,} people into one family, who may instead share an ancestry that the "
            "model lacks"
        )
    if (kinship.degree == 0).any():
        sentences.append("Keep only one sample of each person")
    return ". ".join([*sentences, ADVICE])
