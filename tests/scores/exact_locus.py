"""The posterior of a locus's ancestries and states, in plain NumPy, to check the extra tests."""

import jax
import numpy as np

from jaxmix.data import HAPLOID, MISSING
from jaxmix.inference.observers import Recorded, observe
from jaxmix.models import prepare
from jaxmix.scores.catalogue import choose_tests

N_BATCHES = 32


def findings_at(study, values, tests, n_draws, mating="assortative"):
    """What the tests find when every draw of the parameters is ``values``."""
    key = np.uint32([1, 2])
    with jax.enable_x64(True):
        data = prepare(study, mating=mating)
        shared = choose_tests(study, data, tests, grid_cm=None)["extra"]
        values = values.placed(data)
        observations = [observe(shared, data, values, key, draw) for draw in range(n_draws)]

    by_draw = jax.tree.map(lambda *arrays: np.stack(arrays), *observations)
    sums = {name: x.reshape(N_BATCHES, -1, *x.shape[1:]).sum(1) for name, x in by_draw.sums.items()}
    one_chain = {name: x[None] for name, x in by_draw.trace.items()}
    counts = np.full(N_BATCHES, n_draws // N_BATCHES)
    return shared.finish(study, Recorded(sums, counts, one_chain))


def markers_of(study, locus):
    return study.loci.first_marker[locus] + np.arange(study.loci.n_markers[locus])


def states_of(study, locus):
    """The locus's rows of a table of frequencies."""
    return slice(study.loci.offsets[locus], study.loci.offsets[locus + 1])


def alleles_by_state(study, locus):
    """For each marker of the locus, its allele in each state."""
    n_alleles = study.genotypes.markers.n_alleles[markers_of(study, locus)]
    return np.unravel_index(np.arange(n_alleles.prod()), n_alleles)


def fitting_pairs(study, locus):
    """[people, state, state]: 1 where the pair could give the calls.

    A copy that is not there may be anything.
    """
    n_states = study.loci.n_states[locus]
    fits = np.ones((len(study.ids), n_states, n_states))
    markers = markers_of(study, locus)
    for marker, allele in zip(markers, alleles_by_state(study, locus), strict=True):
        first_call, second_call = study.genotypes.calls[:, marker].T[..., None, None]
        first = allele[:, None]
        second = allele[None]
        in_order = (first == first_call) & ((second == second_call) | (second_call == HAPLOID))
        swapped = (first == second_call) & (second == first_call)
        fits *= (first_call == MISSING) | in_order | swapped
    return fits


def locus_posterior(study, theta, tau, freqs, locus):
    """Each person's P(ancestry 1, ancestry 2, state 1, state 2 | calls), by forward and backward.

    Also returns the log-likelihood of the chromosome.
    """
    loci = study.loci
    n_people, _, n_populations = theta.shape
    p = np.split(freqs, loci.offsets[1:-1])

    def emission(j):
        return np.einsum("nst,sa,tb->nab", fitting_pairs(study, j), p[j], p[j])

    def transitions(j):
        """Of each gamete, from the locus before j."""
        stay = np.exp(-tau * loci.morgans[j] / (2 if loci.is_x[j] else 1))
        staying = stay * np.eye(n_populations)
        return [staying + (1 - stay) * theta[:, gamete, None] for gamete in range(2)]

    linked = np.flatnonzero(loci.chrom == loci.chrom[locus])
    forward = theta[:, 0, :, None] * theta[:, 1, None]
    for j in linked[linked < locus]:
        forward = np.einsum("nab,nac,nbd->ncd", forward * emission(j), *transitions(j + 1))
    backward = np.ones((n_people, n_populations, n_populations))
    for j in linked[linked > locus][::-1]:
        backward = np.einsum("ncd,nac,nbd->nab", backward * emission(j), *transitions(j))

    fits = fitting_pairs(study, locus)
    joint = np.einsum("nab,nst,sa,tb->nabst", forward * backward, fits, p[locus], p[locus])
    likelihood = joint.sum((1, 2, 3, 4), keepdims=True)
    return joint / likelihood, np.log(likelihood).sum()
