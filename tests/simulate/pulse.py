"""One pulse of admixture and then random mating, under which disequilibrium decays.

The expected covariances are equations 5 and 6 of Grote (2007).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxmix.data import UNKNOWN_SEX, Genotypes, InputError, Markers

_MAX_PEDIGREE_CALLS = 2**28  # founders times markers, in an infinite population


class Pulse(NamedTuple):
    """A sample and its truth. The matrices [markers, markers] are expectations for gametes."""

    gametes: np.ndarray  # int8 [people, 2, markers]
    block: np.ndarray  # int [markers]
    cm: np.ndarray  # [markers], within the block
    source_freqs: np.ndarray  # [sources, markers]
    covariance: np.ndarray
    admixture: np.ndarray  # the covariance's part of rank K - 1, which is all of it between blocks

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
        alleles = self.gametes.transpose(0, 2, 1)
        calls = alleles.copy() if phased else np.sort(alleles, axis=2)
        ids = np.array([f"p{i + 1}" for i in range(n_people)])
        sex = np.full(n_people, UNKNOWN_SEX, np.int8)
        return Genotypes(ids, markers, calls, sex, phased)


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

    Each source drifts by its ``fst`` from ancestral frequencies uniform on (0.2, 0.8). Within a
    source, neighbouring markers have ``linkage`` times the largest positive disequilibrium that
    their frequencies allow. With no ``generations`` each person comes whole from one source. Each
    generation then recombines gametes paired at random, in a Wright-Fisher population of
    ``population_size`` people, or by default in an infinite one.
    """
    shares = np.asarray(proportions, float)
    drift = np.asarray(fst, float).reshape(-1, 1)
    block = np.repeat(np.arange(len(block_sizes)), block_sizes)
    if shares.min() <= 0 or not np.isclose(shares.sum(), 1):
        raise InputError(
            f"proportions are {list(proportions)}; give positive numbers that sum to 1"
        )
    if len(drift) not in (1, len(shares)) or drift.min() <= 0 or drift.max() >= 1:
        raise InputError(
            f"fst is {fst}; give one value, or one for each source, above 0 and below 1"
        )
    if generations < 0 or spacing_cm < 0 or not 0 <= linkage <= 1:
        raise InputError(
            "generations and spacing_cm must not be negative, and linkage must lie from 0 to 1"
        )
    n_founders = _count_founders(n_people, len(block), generations, population_size)

    # How many steps apart two markers are, and their recombination fraction by Haldane's function.
    position = np.concatenate([np.arange(size) for size in block_sizes])
    steps = np.where(block[:, None] == block, np.abs(position[:, None] - position), np.inf)
    recombination = (1 - np.exp(-2 * steps * max(spacing_cm, 1e-12) / 100)) / 2

    rng = np.random.default_rng(seed)
    freqs = _source_freqs(rng, drift, len(shares), len(block))
    sources = rng.choice(len(shares), n_founders, p=shares / shares.sum())
    founder_freqs = freqs.astype(np.float32)[np.repeat(sources, 2)]
    pool = _founders(rng, founder_freqs, linkage=np.where(position > 0, linkage, 0))
    switch_chances = np.append(0.5, np.diag(recombination, 1))
    for _ in range(generations):
        pool = _next_generation(rng, pool, switch_chances, finite=population_size is not None)

    # At the pulse, the covariance has a part between the sources and a part within them.
    deviations = freqs - shares @ freqs
    between = deviations.T * shares @ deviations
    largest = sum(share * _largest_covariance(p) for share, p in zip(shares, freqs, strict=True))
    within = np.where(np.isfinite(steps), linkage**steps * largest, 0)

    # A generation keeps 1 - r of it, and a population of N people keeps 1 - 1 / 2N of that.
    kept = 1 if population_size is None else 1 - 1 / (2 * population_size)
    return Pulse(
        gametes=pool[: 2 * n_people].reshape(n_people, 2, -1),
        block=block,
        cm=position * float(spacing_cm),
        source_freqs=freqs,
        covariance=(within + between) * ((1 - recombination) * kept) ** generations,
        admixture=between * (kept / 2) ** generations,
    )


def _count_founders(
    n_people: int,
    n_markers: int,
    generations: int,
    population_size: int | None,
) -> int:
    """In an infinite population no two people share an ancestor."""
    if population_size is not None:
        if population_size < n_people:
            raise InputError(
                f"a population of {population_size} cannot give {n_people} people; raise population_size"
            )
        return population_size
    n_founders = n_people * 2**generations
    if generations and n_founders * n_markers > _MAX_PEDIGREE_CALLS:
        raise InputError(
            f"{generations} generations need {n_founders:,} founders; give a finite population_size"
        )
    return n_founders


def _source_freqs(
    rng: np.random.Generator,
    fst: np.ndarray,
    n_sources: int,
    n_markers: int,
) -> np.ndarray:
    """[sources, markers]: Beta, with the ancestral mean p and the variance fst p (1 - p)."""
    ancestral = rng.uniform(0.2, 0.8, n_markers)
    size = 1 / fst - 1
    return rng.beta(ancestral * size, (1 - ancestral) * size, (n_sources, n_markers))


def _founders(rng: np.random.Generator, freqs: np.ndarray, linkage: np.ndarray) -> np.ndarray:
    """Gametes with the given frequencies, [gametes, markers].

    With the chance ``linkage`` a marker reuses the uniform draw of the one before, which gives the
    two the largest covariance possible.
    """
    uniform = rng.random(freqs.shape, np.float32)
    reused = rng.random(freqs.shape, np.float32) < linkage
    for j in np.flatnonzero(linkage):
        uniform[:, j] = np.where(reused[:, j], uniform[:, j - 1], uniform[:, j])
    return (uniform < freqs).astype(np.int8)


def _largest_covariance(p: np.ndarray) -> np.ndarray:
    """Of each pair of alleles with the frequencies ``p``."""
    return np.minimum.outer(p, p) - np.outer(p, p)


def _next_generation(
    rng: np.random.Generator,
    pool: np.ndarray,
    switch_chances: np.ndarray,
    *,
    finite: bool,
) -> np.ndarray:
    """Gametes by meiosis. If the population is infinite, each parent gamete is used only once."""
    if finite:
        first, second = rng.integers(len(pool), size=(2, len(pool)))
    else:
        first, second = rng.permutation(len(pool)).reshape(2, -1)
    switches = rng.random((len(first), pool.shape[1]), np.float32) < switch_chances
    from_first = np.logical_xor.accumulate(switches, axis=1)
    return np.where(from_first, pool[first], pool[second])
