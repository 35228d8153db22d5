"""How much memory a fit needs, worked out before anything is allocated. Imports no JAX.

The figures are generous bounds in bytes, which ``benchmarks.scaling`` sets beside measured peaks.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxmix.data import InputError, Study
from jaxmix.data.tile_sizes import (
    ACCELERATOR_CHAINS,
    CPU_TILE_PEOPLE,
    accelerator_tile_people,
    tile_bytes,
)
from jaxmix.io.machine import machine_bytes

# In the fast engine up to this many frequencies make one block. Sparse markers need that: admixture
# ties them together.
ONE_BLOCK = 1500
LEAST_PILOT = 32  # iterations of each chain in a pilot

_PROGRAMS = 900e6  # Python, JAX and the compiled programs
_FOR_ARVIZ = 200e6  # more whole draws, and the outcomes' log-likelihood and replicates
_FLOAT32 = 4
_FLOAT64 = 8
_DENSE_CALL_BYTES = 4  # for the call at a window's middle SNP, and a passing copy
# These mirror the engines' own limits.
_BATCHES = 32  # of sums, in a chain
_KEPT = 64  # whole draws
_PILOT_DRAWS = 576  # at most, over all chains
_MOST_COEFFICIENTS = 144  # of one score's control variates


class Accelerators(NamedTuple):
    """The GPUs over which people are split."""

    n_devices: int
    bytes_each: int  # that JAX may use


def require_memory(
    study: Study,
    chains: int,
    limit_gb: float | None = None,
    fast: bool = False,
    extra_tests: bool = False,
) -> int:
    """Return the estimate, or refuse a study that cannot fit."""
    needed = estimate_bytes(study, chains, fast)
    if extra_tests:
        needed += chains * _extra_test_bytes(study)
    limit = machine_bytes() if limit_gb is None else limit_gb * 1e9
    if needed > limit:
        raise InputError(
            f"{len(study.ids):,} people x {len(study.loci):,} loci with {chains} chain(s) need about "
            f"{needed / 1e9:.1f} GB of memory, and the limit is {limit / 1e9:.1f} GB; use fewer "
            "markers or chains, or a larger machine"
        )
    return needed


def require_device_memory(study: Study, chains: int, devices: Accelerators) -> None:
    """Refuse a study that cannot fit on the GPUs."""
    needed = estimate_device_bytes(study, chains, devices)
    if needed > devices.bytes_each:
        raise InputError(
            f"{len(study.ids):,} people x {len(study.loci):,} loci with {chains} chain(s) need about "
            f"{needed / 1e9:.1f} GB on each GPU, and JAX may use {devices.bytes_each / 1e9:.1f} GB; use "
            "fewer markers or chains or more GPUs, or set JAX_PLATFORMS=cpu"
        )


def estimate_bytes(study: Study, chains: int = 2, fast: bool = False) -> int:
    """The peak for one process on a CPU. With a GPU the host needs less."""
    n_people, n_markers, _ = study.genotypes.calls.shape
    loci = study.loci
    n_populations = len(study.populations)

    # There is a passing copy of the codes.
    genotypes = n_people * (2 * n_markers + 2 * _code_bytes(study))
    if study.dense is not None:
        genotypes = _dense_bytes(n_people, len(loci), n_populations)

    # What each chain holds: one tile's messages, the scans of every block, and sums over draws.
    _, loci_by_chromosome = np.unique(loci.chrom, return_counts=True)
    tile_cells = int(loci_by_chromosome.max()) * min(n_people, CPU_TILE_PEOPLE)
    working = tile_bytes(tile_cells, n_populations) + _by_block_bytes(
        study, n_people, CPU_TILE_PEOPLE
    )
    sums = _sum_bytes(study)
    shared = _PROGRAMS + genotypes + (_FOR_ARVIZ if study.traits.outcomes else 0)
    if fast:
        return int(shared + chains * (working + 12 * sums) + _laplace_bytes(study, chains))
    whole_draw = _FLOAT32 * n_populations * (2 * n_people + int(loci.n_states.sum()))
    each_chain = working + 3 * _BATCHES * sums + 2 * _KEPT * whole_draw
    return int(shared + chains * each_chain + _pilot_bytes(study, chains))


def estimate_device_bytes(study: Study, chains: int, devices: Accelerators) -> int:
    """The peak on each GPU. Finished batches of sums and kept draws are on the host."""
    n_people = math.ceil(len(study.ids) / devices.n_devices)
    n_loci = len(study.loci)
    n_populations = len(study.populations)
    tile_people = min(n_people, accelerator_tile_people(devices.bytes_each, n_loci, n_populations))
    working = tile_bytes(tile_people * n_loci, n_populations)
    working += _by_block_bytes(study, n_people, tile_people)
    # A chain's open batch, a draw's sums to add to it, and its state before and after a sweep.
    held = 4 * _sum_bytes(study)
    return int(
        n_people * _code_bytes(study) + min(chains, ACCELERATOR_CHAINS) * working + chains * held
    )


def _code_bytes(study: Study) -> int:
    """For one person. A code takes one byte, or four on a chromosome that is tabulated."""
    loci = study.loci
    if study.dense is not None:
        n_populations = len(study.populations)
        return len(loci) * n_populations * (n_populations + 1)  # two for each unordered pair
    n_tabulated = np.isin(loci.chrom, loci.chrom[loci.n_states > 2]).sum()
    return int(len(loci) + 3 * n_tabulated)


def _by_block_bytes(study: Study, n_people: int, tile_people: int) -> int:
    """The scans of each block of people, before they are added up."""
    n_blocks = math.ceil(n_people / tile_people)
    return _FLOAT32 * len(study.loci) * n_blocks * _n_scans(study) * 2 * len(study.populations) ** 2


def _sum_bytes(study: Study) -> int:
    """One batch of the sums of the scans and the posterior means."""
    n_populations = len(study.populations)
    of_scans = len(study.loci) * _n_scans(study) * 3 * n_populations**2
    of_means = 2 * n_populations * (len(study.ids) + int(study.loci.n_states.sum()))
    return _FLOAT64 * (of_scans + of_means)


def _pilot_bytes(study: Study, chains: int) -> int:
    """What is traced to fit the scans' control variates, with two passing copies; and their coefficients."""
    if study.freqs.kind in ("fixed", "unknown"):
        return 0
    n_populations = len(study.populations)
    n_groups = study.traits.all_affected + 2 * sum(each.binary for each in study.traits.outcomes)
    n_scores = n_groups * (n_populations - 1)
    if n_scores == 0:
        return 0
    n_draws = max(_PILOT_DRAWS, LEAST_PILOT * chains)
    traced = 3 * _FLOAT32 * n_draws * (n_scores + 3 * n_populations)
    coefficients = (3 + chains) * _FLOAT64 * n_scores * _MOST_COEFFICIENTS
    return len(study.loci) * (traced + coefficients)


def least_dense_bytes(n_people: int, n_windows: int) -> int:
    """What the process that reads a dense study needs, however many others share its fit."""
    return int(_PROGRAMS + _DENSE_CALL_BYTES * n_people * n_windows)


def _dense_bytes(n_people: int, n_windows: int, n_populations: int) -> int:
    """An emission takes two bytes in its mapped file, on the devices, and in a passing copy."""
    n_pairs = n_populations * (n_populations + 1) // 2
    return n_people * n_windows * (_DENSE_CALL_BYTES + 6 * n_pairs)


def _n_scans(study: Study) -> int:
    """The most statistics that the ancestry scans can have at a position."""
    return 1 + 4 * len(study.traits.outcomes)


def _laplace_bytes(study: Study, chains: int) -> float:
    """What the fast engine keeps for its Laplace step, and a block of that step for each chain."""
    loci = study.loci
    n_people = len(study.ids)
    n_populations = len(study.populations)
    n_scans = _n_scans(study)
    n_terms = len(study.traits.covariate_names) + n_populations
    n_coordinates = 2 * n_populations + len(study.traits.outcomes) * n_terms

    # The largest block, which is the whole genome or else a chromosome.
    free_freqs = n_populations * (loci.n_states - 1)
    if study.freqs.kind == "fixed":
        free_freqs = np.zeros_like(free_freqs)
    if 0 < free_freqs.sum() <= ONE_BLOCK:
        block_of_locus = np.zeros(len(loci), int)
    else:
        _, block_of_locus = np.unique(loci.chrom, return_inverse=True)
    loci_by_block = np.bincount(block_of_locus)
    freqs_by_block = np.bincount(block_of_locus, free_freqs)
    # Chromosomes that the layout packs together share a block, of up to 1.5 times the longest.
    block_loci = min(1.5 * max(loci_by_block.max(), 96), len(loci))
    block_freqs = min(block_loci * (freqs_by_block / loci_by_block).max(), free_freqs.sum())

    # People x draws that are kept for the covariances. Those of a large study are a sample of it.
    people_drawn = min(max(2e8 / len(loci), 640_000), 400 * n_people)
    samples = people_drawn * _FLOAT32 * (n_scans + 2 * n_populations) * (n_coordinates + 2)
    block_cells = (8 * n_people + 12 * min(n_people, 20_000)) * block_loci
    block_tilts = block_loci * n_scans * (n_populations - 1)
    matrices = _FLOAT64 * block_freqs * 12 * (block_freqs + block_tilts)
    kept = 24 * _KEPT * n_populations * (n_people + 2 * loci.n_states.sum())
    return samples + chains * (block_cells + matrices) + kept


def _extra_test_bytes(study: Study) -> int:
    """For one chain with all the extra tests: a draw of every gamete, and batches of sums."""
    n_states = study.loci.n_states
    n_populations = len(study.populations)

    # A person's two gametes at a locus are packed into the narrowest integer that holds them.
    gamete_values = n_states.max() * n_populations
    if gamete_values <= 8:
        cell_bytes = 1
    elif gamete_values <= 128:
        cell_bytes = 2
    else:
        cell_bytes = 4
    drawn = 4 * len(study.ids) * len(n_states) * cell_bytes
    # The test of residual LD holds K^2 - 1 moments of two bytes for each carrier, and a passing copy.
    n_carriers = len(study.ids) * (2 if study.genotypes.phased else 1)
    drawn += 4 * (n_populations**2 - 1) * n_carriers * len(n_states)

    alleles = np.minimum(n_states, 32)
    sums_by_locus = 6 * len(study.traits.outcomes) * (alleles + n_populations) ** 2
    sums_by_locus += 6 * n_populations + np.where(alleles > 2, 200, 6)
    if study.freqs.kind == "fixed":  # the frequencies themselves are then tested
        sums_by_locus += 2 * (n_populations * np.minimum(alleles, 16)) ** 2
    return drawn + 3 * _BATCHES * _FLOAT64 * int(sums_by_locus.sum())
