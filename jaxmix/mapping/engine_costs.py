"""Whether the fast engine can be counted on to be quicker than the exact one, from a study's shape.

The costs are CPU seconds of one machine, and only their ratio matters. ``python -m
benchmarks.fast_engine --part race`` sets them beside real fits.
"""

from __future__ import annotations

import numpy as np

from jaxmix.data import Study
from jaxmix.inference.fast.averaging import SWEEPS_A_PAIR
from jaxmix.inference.fast.lengths import Lengths
from jaxmix.inference.fast.record import SEGMENTS
from jaxmix.inference.memory import ONE_BLOCK
from jaxmix.scores.ancestry import scans_of
from jaxmix.scores.positions import scan_positions

# For one person at one locus, with two ancestries.
_EXACT_FIT = 5e-6  # a short run: 1,000 sweeps
_OPTIMISER_STEP = 8e-9
_RECORDED_DRAW = 16e-9
_EXTRA_DRAW = 8e-9
_AVERAGING_SWEEP = 4e-9

_EXACT_START = 5.0
_FAST_START = 8.0
_MULTIPLY_ADD = 2e-11  # in a matrix product
_PAIR_OF_TERMS = 5e-9  # for one person, in the regressions' Hessian at one draw

# With fewer markers each person's admixture is so vague that the optimiser needs several rounds.
_FEWEST_LOCI = 500


def surely_quicker(study: Study, lengths: Lengths, grid_cm: float | None, extras: bool) -> bool:
    """The exact engine is given a short run, and the fast one a round more than it should need."""
    if len(study.loci) < _FEWEST_LOCI:
        return False
    return _fast_seconds(study, lengths, grid_cm, extras) < _exact_seconds(study)


def _exact_seconds(study: Study) -> float:
    return _EXACT_START + _EXACT_FIT * _work_of_a_pass(study, len(study.loci))


def _fast_seconds(study: Study, lengths: Lengths, grid_cm: float | None, extras: bool) -> float:
    """For two rounds, after any pilot. ``extras`` says whether there are extra tests."""
    positions = scan_positions(study.genotypes.markers, grid_cm)
    work = _work_of_a_pass(study, len(positions))
    traits = study.traits
    n_terms = len(traits.outcomes) * (len(traits.covariate_names) + len(study.populations))
    hessian = _PAIR_OF_TERMS * len(study.ids) * n_terms**2
    products = _MULTIPLY_ADD * _products_a_person(study, positions.chrom.value_counts().max())

    seconds = _FAST_START
    for round_ in range(2 + lengths.has_pilot):
        plan = lengths.recording(round_)
        a_chain = lengths.optimiser_steps(round_) * (_OPTIMISER_STEP * work + hessian)
        a_chain += plan.draws * (_RECORDED_DRAW * work + hessian)
        people_drawn = SEGMENTS * plan.pairs * plan.paired_people * lengths.n_chains / 2
        seconds += lengths.n_chains * a_chain + people_drawn * products
        seconds += SEGMENTS * plan.antithetic_pairs * SWEEPS_A_PAIR * _AVERAGING_SWEEP * work
    if extras:
        seconds += lengths.extra_draws * _EXTRA_DRAW * work
    return seconds


def _work_of_a_pass(study: Study, n_positions: int) -> float:
    """People times positions, times the HMM's states as a share of the 3 of two ancestries."""
    n_populations = len(study.populations)
    n_states = n_populations * (n_populations + 1) / 2
    return len(study.ids) * n_positions * n_states / 3


def _products_a_person(study: Study, most_positions: int) -> float:
    """Each free frequency meets the tests of its block, and half of the frequencies."""
    if study.freqs.kind == "fixed":
        return 0
    loci = study.loci
    n_populations = len(study.populations)
    free_freqs = n_populations * (loci.n_states - 1)
    _, chromosome = np.unique(loci.chrom, return_inverse=True)
    longest = np.bincount(chromosome, free_freqs).max()
    block_freqs = free_freqs.sum() if free_freqs.sum() <= ONE_BLOCK else longest
    scans, _ = scans_of(study)
    block_tests = most_positions * block_freqs / longest * len(scans) * (n_populations - 1)
    return free_freqs.sum() * (block_tests + block_freqs / 2)
