"""Where ancestry is tested: at the loci, and if asked on a grid between them."""

import numpy as np
import pandas as pd

from jaxmix.data import Markers

_CM_DECIMALS = 4  # places that agree to so many are the same


def scan_positions(markers: Markers, grid_cm: float | None = None) -> pd.DataFrame:
    """Each position's locus, chrom, cm, bp (NaN if unknown) and n_markers (0 on the grid)."""
    loci = markers.loci
    bp = np.full(len(loci), np.nan)
    if markers.bp is not None:
        bp = markers.bp[loci.first_marker].astype(float)
    table = pd.DataFrame(
        {
            "locus": loci.names,
            "chrom": loci.chrom,
            "cm": loci.cm,
            "bp": bp,
            "n_markers": loci.n_markers,
        }
    )
    if grid_cm is None:
        return table
    by_chromosome = table.groupby("chrom", sort=False)
    pieces = [_with_grid(chrom, rows, grid_cm) for chrom, rows in by_chromosome]
    return pd.concat(pieces, ignore_index=True)


def _with_grid(chrom: str, loci: pd.DataFrame, grid_cm: float) -> pd.DataFrame:
    """One chromosome's loci, and the multiples of ``grid_cm`` that lie between them."""
    cm = np.arange(np.ceil(loci.cm.iloc[0] / grid_cm), loci.cm.iloc[-1] / grid_cm) * grid_cm
    cm = cm[~np.isin(cm.round(_CM_DECIMALS), loci.cm.round(_CM_DECIMALS))]
    if len(cm) == 0:
        return loci
    grid = pd.DataFrame(
        {
            "locus": [f"{chrom}:{place:.10g}cM" for place in cm.round(_CM_DECIMALS)],
            "chrom": chrom,
            "cm": cm,
            "bp": np.interp(cm, loci.cm, loci.bp).round(),
            "n_markers": 0,
        }
    )
    return pd.concat([loci, grid]).sort_values("cm", kind="stable")


def hmm_positions(positions: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For ``study_layout``: each position's markers, Morgans from the last, and "is on the X"."""
    chrom = positions.chrom.to_numpy(str)
    linked_to_last = np.append(False, chrom[1:] == chrom[:-1])
    morgans = np.where(linked_to_last, np.diff(positions.cm, prepend=0) / 100, np.inf)
    return positions.n_markers.to_numpy(), morgans, chrom == "X"
