"""Regions where everybody's ancestry departs from the genome's.

That is usually an error of the inference, as at the HLA genes and at centromeres, and now and then
selection. Such a region is tested like any other, and its peaks are marked.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from jaxmix.ancestry import Positions
from jaxmix.data.sites import runs

COLUMNS = (
    "chrom",
    "cm_from",
    "cm_to",
    "bp_from",
    "bp_to",
    "loci",
    "population",
    "share",
    "usual_share",
)

_LEAST_DEVIATIONS = 4.5  # chance alone seldom gives so many anywhere in a genome
_LEAST_DIFFERENCE = 0.02  # of a share
_MAD_TO_SD = 1.4826
_FEWEST_LOCI = 10  # that show what is usual


def _departures(shares: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each share's distance from the usual one in standard deviations, or 0; and the usual ones."""
    usual = np.median(shares, axis=0)
    differences = np.abs(shares - usual)
    # Drift makes loci differ by more than sampling does, so their own spread is the yardstick.
    sd = np.maximum(_MAD_TO_SD * np.median(differences, axis=0), np.median(errors, axis=0))
    counts = (differences > _LEAST_DIFFERENCE) & (len(shares) >= _FEWEST_LOCI)
    return counts * differences / np.maximum(sd, 1e-9), usual


def flagged_regions(
    positions: Positions, populations: tuple[str, ...], shares: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame]:
    """Whether each locus is flagged, and a row for each run of such loci.

    ``shares`` [loci, K] are the people's mean shares, and ``errors`` their standard errors.
    """
    departures = np.zeros(shares.shape)
    usual = np.zeros(shares.shape)
    # The X has a mean of its own if the founders' sexes differed in ancestry.
    is_called = ~np.isnan(shares[:, 0])
    for loci in (is_called & (positions.chrom == "X"), is_called & (positions.chrom != "X")):
        if loci.any():
            departures[loci], usual[loci] = _departures(shares[loci], errors[loci])
    is_flagged = departures.max(axis=1) > _LEAST_DEVIATIONS

    bp = np.full(len(shares), np.nan) if positions.bp is None else positions.bp
    rows = []
    for run in runs(np.where(is_flagged, positions.chrom, "")):
        if not is_flagged[run.start]:
            continue
        worst = run.start + int(departures[run].max(axis=1).argmax())
        population = int(np.argmax(shares[worst] - usual[worst]))  # the one in excess
        last = run.stop - 1
        place = (
            positions.chrom[worst],
            positions.cm[run.start],
            positions.cm[last],
            bp[run.start],
            bp[last],
        )
        excess = (populations[population], shares[worst, population], usual[worst, population])
        rows.append((*place, run.stop - run.start, *excess))
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    return is_flagged, table.astype({"bp_from": "Int64", "bp_to": "Int64"})
