"""Choosing the peak, and the region whose variants may account for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxmix.association.explain.origin import Origin
from jaxmix.association.summary import LEVEL
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.filters import Region, parse_regions

# On each side of the peak's top. Its interval alone would miss one cause in twenty.
_LEAST_REACH_BP = 5_000_000


class Target(NamedTuple):
    """The test that is to be explained."""

    outcome: str
    population: str
    locus: str
    bp: int
    z: float
    p_adjusted: float
    region: Region


def choose_target(
    origin: Origin, locus: str | None, outcome: str | None, region: str | None, log: Log
) -> Target:
    peaks = origin.result.tables["peaks"]
    outcomes = _outcomes(origin, outcome)
    peaks = peaks[peaks["outcome"].isin(outcomes)]
    asked = None if region is None else _one_region(region)
    if locus is None and asked is None:
        top = _strongest(peaks, "anywhere")
    else:
        tests = _tests(origin, locus, asked)
        top = _strongest(tests[tests["outcome"].isin(outcomes)], f"at {locus or region}")

    chrom = str(top["chrom"])
    if asked is not None and asked.chrom != chrom:
        raise InputError(f"{locus} is not on the chromosome of --region; leave out one of them")
    bp = _bp_of(origin, top)
    around = asked or _around(chrom, bp, peaks[peaks["outcome"] == top["outcome"]])
    if top["p_adjusted"] > LEVEL:
        log.warn(
            f"Ancestry at {top['locus']} is not genome-wide significant for {top['outcome']} "
            f"(adjusted p {top['p_adjusted']:.2g}), so there may be nothing to explain."
        )
    cautions = origin.result.tables.get("cautions")
    if cautions is not None:
        for caution in cautions["caution"][cautions["outcome"] == top["outcome"]]:
            log.warn(f"From the scan: {caution}")
    return Target(
        outcome=str(top["outcome"]),
        population=str(top["population"]),
        locus=str(top["locus"]),
        bp=bp,
        z=float(top["z"]),
        p_adjusted=float(top["p_adjusted"]),
        region=around,
    )


def loci_in(origin: Origin, region: Region, *, with_neighbours: bool = False) -> np.ndarray:
    """Their numbers. The neighbours are the nearest locus beyond each end."""
    on_chromosome = np.flatnonzero(origin.loci.chrom == region.chrom)
    on_chromosome = on_chromosome[np.argsort(origin.bp[on_chromosome], kind="stable")]
    start = np.searchsorted(origin.bp[on_chromosome], region.first, "left")
    stop = np.searchsorted(origin.bp[on_chromosome], region.last, "right")
    return on_chromosome[max(start - with_neighbours, 0) : stop + with_neighbours]


def _outcomes(origin: Origin, outcome: str | None) -> list[str]:
    tested = origin.result.tables["peaks"]["outcome"].dropna().unique().tolist()
    if outcome is None:
        return tested
    if outcome not in tested:
        raise InputError(
            f"the {origin.kind} tested no outcome {outcome!r}; it has {some(tested, 8)}",
            origin.folder,
        )
    return [outcome]


def _one_region(text: str) -> Region:
    region, *others = parse_regions(text)
    if others:
        raise InputError("--region must be one stretch, such as 7:1000000-9000000")
    return region._replace(chrom="X") if region.chrom == "23" else region


def _tests(origin: Origin, locus: str | None, region: Region | None) -> pd.DataFrame:
    """Those among which the strongest is taken."""
    if locus is None:
        assert region is not None
        numbers = loci_in(origin, region)
        if not len(numbers):
            numbers = loci_in(origin, region, with_neighbours=True)
        if not len(numbers):
            raise InputError(
                f"the {origin.kind} has no chromosome {region.chrom}; check --region", origin.folder
            )
        return origin.tests_at(numbers)
    numbers = np.flatnonzero(origin.loci.names == locus)
    if len(numbers):
        return origin.tests_at(numbers)
    # A fit with --grid-cm also tests between its loci.
    listed = origin.result.tables["ancestry_association"]
    if not (listed["locus"] == locus).any():
        raise InputError(
            f"the {origin.kind} has no locus {locus!r}; give one from its peaks.tsv, such as "
            f"{some(origin.result.tables['peaks']['locus'], 3)}",
            origin.folder,
        )
    return listed[listed["locus"] == locus]


def _strongest(tests: pd.DataFrame, where: str) -> pd.Series:
    """Of two ancestries, the one that raises the trait."""
    tests = tests[tests["z"].notna()]
    if not len(tests):
        raise InputError(f"ancestry does not vary {where}, so it has no test to explain")
    size = tests["z"].astype(float).abs().round(4) + 1e-6 * (tests["z"] > 0)
    significance = np.log(tests["p_adjusted"].astype(float) + 1e-300).round(2)
    return tests.iloc[np.lexsort((-size, significance))[0]]


def _bp_of(origin: Origin, test: pd.Series) -> int:
    named = np.flatnonzero(origin.loci.names == test["locus"])
    if len(named):
        return int(origin.bp[named[0]])
    is_there = origin.loci.chrom == str(test["chrom"])
    return round(float(np.interp(test["cm"], origin.loci.cm[is_there], origin.bp[is_there])))


def _around(chrom: str, bp: int, peaks: pd.DataFrame) -> Region:
    """It takes in the interval for the position of any significant peak that is there."""
    peaks = peaks.dropna(subset=["bp_from", "bp_to"])
    is_here = (peaks["chrom"] == chrom) & (peaks["bp_from"] <= bp) & (peaks["bp_to"] >= bp)
    peaks = peaks[is_here & (peaks["p_adjusted"] <= LEVEL)]
    first = min([bp - _LEAST_REACH_BP, *peaks["bp_from"]])
    last = max([bp + _LEAST_REACH_BP, *peaks["bp_to"]])
    return Region(chrom, max(int(first), 1), int(last))
