"""How much memory a fit needs, worked out before anything is allocated. Imports no JAX."""

from pathlib import Path

import numpy as np
import psutil

from jaxmix.data import InputError, Study

_PROGRAMS = 900e6  # Python, JAX and the compiled programs
_BATCHES, _KEPT, _TILE_PEOPLE = 32, 64, 256
# In the fast engine up to this many frequencies make one block. Sparse markers need that: admixture ties them together.
ONE_BLOCK = 1500


def estimate_bytes(study: Study, chains: int = 2, fast: bool = False) -> int:
    """The peak for one process on a CPU."""
    people, markers, _ = study.genotypes.calls.shape
    loci, k = study.loci, len(study.populations)
    states, scans = int(loci.n_states.sum()), 1 + 4 * len(study.traits.outcomes)
    tabulated = np.isin(loci.chrom, loci.chrom[loci.n_states > 2]).sum()
    genotypes = people * (2 * markers + 2 * (len(loci) + 3 * tabulated))  # the calls; their codes, and a passing copy
    longest = int(np.unique(loci.chrom, return_counts=True)[1].max())
    tile = 4 * longest * min(people, _TILE_PEOPLE) * (4 * k * k + 16)
    by_block = 4 * len(loci) * -(-people // _TILE_PEOPLE) * scans * 2 * k * k
    sums = 8 * (len(loci) * scans * 3 * k * k + 2 * k * (people + states))
    kept = 4 * k * (2 * people + states)
    if fast:
        return int(_PROGRAMS + genotypes + chains * (tile + by_block + 12 * sums) + _laplace_bytes(study, chains))
    return int(_PROGRAMS + genotypes + chains * (tile + by_block + 3 * _BATCHES * sums + 2 * _KEPT * kept))


def _laplace_bytes(study: Study, chains: int) -> float:
    """The fast engine's draws that are kept for its Laplace step, and the blocks of that step, one for each chain."""
    people, loci, k, traits = len(study.ids), study.loci, len(study.populations), study.traits
    free = k * (loci.n_states - 1) * (study.freqs.kind != "fixed")
    block = np.zeros(len(loci), int) if 0 < free.sum() <= ONE_BLOCK else np.unique(loci.chrom, return_inverse=True)[1]
    rows, freqs = np.bincount(block).max(), np.bincount(block, free).max()
    scans, coordinates = 1 + 4 * len(traits.outcomes), 2 * k + len(traits.outcomes) * (len(traits.covariate_names) + k)
    samples = max(4 * chains * people, min(2e8 / len(loci), 400 * people)) * 4 * (scans + 2 * k) * (coordinates + 2)
    matrices = 8 * freqs * (12 * freqs + 12 * rows * scans * (k - 1))
    return samples + chains * (20 * people * rows + matrices) + 24 * _KEPT * k * (people + 2 * loci.n_states.sum())


def machine_bytes() -> int:
    """This machine's memory, or the lower limit that a container or batch job has set."""
    limits = [psutil.virtual_memory().total]
    try:
        root = Path("/sys/fs/cgroup")
        own = root / Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2].lstrip("/")
        files = [folder / "memory.max" for folder in (own, *own.parents)] + [root / "memory/memory.limit_in_bytes"]
        limits += [int(text) for file in files if file.is_file() and (text := file.read_text().strip()).isdigit()]
    except OSError:
        pass
    return min(limits)


def _extra_test_bytes(study: Study) -> int:
    """For one chain, with all the extra tests: their draw of every gamete, and their batches of sums."""
    states, k = study.loci.n_states, len(study.populations)
    drawn = 4 * len(study.ids) * len(states) * (1 if states.max() * k <= 8 else 2 if states.max() * k <= 128 else 4)
    widths = np.minimum(states, 32)
    by_locus = 6 * len(study.traits.outcomes) * (widths + k) ** 2 + 6 * k + np.where(widths > 2, 200, 6)
    by_locus += 2 * (k * np.minimum(widths, 16)) ** 2 * (study.freqs.kind == "fixed")
    return drawn + 3 * _BATCHES * 8 * int(by_locus.sum())


def require_memory(
    study: Study, chains: int, limit_gb: float | None = None, fast: bool = False, extra_tests: bool = False
) -> int:
    """Return the estimate, or refuse a study that cannot fit."""
    needed, limit = estimate_bytes(study, chains, fast), machine_bytes() if limit_gb is None else limit_gb * 1e9
    needed += chains * _extra_test_bytes(study) if extra_tests else 0
    if needed > limit:
        raise InputError(
            f"{len(study.ids):,} people x {len(study.loci):,} loci with {chains} chain(s) need about "
            f"{needed / 1e9:.1f} GB of memory, and the limit is {limit / 1e9:.1f} GB; use fewer markers or chains, "
            "or a larger machine"
        )
    return needed
