"""Checks on markers and frequencies that hold whatever format the input came in."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from jaxmix.data.errors import InputError, some
from jaxmix.data.freqs import MAX_POPULATIONS, FreqKind, FreqPrior
from jaxmix.data.genotypes import MISSING, Genotypes
from jaxmix.data.markers import MAX_ALLELES, MAX_HAPLOTYPES, Markers
from jaxmix.data.provenance import Log

# Makes the error for a message and a row, so that a file's reader can name the line.
Blame = Callable[[str, int | None], InputError]

MIN_FST = 0.01


def blame_arrays(message: str, row: int | None = None) -> InputError:
    return InputError(message)


def check_unique(names: Iterable[str], what: str, blame: Blame) -> None:
    seen = set()
    for row, name in enumerate(names):
        if not name:
            raise blame(f"a {what} is empty; give each one a name", row)
        if name in seen:
            raise blame(f"duplicate {what} {name!r}; rename or remove one of the two", row)
        seen.add(name)


def check_n_populations(count: int, blame: Blame = blame_arrays) -> None:
    if not 1 <= count <= MAX_POPULATIONS:
        raise blame(f"{count} ancestral populations, but the limits are 1 and {MAX_POPULATIONS}; choose or merge", None)


def check_states(names: Sequence[str], n_alleles: np.ndarray, joined: np.ndarray, blame: Blame) -> None:
    """Refuse too few or too many alleles, and too many haplotypes."""
    for row in np.flatnonzero((n_alleles < 2) | (n_alleles > MAX_ALLELES))[:1]:
        message = f"{names[row]} has {n_alleles[row]} alleles, but the limits are 2 and {MAX_ALLELES}"
        raise blame(f"{message}; mend the count, or pool rare alleles", row)
    first = np.flatnonzero(~joined)
    for row in first[np.add.reduceat(np.log2(n_alleles), first) > np.log2(MAX_HAPLOTYPES) + 1e-9][:1]:
        message = f"the compound locus that starts at {names[row]} is over the limit of {MAX_HAPLOTYPES:,} haplotypes"
        raise blame(f"{message}; a distance of 0 joins markers, so split it with a small positive one", row)


def make_freqs(
    kind: FreqKind, populations: Sequence[str], values: np.ndarray, markers: Markers, blame: Blame
) -> FreqPrior:
    """Check a table of [states, populations]. Fixed frequencies may be given as counts, and are normalised."""
    check_n_populations(len(populations), blame)
    check_unique(populations, "population name", lambda message, _: blame(message, None))
    loci = markers.loci
    locus = np.repeat(np.arange(len(loci)), loci.n_states)
    what = {"fixed": "frequency", "historic": "count"}.get(kind, "prior count")
    problems = [
        (~np.isfinite(values), "is not a number"),
        (values < 0, "is negative; it must be at least 0"),
        ((values == 0) & (kind == "prior"), "is 0, but a Dirichlet parameter must be positive; add 0.5 to each count"),
    ]
    for bad, cause in problems:
        for row, k in np.argwhere(bad)[:1]:
            raise blame(f"the {what} of {loci.names[locus[row]]} in {populations[k]} {cause}", row)
    if kind == "fixed":
        totals = np.add.reduceat(values, loci.offsets[:-1])
        unit = np.abs(totals - 1) < 0.02
        for j, k in np.argwhere((totals == 0) | (~unit & (unit.mean() > 0.8)))[:1]:
            message = f"the frequencies of {loci.names[j]} in {populations[k]} sum to {totals[j, k]:g}"
            raise blame(f"{message}; they must sum to 1", loci.offsets[j])
        values = values / totals[locus]
    return FreqPrior(kind, tuple(populations), np.asarray(values, dtype=np.float64))


def check_eta_prior(values: np.ndarray, populations: Sequence[str], blame: Blame) -> np.ndarray:
    if values.ndim != 2 or values.shape[1] != 2:
        raise blame("an eta prior is two numbers, the shape and the rate of a Gamma distribution", None)
    if len(values) != len(populations):
        message = f"{len(values)} eta priors for {len(populations)} populations ({some(populations, 12)})"
        raise blame(f"{message}; give one line of shape and rate for each", None)
    for row in np.flatnonzero(~(np.isfinite(values) & (values > 0)).all(axis=1))[:1]:
        raise blame(f"the shape and rate of the eta prior for {populations[row]} must be positive", row)
    return values


def warn_of_similar_sources(freqs: FreqPrior, markers: Markers, log: Log) -> None:
    """Warn of two populations whose Fst at these markers, less its sampling noise, is too low to tell them apart."""
    if freqs.kind == "unknown":
        return
    loci, p = markers.loci, freqs.mean(markers.loci)
    size = np.repeat(np.add.reduceat(freqs.values, loci.offsets[:-1]), loci.n_states, axis=0)
    noise = (p * (1 - p) / (size + 1)).sum(axis=0) * (freqs.kind != "fixed")
    for a, b in zip(*np.triu_indices(p.shape[1], 1), strict=True):
        between = len(loci) - p[:, a] @ p[:, b]
        fst = (np.square(p[:, a] - p[:, b]).sum() - noise[a] - noise[b]) / max(2 * between, 1e-12)
        if fst < MIN_FST:
            log.warn(similar_sources(freqs.populations[a], freqs.populations[b], fst))


def similar_sources(first: str, second: str, fst: float) -> str:
    return (
        f"{first} and {second} are nearly identical (Fst {max(fst, 0):.3f}), so their shares and their tests "
        "cannot be told apart; merge them or leave one out."
    )


def check_calls_against_freqs(genotypes: Genotypes, freqs: FreqPrior, log: Log) -> None:
    """Refuse an allele that fixed frequencies forbid, and warn of alleles that look swapped."""
    if freqs.kind == "unknown":
        return
    loci = genotypes.markers.loci
    p = freqs.mean(loci)
    if freqs.kind == "fixed":
        for row in np.flatnonzero(p.max(axis=1) == 0):
            j = np.searchsorted(loci.offsets, row, side="right") - 1
            carriers = (genotypes.calls[:, loci.first_marker[j]] == row - loci.offsets[j]).any(axis=1)
            if loci.n_markers[j] == 1 and carriers.any():
                raise InputError(
                    f"{genotypes.ids[carriers][0]} carries an allele of {loci.names[j]} whose fixed frequency is 0 in "
                    "every population; give it a small positive frequency, or use a prior on the frequencies"
                )
    snps = np.flatnonzero((loci.n_states == 2) & (loci.n_markers == 1))
    ones, called = _allele_totals(genotypes.calls)[:, loci.first_marker[snps]]
    odd = beyond_sources(ones, called, p[loci.offsets[snps] + 1])
    if odd.any():
        log.warn(
            f"At {odd.sum():,} of {len(snps):,} SNPs ({some(loci.names[snps[odd]])}) no mixture of the populations "
            "gives the study's allele frequency; check the order of the frequency rows and of the alleles."
        )


def _allele_totals(calls: np.ndarray) -> np.ndarray:
    totals = np.zeros((2, calls.shape[1], 2), np.int64)
    for start in range(0, len(calls), 200):
        block = calls[start : start + 200]
        totals += [(block == 1).sum(axis=0, dtype=np.uint8), (block > MISSING).sum(axis=0, dtype=np.uint8)]
    return totals.sum(axis=2)


def beyond_sources(ones: np.ndarray, called: np.ndarray, source_freqs: np.ndarray) -> np.ndarray:
    """Where a study's frequency lies outside its sources' by more than drift (0.2) and chance (4 sd) explain."""
    observed = ones / np.maximum(called, 1)
    excess = np.abs(observed - np.clip(observed, source_freqs.min(axis=1), source_freqs.max(axis=1)))
    return excess > np.hypot(0.2, 2 / np.sqrt(np.maximum(called, 1)))
