"""True allele frequencies, their drift, and the reference panel through which a study knows them."""

import numpy as np
from numpy.typing import ArrayLike

from jaxmix.data import FreqPrior, InputError, Loci
from jaxmix.data.freqs import FreqKind

FREQ_DESIGNS = ("informative", "diagnostic", "uniform")


def log_gamma_draws(rng: np.random.Generator, shape: np.ndarray) -> np.ndarray:
    """Logs of Gamma(shape) draws, finite however small a positive shape is, and minus infinity for a shape of 0."""
    with np.errstate(divide="ignore"):
        return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


def _dirichlet(rng: np.random.Generator, concentration: np.ndarray, loci: Loci) -> np.ndarray:
    """One draw for each locus and population."""
    logs, starts = log_gamma_draws(rng, concentration), loci.offsets[:-1]
    weights = np.exp(logs - np.repeat(np.maximum.reduceat(logs, starts), loci.n_states, axis=0))
    return weights / np.repeat(np.add.reduceat(weights, starts), loci.n_states, axis=0)


def _informative(rng: np.random.Generator, loci: Loci, n_populations: int) -> np.ndarray:
    """A SNP's allele has frequency 0.65 to 0.97 in one population and 0.03 to 0.3 in the rest."""
    freqs = _dirichlet(rng, np.ones((loci.offsets[-1], n_populations)), loci)
    rows = loci.offsets[:-1][loci.n_states == 2]
    first = rng.uniform(0.03, 0.3, (len(rows), n_populations))
    first[np.arange(len(rows)), rng.integers(n_populations, size=len(rows))] = rng.uniform(0.65, 0.97, len(rows))
    freqs[rows], freqs[rows + 1] = first, 1 - first
    return freqs


def _diagnostic(loci: Loci, n_populations: int) -> np.ndarray:
    """State s occurs only in population s modulo K, so that a genotype shows its ancestry."""
    if loci.n_states.min() < n_populations:
        raise InputError(
            f"locus {loci.names[loci.n_states.argmin()]} has {loci.n_states.min()} alleles or haplotypes, too few to "
            f"be diagnostic of {n_populations} populations; use other loci or other allele_freqs"
        )
    state = np.arange(loci.offsets[-1]) - np.repeat(loci.offsets[:-1], loci.n_states)
    own = np.eye(n_populations)[state % n_populations]
    return own / np.repeat(np.add.reduceat(own, loci.offsets[:-1]), loci.n_states, axis=0)


def _given(values: ArrayLike, loci: Loci, n_populations: int) -> np.ndarray:
    freqs = np.array(values, dtype=float)
    if not np.all((freqs >= 0) & (freqs <= 1)):
        raise InputError("allele_freqs must lie between 0 and 1")
    if freqs.shape == (n_populations,) and np.all(loci.n_states == 2):
        return np.tile([freqs, 1 - freqs], (len(loci), 1))
    if freqs.shape != (loci.offsets[-1], n_populations):
        raise InputError(
            f"allele_freqs has shape {freqs.shape}; give a row for each of the {loci.offsets[-1]} alleles or "
            f"haplotypes and {n_populations} columns or, if every locus is a SNP, one frequency for each population"
        )
    totals = np.add.reduceat(freqs, loci.offsets[:-1])
    wrong = np.flatnonzero(np.abs(totals - 1).max(axis=1) > 1e-4)
    if len(wrong):
        raise InputError(f"allele_freqs at locus {loci.names[wrong[0]]} must sum to 1 in each population")
    return freqs / np.repeat(totals, loci.n_states, axis=0)


def draw_freqs(rng: np.random.Generator, design: str | ArrayLike, loci: Loci, n_populations: int) -> np.ndarray:
    """Frequencies [states, populations] from one of ``FREQ_DESIGNS``, or the user's own, checked."""
    if not isinstance(design, str):
        return _given(design, loci, n_populations)
    if design == "informative":
        return _informative(rng, loci, n_populations)
    if design == "diagnostic":
        return _diagnostic(loci, n_populations)
    if design == "uniform":
        return _dirichlet(rng, np.ones((loci.offsets[-1], n_populations)), loci)
    raise InputError(f"allele_freqs is {design!r}; give numbers or one of {', '.join(FREQ_DESIGNS)}")


def drift(rng: np.random.Generator, freqs: np.ndarray, eta: np.ndarray, loci: Loci) -> np.ndarray:
    """A draw from the dispersion model: Dirichlet with mean ``freqs`` and Fst = 1 / (1 + eta)."""
    return _dirichlet(rng, freqs * eta, loci)


def _panel_counts(rng: np.random.Generator, freqs: np.ndarray, loci: Loci, gametes: int) -> np.ndarray:
    counts = np.empty_like(freqs)
    for n_states in np.unique(loci.n_states):
        rows = loci.offsets[:-1][loci.n_states == n_states, None] + np.arange(n_states)
        counts[rows] = rng.multinomial(gametes, freqs[rows].swapaxes(1, 2)).swapaxes(1, 2)
    return counts


def reference_panel(
    rng: np.random.Generator,
    kind: FreqKind,
    populations: tuple[str, ...],
    freqs: np.ndarray,
    loci: Loci,
    gametes: int | None,
) -> FreqPrior:
    """What a study is told after typing ``gametes`` from each population. With None it is told ``freqs`` itself."""
    if kind == "unknown":
        return FreqPrior.unknown(len(populations), loci)
    if gametes is None:
        return FreqPrior("fixed", populations, freqs.copy())
    counts = _panel_counts(rng, freqs, loci, gametes)
    if kind == "historic":
        return FreqPrior("historic", populations, counts)
    prior = FreqPrior("prior", populations, counts + 0.5)
    return prior if kind == "prior" else FreqPrior("fixed", populations, prior.mean(loci))
