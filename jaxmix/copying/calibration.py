"""From the filter's likelihoods to emissions, and how well those agree with the windows around them.

The filter's likelihood L(c, d) of a pair of panels is not that of a pair of ancestries. A panel only
resembles its ancestors, and one haplotype's luck in it lasts for several windows. So the emission is

    e(a, b) = exp(f (o(a) + o(b))) sum_cd M(a, c) M(b, d) L(c, d)^power,

where row a of M says how often a gamete of ancestry a looks as if it came from each panel. The
offset o(a) corrects a bias for or against the ancestry. It is scaled by the share f of the window's
SNPs that are called, or it would be all the evidence in a person who has few calls.

The parameters are learnt with no known ancestry. Windows are grouped in *blocks*. A block's
*flanks*, the rest of the chromosome beyond a gap, nearly fix its ancestry and owe nothing to its
haplotypes. Good emissions make the flanks probable given the block:

    log P(flanks | block) = log P(block | flanks) - log P(block) + a constant.

Whatever normalises the emissions cancels there. The derivative by log e(s) at a window is the
posterior of s given the block and its flanks, less that given the block alone.

Distributions over ordered pairs of ancestries are arrays [populations, populations, ..., people].
"""

from __future__ import annotations

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxmix.data.dense import pair_numbers, unordered_pairs
from jaxmix.hmm.states import add
from jaxmix.inference.devices import compiled

BLOCK_WINDOWS = 5
_GAP_WINDOWS = 3
UNLINKED_MORGANS = 100.0  # stands for an infinite distance, and can be added up

_LEAST_LIKELIHOOD = 1e-12  # over the best pair's
_TINY = 1e-6


def n_parameters(n_populations: int) -> int:
    """The log of the power, and then a matrix by rows.

    On its diagonal are the offsets, and elsewhere log M(a, c) / M(a, a).
    """
    return 1 + n_populations**2


class Cells(NamedTuple):
    """One chromosome for some people. Both axes are padded with cells that have no calls."""

    relative: Float[Array, "windows pairs people"]  # log L, less the best pair's
    best: Float[Array, "windows people"]  # that pair's log L
    called: Float[Array, "windows people"]  # f
    haploid: Bool[Array, " people"]
    morgans: Float[Array, " windows"]  # from the window before; halved on the X


class Mixture(NamedTuple):
    """Rough values of the ancestry HMM's parameters, which are all that calibration needs."""

    admixture: Float[Array, "populations people"]
    tau: Float[Array, ""]


class Agreement(NamedTuple):
    """What one pass over some cells finds. Its arrays are JAX's, or their copies on the host."""

    score: Float[Any, "blocks parameters"]  # of log P(flanks | block), summed over people
    information: Float[Any, "blocks parameters parameters"]  # the sum of its outer products
    posterior: Float[Any, "windows pairs people"]  # a haploid's ancestry a is the pair (a, a)
    emissions: Float[Any, "windows pairs people"]  # the largest of each cell is 1
    changes: Float[Any, " people"]  # expected, of the first gamete's ancestry


def split_parameters(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From [..., parameters]: the power, the offsets and M."""
    n_populations = round((parameters.shape[-1] - 1) ** 0.5)
    logs = parameters[..., 1:].reshape(*parameters.shape[:-1], n_populations, n_populations)
    odds = np.exp(np.where(np.eye(n_populations, dtype=bool), 0, logs))
    offsets = np.diagonal(logs, axis1=-2, axis2=-1)
    return np.exp(parameters[..., 0]), offsets, odds / odds.sum(axis=-1, keepdims=True)


class Blocks(NamedTuple):
    """The parameters of each block, as the kernels take them."""

    power: Float[Array, "blocks 1"]
    offsets: Float[Array, "populations blocks 1"]
    looks_like: Float[Array, "populations populations blocks 1"]  # M

    @classmethod
    def of(cls, parameters: Float[np.ndarray, "blocks parameters"]) -> Blocks:
        parts = split_parameters(parameters.astype(np.float32))
        return cls(*jax.device_put([np.moveaxis(part, 0, -1)[..., None] for part in parts]))


class _Window(NamedTuple):
    """One window of each block."""

    log_tempered: Float[Array, "populations populations blocks people"]  # power log L
    called: Float[Array, "blocks people"]

    @property
    def tempered(self) -> Array:
        return jnp.exp(self.log_tempered) + _LEAST_LIKELIHOOD

    def with_offsets(self, blocks: Blocks) -> Array:
        """N(a, c) = exp(f o(a)) M(a, c), for each person."""
        return jnp.exp(self.called * blocks.offsets)[:, None] * blocks.looks_like


def _windows(blocks: Blocks, cells: Cells) -> _Window:
    """With a first axis of the windows in a block."""
    numbers = pair_numbers(len(blocks.looks_like))
    relative = _in_blocks(cells.relative[:, numbers].astype(jnp.float32))
    # The filter took a haploid for a homozygote, which squares the likelihood.
    power = blocks.power * jnp.where(cells.haploid, 0.5, 1)
    return _Window(power * relative, called=_in_blocks(cells.called.astype(jnp.float32)))


def _first_mixed(looks_like: Array, by_panels: Array) -> Array:
    """F(a, d) = sum_c N(a, c) L(c, d)."""
    return add(looks_like[:, c, None] * by_panels[c][None] for c in range(len(by_panels)))


def _mixed(looks_like: Array, by_panels: Array, haploid: Array) -> Array:
    """e(a, b) = sum_d N(b, d) F(a, d); or for a haploid, sum_c N(a, c) L(c, c)."""
    populations = range(len(by_panels))
    first_mixed = _first_mixed(looks_like, by_panels)
    both_mixed = add(looks_like[None, :, d] * first_mixed[:, d, None] for d in populations)
    one_gamete = add(looks_like[:, c] * by_panels[c, c] for c in populations)
    return jnp.where(haploid, one_gamete[:, None], both_mixed)


def _emissions(blocks: Blocks, windows: _Window, haploid: Array) -> Array:
    """[windows of a block, populations, populations, blocks, people]."""

    def of_window(window: _Window) -> Array:
        return _mixed(window.with_offsets(blocks), window.tempered, haploid)

    return lax.map(of_window, windows)


def _scores(blocks: Blocks, windows: _Window, haploid: Array, by_emission: Array) -> Array:
    """The chain rule, from derivatives G(a, b) by the emissions to [parameters, blocks, people].

    JAX's own transpose of ``_emissions`` takes five times as long as all the rest of a pass.
    """
    populations = range(len(blocks.offsets))

    def of_window(inputs: tuple[_Window, Array]) -> tuple[Array, Array, Array]:
        window, slopes = inputs
        looks_like = window.with_offsets(blocks)
        tempered = window.tempered
        by_power = add(add(slopes * _mixed(looks_like, tempered * window.log_tempered, haploid)))

        # By N(a, c): sum_b (G(a, b) + G(b, a)) F(b, c); or for a haploid, sum_b G(a, b) L(c, c).
        first_mixed = _first_mixed(looks_like, tempered)
        if_diploid = add((slopes[:, b] + slopes[b])[:, None] * first_mixed[b] for b in populations)
        one_gamete = jnp.stack([tempered[c, c] for c in populations])
        if_haploid = add(slopes.swapaxes(0, 1))[:, None] * one_gamete
        by_log_entry = looks_like * jnp.where(haploid, if_haploid, if_diploid)
        return by_power, window.called * add(by_log_entry.swapaxes(0, 1)), by_log_entry

    by_power, by_offset, by_log_entry = map(add, lax.map(of_window, (windows, by_emission)))
    by_odds = by_log_entry - blocks.looks_like * add(by_log_entry.swapaxes(0, 1))[:, None]
    on_diagonal = np.eye(len(populations), dtype=bool)[:, :, None, None]
    by_matrix = jnp.where(on_diagonal, by_offset[:, None], by_odds)
    return jnp.concatenate([by_power[None], lax.collapse(by_matrix, 0, 2)])


def _normalised(states: Array) -> Array:
    return states / add(add(states))


def _second_moved(states: Array, jump: Array, shares: Array) -> Array:
    """The second gamete keeps its ancestry, or with the chance ``jump`` draws one from ``shares``."""
    return (1 - jump) * states + jump * shares[None] * add(states.swapaxes(0, 1))[:, None]


def _predicted(states: Array, jump: Array, shares: Array) -> Array:
    states = _second_moved(states, jump, shares)
    return (1 - jump) * states + jump * shares[:, None] * add(states)[None]


def _retrodicted(message: Array, jump: Array, shares: Array) -> Array:
    """The transpose of ``_predicted``."""
    message = (1 - jump) * message + jump * add(message * shares[:, None])[None]
    return (1 - jump) * message + jump * add((message * shares[None]).swapaxes(0, 1))[:, None]


def _messages(
    emissions: Array, jumps: Array, shares: Array, before: Array, after: Array
) -> tuple[Array, Array]:
    """The forward and backward message at each window, from those at the two ends."""

    def forward(message: Array, window: tuple[Array, Array]) -> tuple[Array, Array]:
        emission, jump = window
        message = _normalised(_predicted(message, jump, shares) * emission)
        return message, message

    def backward(message: Array, window: tuple[Array, Array]) -> tuple[Array, Array]:
        emission, jump = window
        return _retrodicted(_normalised(message * emission), jump, shares), message

    _, forwards = lax.scan(forward, before, (emissions, jumps))
    _, backwards = lax.scan(backward, after, (emissions, jumps), reverse=True)
    return forwards, backwards


def _in_blocks(by_window: Array) -> Array:
    """[windows, ..., people] -> [windows of a block, ..., blocks, people]."""
    return jnp.moveaxis(by_window.reshape(-1, BLOCK_WINDOWS, *by_window.shape[1:]), 0, -2)


def _out_of_blocks(by_block: Array) -> Array:
    return lax.collapse(jnp.moveaxis(by_block, -2, 0), 0, 2)


def _flanks(
    forward: Array, weighted_backward: Array, morgans: Array, mixture: Mixture
) -> tuple[Array, Array]:
    """The messages that reach each block across its two gaps."""
    n_windows = len(morgans)
    place = jnp.cumsum(jnp.minimum(morgans, 1))
    first = np.arange(0, n_windows, BLOCK_WINDOWS)
    last = first + BLOCK_WINDOWS - 1
    shares = mixture.admixture[:, None]

    def across_gap(messages: Array, source: np.ndarray, end: np.ndarray) -> tuple[Array, Array]:
        """The messages at ``source``, and the chance of an arrival between there and ``end``."""
        inside = np.clip(source, 0, n_windows - 1)
        distance = jnp.abs(place[np.maximum(end, 0)] - place[inside])
        jump = jnp.where(source == inside, -jnp.expm1(-mixture.tau * distance), 1)
        return jnp.moveaxis(messages[inside], 0, -2), jump[:, None]

    left = _predicted(*across_gap(forward, first - 1 - _GAP_WINDOWS, first - 1), shares)
    right = _retrodicted(*across_gap(weighted_backward, last + 1 + _GAP_WINDOWS, last), shares)
    return left, right


def _local_prior(by_flanks: Array, shares: Array, cells: Cells) -> Array:
    """Each person's prior of a pair in a block, moved so that its mean is what the flanks expect.

    A block alone is judged under this. Otherwise a true excess of an ancestry there would be put
    down to the emissions, and emissions would gain by agreeing with their flanks' own bias.
    """
    has_calls = (cells.called > 0).any(axis=0).astype(jnp.float32)
    prior = shares[:, None] * shares[None]
    expected = (_normalised(by_flanks) * has_calls).sum(axis=-1) + _TINY
    excess = expected / ((prior * has_calls).sum(axis=-1) + _TINY)
    return _normalised(prior * excess[..., None])


def _changes(
    forward: Array, weighted_backward: Array, jumps: Array, mixture: Mixture, linked: Array
) -> Array:
    """The expected number of times that each person's first gamete changes its ancestry."""
    shares = mixture.admixture

    def at_window(before: Array, after: Array, jump: Array) -> Array:
        unchanged = _second_moved(before, jump, shares) * (1 - jump + jump * shares[:, None])
        either = _predicted(before, jump, shares)
        return 1 - add(add(unchanged * after)) / add(add(either * after))

    by_window = jax.vmap(at_window)(forward[:-1], weighted_backward[1:], jumps[1:])
    return linked[1:].astype(jnp.float32) @ by_window


def _unordered(posterior: Array, haploid: Array) -> Array:
    """[windows, populations, populations, people] -> [windows, pairs, people]."""
    a, b = np.transpose(unordered_pairs(posterior.shape[1]))
    alike = (a == b)[:, None]
    if_diploid = jnp.where(alike, posterior[:, a, b], posterior[:, a, b] + posterior[:, b, a])
    if_haploid = jnp.where(alike, add(jnp.moveaxis(posterior, 2, 0))[:, a], 0)
    return jnp.where(haploid, if_haploid, if_diploid)


def _as_stored(emissions: Array, haploid: Array) -> Array:
    """By unordered pairs, and with 1 for each cell's largest."""
    a, b = np.transpose(unordered_pairs(emissions.shape[1]))
    stored = jnp.where(haploid & (a != b)[:, None], 0, emissions[:, a, b])
    return stored / stored.max(axis=1, keepdims=True)


@compiled
def calibrated_emissions(blocks: Blocks, cells: Cells) -> Float[Array, "windows pairs people"]:
    by_block = _emissions(blocks, _windows(blocks, cells), cells.haploid)
    return _as_stored(_out_of_blocks(by_block), cells.haploid)


@compiled
def agreement(blocks: Blocks, cells: Cells, mixture: Mixture) -> Agreement:
    """One pass of the ancestry HMM over the chromosome, and two over each block."""
    windows = _windows(blocks, cells)
    by_block = _emissions(blocks, windows, cells.haploid)
    emissions = _out_of_blocks(by_block)

    jumps = -jnp.expm1(-mixture.tau * cells.morgans)
    ones = jnp.ones_like(emissions[0])
    forward, backward = _messages(emissions, jumps, mixture.admixture, _normalised(ones), ones)
    weighted_backward = jax.vmap(_normalised)(backward * emissions)

    block_jumps = _in_blocks(jumps[:, None])

    def posterior_in_blocks(shares: Array, before: Array, after: Array) -> Array:
        forwards, backwards = _messages(by_block, block_jumps, shares, before, after)
        return jax.vmap(_normalised)(forwards * backwards)

    shares = mixture.admixture[:, None]
    left, right = _flanks(forward, weighted_backward, cells.morgans, mixture)
    with_flanks = posterior_in_blocks(shares, left, right)
    block_jump = 1 - reduce(jnp.multiply, 1 - block_jumps)
    local = _local_prior(_predicted(left, block_jump, shares) * right, shares, cells)
    alone = posterior_in_blocks(add(local), local, jnp.ones_like(right))
    scores = _scores(blocks, windows, cells.haploid, (with_flanks - alone) / by_block)

    linked = cells.morgans < UNLINKED_MORGANS
    return Agreement(
        score=scores.sum(axis=-1).T,
        information=jnp.einsum("abp,cbp->bac", scores, scores),
        posterior=_unordered(jax.vmap(_normalised)(forward * backward), cells.haploid),
        emissions=_as_stored(emissions, cells.haploid),
        changes=_changes(forward, weighted_backward, jumps, mixture, linked),
    )
