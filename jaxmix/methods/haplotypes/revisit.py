"""A proposal that replaces a lane's whole set of centres with another from the archive.

It is made only from a set that is in the archive too, since otherwise no move would undo it. As in
``partition_moves``, it is for one lane, and returns the log of its prior and Hastings ratios.
"""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmix.methods.haplotypes.archive import N_SHARED, NO_CENTRE, WIDTH, Archive, fingerprint
from jaxmix.methods.haplotypes.layout import HaplotypeSpace
from jaxmix.methods.haplotypes.model import PartitionParameters, log_prior_of_values, take
from jaxmix.methods.haplotypes.partition_moves import Proposal, pick

_UNIFORM_STEP = 2.0**-23  # between the float32 uniforms that JAX draws


def revisit(
    params: PartitionParameters, u: Array, z: Array, space: HaplotypeSpace, *, archive: Archive
) -> Proposal:
    """Draw an entry by its tickets and an order of its centres, and carry the values over to it.

    The values v have the standard scores e = root^-1 (v - mean) in the old entry, and keep them in
    the new, so that a lane whose log-odds are spread wider than most stays so. A cluster that is
    added gets a standard normal score, and one that is lost leaves its score to the reverse move.
    """
    old, is_archived = _look_up(params, archive)
    ticket = pick(u[0], archive.last_ticket[-1])
    new = _entry(archive, (archive.last_ticket[:-1] <= ticket).sum())
    for_scores, for_order = _more_uniforms(u[1:3])
    n_clusters = (new.centres != NO_CENTRE).sum(dtype=jnp.int32)

    # [place in the old entry, slot]: whether they hold the same centre.
    is_same = (old.centres[:, None] == params.centres[:WIDTH]) & params.active[:WIDTH]
    log_odds = jnp.where(is_same, params.log_odds[:WIDTH], 0).sum(axis=1)
    values = jnp.concatenate([jnp.stack([params.mu, jnp.log(params.sigma_b)]), log_odds])
    old_strength = jnp.where(is_same, old.strength[:, None], 0).sum(axis=0)  # by slot

    in_old = jnp.arange(N_SHARED + WIDTH) < N_SHARED + params.n_clusters
    in_new = jnp.arange(N_SHARED + WIDTH) < N_SHARED + n_clusters
    old_scores = jnp.where(in_old, (old.inverse_root * (values - old.mean)).sum(axis=1), 0)
    fresh_scores = jnp.pad(jnp.sqrt(2.0) * jax.lax.erf_inv(2 * for_scores - 1), (N_SHARED, 0))
    new_scores = jnp.where(in_new, jnp.where(in_old, old_scores, fresh_scores), 0)
    new_values = new.mean + (new.root * new_scores).sum(axis=1)

    # The centres arrive after exponential waits, at rates equal to their strengths.
    order = jnp.argsort(-jnp.log(for_order) / new.strength)
    spare_slots = (0, len(params.centres) - WIDTH)
    proposed = params._replace(
        n_clusters=n_clusters,
        centres=jnp.pad(jnp.maximum(take(new.centres, order), 0), spare_slots),
        log_odds=jnp.pad(take(new_values[N_SHARED:], order), spare_slots),
        mu=new_values[0],
        sigma_b=jnp.exp(new_values[1]),
    )

    # The ratio is W(proposed) / W(current), where for a state with scores e in its entry
    #
    #       f(K) f(C | K) det(root)     f(mu, sigma_B, beta) sigma_B
    #   W = ----------------------- * --------------------------------
    #               tickets           P(order) prod_i exp(-e_i^2 / 2)
    #
    # The scores that are carried over cancel. sigma_B is the Jacobian of its log, and each cluster's
    # factor of sqrt(2 pi) is missing both above and below.
    def log_w(state: PartitionParameters, entry: Archive, scores: Array, strength: Array) -> Array:
        log_density = log_prior_of_values(state, space) + jnp.log(state.sigma_b)
        log_proposal = _log_chance_of_order(strength) - 0.5 * (scores**2).sum()
        return entry.log_weight + log_density - log_proposal

    of_proposed = log_w(proposed, new, new_scores, take(new.strength, order))
    of_current = log_w(params, old, old_scores, old_strength)
    return proposed, jnp.where(is_archived, of_proposed - of_current, -jnp.inf)


def _entry(archive: Archive, number: Array) -> Archive:
    return jax.tree.map(lambda by_entry: take(by_entry, number), archive)


def _look_up(params: PartitionParameters, archive: Archive) -> tuple[Archive, Array]:
    """The entry that holds the lane's set of centres, and whether there is one."""
    centres = jnp.where(params.active, params.centres, NO_CENTRE)[:WIDTH]
    is_candidate = archive.fingerprint == fingerprint(centres)
    numbers = jnp.arange(len(is_candidate))
    entry = _entry(archive, jnp.where(is_candidate, numbers, numbers[-1]).min())
    # Another set can have the same fingerprint, so the centres themselves are compared.
    is_held = entry.centres != NO_CENTRE
    n_common = (is_held[:, None] & (entry.centres[:, None] == centres)).sum()
    return entry, (n_common == params.n_clusters) & (is_held.sum() == params.n_clusters)


def _more_uniforms(two_uniforms: Array) -> Array:
    """[2, width], strictly between 0 and 1. A step has too few, so two of its own seed these."""
    seed = (two_uniforms / _UNIFORM_STEP).astype(jnp.uint32)
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    return jax.random.uniform(key, (2, WIDTH), jnp.float32) + _UNIFORM_STEP / 2


def _log_chance_of_order(strength: Array) -> Array:
    """Of centres with these strengths arriving in this order: prod_k s_k / sum_(l >= k) s_l."""
    slot = jnp.arange(WIDTH)
    still_waiting = jnp.where(slot[:, None] <= slot, strength, 0).sum(axis=1)
    return jnp.where(strength > 0, jnp.log(strength / still_waiting), 0).sum()
