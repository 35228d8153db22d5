"""The posterior of one locus's ancestries and states for every person, by plain NumPy, to check the extra tests."""

import jax
import numpy as np

from jaxmix.inference.observers import Recorded, observe
from jaxmix.models import prepare
from jaxmix.scores.catalogue import choose_tests


def findings_at(study, values, tests, draws, mating="assortative"):
    """What the tests find when every draw of the parameters is ``values``."""
    with jax.enable_x64(True):
        data = prepare(study, mating=mating)
        shared, key, values = choose_tests(study, data, tests, None)["extra"], np.uint32([1, 2]), values.placed(data)
        seen = [observe(shared, data, values, key, draw) for draw in range(draws)]
    sums, trace = ({name: np.stack([one[i][name] for one in seen]) for name in seen[0][i]} for i in range(2))
    sums = {name: x.reshape(32, -1, *x.shape[1:]).sum(1) for name, x in sums.items()}
    return shared.finish(study, Recorded(sums, np.full(32, draws // 32), {name: x[None] for name, x in trace.items()}))


def fitting_pairs(study, j):
    """[people, state, state]: 1 where the pair could give the calls. A copy that is not there may be anything."""
    markers, loci = study.genotypes.markers, study.loci
    own = np.arange(loci.first_marker[j], loci.first_marker[j] + loci.n_markers[j])
    fits = np.ones((len(study.ids), loci.n_states[j], loci.n_states[j]))
    for m, allele in zip(own, np.unravel_index(np.arange(loci.n_states[j]), markers.n_alleles[own]), strict=True):
        a, b = study.genotypes.calls[:, m].T[..., None, None]
        x, y = allele[:, None], allele[None]
        fits *= (a == -1) | ((x == a) & ((y == b) | (b == -2))) | ((x == b) & (y == a))
    return fits


def locus_posterior(study, theta, tau, freqs, j):
    """P(ancestry 1, ancestry 2, state 1, state 2 | calls) for each person, and the chromosome's log-likelihood."""
    loci, k = study.loci, theta.shape[-1]
    p = np.split(freqs, loci.offsets[1:-1])

    def emission(i):
        return np.einsum("nst,sa,tb->nab", fitting_pairs(study, i), p[i], p[i])

    def steps(i):
        stay = np.exp(-tau * loci.morgans[i] / (2 if loci.is_x[i] else 1))
        return [stay * np.eye(k) + (1 - stay) * theta[:, g, None] for g in range(2)]

    own = np.flatnonzero(loci.chrom == loci.chrom[j])
    forward, backward = theta[:, 0, :, None] * theta[:, 1, None], np.ones((len(theta), k, k))
    for i in own[own < j]:
        forward = np.einsum("nab,nac,nbd->ncd", forward * emission(i), *steps(i + 1))
    for i in own[own > j][::-1]:
        backward = np.einsum("ncd,nac,nbd->nab", backward * emission(i), *steps(i))
    joint = np.einsum("nab,nst,sa,tb->nabst", forward * backward, fitting_pairs(study, j), p[j], p[j])
    total = joint.sum((1, 2, 3, 4), keepdims=True)
    return joint / total, np.log(total).sum()
