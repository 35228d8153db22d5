"""Whether the cohorts test the same ancestries, and the same outcomes on the same scales."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from jaxmix.association.meta.cohorts import Cohort
from jaxmix.association.meta.summaries import chosen_outcomes
from jaxmix.data import InputError
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log

# Of two cohorts' residual sd. Pounds and kilograms differ 2.2 times, and inches and cm 2.5 times.
_OTHER_UNITS = 2.0
_DOUBTFUL_UNITS = 1.5
_NUMBERED = re.compile(r"(anc|pop)?[0-9]+", re.IGNORECASE)
_PLAINLY_MORE = 0.1  # of one ancestry's mean share over another's


def populations_of(cohorts: Sequence[Cohort]) -> list[str]:
    return list(dict.fromkeys(name for cohort in cohorts for name in cohort.populations))


def check_ancestries(cohorts: Sequence[Cohort], log: Log) -> None:
    for cohort in cohorts:
        of_others = populations_of([other for other in cohorts if other is not cohort])
        unmatched = [name for name in cohort.populations if name not in of_others]
        if len(unmatched) == len(cohort.populations):
            raise InputError(
                f"this cohort has no ancestry in common with the others: it has {some(unmatched)}, "
                f"and they have {some(of_others)}; say which are the same with --rename-ancestry OLD=NEW",
                cohort.place,
            )
        if unmatched:
            log.warn(
                f"Only {cohort.name} has {some(unmatched)} ancestry, so those tests are its own. If "
                "another cohort calls it something else, give --rename-ancestry OLD=NEW."
            )
    _check_numbered(cohorts, log)


def _check_numbered(cohorts: Sequence[Cohort], log: Log) -> None:
    """Names such as anc0 tell only a place in a list. Two lists in different orders reverse a sign."""
    numbered = [cohort for cohort in cohorts if any(map(_NUMBERED.fullmatch, cohort.populations))]
    if len(numbered) < 2:
        return
    mend = "name each with --rename-ancestry COHORT:OLD=NEW"
    first = numbered[0]
    for cohort in numbered[1:]:
        shares = pd.concat([first.shares.mean(axis=1), cohort.shares.mean(axis=1)], axis=1).dropna()
        names = [name for name in shares.index if _NUMBERED.fullmatch(name)]
        leads = shares.loc[names].to_numpy()[:, None] - shares.loc[names].to_numpy()
        is_reversed = (leads[..., 0] > _PLAINLY_MORE) & (leads[..., 1] < -_PLAINLY_MORE)
        if is_reversed.any():
            more, less = (names[place[0]] for place in is_reversed.nonzero())
            raise InputError(
                f"the ancestries are only numbered, and seem to be in another order than in "
                f"{first.place}, which has more {more} than {less} where this has less; {mend}",
                cohort.place,
            )
    log.warn(
        f"The ancestries of {some(cohort.name for cohort in numbered)} are only numbered, and are "
        f"taken to be in the same order. If they are not, effects have the wrong sign; {mend}."
    )


def common_outcomes(
    cohorts: Sequence[Cohort], wanted: str | Sequence[str] | None, log: Log
) -> tuple[dict[str, list[Cohort]], pd.DataFrame]:
    """The cohorts of each outcome that two or more have, and the table of the other outcomes."""
    having: dict[str, list[Cohort]] = {}
    for cohort in cohorts:
        for name in cohort.outcomes.index:
            having.setdefault(name, []).append(cohort)
    chosen = chosen_outcomes(wanted, list(having))
    common = {name: having[name] for name in chosen if len(having[name]) > 1}
    lone = [name for name in chosen if name not in common]
    mend = "if cohorts call one trait by different names, give --rename-outcome OLD=NEW"

    if wanted and not common:
        raise InputError(f"--outcome names {some(lone)}, which only one cohort has; {mend}")
    for cohort in cohorts:
        if any(cohort in sharing for sharing in common.values()):
            continue
        if wanted:
            log.warn(f"{cohort.name} has none of the outcomes that are combined, and adds nothing.")
            continue
        of_others = [name for name in having if cohort not in having[name]]
        raise InputError(
            f"this cohort has no trait in common with the others: it has {some(cohort.outcomes.index)}, "
            f"and they have {some(of_others)}; {mend}",
            cohort.place,
        )
    if lone:
        log.warn(
            f"Skipped {counted(len(lone), 'outcome')} that only one cohort has ({some(lone)}); {mend}."
        )
    reasons = [(name, f"only {having[name][0].name} has it") for name in lone]
    return common, pd.DataFrame(reasons, columns=["outcome", "reason"], dtype=object)


def scale_cautions(
    outcome: str, cohorts: Sequence[Cohort], *, standardise: bool
) -> list[dict[str, str]]:
    """Refuses effects that plainly cannot be averaged, and returns any doubt as a row of cautions."""
    or_leave_out = "or leave it out by naming the others with --outcome"
    binary = [cohort for cohort in cohorts if cohort.outcomes.at[outcome, "binary"]]
    quantitative = [cohort for cohort in cohorts if cohort not in binary]
    if binary and quantitative:
        raise InputError(
            f"{outcome} is quantitative here and binary in {binary[0].place}, so the effects are on "
            f"different scales; code it alike in every cohort, {or_leave_out}",
            quantitative[0].place,
        )
    if binary or standardise:
        return []

    sd = {cohort: cohort.outcomes.at[outcome, "sd"] for cohort in cohorts}
    narrowest = min(sd, key=sd.__getitem__)
    widest = max(sd, key=sd.__getitem__)
    ratio = sd[widest] / sd[narrowest]
    if ratio > _OTHER_UNITS:
        raise InputError(
            f"{outcome} has a residual sd of {sd[widest]:.3g} here and of {sd[narrowest]:.3g} in "
            f"{narrowest.place}, so the effects are on different scales; measure it in the same "
            f"units, give --standardise to combine effects in sd, {or_leave_out}",
            widest.place,
        )
    if ratio <= _DOUBTFUL_UNITS:
        return []
    caution = (
        f"Its residual sd is over {_DOUBTFUL_UNITS} times that in {narrowest.name}. If the units "
        "differ, give --standardise."
    )
    return [{"outcome": outcome, "cohort": widest.name, "caution": caution}]
