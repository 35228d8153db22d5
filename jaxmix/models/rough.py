"""Rough estimates in NumPy that ignore linkage: a centre for the admixture terms, and a place to start chains."""

import numpy as np
from scipy.optimize import nnls

from jaxmix.data import Study

_MOST_PEOPLE = 500


def _first_allele(study: Study) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each locus's first marker, a sample's copies of allele 0 and of the rest; and the states that carry it."""
    loci = study.loci
    calls = study.genotypes.calls[:: -(-len(study.ids) // _MOST_PEOPLE)][:, loci.first_marker]
    carriers = loci.n_states // study.genotypes.markers.n_alleles[loci.first_marker]
    state = np.arange(loci.offsets[-1]) - np.repeat(loci.offsets[:-1], loci.n_states)
    zero, other = ((seen[..., 0].astype(np.float32) + seen[..., 1]) for seen in (calls == 0, calls > 0))
    return zero, other, state < np.repeat(carriers, loci.n_states)


def mean_admixture(study: Study) -> np.ndarray:
    """The mixture of the reference frequencies nearest to the study's; equal shares if they are unknown."""
    k = len(study.populations)
    if study.freqs.kind == "unknown" or k == 1:
        return np.full(k, 1 / k)
    zero, other, carries = _first_allele(study)
    freqs = np.add.reduceat(study.freqs.mean(study.loci) * carries[:, None], study.loci.offsets[:-1])
    copies = (zero + other).sum(0, dtype=float)
    heavy = 100 * (copies.sum() + 1)  # makes the shares add to 1
    design = np.vstack([freqs * copies[:, None], np.full(k, heavy), np.eye(k)])
    shares = nnls(design, np.concatenate([zero.sum(0), [heavy], np.full(k, 1 / k)]))[0]
    return shares / shares.sum()


def starting_freqs(study: Study, rng: np.random.Generator) -> np.ndarray:
    """The prior mean. Unknown frequencies start from a clustering, since chains leave a symmetric start slowly."""
    loci, k = study.loci, len(study.populations)
    if study.freqs.kind != "unknown" or k == 1:
        return study.freqs.mean(loci)
    zero, other, carries = _first_allele(study)
    shares = rng.dirichlet(np.full(k, 2), len(zero)).astype(np.float32)
    freqs = np.full((k, len(loci)), 0.5, np.float32)
    for _ in range(200):  # EM
        expected = shares @ freqs
        up, down = zero / expected, other / (1 - expected)
        ones, others = freqs * (shares.T @ up) + 0.5, (1 - freqs) * (shares.T @ down) + 0.5
        shares = shares * (up @ freqs.T + down @ (1 - freqs).T) + 0.05
        shares, freqs = shares / shares.sum(1, keepdims=True), ones / (ones + others)
    carrying = np.repeat(np.add.reduceat(carries, loci.offsets[:-1], dtype=int), loci.n_states)[:, None]
    lacking = np.maximum(np.repeat(loci.n_states, loci.n_states)[:, None] - carrying, 1)
    by_state = np.repeat(freqs.T.astype(float), loci.n_states, axis=0)
    return np.where(carries[:, None], by_state / carrying, (1 - by_state) / lacking)
