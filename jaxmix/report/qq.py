"""Quantile-quantile plots of p-values, with the band that chance allows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike
from scipy import special

from jaxmix.report import style
from jaxmix.report.scans import Track

_POINTS = 500
_ENTRIES_INSIDE = 6  # a legend with more stands outside the axes

_TAILS = (0.025, 0.975)
_NULL_SCANS = 400
_MOST_POSITIONS = 3000  # of a null scan; closer ones than that are nearly the same test
_GREATEST_Z = 3.0  # a true peak must not set the correlation
_SMOOTHED_OVER = 7  # frequencies


class Band(NamedTuple):
    """With no effect, the p at each ``expected`` quantile lies between these 95% of the time."""

    expected: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of_independent(cls, n_tests: int) -> Band:
        """The k-th smallest of n uniform values is Beta(k, n + 1 - k)."""
        ranks = _ranks(n_tests)
        low, high = (special.betaincinv(ranks + 1, n_tests - ranks, tail) for tail in _TAILS)
        return cls(_expected(ranks, n_tests), low, high)

    @classmethod
    def of_scan(cls, z: ArrayLike) -> Band:
        """From ``z`` [positions, ancestries] in map order. It is the band of any one ancestry.

        Linked tests are correlated, which makes the band far wider than that of independent ones.
        It is taken from normal series that have the spectrum of this scan.
        """
        z = np.asarray(z, float)
        n_tests = int(np.isfinite(z).sum(axis=0).max())
        z = z[np.isfinite(z).any(axis=1)]
        if n_tests < 2 * _SMOOTHED_OVER or not np.nan_to_num(z).any():
            return cls.of_independent(n_tests)
        thinned = z[:: math.ceil(len(z) / _MOST_POSITIONS)]
        sizes = np.sort(np.abs(_null_scans(thinned)), axis=1)[:, ::-1]

        ranks = _ranks(n_tests)
        in_thinned = sizes[:, ranks * len(thinned) // n_tests]
        high, low = 2 * special.ndtr(-np.quantile(in_thinned, _TAILS, axis=0))
        return cls(_expected(ranks, n_tests), low, high)


def _null_scans(z: np.ndarray) -> np.ndarray:
    """Series [scans, positions] of variance 1, as smooth as the columns of ``z``."""
    bounded = np.nan_to_num(z).clip(-_GREATEST_Z, _GREATEST_Z)
    periodogram = (np.abs(np.fft.rfft(bounded, axis=0)) ** 2).mean(axis=1)
    mirrored = np.pad(periodogram, _SMOOTHED_OVER // 2, mode="reflect")
    gain = np.sqrt(np.convolve(mirrored, np.ones(_SMOOTHED_OVER), "valid"))
    # Filtered white noise has the variance of the filter's summed squares.
    gain /= np.linalg.norm(np.fft.irfft(gain, len(z)))
    noise = np.random.default_rng(0).standard_normal((_NULL_SCANS, len(z)))
    return np.fft.irfft(gain * np.fft.rfft(noise), len(z))


def _ranks(n_tests: int) -> np.ndarray:
    """From 0: those of every one of the smallest p-values, and of fewer of the rest, which overlap."""
    if n_tests <= _POINTS:
        return np.arange(n_tests)
    return np.unique(np.geomspace(1, n_tests, _POINTS).round().astype(int)) - 1


def _expected(ranks: np.ndarray, n_tests: int) -> np.ndarray:
    return (ranks + 0.5) / max(n_tests, 1)


def draw_qq(ax: Axes, tracks: Sequence[Track], band: Band, *, title: str, note: str = "") -> Axes:
    """Tracks of p-values against those expected with no effect. ``note`` heads the legend."""
    entries: dict[str, Any] = {track.label: _draw_quantiles(ax, track) for track in tracks}
    entries["no effect"] = ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.8, zorder=1)
    expected, top, bottom = map(style.minus_log, band)
    entries["95% band"] = ax.fill_between(
        expected, bottom, top, color=style.PALE, linewidth=0, zorder=0
    )
    ax.set(xlabel=f"Expected {style.MINUS_LOG_P}", ylabel=f"Observed {style.MINUS_LOG_P}")
    ax.set(xlim=(0, None), ylim=(0, None))
    style.heading(ax, title)
    key = style.legend(
        ax, entries, inside="upper left" if len(entries) <= _ENTRIES_INSIDE else None
    )
    if note:
        key.set_title(note)
        key.get_title().set_fontsize("small")
        key.set_alignment("left")
    return ax


def _draw_quantiles(ax: Axes, track: Track) -> Line2D:
    ordered = np.sort(pd.Series(track.values).dropna().to_numpy())
    ranks = _ranks(len(ordered))
    expected = _expected(ranks, len(ordered))
    look: dict[str, Any] = {"marker": "o", "markersize": 3.4, "markeredgewidth": 0, "linestyle": ""}
    look |= {"color": track.colour, **track.options}
    (points,) = ax.plot(style.minus_log(expected), style.minus_log(ordered[ranks]), **look)
    return points
