"""A study as the arrays that the models take."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float

from jaxmix.data import HAPLOID, Genotypes, InputError, Study
from jaxmix.data.arguments import one_of
from jaxmix.data.errors import some
from jaxmix.hmm import Layout, build_layout
from jaxmix.hmm.layout import place
from jaxmix.hmm.patterns import MAX_PAIRS, TooManyPhases
from jaxmix.models import rough
from jaxmix.models.priors import Priors
from jaxmix.models.simplex import Simplexes


def static() -> Any:
    """A field of a pytree that is part of the compiled program, and so must be hashable."""
    return field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TraitData:
    """Terms are the intercept, the covariates, and admixture from every population but the first."""

    outcomes: Float[Array, "people outcomes"]  # 0 where missing
    observed: Bool[Array, "people outcomes"]
    covariates: Float[Array, "people covariates"]  # centred
    centre: Float[Array, " populations"]  # of the admixture terms
    prior_mean: Float[Array, "outcomes terms"]
    prior_precision: Float[Array, "outcomes terms"]
    variance: Float[Array, " outcomes"]  # 1 if binary
    binary: tuple[bool, ...] = static()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ModelData:
    """What ``prepare`` returns, and the one argument of the models. It is a pytree."""

    layout: Layout
    loci: Simplexes
    freq_table: Float[Array, "states populations"]  # ``FreqPrior.values``
    eta_prior: Float[Array, "populations 2"]
    traits: TraitData | None
    freq_kind: str = static()  # fixed, prior or historic
    priors: Priors = static()
    gametes: int = static()  # admixture vectors a person
    gamete_tau: bool = static()
    rare_ancestry: bool = static()  # a hint that lets the sampler spend more on the funnel; no model reads it

    @property
    def n_people(self) -> int:
        """With several devices this includes people without data, added to fill them evenly."""
        return self.layout.n_people

    @property
    def n_populations(self) -> int:
        return self.freq_table.shape[1]

    @property
    def has_x(self) -> bool:
        return self.n_populations > 1 and any(track.is_x for track in self.layout.tracks)

    def by_person(self, array: np.ndarray) -> Array:
        """Put an array with a row for each person of the study on the devices, padded with zeros."""
        return _by_person(array, self.layout)

    def whole(self, array: Any) -> Array:
        """Put an array on every device."""
        return place(array, self.layout.mesh)


def prepare(
    study: Study,
    *,
    priors: Priors | None = None,
    mating: str = "assortative",
    gamete_tau: bool = False,
    mesh: Mesh | None = None,
) -> ModelData:
    """Lay a study out for the models.

    Args:
        mating: "assortative" gives a person one admixture vector, and "random" one for each gamete.
        gamete_tau: Give each admixture vector its own tau.
        mesh: Devices to split people over, with one axis named "people".
    """
    k, priors = len(study.populations), priors or Priors()
    random = one_of("mating", mating, ("assortative", "random")) == "random"
    if random and study.genotypes.phased:
        raise InputError("phase does not say which parent gave each chromosome; use random mating or phase, not both")
    if random and k > 1 and not study.loci.is_x.all():
        haploid = study.genotypes.calls[:, study.loci.first_marker[study.loci.is_x.argmin()], 1] == HAPLOID
        if haploid.any():
            raise InputError(f"random mating needs two gametes, and {some(study.ids[haploid])} have one; leave it out")
    if priors.admixture is not None and len(priors.admixture) != k:
        raise InputError(f"the prior admixture has {len(priors.admixture)} values for {k} populations; give one each")
    if priors.admixture is None and (len(study.ids) == 1 or k == 1):
        priors = replace(priors, admixture=(1.0,) * k)
    layout = study_layout(study.genotypes, k, mesh=mesh)
    shares = rough.mean_admixture(study)
    eta_prior = np.tile(priors.eta, (k, 1)) if study.freqs.eta_prior is None else study.freqs.eta_prior
    return ModelData(
        layout=layout,
        loci=jax.tree.map(lambda index: place(index, mesh), Simplexes.of(study.loci.n_states)),
        freq_table=place(study.freqs.values.astype(float), mesh),
        eta_prior=place(eta_prior.astype(float), mesh),
        traits=_trait_data(study, priors, shares, layout) if study.traits.outcomes else None,
        freq_kind="prior" if study.freqs.kind == "unknown" else study.freqs.kind,
        priors=priors,
        gametes=2 if random and k > 1 else 1,
        gamete_tau=bool(gamete_tau) and k > 1,
        rare_ancestry=bool(shares.min() < 0.08),
    )


def study_layout(
    genotypes: Genotypes,
    n_populations: int,
    positions: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
    mesh: Mesh | None = None,
) -> Layout:
    """``positions`` are the number of markers, Morgans from the last and "is on the X", if not the loci's own."""
    loci = genotypes.markers.loci
    n_markers, morgans, is_x = positions or (loci.n_markers, loci.morgans, loci.is_x)
    options: dict[str, Any] = {"n_populations": n_populations, "is_x": is_x, "phased": genotypes.phased, "mesh": mesh}
    try:
        return build_layout(genotypes.calls, genotypes.markers.n_alleles, n_markers, morgans, **options)
    except TooManyPhases as error:
        name = loci.names[np.count_nonzero(n_markers[: error.args[0]])]
        raise InputError(
            f"the genotypes up to locus {name} can be phased in over {MAX_PAIRS:,} ways; split the large compound "
            "loci, or leave out their poorly called markers"
        ) from None


def term_names(study: Study) -> list[str]:
    return ["intercept", *study.traits.covariate_names, *study.populations[1:]]


def _by_person(array: np.ndarray, layout: Layout) -> Array:
    padding = [(0, layout.n_people - len(array))] + [(0, 0)] * (array.ndim - 1)
    return place(np.pad(array, padding), layout.mesh, by_people=True)


def _trait_data(study: Study, priors: Priors, centre: np.ndarray, layout: Layout) -> TraitData:
    names, traits = term_names(study), study.traits
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"{name} names both a covariate and another term of the regression; rename the covariate")
    outcomes = np.stack([outcome.values for outcome in traits.outcomes], axis=1)
    observed, binary = ~np.isnan(outcomes), np.array([outcome.binary for outcome in traits.outcomes])
    used = traits.covariates[observed.any(axis=1)]
    mean, variance = np.nanmean(outcomes, axis=0), np.where(binary, 1, np.nanvar(outcomes, axis=0))
    prior_mean = np.zeros((len(mean), len(names)))
    prior_mean[:, 0] = mean
    prior_mean[binary, 0] = np.log(mean[binary] / (1 - mean[binary]))
    spread = np.concatenate([[1], used.var(axis=0), np.ones(len(study.populations) - 1)])
    return TraitData(
        outcomes=_by_person(np.nan_to_num(outcomes), layout),
        observed=_by_person(observed, layout),
        covariates=_by_person(np.nan_to_num(traits.covariates - used.mean(axis=0)), layout),
        centre=place(centre, layout.mesh),
        prior_mean=place(prior_mean, layout.mesh),
        prior_precision=place(priors.coefficient_precision * spread / variance[:, None], layout.mesh),
        variance=place(variance, layout.mesh),
        binary=tuple(binary.tolist()),
    )
