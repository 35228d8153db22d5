"""A Li and Stephens (2003) filter for two gametes of unknown phase, at a cost linear in the panel.

Each gamete copies a haplotype of some panel, jumps to another now and then, and miscopies an allele
rarely. An exact filter would follow every pair of haplotypes. This one follows two *strands*, 0
and 1: the gametes that carry the first and the second allele of the last heterozygous call.

- For each strand j and panel a, v[j, a] is the probability of copying each haplotype of that panel.
- For each pair of panels, w[a, b] is the probability that strand 0 copies a and strand 1 copies b,
  and not the reverse. So w[a, b] + w[b, a] = 1.

At a heterozygous call the strands either go on or cross. The prior of crossing comes from the file's
phase, if it has any, and from the study's own haplotypes (see ``sweeps``). The two cases are then
merged: a new strand's v is the mean of the old strands', weighted by the posterior of crossing. The
filter's result at each SNP is the probability of the call under each pair of panels, given the
calls before it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmix.copying.chunks import CHUNK_SNPS, padded, strand_alleles
from jaxmix.data.dense import unordered_pairs
from jaxmix.hmm.loops import elementwise_scan
from jaxmix.hmm.states import add
from jaxmix.inference.devices import compiled
from jaxmix.io.dense_files import PANEL_MISSING

_CPU_TILE_PEOPLE = 64  # with fewer a step's fixed cost tells, and with more the cache overflows

# A floor on w. Without it, which strand has which ancestry could never be learnt afresh.
LEAST_ORIENTATION = 1e-3
LEAST_JUMP = 1e-4  # where a map has no distance between two SNPs
_MOST_ERROR = 0.25
NO_PHASE = 0.5  # the rate of switches in calls that have none

# A call's crossing, times this weight, is added to the log-odds of a switch, within these limits.
# The weight cannot be tuned as the rates are, since the sweeps have seen the calls to be predicted.
CROSSING_WEIGHT = 0.5
MOST_LOG_ODDS = 6.0


# With fewer haplotypes to copy, the nearest is a more distant relative. So a panel's rates of jumps
# and of errors go as its size to this power, which is what their estimates do in real panels.
_SIZE_EXPONENT = -0.4


class Rates(NamedTuple):
    """Those of a panel whose size is the geometric mean of them all."""

    jump: float  # a gamete's jumps between haplotypes, a cM
    error: float  # the chance that an allele differs from the one copied
    switch: float  # the chance that the strands cross at a heterozygous call, by the file's phase


def size_factors(panel_sizes: Sequence[int]) -> np.ndarray:
    """Each panel's rates of jumps and of errors, over those of ``Rates``."""
    logs = np.log(panel_sizes)
    return np.exp(_SIZE_EXPONENT * (logs - logs.mean()))


class _State(NamedTuple):
    vectors: tuple[tuple[Float[Array, "haplotypes people"], ...], ...]  # v, by panel and strand
    orientation: Float[Array, "panels panels people"]  # w


class _Snp(NamedTuple):
    """What the scan reads at each SNP. The tuples have an entry for each panel."""

    haplotypes: tuple[Float[Array, " haplotypes"], ...]  # 0 or 1; the frequency, where missing
    freqs: Float[Array, " panels"]
    jump: Float[Array, " panels"]  # the chance of one since the last SNP
    alleles: Int[Array, "2 people"]  # of each new strand; both are negative where there is no call
    switch: Float[Array, " people"]  # the prior of crossing, if the call is heterozygous


def _first_state(panel_sizes: tuple[int, ...], n_people: int) -> _State:
    """Any state will do, since a jump is certain at a chromosome's first SNP."""
    vectors = tuple((np.ones((size, n_people), np.float32),) * 2 for size in panel_sizes)
    n_panels = len(panel_sizes)
    orientation = np.full((n_panels, n_panels, n_people), 0.5, np.float32)
    return _State(*jax.device_put((vectors, orientation)))


def _step(rates: Rates, state: _State, snp: _Snp) -> tuple[_State, tuple[Array, Array]]:
    """One SNP. Small arrays are [new strand, old strand, panel, people], or the last of those."""
    sizes = [len(haplotypes) for haplotypes in snp.haplotypes]
    n_panels = len(sizes)
    jump = snp.jump[:, None]
    stay = 1 - jump
    error = jnp.minimum(rates.error * size_factors(sizes).astype(np.float32), _MOST_ERROR)[:, None]

    def mass(weights: list[Array]) -> Array:
        by_panel = list(zip(weights, state.vectors, strict=True))
        return jnp.array([[weight @ vectors[j] for weight, vectors in by_panel] for j in (0, 1)])

    # The vectors should add up to 1, but rounding errors in that sum would grow at each surprise.
    with_allele_1 = mass(list(snp.haplotypes))
    scale = 1 / (with_allele_1 + mass([1 - haplotypes for haplotypes in snp.haplotypes]))
    copied = stay * scale * with_allele_1 + jump * snp.freqs[:, None]

    # P(allele | the one copied, h) = base + slope h. It is 1 where there is no call.
    alleles = snp.alleles[:, None, None]
    base = jnp.where(alleles < 0, 1, jnp.where(alleles == 0, 1 - error, error))
    slope = jnp.where(alleles < 0, 0, 1 - 2 * base)
    predicted = base + slope * copied

    # The joint probability of each case and the call, [panel of new strand 0, that of 1, people].
    switch = jnp.where(snp.alleles[0] != snp.alleles[1], snp.switch, 0)
    before = state.orientation
    straight = (1 - switch) * before * predicted[0, 0][:, None] * predicted[1, 1][None]
    crossed = switch * (1 - before) * predicted[0, 1][:, None] * predicted[1, 0][None]
    ordered = straight + crossed
    likelihood = ordered + ordered.swapaxes(0, 1)
    orientation = jnp.clip(ordered / likelihood, LEAST_ORIENTATION, 1 - LEAST_ORIENTATION)

    # The posterior of crossing, given one new strand's panel and summed over the other's.
    def given_one_strand(joint: Array) -> Array:
        first = add(joint[:, b] for b in range(n_panels))
        second = add(joint[a] for a in range(n_panels))
        return jnp.stack([first, second])

    crossing = given_one_strand(crossed) / given_one_strand(ordered)
    is_same_strand = np.eye(2, dtype=bool)[:, :, None, None]
    share = jnp.where(is_same_strand, 1 - crossing[:, None], crossing[:, None]) / predicted

    # v'[k](h) = P(allele k | h) sum_j share[k, j] (stay v[j](h) + jump / H)
    kept = share * stay * scale
    arrived = (share[:, 0] + share[:, 1]) * jump / np.array(sizes, np.float32)[:, None]

    def updated(a: int, k: int) -> Array:
        first, second = state.vectors[a]
        mixed = kept[k, 0, a] * first + kept[k, 1, a] * second + arrived[k, a]
        return mixed * (base[k, 0, a] + slope[k, 0, a] * snp.haplotypes[a][:, None])

    vectors = tuple((updated(a, 0), updated(a, 1)) for a in range(n_panels))
    return _State(vectors, orientation), (likelihood, orientation)


class _Chunk(NamedTuple):
    """``CHUNK_SNPS`` SNPs, which every tile of people meets alike."""

    haplotypes: tuple[Float[Array, "snps haplotypes"], ...]
    freqs: Float[Array, "snps panels"]
    jump: Float[Array, "snps panels"]
    window: Int[Array, " snps"]  # counted from the chunk's first; out of range for padding
    ends_window: Float[Array, " snps"]  # 1 or 0


@compiled
def _filter_chunk(
    rates: Rates,
    state: _State,
    chunk: _Chunk,
    alleles: Int[Array, "snps 2 people"],
    switch: Float[Array, "snps people"],
) -> tuple[_State, Array, Array]:
    """The next state; and by window, the log-likelihood and the last w, [windows, pairs, people]."""
    snps = _Snp(chunk.haplotypes, chunk.freqs, chunk.jump, alleles, switch)
    # Two steps at a time write the vectors back and forth, where one would have to copy them.
    state, by_snp = elementwise_scan(partial(_step, rates), state, snps, unroll=2)
    likelihood, orientation = by_snp

    a, b = np.transpose(unordered_pairs(len(chunk.haplotypes)))
    by_window = partial(jax.ops.segment_sum, segment_ids=chunk.window, num_segments=CHUNK_SNPS)
    last_orientation = orientation[:, a, b] * chunk.ends_window[:, None, None]
    return state, by_window(jnp.log(likelihood[:, a, b])), by_window(last_orientation)


class Stretch(NamedTuple):
    """Consecutive SNPs of one chromosome, and ways to read a slice of them."""

    cm: np.ndarray
    window_starts: np.ndarray
    panel_sizes: tuple[int, ...]
    panel: Callable[[slice], np.ndarray]  # alleles [snps, haplotypes], or ``PANEL_MISSING``
    calls: Callable[[slice], np.ndarray]  # [snps, people, 2]
    crossings: Callable[[slice], np.ndarray]  # [snps, people], from ``sweeps``
    n_people: int


class Filtered(NamedTuple):
    """A haploid counts as a homozygote."""

    log_likelihood: np.ndarray  # [windows, unordered pairs (a, b), people]
    orientation: np.ndarray  # the same shape: w[a, b] at the window's last SNP
    called: np.ndarray  # [windows, people]: the share of the window's SNPs that have a call


def filter_stretch(stretch: Stretch, rates: Rates) -> Filtered:
    """Filter from the stretch's first SNP to its last, a tile of people side by side."""
    tile_people = _CPU_TILE_PEOPLE if jax.default_backend() == "cpu" else stretch.n_people
    tiles = [slice(start, start + tile_people) for start in range(0, stretch.n_people, tile_people)]
    states = [_first_state(stretch.panel_sizes, tile_people) for _ in tiles]
    n_lanes = tiles[-1].stop

    n_snps = len(stretch.cm)
    n_pairs = len(unordered_pairs(len(stretch.panel_sizes)))
    shape = (len(stretch.window_starts), n_pairs, n_lanes)
    sums = np.zeros((2, *shape), np.float32)
    n_called = np.zeros((len(stretch.window_starts), stretch.n_people), np.float32)

    gaps = np.diff(stretch.cm, prepend=-np.inf)[:, None]
    jump = np.maximum(-np.expm1(-rates.jump * size_factors(stretch.panel_sizes) * gaps), LEAST_JUMP)
    window = np.searchsorted(stretch.window_starts, np.arange(n_snps), side="right") - 1
    ends_window = np.diff(window, append=-1) != 0
    in_float32 = Rates(*np.array(rates, np.float32))
    for start in range(0, n_snps, CHUNK_SNPS):
        snps = slice(start, min(start + CHUNK_SNPS, n_snps))
        windows = slice(window[start], window[snps.stop - 1] + 1)
        haplotypes, freqs = _panels(stretch.panel(snps), stretch.panel_sizes)
        fields = {
            "haplotypes": haplotypes,
            "freqs": freqs,
            "jump": padded(jump[snps].astype(np.float32), 1),
            "window": padded((window[snps] - windows.start).astype(np.int32), CHUNK_SNPS),
            "ends_window": padded(ends_window[snps].astype(np.float32), 0),
        }
        chunk = _Chunk(**jax.device_put(fields))
        calls = stretch.calls(snps)
        alleles = _in_lanes(strand_alleles(calls), n_lanes, -1)
        switch = _in_lanes(_switch_chances(stretch.crossings(snps), rates), n_lanes, 0)
        starts = np.maximum(stretch.window_starts[windows] - start, 0)
        n_called[windows] += np.add.reduceat(calls[..., 0] >= 0, starts, dtype=np.float32)

        for number, tile in enumerate(tiles):
            states[number], *parts = _filter_chunk(
                in_float32, states[number], chunk, alleles[..., tile], switch[:, tile]
            )
            for total, part in zip(sums, parts, strict=True):
                total[windows, :, tile] += np.asarray(part)[: windows.stop - windows.start]
    log_likelihood, orientation = sums[..., : stretch.n_people]
    return Filtered(log_likelihood, orientation, n_called / np.bincount(window)[:, None])


def _switch_chances(crossings: np.ndarray, rates: Rates) -> np.ndarray:
    """Each call's prior of crossing."""
    added = np.clip(CROSSING_WEIGHT * crossings.astype(np.float32), -MOST_LOG_ODDS, MOST_LOG_ODDS)
    odds = np.exp(added) * (rates.switch / (1 - rates.switch))
    return odds / (1 + odds)


def _in_lanes(by_snp: np.ndarray, n_lanes: int, fill: int) -> np.ndarray:
    """[snps, ..., people] as [``CHUNK_SNPS``, ..., lanes]."""
    lanes = np.full((CHUNK_SNPS, *by_snp.shape[1:-1], n_lanes), fill, by_snp.dtype)
    lanes[: len(by_snp), ..., : by_snp.shape[-1]] = by_snp
    return lanes


def _panels(
    alleles: np.ndarray, sizes: tuple[int, ...]
) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    """A chunk's haplotypes and frequencies. A missing allele is given its panel's frequency."""
    haplotypes = []
    for of_panel in np.split(padded(alleles, 0), np.cumsum(sizes)[:-1], axis=1):
        values = of_panel.astype(np.float32)
        missing = of_panel == PANEL_MISSING
        if missing.any():
            freq = (of_panel == 1).sum(axis=1) / np.maximum((~missing).sum(axis=1), 1)
            values = np.where(missing, freq[:, None].astype(np.float32), values)
        haplotypes.append(values)
    return tuple(haplotypes), np.stack([values.mean(axis=1) for values in haplotypes], axis=1)
