"""Where ancestry is tested: at the loci, and if asked on a grid between them."""

import numpy as np
import pandas as pd

from jaxmix.data import Markers


def scan_positions(markers: Markers, grid_cm: float | None = None) -> pd.DataFrame:
    """Columns locus, chrom, cm, bp (NaN if unknown) and n_markers, which is 0 on the grid."""
    loci = markers.loci
    bp = np.full(len(loci), np.nan) if markers.bp is None else markers.bp[loci.first_marker].astype(float)
    table = pd.DataFrame(
        {"locus": loci.names, "chrom": loci.chrom, "cm": loci.cm, "bp": bp, "n_markers": loci.n_markers}
    )
    if grid_cm is None:
        return table
    pieces = []
    for chrom, own in table.groupby("chrom", sort=False):
        cm = np.arange(np.ceil(own.cm.iloc[0] / grid_cm), own.cm.iloc[-1] / grid_cm) * grid_cm
        cm = cm[~np.isin(cm.round(4), own.cm.round(4))]
        names = [f"{chrom}:{x:.10g}cM" for x in cm.round(4)]
        between = {
            "locus": names,
            "chrom": chrom,
            "cm": cm,
            "bp": np.interp(cm, own.cm, own.bp).round(),
            "n_markers": 0,
        }
        pieces.append(pd.concat([own, pd.DataFrame(between)]).sort_values("cm", kind="stable") if names else own)
    return pd.concat(pieces, ignore_index=True)


def hmm_positions(positions: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As ``study_layout`` takes them."""
    chrom = positions.chrom.to_numpy(str)
    same = np.append(False, chrom[1:] == chrom[:-1])
    return positions.n_markers.to_numpy(), np.where(same, np.diff(positions.cm, prepend=0) / 100, np.inf), chrom == "X"
