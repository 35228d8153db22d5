"""Ancestry and alleles along the gametes, given what each person carries at the risk locus.

Until the end, arrays have a row for each locus or marker and a column for each gamete. A person's
two gametes are side by side.
"""

import numpy as np

from jaxmix.data import HAPLOID, MISSING, Loci, Markers
from jaxmix.simulate.people import People, draw_category, x_admixture

_BLOCK = 256  # rows handled at once when an array is turned, few enough to stay in cache


def draw_genomes(
    rng: np.random.Generator,
    people: People,
    markers: Markers,
    freqs: np.ndarray,
    *,
    tau: np.ndarray,
    anchor: int,
    x_odds_ratio: np.ndarray,
    phased: bool,
    missing: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Ancestry [people, loci, 2] and calls [people, markers, 2].

    ``anchor`` is the locus that ``people`` already have. ``tau`` is [people, 2], and is halved on
    the X. ``missing`` is the chance that a call is lost.
    """
    loci = markers.loci
    ancestry_rng, allele_rng, missing_rng = rng.spawn(3)
    ancestry = _draw_ancestry(ancestry_rng, people, tau, loci, anchor, x_odds_ratio)
    calls = _draw_alleles(allele_rng, people, markers, freqs, ancestry, anchor)
    _turn_into_calls(missing_rng, calls, markers, people.male, phased=phased, missing=missing)

    second_gametes_of_males = 2 * np.flatnonzero(people.male) + 1
    ancestry[np.ix_(loci.is_x, second_gametes_of_males)] = HAPLOID
    ancestry = _by_person(ancestry)  # frees the rows before the calls are copied too
    return ancestry, _by_person(calls)


def _draw_ancestry(
    rng: np.random.Generator,
    people: People,
    tau: np.ndarray,
    loci: Loci,
    anchor: int,
    x_odds_ratio: np.ndarray,
) -> np.ndarray:
    """int8 [loci, gametes]. The chain is reversible, so it is run both ways from the anchor."""
    n_gametes = tau.size
    on_autosomes = people.admixture.reshape(n_gametes, -1)
    on_x = x_admixture(on_autosomes, x_odds_ratio)
    rate = tau.ravel().astype(np.float32)
    is_x = loci.is_x
    from_last = (loci.morgans / np.where(is_x, 2, 1)).astype(np.float32)

    ancestry = np.empty((len(loci), n_gametes), dtype=np.int8)
    ancestry[anchor] = people.ancestry.ravel()
    rightwards = [(j - 1, j) for j in range(anchor + 1, len(loci))]
    leftwards = [(j, j - 1) for j in range(anchor, 0, -1)]
    for known, new in rightwards + leftwards:
        # With probability 1 - exp(-tau d), a gamete redraws its ancestry from its admixture.
        distance = from_last[max(known, new)]
        redrawn = np.flatnonzero(rng.standard_exponential(n_gametes, np.float32) < rate * distance)
        admixture = on_x if is_x[new] else on_autosomes
        ancestry[new] = ancestry[known]
        ancestry[new, redrawn] = draw_category(rng, admixture[redrawn])
    return ancestry


def _draw_alleles(
    rng: np.random.Generator,
    people: People,
    markers: Markers,
    freqs: np.ndarray,
    ancestry: np.ndarray,
    anchor: int,
) -> np.ndarray:
    """int8 [markers, gametes]."""
    loci = markers.loci
    offsets = loci.offsets
    alleles = np.empty((len(markers), ancestry.shape[1]), dtype=np.int8)
    for j, (first, n_markers) in enumerate(zip(loci.first_marker, loci.n_markers, strict=True)):
        if j == anchor:
            states = people.state.ravel()
        else:
            states = _draw_states(rng, freqs[offsets[j] : offsets[j + 1]], ancestry[j])
        members = slice(first, first + n_markers)
        if n_markers == 1:
            alleles[members] = states
        else:
            alleles[members] = np.unravel_index(states, tuple(markers.n_alleles[members]))
    return alleles


def _draw_states(rng: np.random.Generator, freqs: np.ndarray, ancestry: np.ndarray) -> np.ndarray:
    """Each gamete's allele or haplotype at one locus, from the frequencies of its ancestry."""
    if len(freqs) == 2:  # nearly every locus, so it has a quicker way
        return rng.random(len(ancestry), np.float32) < freqs[1].astype(np.float32).take(ancestry)
    states = np.empty(len(ancestry), dtype=np.int64)
    for population, chances in enumerate(freqs.T):
        gametes = np.flatnonzero(ancestry == population)
        states[gametes] = rng.choice(len(chances), len(gametes), p=chances)
    return states


def _turn_into_calls(
    rng: np.random.Generator,
    alleles: np.ndarray,
    markers: Markers,
    male: np.ndarray,
    *,
    phased: bool,
    missing: float,
) -> None:
    """In place, lose the phase, some of the calls, and the second X of each male."""
    n_people = len(male)
    by_marker = alleles.reshape(len(markers), n_people, 2)
    for pairs, on_x in zip(by_marker, markers.chrom == "X", strict=True):
        if on_x:
            pairs[male, 1] = pairs[male, 0]  # so that sorting leaves his allele first
        if not phased:
            lower = np.minimum(pairs[:, 0], pairs[:, 1])
            pairs[:, 1] = np.maximum(pairs[:, 0], pairs[:, 1])
            pairs[:, 0] = lower
        if missing:
            n_lost = rng.binomial(n_people, missing)
            pairs[rng.choice(n_people, n_lost, replace=False)] = MISSING
        if on_x:
            pairs[male, 1] = HAPLOID


def _by_person(rows: np.ndarray) -> np.ndarray:
    """int8 [rows, gametes] as [people, rows, 2]. A person's pair moves as one int16."""
    pairs = rows.view(np.int16)
    turned = np.empty(pairs.shape[::-1], dtype=np.int16)
    for start in range(0, len(pairs), _BLOCK):
        turned[:, start : start + _BLOCK] = pairs[start : start + _BLOCK].T
    return turned.view(np.int8).reshape(*turned.shape, 2)
