"""The sets of centres that the lanes have held most often, and what their parameters were there.

When haplotypes all but separate cases from controls, much of the posterior can lie on a few
particular centres that fit only together. Moves of one centre at a time seldom enter such a mode,
and seldom leave it. With an archive of those that were found, ``revisit`` goes from one to another
in a single step.
"""

from __future__ import annotations

from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float, Int, UInt
from scipy.special import gammaln

from jaxmix.methods.haplotypes.layout import HaplotypeSpace, pad
from jaxmix.methods.haplotypes.model import PartitionParameters, prior_of_clusters

WIDTH = 8  # the most centres of an entry; larger sets are too many for any one to recur
N_SHARED = 2  # values that precede the log-odds: mu and log sigma_B
NO_CENTRE = -1

_ENTRIES = 1024
_LEAST_VISITS = 3
_TICKET_POWER = 0.75  # of the visits; below 1, which favours a mode that was found late
_BORROWED_VISITS = 3  # the weight of the variances over all sets, in those of any one
_LEAST_VARIANCE = 1e-4
_STRENGTH_POWER = 1.5  # of a centre's odds of preceding another

_Numbers = TypeVar("_Numbers", np.ndarray, jax.Array)


class Archive(NamedTuple):
    """An entry is a set of K centres, with a rough normal law N(mean, root root') of its values.

    The values are mu, log sigma_B and the K log-odds. A spare entry has no centres and no tickets.
    """

    centres: Int[Array, "entries width"]  # by falling log-odds, and then ``NO_CENTRE``
    fingerprint: UInt[Array, " entries"]  # no two in use are alike
    last_ticket: Int[Array, " entries"]  # running total; an entry's chance is its share of them
    mean: Float[Array, "entries values"]
    root: Float[Array, "entries values values"]  # lower triangular
    inverse_root: Float[Array, "entries values values"]
    strength: Float[Array, "entries width"]  # a strong centre tends to come early in the list
    log_weight: Float[Array, " entries"]  # log of f(K) f(C | K) det(root) / tickets


class _Visits(NamedTuple):
    """Draws, each with its centres in an order that depends only on their set."""

    centres: np.ndarray  # [draws, width]
    slots: np.ndarray  # [draws, width]: where each centre was in the draw's list
    values: np.ndarray  # [draws, values]; 0 for no centre


def fingerprint(centres: _Numbers) -> _Numbers:
    """A hash of the set along the last axis, to which ``NO_CENTRE`` adds nothing."""
    mixed = (centres - NO_CENTRE).astype(np.uint32) * np.uint32(0x9E3779B1)
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(0x85EBCA6B)
    return (mixed ^ (mixed >> 13)).sum(axis=-1, dtype=np.uint32)


def empty_archive() -> Archive:
    n_values = N_SHARED + WIDTH
    return _on_device(
        centres=np.zeros((0, WIDTH), int),
        tickets=np.zeros(0, int),
        mean=np.zeros((0, n_values)),
        root=np.zeros((0, n_values, n_values)),
        strength=np.zeros((0, WIDTH)),
        log_weight=np.zeros(0),
    )


def make_archive(draws: PartitionParameters, space: HaplotypeSpace) -> Archive:
    """From draws along one axis. Any draws give a valid move, and typical ones a good move."""
    visits = _visits(draws)
    _, example, set_of_visit, counts = np.unique(
        fingerprint(visits.centres), return_index=True, return_inverse=True, return_counts=True
    )
    commonest = np.argsort(-counts, kind="stable")[:_ENTRIES]
    kept = commonest[counts[commonest] >= _LEAST_VISITS]
    if len(kept) == 0:
        return empty_archive()
    centres = visits.centres[example[kept]]
    counts = counts[kept]
    rows_by_entry = [np.flatnonzero(set_of_visit == number) for number in kept]

    mean = np.array([visits.values[rows].mean(axis=0) for rows in rows_by_entry])
    mean_slot = np.array([visits.slots[rows].mean(axis=0) for rows in rows_by_entry])
    borrowed = _overall_variances(visits, centres)
    covariance = np.array(
        [_covariance(visits.values[rows], borrowed[i]) for i, rows in enumerate(rows_by_entry)]
    )

    # ``revisit`` pairs the clusters of two entries by their places, so like should meet like.
    falling = np.argsort(np.where(centres == NO_CENTRE, np.inf, -mean[:, N_SHARED:]), axis=1)
    shared = np.tile(np.arange(N_SHARED), (len(kept), 1))
    by_value = np.column_stack([shared, N_SHARED + falling])
    entry = np.arange(len(kept))[:, None]
    root = np.linalg.cholesky(covariance[entry[..., None], by_value[..., None], by_value[:, None]])

    tickets = np.ceil(counts**_TICKET_POWER).astype(int)
    n_clusters = (centres != NO_CENTRE).sum(axis=1)
    is_value = np.arange(N_SHARED + WIDTH) < N_SHARED + n_clusters[:, None]
    log_determinant = np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1, where=is_value)
    return _on_device(
        centres=centres[entry, falling],
        tickets=tickets,
        mean=mean[entry, by_value],
        root=root,
        strength=_strengths(centres, mean_slot, counts)[entry, falling],
        log_weight=_log_prior_of_centres(n_clusters, space) + log_determinant - np.log(tickets),
    )


def _visits(draws: PartitionParameters) -> _Visits:
    is_small = np.asarray(draws.n_clusters) <= WIDTH
    small = jax.tree.map(lambda values: np.asarray(values)[is_small], draws)
    is_active = np.arange(WIDTH) < small.n_clusters[:, None]
    centres = np.where(is_active, small.centres[:, :WIDTH], NO_CENTRE)
    log_odds = np.where(is_active, small.log_odds[:, :WIDTH], 0.0)
    slots = np.argsort(-centres, axis=1)
    values = [small.mu, np.log(small.sigma_b), np.take_along_axis(log_odds, slots, axis=1)]
    return _Visits(
        np.take_along_axis(centres, slots, axis=1), slots, np.column_stack(values).astype(float)
    )


def _overall_variances(visits: _Visits, centres: np.ndarray) -> np.ndarray:
    """[entries, values]: over all the visits, or for a log-odds over all that have its centre."""
    is_centre = visits.centres != NO_CENTRE
    haplotype = visits.centres[is_centre]
    log_odds = visits.values[:, N_SHARED:][is_centre]
    counts = np.maximum(np.bincount(haplotype), 1)
    means = np.bincount(haplotype, log_odds) / counts
    by_haplotype = np.bincount(haplotype, (log_odds - means[haplotype]) ** 2) / counts
    of_shared = np.tile(visits.values[:, :N_SHARED].var(axis=0), (len(centres), 1))
    return np.maximum(np.column_stack([of_shared, by_haplotype[centres]]), _LEAST_VARIANCE)


def _covariance(values: np.ndarray, borrowed: np.ndarray) -> np.ndarray:
    """That of one set's visits, drawn towards the diagonal matrix of ``borrowed``."""
    centred = values - values.mean(axis=0)
    squares = centred.T @ centred + _BORROWED_VISITS * np.diag(borrowed)
    return squares / (len(values) - 1 + _BORROWED_VISITS)


def _strengths(centres: np.ndarray, mean_slot: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[entries, width]. The order matters because the earlier of two centres wins their ties."""
    is_centre = centres != NO_CENTRE
    n_others = np.maximum(is_centre.sum(axis=1, keepdims=True) - 1, 1)
    share_behind = np.minimum(mean_slot / n_others, 1)
    # Two more visits on each side keep every order possible.
    visits = counts[:, None]
    odds_of_preceding = (visits * (1 - share_behind) + 2) / (visits * share_behind + 2)
    return np.where(is_centre, odds_of_preceding**_STRENGTH_POWER, 0)


def _log_prior_of_centres(n_clusters: np.ndarray, space: HaplotypeSpace) -> np.ndarray:
    """The log of f(K) f(C | K) = f(K) (n - K)! / n!."""
    n = int(space.n_haplotypes)
    of_number = prior_of_clusters(int(space.max_clusters))[n_clusters - 1]
    return np.log(of_number) + gammaln(n - n_clusters + 1) - gammaln(n + 1)


def _on_device(
    *,
    centres: np.ndarray,
    tickets: np.ndarray,
    mean: np.ndarray,
    root: np.ndarray,
    strength: np.ndarray,
    log_weight: np.ndarray,
) -> Archive:
    """Every archive has one shape, so that a new one needs no new compilation."""

    def padded(values: np.ndarray) -> np.ndarray:
        return pad(values.astype(np.float32), _ENTRIES)

    all_centres = pad(centres.astype(np.int32), _ENTRIES, fill=NO_CENTRE)
    fields = (
        all_centres,
        fingerprint(all_centres),
        pad(tickets, _ENTRIES).cumsum().astype(np.int32),
        padded(mean),
        padded(root),
        padded(np.linalg.inv(root)),
        padded(strength),
        padded(log_weight),
    )
    return Archive(*jax.device_put(fields))
