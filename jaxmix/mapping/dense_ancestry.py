"""What a dense fit's local ancestry has of its own: every SNP, and each gamete's ancestry."""

from __future__ import annotations

import numpy as np

from jaxmix.ancestry.local import SnpsInWindows
from jaxmix.data import Study
from jaxmix.data.dense import DenseData, pair_members
from jaxmix.io import dense_files
from jaxmix.io.dense_files import DenseFiles, Snps


def snps_in_windows(dense: DenseData, people: np.ndarray, windows: np.ndarray) -> SnpsInWindows:
    """For some of the study's people, and some of its windows in their order."""
    files = DenseFiles.open(dense)
    snps = files.snps
    window_of_snp = _window_of_each(snps)
    chosen = np.flatnonzero(np.isin(window_of_snp, windows))
    chrom = snps.markers.chrom[snps.window_snps[windows]]
    starts_stretch = (np.diff(windows, prepend=-2) > 1) | (chrom != np.roll(chrom, 1))
    rows = dense.rows[people]
    return SnpsInWindows(
        markers=snps.markers.take(chosen),
        window=np.searchsorted(windows, window_of_snp[chosen]),
        middles=np.searchsorted(chosen, snps.window_snps[windows]),
        stretch=np.cumsum(starts_stretch),
        panel=snps.counts.take(chosen),
        calls=lambda run: files.calls(chosen[run], rows),
    )


def _window_of_each(snps: Snps) -> np.ndarray:
    """A SNP that copying did not use goes with the one before it, or else with the one after."""
    first_snps = snps.used[snps.window_starts]
    window = np.searchsorted(first_snps, np.arange(len(snps.markers)), side="right") - 1
    chrom = snps.markers.chrom
    window += (window < 0) | (chrom[first_snps[window]] != chrom)
    # A chromosome whose SNPs all went unused has no window.
    has_window = chrom[first_snps[np.minimum(window, len(first_snps) - 1)]] == chrom
    return np.where(has_window, window, -1)


def gamete_probabilities(
    study: Study, pairs: np.ndarray, people: np.ndarray, windows: np.ndarray
) -> np.ndarray:
    """From those of unordered pairs [people, windows, pairs] to [people, windows, 2, populations].

    The ancestry HMM does not tell gametes apart, since a switch error would look to it like two
    arrivals. Haplotype copying does, and has kept which gamete has which ancestry of each pair.
    """
    dense = study.dense
    assert dense is not None
    orientation = dense_files.mapped(dense, dense_files.ORIENTATION)
    straight = pairs * orientation[dense.rows[people]][:, windows]
    crossed = pairs - straight

    first, second = pair_members(len(study.populations))
    gametes = [straight @ first + crossed @ second, straight @ second + crossed @ first]
    return np.stack(gametes, axis=2)
