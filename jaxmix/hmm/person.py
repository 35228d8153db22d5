"""The likelihood of one person, for models of your own. It works under ``vmap`` and any order of derivative."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmix.hmm.parameters import MIN_EMISSION, jump_probability
from jaxmix.hmm.recursions import as_log
from jaxmix.hmm.states import States, StateSpace, Step, power_of_two, times


def genotype_likelihoods(
    calls: Int[ArrayLike, "loci 2"], allele_freqs: Float[ArrayLike, "loci alleles populations"], phased: bool = False
) -> Float[Array, "loci populations populations"]:
    """The probability of each call given the ancestries of the two gametes.

    A call is two allele indices. A negative one is an allele that was not seen: missing, or absent from a haploid.
    """
    calls, freqs = jnp.asarray(calls), jnp.asarray(allele_freqs)
    seen = jnp.take_along_axis(freqs, jnp.maximum(calls, 0)[:, :, None], axis=1)
    seen = jnp.where(calls[:, :, None] < 0, 1, seen)
    in_order = seen[:, 0, :, None] * seen[:, 1, None, :]
    either_way = (calls[:, 0] != calls[:, 1]) & (calls >= 0).all(axis=1) & (not phased)
    return in_order + jnp.where(either_way[:, None, None], in_order.mT, 0)


def person_log_likelihood(
    likelihoods: Float[ArrayLike, "loci populations populations"],
    admixture: Float[ArrayLike, "*gametes populations"],
    tau: Float[ArrayLike, "*gametes"],
    morgans: Float[ArrayLike, " loci"],
) -> Float[Array, ""]:
    """The log-probability of one person's calls, with ancestry summed out by forward filtering.

    ``likelihoods`` come from ``genotype_likelihoods`` or from a model of your own. ``admixture`` and ``tau`` are shared
    by the gametes, or have a first axis of 2. ``morgans`` is the distance from the locus before, and is infinite at
    the start of a chromosome (``study.loci.morgans``).
    """
    likelihoods = jnp.maximum(jnp.asarray(likelihoods, float), MIN_EMISSION)
    k = likelihoods.shape[-1]
    space = StateSpace(k, k, symmetric=False)
    shares = [tuple(gamete) for gamete in jnp.broadcast_to(jnp.asarray(admixture, float), (2, k))]
    jumps = [jump_probability(own, jnp.asarray(morgans)) for own in jnp.broadcast_to(jnp.asarray(tau, float), (2,))]

    def step(filtered: States, locus: tuple[States, list[Array]]) -> tuple[States, Array]:
        emissions, (one, two) = locus
        scale, exponent = power_of_two(space.total(filtered))
        steps = Step.of(one, shares[0]), Step.of(two, shares[1])
        return times(space.predict(filtered, scale, steps), emissions), exponent

    start = tuple(shares[0][a] * shares[1][b] for a, b in space.pairs)
    filtered, exponents = lax.scan(step, start, (tuple(likelihoods[:, a, b] for a, b in space.pairs), jumps))
    return as_log(exponents.sum(), jnp.log(space.total(filtered)))
