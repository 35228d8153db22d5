"""Checks on markers and frequencies that hold whatever format the input came in."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from jaxmix.data.errors import InputError, some
from jaxmix.data.freqs import MAX_POPULATIONS, FreqKind, FreqPrior
from jaxmix.data.genotypes import MISSING, Genotypes
from jaxmix.data.heterozygosity import warn_of_inbred_people
from jaxmix.data.markers import MAX_ALLELES, MAX_HAPLOTYPES, Loci, Markers
from jaxmix.data.provenance import Log

# Makes the error for a message and a row, so that a file's reader can name the line.
Blame = Callable[[str, int | None], InputError]

MIN_FST = 0.01  # two populations that are closer cannot be told apart
SUM_TOLERANCE = 0.02  # how far from 1 a locus's rounded frequencies may sum

_USUAL_SHARE = 0.8  # where more of a table's sums are 1, it holds frequencies and not counts
_MOST_DRIFT = 0.2  # how far an ancestral frequency may lie from its reference's
_BLOCK_PEOPLE = 200  # few enough to be counted in a uint8


def blame_arrays(message: str, row: int | None = None) -> InputError:
    """For input that has no file and no lines."""
    return InputError(message)


def without_row(blame: Blame) -> Blame:
    """For a check of things that are not the rows of the table, such as its column names."""
    return lambda message, _: blame(message, None)


def check_unique(names: Iterable[str], what: str, blame: Blame) -> None:
    """Refuse an empty or repeated name. ``what`` says what a name is, as in "sample ID"."""
    seen = set()
    for row, name in enumerate(names):
        if not name:
            raise blame(f"a {what} is empty; give each one a name", row)
        if name in seen:
            raise blame(f"duplicate {what} {name!r}; rename or remove one of the two", row)
        seen.add(name)


def check_n_populations(count: int, blame: Blame = blame_arrays) -> None:
    if not 1 <= count <= MAX_POPULATIONS:
        cause = f"{count} ancestral populations, but the limits are 1 and {MAX_POPULATIONS}"
        raise blame(f"{cause}; choose or merge", None)


def check_states(
    names: Sequence[str], n_alleles: np.ndarray, joined: np.ndarray, blame: Blame
) -> None:
    """Refuse too few or too many alleles, and too many haplotypes."""
    beyond_limits = np.flatnonzero((n_alleles < 2) | (n_alleles > MAX_ALLELES))
    if len(beyond_limits):
        row = beyond_limits[0]
        cause = f"{names[row]} has {n_alleles[row]} alleles, but the limits are 2 and {MAX_ALLELES}"
        raise blame(f"{cause}; mend the count, or pool rare alleles", row)
    first_markers = np.flatnonzero(~joined)
    # In logarithms, as the product of many counts would overflow.
    log_haplotypes = np.add.reduceat(np.log2(n_alleles), first_markers)
    too_large = first_markers[log_haplotypes > np.log2(MAX_HAPLOTYPES) + 1e-9]
    if len(too_large):
        row = too_large[0]
        raise blame(
            f"the compound locus that starts at {names[row]} is over the limit of "
            f"{MAX_HAPLOTYPES:,} haplotypes; a distance of 0 joins markers, so split it with a "
            "small positive one",
            row,
        )


def make_freqs(
    kind: FreqKind, populations: Sequence[str], values: np.ndarray, markers: Markers, blame: Blame
) -> FreqPrior:
    """Check a table [states, populations]. Fixed frequencies may be counts, and are normalised."""
    check_n_populations(len(populations), blame)
    check_unique(populations, "population name", without_row(blame))
    loci = markers.loci
    locus_names = np.repeat(loci.names, loci.n_states)
    quantity = {"fixed": "frequency", "historic": "count"}.get(kind, "prior count")
    faults = {
        "is not a number": ~np.isfinite(values),
        "is negative; it must be at least 0": values < 0,
    }
    if kind == "prior":
        faults["is 0, but a Dirichlet parameter must be positive; add 0.5 to each count"] = (
            values == 0
        )
    for cause, faulty in faults.items():
        if faulty.any():
            row, k = np.argwhere(faulty)[0]
            raise blame(f"the {quantity} of {locus_names[row]} in {populations[k]} {cause}", row)
    if kind == "fixed":
        values = _normalised(values, loci, populations, blame)
    return FreqPrior(kind, tuple(populations), np.asarray(values, dtype=np.float64))


def _normalised(
    values: np.ndarray, loci: Loci, populations: Sequence[str], blame: Blame
) -> np.ndarray:
    """Frequencies that sum to 1 at each locus. Where most did so already, the rest are slips."""
    totals = loci.sum_over_states(values)
    sums_to_one = np.abs(totals - 1) < SUM_TOLERANCE
    faulty = totals == 0
    if sums_to_one.mean() > _USUAL_SHARE:
        faulty |= ~sums_to_one
    if faulty.any():
        j, k = np.argwhere(faulty)[0]
        cause = f"the frequencies of {loci.names[j]} in {populations[k]} sum to {totals[j, k]:g}"
        raise blame(f"{cause}; they must sum to 1", loci.offsets[j])
    return values / np.repeat(totals, loci.n_states, axis=0)


def check_eta_prior(values: np.ndarray, populations: Sequence[str], blame: Blame) -> None:
    if values.ndim != 2 or values.shape[1] != 2:
        raise blame(
            "an eta prior is two numbers, the shape and the rate of a Gamma distribution", None
        )
    if len(values) != len(populations):
        cause = (
            f"{len(values)} eta priors for {len(populations)} populations ({some(populations, 12)})"
        )
        raise blame(f"{cause}; give one line of shape and rate for each", None)
    positive = np.isfinite(values) & (values > 0)
    if not positive.all():
        row = np.argwhere(~positive)[0, 0]
        raise blame(
            f"the shape and rate of the eta prior for {populations[row]} must be positive", row
        )


def checked_against_freqs(genotypes: Genotypes, freqs: FreqPrior) -> Genotypes:
    """The genotypes, with the warnings that come of setting them beside the frequencies."""
    if freqs.kind == "unknown":
        return genotypes
    log = Log(genotypes.provenance)
    warn_of_similar_sources(freqs, genotypes.markers.loci, log)
    if freqs.kind == "fixed":
        _refuse_forbidden_alleles(genotypes, freqs)
    _warn_of_swapped_alleles(genotypes, freqs, log)
    warn_of_inbred_people(genotypes, _snp_freqs(genotypes.markers, freqs), log)
    return replace(genotypes, provenance=log.provenance)


def _snp_freqs(markers: Markers, freqs: FreqPrior) -> np.ndarray:
    """Each population's frequency of a marker's first allele; 0 within a compound locus."""
    loci = markers.loci
    of_locus = freqs.mean(loci)[loci.offsets[:-1]]
    return np.where(markers.in_compound_locus[:, None], 0.0, of_locus[markers.locus_index])


def pairwise_fst(freqs: FreqPrior, loci: Loci) -> dict[tuple[int, int], float]:
    """Hudson's, of each pair of populations (a, b) with a < b."""
    p = freqs.mean(loci)  # [states, populations]
    if freqs.kind == "fixed":
        noise = np.zeros(len(freqs.populations))
    else:
        # A Dirichlet frequency with mean p and total count n has variance p (1 - p) / (n + 1).
        n = np.repeat(loci.sum_over_states(freqs.values), loci.n_states, axis=0)
        noise = (p * (1 - p) / (n + 1)).sum(axis=0)
    fst = {}
    for a, b in combinations(range(len(freqs.populations)), 2):
        # Hudson's Fst = (sum (p_a - p_b)^2 - noise) / (2 H), where H, summed over the loci, is the
        # chance that a gamete of a and one of b differ.
        heterozygosity = len(loci) - p[:, a] @ p[:, b]
        squared_distance = np.square(p[:, a] - p[:, b]).sum() - noise[a] - noise[b]
        fst[a, b] = squared_distance / max(2 * heterozygosity, 1e-12)
    return fst


def warn_of_similar_sources(freqs: FreqPrior, loci: Loci, log: Log) -> None:
    """Warn of each pair of populations whose Fst at these loci is too low to tell them apart."""
    for (a, b), fst in pairwise_fst(freqs, loci).items():
        if fst < MIN_FST:
            log.warn(
                f"{freqs.populations[a]} and {freqs.populations[b]} are nearly identical "
                f"(Fst {max(fst, 0):.3f}), so their shares and their tests cannot be told apart; "
                "check that they are the populations meant, and if so merge them or leave one out."
            )


def _refuse_forbidden_alleles(genotypes: Genotypes, freqs: FreqPrior) -> None:
    """An allele whose fixed frequency is 0 everywhere would give its carrier a likelihood of 0."""
    loci = genotypes.markers.loci
    offsets = loci.offsets
    for row in np.flatnonzero(freqs.mean(loci).max(axis=1) == 0):
        locus = np.searchsorted(offsets, row, side="right") - 1
        if loci.n_markers[locus] > 1:
            continue
        allele = row - offsets[locus]
        carriers = (genotypes.calls[:, loci.first_marker[locus]] == allele).any(axis=1)
        if carriers.any():
            raise InputError(
                f"{genotypes.ids[carriers][0]} carries an allele of {loci.names[locus]} whose "
                "fixed frequency is 0 in every population; give it a small positive frequency, "
                "or use a prior on the frequencies"
            )


def _warn_of_swapped_alleles(genotypes: Genotypes, freqs: FreqPrior, log: Log) -> None:
    loci = genotypes.markers.loci
    snps = np.flatnonzero((loci.n_states == 2) & (loci.n_markers == 1))
    snp_markers = loci.first_marker[snps]
    ones, called = _allele_totals(genotypes.calls)
    source_freqs = freqs.mean(loci)[loci.offsets[snps] + 1]
    unlike = beyond_sources(ones[snp_markers], called[snp_markers], source_freqs)
    if unlike.any():
        log.warn(
            f"At {unlike.sum():,} of {len(snps):,} SNPs ({some(loci.names[snps[unlike]])}) no "
            "mixture of the populations gives the study's allele frequency; check the order of "
            "the frequency rows and of the alleles."
        )


def _allele_totals(calls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each marker's copies of allele 1, and its number of called gametes."""
    ones = np.zeros(calls.shape[1:], np.int64)
    called = np.zeros(calls.shape[1:], np.int64)
    for start in range(0, len(calls), _BLOCK_PEOPLE):
        block = calls[start : start + _BLOCK_PEOPLE]
        ones += (block == 1).sum(axis=0, dtype=np.uint8)
        called += (block > MISSING).sum(axis=0, dtype=np.uint8)
    return ones.sum(axis=1), called.sum(axis=1)


def beyond_sources(ones: np.ndarray, called: np.ndarray, source_freqs: np.ndarray) -> np.ndarray:
    """Marks where a study's frequency is farther outside its sources' than drift and chance allow.

    The study has ``ones`` copies of allele 1 among ``called`` gametes at each marker, and
    ``source_freqs`` [markers, populations] are the frequencies of that allele.
    """
    gametes = np.maximum(called, 1)
    observed = ones / gametes
    nearest_mixture = np.clip(observed, source_freqs.min(axis=1), source_freqs.max(axis=1))
    # Four standard deviations, each at most 1 / (2 sqrt(n)).
    chance = 2 / np.sqrt(gametes)
    return np.abs(observed - nearest_mixture) > np.hypot(_MOST_DRIFT, chance)
