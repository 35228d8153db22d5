"""True allele frequencies, their drift, and the reference panel through which a study knows them.

Frequencies are [states, populations], with the states of one locus after those of another.
"""

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.data import FreqPrior, InputError, Loci
from jaxmix.data.freqs import FreqKind

FREQ_DESIGNS = ("informative", "diagnostic", "uniform")

# An informative SNP's first allele is common in one population, and uncommon in the rest.
_COMMON = (0.65, 0.97)
_UNCOMMON = (0.03, 0.3)

_SUM_TOLERANCE = 1e-4  # how far from 1 the frequencies that a user gives may sum
_PRIOR_COUNT = 0.5  # added to each of the panel's counts: Jeffreys's prior


def log_gamma_draws(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    """Logs of Gamma(shape) draws: finite however small the shape, and minus infinity if it is 0."""
    # Gamma(a) is Gamma(a + 1) U^(1 / a), and -log U is exponential.
    with np.errstate(divide="ignore"):
        return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def _normalised(weights: np.ndarray, loci: Loci) -> np.ndarray:
    """Scaled to sum to 1 over the states of each locus."""
    totals = np.add.reduceat(weights, loci.offsets[:-1])
    return weights / np.repeat(totals, loci.n_states, axis=0)


def _dirichlet(rng: np.random.Generator, concentration: np.ndarray, loci: Loci) -> np.ndarray:
    """One draw for each locus and population."""
    logs = log_gamma_draws(rng, concentration)
    largest = np.maximum.reduceat(logs, loci.offsets[:-1])
    return _normalised(np.exp(logs - np.repeat(largest, loci.n_states, axis=0)), loci)


def _uniform(rng: np.random.Generator, loci: Loci, n_populations: int) -> np.ndarray:
    return _dirichlet(rng, np.ones((loci.offsets[-1], n_populations)), loci)


def _informative(rng: np.random.Generator, loci: Loci, n_populations: int) -> np.ndarray:
    """Each SNP tells one population from the rest. Other loci are uniform."""
    freqs = _uniform(rng, loci, n_populations)
    snp_rows = loci.offsets[:-1][loci.n_states == 2]
    n_snps = len(snp_rows)
    first_allele = rng.uniform(*_UNCOMMON, size=(n_snps, n_populations))
    common = rng.uniform(*_COMMON, size=n_snps)
    common_in = rng.integers(n_populations, size=n_snps)
    first_allele[np.arange(n_snps), common_in] = common
    freqs[snp_rows] = first_allele
    freqs[snp_rows + 1] = 1 - first_allele
    return freqs


def _diagnostic(loci: Loci, n_populations: int) -> np.ndarray:
    """State s occurs only in population s modulo K, so that a genotype shows its ancestry."""
    if loci.n_states.min() < n_populations:
        raise InputError(
            f"locus {loci.names[loci.n_states.argmin()]} has {loci.n_states.min()} alleles or "
            f"haplotypes, too few to be diagnostic of {n_populations} populations; use other loci "
            "or other allele_freqs"
        )
    state = np.arange(loci.offsets[-1]) - np.repeat(loci.offsets[:-1], loci.n_states)
    occurs = np.eye(n_populations)[state % n_populations]
    return _normalised(occurs, loci)


def _given(values: ArrayLike, loci: Loci, n_populations: int) -> np.ndarray:
    freqs = np.array(values, dtype=float)
    if not np.all((freqs >= 0) & (freqs <= 1)):
        raise InputError("allele_freqs must lie between 0 and 1")
    if freqs.shape == (n_populations,) and np.all(loci.n_states == 2):
        return np.tile([freqs, 1 - freqs], (len(loci), 1))

    n_states = loci.offsets[-1]
    if freqs.shape != (n_states, n_populations):
        raise InputError(
            f"allele_freqs has shape {freqs.shape}; give a row for each of the {n_states} alleles "
            f"or haplotypes and {n_populations} columns or, if every locus is a SNP, one frequency "
            "for each population"
        )
    totals = np.add.reduceat(freqs, loci.offsets[:-1])
    wrong = loci.names[np.abs(totals - 1).max(axis=1) > _SUM_TOLERANCE]
    if len(wrong):
        raise InputError(f"allele_freqs at locus {wrong[0]} must sum to 1 in each population")
    return _normalised(freqs, loci)


def draw_freqs(
    rng: np.random.Generator,
    design: str | ArrayLike,
    loci: Loci,
    n_populations: int,
) -> np.ndarray:
    """Frequencies from one of ``FREQ_DESIGNS``, or the user's own, checked."""
    if not isinstance(design, str):
        return _given(design, loci, n_populations)
    if design == "informative":
        return _informative(rng, loci, n_populations)
    if design == "diagnostic":
        return _diagnostic(loci, n_populations)
    if design == "uniform":
        return _uniform(rng, loci, n_populations)
    designs = ", ".join(FREQ_DESIGNS)
    raise InputError(f"allele_freqs is {design!r}; give numbers or one of {designs}")


def drift(rng: np.random.Generator, freqs: np.ndarray, eta: np.ndarray, loci: Loci) -> np.ndarray:
    """A draw from the dispersion model: Dirichlet with mean ``freqs`` and Fst = 1 / (1 + eta)."""
    return _dirichlet(rng, freqs * eta, loci)


def _panel_counts(
    rng: np.random.Generator,
    freqs: np.ndarray,
    loci: Loci,
    gametes: int,
) -> np.ndarray:
    """Multinomial counts, drawn together for all loci with the same number of states."""
    counts = np.empty_like(freqs)
    for n_states in np.unique(loci.n_states):
        rows = loci.offsets[:-1][loci.n_states == n_states, None] + np.arange(n_states)
        states_last = freqs[rows].swapaxes(1, 2)
        counts[rows] = rng.multinomial(gametes, states_last).swapaxes(1, 2)
    return counts


def reference_panel(
    rng: np.random.Generator,
    kind: FreqKind,
    populations: tuple[str, ...],
    freqs: np.ndarray,
    loci: Loci,
    gametes: int | None,
) -> FreqPrior:
    """What a study is told after typing ``gametes`` from each population; with None, ``freqs``."""
    if kind == "unknown":
        return FreqPrior.unknown(len(populations), loci)
    if gametes is None:
        return FreqPrior("fixed", populations, freqs.copy())

    counts = _panel_counts(rng, freqs, loci, gametes)
    if kind == "historic":
        return FreqPrior("historic", populations, counts)
    prior = FreqPrior("prior", populations, counts + _PRIOR_COUNT)
    if kind == "fixed":
        return FreqPrior("fixed", populations, prior.mean(loci))
    return prior
