"""The kernels of a dense study, on people whose haplotypes are mosaics of a panel's."""

from __future__ import annotations

import numpy as np

from jaxmix.copying.filter import Rates, Stretch, filter_stretch
from jaxmix.copying.sweeps import crossings_of
from jaxmix.device_check.measuring import Run, timed

_PEOPLE = 512
_SNPS = 512
_SNP_CM = 0.02
_WINDOW_SNPS = 16
_FOUNDERS = 16  # of each panel
_PANEL_SIZES = (200, 120)
_JUMP_CHANCE = 0.01  # between SNPs
_MISSING_SHARE = 0.01


def copying() -> Run:
    panel, calls = _panel_and_calls()
    stretch = Stretch(
        cm=_SNP_CM * np.arange(_SNPS),
        window_starts=np.arange(0, _SNPS, _WINDOW_SNPS),
        panel_sizes=_PANEL_SIZES,
        panel=lambda snps: panel[snps],
        calls=lambda snps: calls[snps],
        crossings=lambda snps: np.zeros(calls[snps].shape[:2], np.int8),
        n_people=_PEOPLE,
    )
    rates = Rates(jump=_JUMP_CHANCE / _SNP_CM, error=0.01, switch=0.5)

    def kernel() -> dict[str, np.ndarray]:
        filtered = filter_stretch(stretch, rates)
        # A single w near 1 leaves 1 - w with few digits, so w is judged by its mean over people.
        orientation = filtered.orientation.mean(axis=-1, dtype=float)
        return {"log-likelihood": filtered.log_likelihood, "orientation": orientation}

    return timed(kernel)


def phasing() -> Run:
    _, calls = _panel_and_calls()
    is_heterozygous = calls[..., 0] != calls[..., 1]
    return timed(lambda: {"phase": crossings_of(calls)[is_heterozygous] > 0})


def _panel_and_calls() -> tuple[np.ndarray, np.ndarray]:
    """The panels' alleles [snps, haplotypes], and unphased calls [snps, people, 2]."""
    rng = np.random.default_rng(3)
    panels = []
    for size in _PANEL_SIZES:
        freqs = rng.uniform(0.1, 0.9, (_SNPS, 1))
        founders = (rng.random((_SNPS, _FOUNDERS)) < freqs).astype(np.int8)
        panels.append(_mosaics(rng, founders, size))
    panel = np.hstack(panels)
    gametes = _mosaics(rng, panel, 2 * _PEOPLE).reshape(_SNPS, _PEOPLE, 2)
    calls = np.sort(gametes, axis=2)
    calls[rng.random((_SNPS, _PEOPLE)) < _MISSING_SHARE] = -1
    return panel, calls


def _mosaics(rng: np.random.Generator, sources: np.ndarray, count: int) -> np.ndarray:
    """Haplotypes [snps, count], each of which copies one of ``sources`` between its jumps."""
    segment = np.cumsum(rng.random((_SNPS, count)) < _JUMP_CHANCE, axis=0, dtype=int)
    source_of_segment = rng.integers(sources.shape[1], size=(segment.max() + 1, count))
    source = np.take_along_axis(source_of_segment, segment, axis=0)
    return np.take_along_axis(sources, source, axis=1)
