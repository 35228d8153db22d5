"""The kernels of the analyses under ``methods``."""

from __future__ import annotations

import jax
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro.infer.util import potential_energy

from jaxmix.device_check.measuring import Run, timed, timed_program
from jaxmix.methods.admixture_ld.bootstrap import bootstrap
from jaxmix.methods.admixture_ld.canonical import whiten
from jaxmix.methods.admixture_ld.permutation import permutation_test
from jaxmix.methods.haplotypes import model as partition
from jaxmix.methods.haplotypes.covariates import make_design
from jaxmix.methods.haplotypes.layout import HaplotypeSpace, Observations, n_slots
from jaxmix.methods.haplotypes.phases import Phases
from jaxmix.methods.haplotypes.sampling import Problem
from jaxmix.methods.reliability import latent

_PEOPLE = 2000
_COVARIATES = ("age", "weight", "height")

_HAPLOTYPE_SNPS = 8
_LANES = 32
_MOST_CLUSTERS = 16

_BLOCK_MARKERS = 10
_REPLICATES = 100


def haplotypes() -> Run:
    """The likelihood of the partition model, with a different partition in each lane."""

    def kernel(
        params: partition.PartitionParameters, space: HaplotypeSpace, data: Observations
    ) -> dict[str, Array | None]:
        cluster = partition.tessellate(params, space)
        by_haplotype = partition.haplotype_odds(params, cluster, data)
        by_unit = partition.covariate_odds(params, data)
        log_likelihood = partition.log_likelihood(by_haplotype, 1.0, by_unit, data)
        return {"log-likelihood": log_likelihood, "covariates' odds": by_unit}

    rng = np.random.default_rng(8)
    phases = _two_phases_each(rng)
    design = make_design(rng.standard_normal((_PEOPLE, len(_COVARIATES))), _COVARIATES)
    space, data = Problem(phases, rng.random(_PEOPLE) < 0.5, design).lay_out(_LANES, _MOST_CLUSTERS)

    slots = n_slots(_MOST_CLUSTERS)
    orders = rng.random((_LANES, len(phases.haplotypes))).argsort(axis=1)
    fields = {
        "n_clusters": rng.integers(1, _MOST_CLUSTERS + 1, _LANES),
        "centres": orders[:, :slots],
        "log_odds": rng.normal(0, 0.5, (_LANES, slots)),
        # A column of the basis has the sd 1 / sqrt(people).
        "effects": rng.normal(0, 0.3 * np.sqrt(_PEOPLE), (_LANES, len(_COVARIATES))),
        "mu": np.zeros(_LANES),
        "sigma_b": np.ones(_LANES),
        "sigma_c": np.ones(_LANES),
    }
    params = partition.PartitionParameters(**jax.device_put(fields))
    return timed_program(kernel, params, space, data)


def _two_phases_each(rng: np.random.Generator) -> Phases:
    """Random pairs, from every haplotype that there could be."""
    n_haplotypes = 2**_HAPLOTYPE_SNPS
    alleles = np.arange(n_haplotypes)[:, None] >> np.arange(_HAPLOTYPE_SNPS) & 1
    first, second = np.sort(rng.integers(n_haplotypes, size=(2, 2 * _PEOPLE)), axis=0)
    return Phases(
        haplotypes=alleles.astype(np.int8),
        frequency=np.full(n_haplotypes, 1 / n_haplotypes),
        person=np.repeat(np.arange(_PEOPLE), 2),
        first=first,
        second=second,
        probability=np.tile([0.8, 0.2], _PEOPLE),
        culled=np.zeros(_PEOPLE),
    )


def reliability() -> Run:
    """The density of the model with latent ancestry and a binary trait, and its gradient."""

    def kernel(data: latent.LatentData, point: dict[str, Array]) -> dict[str, Array]:
        def potential(point: dict[str, Array]) -> Array:
            return potential_energy(latent.model, (data, True), {}, point)

        value, slopes = jax.value_and_grad(potential)(point)
        return {"density": value, "gradient": ravel_pytree(slopes)[0]}

    rng = np.random.default_rng(9)
    n_exact = 2 + len(_COVARIATES)  # with the SNP and the intercept
    n_free = 2  # ancestries
    data = latent.LatentData(
        exact=rng.standard_normal((n_exact, _PEOPLE)),
        w=rng.standard_normal((n_free, _PEOPLE)),
        y=rng.integers(2, size=_PEOPLE).astype(float),
        mask=np.ones(_PEOPLE, bool),
        error_root=0.3 * np.eye(n_free),
        error_df=100.0,
    )
    shapes = {
        "beta": (n_exact,),
        "beta_ancestry": (n_free,),
        "gamma": (n_free, n_exact),
        "true_root": (n_free * (n_free + 1) // 2,),
        "error_noise": (n_free, n_free),
    }
    point = {name: rng.normal(0, 0.2, shape) for name, shape in shapes.items()}
    return timed_program(kernel, data, point)


def admixture_ld() -> Run:
    """Permutations and bootstrap resamples of two blocks of markers, in people of two sources."""
    rng = np.random.default_rng(10)
    admixture = rng.dirichlet([1, 1], _PEOPLE)
    freqs = rng.uniform(0.1, 0.9, (2, 2 * _BLOCK_MARKERS))
    copies = rng.binomial(2, admixture @ freqs)
    data = whiten(copies.astype(float), block=np.repeat([0, 1], _BLOCK_MARKERS))

    def kernel() -> dict[str, np.ndarray]:
        resampling = np.random.default_rng(11)  # afresh, so that every run draws the same
        permuted = permutation_test(data, _REPLICATES, resampling)
        resampled = bootstrap(data, 1, _REPLICATES, resampling)
        return {"permutations": permuted.null, "bootstrap": resampled.pivots}

    return timed(kernel)
