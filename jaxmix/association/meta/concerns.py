"""Those of a cohort's warnings that bear on its tests, in words that may leave the cohort.

A warning can name people and files. So none is ever copied: each kind is recognised by a phrase, and
a fixed sentence is sent in its place.
"""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from jaxmix.data.errors import counted, some
from jaxmix.results.base import Result

UNCONVERGED = "Its fit has not converged, so its tests may be wrong; run the fit for longer."
_CONDITIONED = "Its scan was conditioned on variants, so every other cohort's should be too."
_INFLATED = "Its z are inflated, as by relatives, a missing covariate or many true loci."

OF_THE_COHORT = {
    "the run has not converged": UNCONVERGED,
    "NUTS draws diverged": "Some draws of its fit diverged, so its tests may be biased.",
    "The fit takes people as unrelated": (
        "It has relatives, who were taken as unrelated, so its p-values may be too small; use "
        "jaxmix scan --kinship auto."
    ),
    "fits badly": "A reference panel fits it badly, so its ancestry may be wrong.",
    "are unlike any mixture of the panels": "Some of its people are unlike any mixture of the panels.",
    "Overall admixture comes from chromosome": (
        "Its overall admixture comes from one chromosome, and so adjusts poorly for the rest."
    ),
    "No covariate is named sex": "Its tests of the X are not adjusted for sex.",
    "has no positions, so its loci": "Its loci have no positions, and were taken to be 1 cM apart.",
}
OF_AN_OUTCOME = {
    "The null model of": "Its null model has not converged, so its tests may be wrong.",
    "The variance of z for": _INFLATED,
    "has few cases or controls for its covariates": (
        "It has few cases or controls for its covariates, so its p-values are rough."
    ),
    "is too skewed or has too many outliers": (
        "The outcome is skewed, so small p-values for a rare ancestry may be far too small."
    ),
}
OF_A_FIT = "In the ancestry association test of {outcome}, the variance"
HARMLESS = "strongest peaks of"  # the phrase of a caution that does not bear on the tests
_UNRECOGNISED = (
    "The outcome's values may have been misread; the cohort's own cautions.tsv says why."
)


def _recognised(warnings: Iterable[str], sentences: dict[str, str]) -> list[str]:
    text = "\n".join(warnings)
    return [sentence for phrase, sentence in sentences.items() if phrase in text]


def cohort_concerns(source: Result) -> list[str]:
    found = _recognised(source.run.get("cohort_warnings", source.warnings), OF_THE_COHORT)
    if not source.run.get("converged", True):
        found.insert(0, UNCONVERGED)
    if source.run["settings"].get("condition"):
        found.append(_CONDITIONED)
    return list(dict.fromkeys(found))


def outcome_concerns(source: Result, outcomes: Iterable[str]) -> pd.DataFrame:
    """A row for each of the ``outcomes`` and each doubt about it."""
    rows = []
    for outcome in outcomes:
        if source.run["analysis"] == "scan":
            cautions = source.tables["cautions"]
            own = cautions["caution"][cautions["outcome"] == outcome]
            found = _recognised(own, OF_AN_OUTCOME)
            known = (*OF_AN_OUTCOME, HARMLESS)
            if not all(any(phrase in text for phrase in known) for text in own):
                found.append(_UNRECOGNISED)
        else:
            found = _recognised(source.warnings, {OF_A_FIT.format(outcome=outcome): _INFLATED})
        rows += [(outcome, sentence) for sentence in found]
    return pd.DataFrame(rows, columns=["outcome", "caution"], dtype=object)


def withheld_note(source: Result) -> str:
    return (
        f"The {source.run['analysis']} gave {counted(len(source.warnings), 'warning')}. The words "
        "of a warning stay with the cohort, since they can name people and files."
    )


def in_words(cautions: pd.DataFrame) -> list[str]:
    """One warning for each kind of caution, which names its outcomes."""
    by_kind = cautions.groupby("caution", sort=False)["outcome"]
    return [f"For {some(outcomes)}: {caution}" for caution, outcomes in by_kind]
