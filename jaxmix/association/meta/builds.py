"""Whether a position means the same place in every cohort. No file says what its build is."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from jaxmix.ancestry import Positions
from jaxmix.association.meta.cohorts import Cohort
from jaxmix.association.meta.grid import places_of
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log

_FEWEST_SHARED = 3  # loci that can show anything
_SAME_MAP_CM = 1.0  # within which two maps put a locus at the same place, near enough
_SAME_SPACING = 0.05  # as a share of it
_REAL_ID = r"rs[0-9]+"

# The lengths of the human autosomes in kb, rounded up.
_HUMAN_KB = {
    "GRCh37": (
        *(249251, 243200, 198023, 191155, 180916, 171116, 159139, 146365, 141214, 135535, 135007),
        *(133852, 115170, 107350, 102532, 90355, 81196, 78078, 59129, 63026, 48130, 51305),
    ),
    "GRCh38": (
        *(248957, 242194, 198296, 190215, 181539, 170806, 159346, 145139, 138395, 133798, 135087),
        *(133276, 114365, 107044, 101992, 90339, 83258, 80374, 58618, 64445, 46710, 50819),
    ),
}

_OR_TRUST = "If the positions do agree, give --same-build"


def check_builds(cohorts: Sequence[Cohort], log: Log) -> None:
    """The cohorts are ``in_order``, so either all have base pairs or none has."""
    by_bp = cohorts[0].positions.bp is not None
    confirmed = {cohorts[0]}
    pairs = [pair for pair in combinations(cohorts, 2) if _are_known_to_agree(*pair)]
    for _ in cohorts:  # agreement passes along a chain of cohorts
        confirmed.update(*(pair for pair in pairs if confirmed.intersection(pair)))
    unconfirmed = some(cohort.name for cohort in cohorts if cohort not in confirmed)
    if unconfirmed and by_bp:
        log.note(
            f"Too few loci of {unconfirmed} are shared with {cohorts[0].name} to show that they are "
            "on one genome build. They are taken to be."
        )
    elif unconfirmed:
        log.warn(
            f"Loci are matched by cM, since some cohort has no base pairs, and nothing shows that "
            f"{unconfirmed} and {cohorts[0].name} have one genetic map with one origin. If they do "
            "not, different places are combined."
        )


def _are_known_to_agree(first: Cohort, second: Cohort) -> bool:
    """Raises if they are known not to."""
    ours = _loci(first.positions)
    theirs = _loci(second.positions)
    by_bp = first.positions.bp is not None
    shared = ours.merge(theirs, on="locus", suffixes=("", "_there"))
    has_moved = (shared["place"] - shared["place_there"]).abs() > (0 if by_bp else _SAME_MAP_CM)
    has_moved |= shared["chrom"] != shared["chrom_there"]
    if len(shared) >= _FEWEST_SHARED and has_moved.mean() <= 0.5:
        return True

    evidence = None
    if len(shared) >= _FEWEST_SHARED and _are_the_same_loci(shared, by_bp=by_bp):
        example = shared[has_moved].iloc[0]
        unit = "bp" if by_bp else "cM"
        evidence = (
            f"{has_moved.sum():,} of the {len(shared):,} loci that they share lie elsewhere, such as "
            f"{example['locus']}, at {example['place_there']:,} {unit} here and {example['place']:,} there"
        )
    elif by_bp:
        n_fewer = min(len(ours), len(theirs))
        if len(ours.merge(theirs, on=["chrom", "place"])) > n_fewer / 2:
            return True
        builds = (_human_build(ours), _human_build(theirs))
        if None not in builds:
            if builds[0] == builds[1]:
                return True
            evidence = (
                f"its chromosomes have the lengths of {builds[1]}, and those there of {builds[0]}"
            )
        elif _count_at_the_same_cm(ours, theirs) > max(n_fewer / 2, _FEWEST_SHARED):
            evidence = "most of their loci have the same cM but other base pairs"
    if evidence is None:
        return False

    if by_bp:
        raise InputError(
            f"this cohort is on another genome build than {first.place}: {evidence}; lift one "
            f"cohort's files over, and run it again. {_OR_TRUST}",
            second.place,
        )
    raise InputError(
        f"this cohort has another genetic map than {first.place}, and some cohort has no base pairs "
        f"to match loci by: {evidence}; run them with one map. {_OR_TRUST}",
        second.place,
    )


def _loci(positions: Positions) -> pd.DataFrame:
    columns = {"locus": positions.names, "chrom": positions.chrom, "cm": positions.cm.round(4)}
    return pd.DataFrame({**columns, "place": places_of(positions)})


def _are_the_same_loci(shared: pd.DataFrame, *, by_bp: bool) -> bool:
    """Names such as m1 and m2 may be only row numbers, and then seem to have moved too.

    Loci that have really moved keep their cM, or else nearly keep their distances from each other.
    """
    if shared["locus"].str.fullmatch(_REAL_ID).mean() > 0.5:
        return True
    is_on_one = shared["chrom"] == shared["chrom_there"]
    if (is_on_one & (shared["cm"] == shared["cm_there"])).mean() > 0.5:
        return True
    numbers = shared["locus"].str.extract(r"([0-9]+)$")[0].astype(float)
    if not by_bp and (numbers.diff()[1:] == 1).all():
        return False  # two even grids in cM keep their distances too
    spacings = shared[is_on_one].groupby("chrom")[["place", "place_there"]].diff().dropna()
    is_kept = np.isclose(spacings["place"], spacings["place_there"], rtol=_SAME_SPACING)
    return bool(is_on_one.mean() > 0.5 and is_kept.sum() > len(spacings) / 2)


def _count_at_the_same_cm(ours: pd.DataFrame, theirs: pd.DataFrame) -> int:
    """Without round numbers of cM, which two grids on different maps would share too."""
    shared = (
        ours[["chrom", "cm"]].drop_duplicates().merge(theirs[["chrom", "cm"]].drop_duplicates())
    )
    return int((shared["cm"] != shared["cm"].round(2)).sum())


def _human_build(loci: pd.DataFrame) -> str | None:
    """The one build that has room for every locus, if just one has. Dense loci reach far enough."""
    ends = loci.groupby("chrom")["place"].max().reindex([str(number) for number in range(1, 23)])
    fitting = [name for name, kb in _HUMAN_KB.items() if not (ends > 1000 * np.array(kb)).any()]
    return fitting[0] if len(fitting) == 1 else None
