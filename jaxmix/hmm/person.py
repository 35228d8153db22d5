"""The likelihood of one person, for models of your own.

It works under ``vmap`` and to any order of derivative.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmix.hmm.parameters import MIN_EMISSION, jump_probability
from jaxmix.hmm.recursions import as_log
from jaxmix.hmm.states import States, StateSpace, Step, power_of_two, times


def genotype_likelihoods(
    calls: Int[ArrayLike, "loci 2"],
    allele_freqs: Float[ArrayLike, "loci alleles populations"],
    phased: bool = False,
) -> Float[Array, "loci populations populations"]:
    """The probability of each of one person's calls, given the ancestries of the two gametes.

    Each gene copy is drawn from the frequencies of its own ancestry. The result is the first
    argument of ``person_log_likelihood``.

    Args:
        calls: The two allele indices at each locus, [loci, 2]. A negative one is an allele that was
            not seen, being missing or absent from a haploid.
        allele_freqs: Each allele's frequency in each population, [loci, alleles, populations].
        phased: Whether the first allele of a call is known to lie on the first gamete. By default
            it is not, and both orders of a heterozygote are added up.

    Returns:
        An array [loci, populations, populations], indexed by the ancestry of the first gamete and
        then of the second. It is 1 where neither allele was seen.

    Example:
        A heterozygote, where allele 0 has frequency 0.9 in one population and 0.2 in the other:

        >>> from jaxmix import hmm
        >>> freqs = np.array([[[0.9, 0.2], [0.1, 0.8]]])
        >>> likelihoods = hmm.genotype_likelihoods([[0, 1]], freqs)
        >>> print(np.asarray(likelihoods[0], float).round(2))
        [[0.18 0.74]
         [0.74 0.32]]
    """
    calls = jnp.asarray(calls)
    freqs = jnp.asarray(allele_freqs)
    # p_k(h) for each of the two alleles h: [loci, 2, populations]
    by_allele = jnp.take_along_axis(freqs, jnp.maximum(calls, 0)[:, :, None], axis=1)
    by_allele = jnp.where(calls[:, :, None] < 0, 1, by_allele)
    # p_a(h) p_b(h'), and for a heterozygote of unknown phase p_a(h') p_b(h) too
    in_order = by_allele[:, 0, :, None] * by_allele[:, 1, None, :]
    either_way = (calls[:, 0] != calls[:, 1]) & (calls >= 0).all(axis=1) & (not phased)
    return in_order + jnp.where(either_way[:, None, None], in_order.mT, 0)


def person_log_likelihood(
    likelihoods: Float[ArrayLike, "loci populations populations"],
    admixture: Float[ArrayLike, "*gametes populations"],
    tau: Float[ArrayLike, "*gametes"],
    morgans: Float[ArrayLike, " loci"],
) -> Float[Array, ""]:
    """The log-probability of one person's calls, with ancestry summed out by forward filtering.

    This is the hidden Markov model of Hoggart et al. (2004). Between loci d Morgans apart a gamete
    keeps its ancestry with probability exp(-tau d), and otherwise draws it afresh from its
    admixture. The function works under ``jax.vmap`` and to any order of derivative. It makes no
    allowance for the X.

    Args:
        likelihoods: The probability of each call given the two ancestries, [loci, populations,
            populations], from ``genotype_likelihoods`` or from a model of your own. A value below
            1e-20 is raised to that.
        admixture: Proportions that add up to 1: [populations] if the gametes share them, or else
            [2, populations].
        tau: Arrivals a Morgan: one number, or one for each gamete.
        morgans: Each locus's distance from the one before, [loci]; infinite at the start of a
            chromosome. ``study.loci.morgans`` is such an array.

    Returns:
        The natural logarithm, as a scalar of JAX's default precision.

    Example:
        At a single locus a heterozygote has probability 2 p (1 - p), where p = 0.55 is the
        frequency in the person's mixture:

        >>> from jaxmix import hmm
        >>> freqs = np.array([[[0.9, 0.2], [0.1, 0.8]]])
        >>> likelihoods = hmm.genotype_likelihoods([[0, 1]], freqs)
        >>> log_p = hmm.person_log_likelihood(likelihoods, [0.5, 0.5], tau=6.0, morgans=[np.inf])
        >>> print(f"{np.exp(log_p):.3f}")
        0.495
    """
    likelihoods = jnp.maximum(jnp.asarray(likelihoods, float), MIN_EMISSION)
    n_populations = likelihoods.shape[-1]
    space = StateSpace(n_populations, n_populations, symmetric=False)
    thetas = jnp.broadcast_to(jnp.asarray(admixture, float), (2, n_populations))
    first_shares, second_shares = (tuple(theta) for theta in thetas)
    taus = jnp.broadcast_to(jnp.asarray(tau, float), (2,))
    jumps = [jump_probability(gamete_tau, jnp.asarray(morgans)) for gamete_tau in taus]

    def step(filtered: States, locus: tuple[States, list[Array]]) -> tuple[States, Array]:
        # f_j(s) = e_j(s) sum_r f_{j-1}(r) T_j(r, s), times 2^-exponent
        emissions, (first_jump, second_jump) = locus
        scale, exponent = power_of_two(space.total(filtered))
        steps = (Step.of(first_jump, first_shares), Step.of(second_jump, second_shares))
        return times(space.predict(filtered, scale, steps), emissions), exponent

    start = tuple(first_shares[a] * second_shares[b] for a, b in space.pairs)
    emissions = tuple(likelihoods[:, a, b] for a, b in space.pairs)
    filtered, exponents = lax.scan(step, start, (emissions, jumps))
    return as_log(exponents.sum(), jnp.log(space.total(filtered)))
