"""One pulse of admixture and then random mating, under which disequilibrium decays (Grote 2007, equations 5 and 6)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmix.data import UNKNOWN_SEX, Genotypes, InputError, Markers

_MAX_PEDIGREE_CALLS = 2**28


class Pulse(NamedTuple):
    """A sample and its truth. The matrices are expectations for gametes."""

    gametes: np.ndarray  # int8 [people, 2, markers]
    block: np.ndarray  # int [markers]
    cm: np.ndarray  # [markers], within the block
    source_freqs: np.ndarray  # [sources, markers]
    covariance: np.ndarray  # [markers, markers]
    admixture: np.ndarray  # [markers, markers]: its part of rank K - 1, which is all of it between blocks

    def genotypes(self, *, phased: bool = True) -> Genotypes:
        """The sample as input to an analysis, with each block a chromosome."""
        n_people, _, n_markers = self.gametes.shape
        markers = Markers(
            names=np.array([f"m{j + 1}" for j in range(n_markers)]),
            chrom=(self.block + 1).astype(str),
            cm=self.cm,
            alleles=(("A", "G"),) * n_markers,
            joined=np.zeros(n_markers, bool),
        )
        calls = self.gametes.transpose(0, 2, 1)
        ids = np.array([f"p{i + 1}" for i in range(n_people)])
        sex = np.full(n_people, UNKNOWN_SEX, np.int8)
        return Genotypes(ids, markers, calls.copy() if phased else np.sort(calls, axis=2), sex, phased)


def _founders(freqs: np.ndarray, carry_on: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Gametes with the given frequencies, [gametes, markers]. Neighbours that share a uniform draw are in LD."""
    uniform = rng.random(freqs.shape, np.float32)
    shared = rng.random(freqs.shape, np.float32) < carry_on
    for j in np.flatnonzero(carry_on):
        uniform[:, j] = np.where(shared[:, j], uniform[:, j - 1], uniform[:, j])
    return (uniform < freqs).astype(np.int8)


def _meiosis(first: np.ndarray, second: np.ndarray, fractions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    crossed = np.logical_xor.accumulate(rng.random(first.shape, np.float32) < fractions, axis=1)
    return np.where(crossed, first, second)


def simulate_pulse(
    n_people: int,
    block_sizes: Sequence[int],
    *,
    proportions: Sequence[float] = (0.5, 0.5),
    fst: float | Sequence[float] = 0.15,
    generations: int = 0,
    spacing_cm: float = 1.0,
    linkage: float = 0.5,
    population_size: int | None = None,
    seed: int | np.random.Generator = 0,
) -> Pulse:
    """Sample people from a mixture of ``len(proportions)`` sources, at unlinked blocks of markers.

    Each source drifts by its ``fst`` from ancestral frequencies uniform on (0.2, 0.8). Within a source, neighbouring
    markers have ``linkage`` times the largest positive disequilibrium that their frequencies allow. With no
    ``generations`` each person comes whole from one source; each generation then recombines gametes paired at random,
    in a Wright-Fisher population of ``population_size`` people, or by default an infinite one.
    """
    shares, drift = np.asarray(proportions, float), np.asarray(fst, float).reshape(-1, 1)
    block = np.repeat(np.arange(len(block_sizes)), block_sizes)
    if shares.min() <= 0 or not np.isclose(shares.sum(), 1):
        raise InputError(f"proportions are {list(proportions)}; give positive numbers that sum to 1")
    if len(drift) not in (1, len(shares)) or drift.min() <= 0 or drift.max() >= 1:
        raise InputError(f"fst is {fst}; give one value, or one for each source, above 0 and below 1")
    if generations < 0 or spacing_cm < 0 or not 0 <= linkage <= 1:
        raise InputError("generations and spacing_cm must not be negative, and linkage must lie from 0 to 1")
    if population_size is not None and population_size < n_people:
        raise InputError(f"a population of {population_size} cannot give {n_people} people; raise population_size")
    n_founders = population_size or n_people * 2**generations
    if generations and population_size is None and n_founders * len(block) > _MAX_PEDIGREE_CALLS:
        raise InputError(f"{generations} generations need {n_founders:,} founders; give a finite population_size")

    rng = np.random.default_rng(seed)
    ancestral = rng.uniform(0.2, 0.8, len(block))
    freqs = rng.beta(ancestral * (1 / drift - 1), (1 - ancestral) * (1 / drift - 1), (len(shares), len(block)))
    position = np.concatenate([np.arange(size) for size in block_sizes])
    steps = np.where(block[:, None] == block, np.abs(position[:, None] - position), np.inf)
    fractions = (1 - np.exp(-2 * steps * max(spacing_cm, 1e-12) / 100)) / 2  # Haldane

    sources = rng.choice(len(shares), n_founders, p=shares / shares.sum())
    pool = _founders(freqs.astype(np.float32)[np.repeat(sources, 2)], np.where(position > 0, linkage, 0), rng)
    for _ in range(generations):
        if population_size is None:
            parents = rng.permutation(len(pool)).reshape(2, -1)
        else:
            parents = rng.integers(len(pool), size=(2, len(pool)))
        pool = _meiosis(pool[parents[0]], pool[parents[1]], np.append(0.5, np.diag(fractions, 1)), rng)

    deviations = freqs - shares @ freqs
    mixing = deviations.T * shares @ deviations
    largest = sum(q * (np.minimum.outer(p, p) - np.outer(p, p)) for q, p in zip(shares, freqs, strict=True))
    within = np.where(np.isfinite(steps), linkage**steps * largest, 0)
    kept = 1 if population_size is None else 1 - 1 / (2 * population_size)
    return Pulse(
        gametes=pool[: 2 * n_people].reshape(n_people, 2, -1),
        block=block,
        cm=position * float(spacing_cm),
        source_freqs=freqs,
        covariance=(within + mixing) * ((1 - fractions) * kept) ** generations,
        admixture=mixing * (kept / 2) ** generations,
    )
