"""Ancestry and alleles along the gametes, given what each person carries at the risk locus."""

import numpy as np

from jaxmix.data import HAPLOID, MISSING, Loci, Markers
from jaxmix.simulate.people import People, draw_category, x_admixture

_BLOCK = 256  # markers handled at once when arrays are turned


def _by_person(rows: np.ndarray) -> np.ndarray:
    """int8 [loci, 2 * people] as [people, loci, 2]. A person's pair moves as one int16, a block at a time."""
    pairs = rows.view(np.int16)
    turned = np.empty(pairs.shape[::-1], dtype=np.int16)
    for start in range(0, len(pairs), _BLOCK):
        turned[:, start : start + _BLOCK] = pairs[start : start + _BLOCK].T
    return turned.view(np.int8).reshape(*turned.shape, 2)


def _ancestry(
    rng: np.random.Generator, people: People, tau: np.ndarray, loci: Loci, anchor: int, x_odds_ratio: np.ndarray
) -> np.ndarray:
    """int8 [loci, gametes]. The chain is reversible, so it is run outwards from the anchor in both directions."""
    theta = people.admixture.reshape(tau.size, -1)
    thetas = theta, x_admixture(theta, x_odds_ratio)
    rate = tau.ravel().astype(np.float32)
    is_x = loci.is_x.astype(int)
    distance = (loci.morgans / (1 + is_x)).astype(np.float32)
    rows = np.empty((len(loci), tau.size), dtype=np.int8)
    rows[anchor] = people.ancestry.ravel()
    steps = [(j - 1, j) for j in range(anchor + 1, len(loci))] + [(j, j - 1) for j in range(anchor, 0, -1)]
    for old, new in steps:
        arrived = np.flatnonzero(rng.standard_exponential(tau.size, np.float32) < rate * distance[max(old, new)])
        rows[new] = rows[old]
        rows[new, arrived] = draw_category(rng, thetas[is_x[new]][arrived])
    return rows


def _states(rng: np.random.Generator, freqs: np.ndarray, ancestry: np.ndarray) -> np.ndarray:
    if len(freqs) == 2:
        return rng.random(len(ancestry), np.float32) < freqs[1].astype(np.float32).take(ancestry)
    states = np.empty(len(ancestry), dtype=np.int64)
    for population, column in enumerate(freqs.T):
        own = np.flatnonzero(ancestry == population)
        states[own] = rng.choice(len(column), len(own), p=column)
    return states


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
    """Ancestry [people, loci, 2] and calls [people, markers, 2]. ``tau`` is [people, 2], and halved on the X."""
    loci, offsets = markers.loci, markers.loci.offsets
    ancestry_rng, allele_rng, missing_rng = rng.spawn(3)
    ancestry = _ancestry(ancestry_rng, people, tau, loci, anchor, x_odds_ratio)
    calls = np.empty((len(markers), tau.size), dtype=np.int8)
    for j, (first, count) in enumerate(zip(loci.first_marker, loci.n_markers, strict=True)):
        at_locus = freqs[offsets[j] : offsets[j + 1]]
        states = people.state.ravel() if j == anchor else _states(allele_rng, at_locus, ancestry[j])
        parts = slice(first, first + count)
        calls[parts] = states if count == 1 else np.unravel_index(states, tuple(markers.n_alleles[parts]))

    for pair, on_x in zip(calls.reshape(len(markers), -1, 2), markers.chrom == "X", strict=True):
        if on_x:
            pair[people.male, 1] = pair[people.male, 0]
        if not phased:
            pair[:, 0], pair[:, 1] = np.minimum(pair[:, 0], pair[:, 1]), np.maximum(pair[:, 0], pair[:, 1])
        if missing:
            pair[missing_rng.choice(len(pair), missing_rng.binomial(len(pair), missing), replace=False)] = MISSING
        if on_x:
            pair[people.male, 1] = HAPLOID
    ancestry[np.ix_(loci.is_x, 2 * np.flatnonzero(people.male) + 1)] = HAPLOID
    ancestry = _by_person(ancestry)
    return ancestry, _by_person(calls)
