"""Which SNPs haplotype copying uses, and the windows into which they fall."""

import numpy as np

from jaxmix.data.markers import chromosome_starts
from jaxmix.data.sites import runs

# What haplotype copying needs. Sparser SNPs are hardly in LD, so it would add little to frequencies.
LEAST_SNPS = 200
LEAST_SNPS_A_CM = 5

# A window ends once it has both this length and this many SNPs, or else at the longest length.
_WINDOW_CM = 0.4
_WINDOW_SNPS = 24
_LONGEST_WINDOW_CM = 1.0

# Beyond about 250 SNPs a cM, more of them tell the same haplotypes apart again.
_STRETCH_CM = 0.25
_MOST_IN_A_STRETCH = 64

_LONGEST_GAP_CM = 5.0  # a longer gap between SNPs counts as this long


def snps_a_cm(chrom: np.ndarray, cm: np.ndarray) -> float:
    """The density of sorted SNPs, over the stretches that they cover."""
    gaps = np.minimum(np.diff(cm, prepend=0), _LONGEST_GAP_CM)
    gaps[chromosome_starts(chrom)] = 0
    return len(cm) / max(gaps.sum(), _WINDOW_CM)


def is_dense_enough(chrom: np.ndarray, cm: np.ndarray) -> bool:
    return len(cm) >= LEAST_SNPS and snps_a_cm(chrom, cm) >= LEAST_SNPS_A_CM


def thinned(chrom: np.ndarray, cm: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """Marks the SNPs to keep. A crowded stretch is cut into equal runs, and keeps the best of each."""
    stretch_number = np.floor(cm / _STRETCH_CM)
    starts_stretch = chromosome_starts(chrom) | (np.diff(stretch_number, prepend=np.nan) != 0)
    stretch = np.cumsum(starts_stretch) - 1
    place = np.arange(len(cm)) - np.flatnonzero(starts_stretch)[stretch]
    run = stretch * _MOST_IN_A_STRETCH + place * _MOST_IN_A_STRETCH // np.bincount(stretch)[stretch]

    best_first = np.lexsort((-worth, run))
    _, first_of_run = np.unique(run[best_first], return_index=True)
    keep = np.zeros(len(cm), bool)
    keep[best_first[first_of_run]] = True
    return keep


def window_starts(chrom: np.ndarray, cm: np.ndarray) -> np.ndarray:
    """The first SNP of each window."""
    starts = []
    for run in runs(chrom):
        places = cm[run]
        start = 0
        while start < len(places):
            starts.append(run.start + start)
            lengths = (_WINDOW_CM, _LONGEST_WINDOW_CM)
            long_enough, too_long = np.searchsorted(places, places[start] + np.array(lengths))
            start = min(max(long_enough, start + _WINDOW_SNPS), too_long)
    return np.array(starts)


def middle_snps(cm: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For each window, the SNP that lies nearest to the mean of its SNPs' positions."""
    sizes = np.diff(starts, append=len(cm))
    window = np.repeat(np.arange(len(starts)), sizes)
    centres = np.add.reduceat(cm, starts) / sizes
    nearest_first = np.lexsort((np.abs(cm - centres[window]), window))
    return nearest_first[starts]
