"""A study as the arrays that the models take."""

from __future__ import annotations

from dataclasses import dataclass, replace

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmix.data import HAPLOID, Genotypes, InputError, Study
from jaxmix.data.arguments import one_of
from jaxmix.data.errors import some
from jaxmix.hmm import Layout, build_layout
from jaxmix.hmm.layout import place, static
from jaxmix.hmm.patterns import MAX_PAIRS, TooManyPhases
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.models import rough
from jaxmix.models.priors import Priors
from jaxmix.models.simplex import Simplexes

_RARE_SHARE = 0.08  # an ancestry below this share of the study counts as rare


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TraitData:
    """Terms are the intercept, the covariates, and admixture from all populations but the first."""

    outcomes: Float[Array, "people outcomes"]  # 0 where missing
    observed: Bool[Array, "people outcomes"]
    covariates: Float[Array, "people covariates"]  # centred
    centre: Float[Array, " populations"]  # of the admixture terms
    prior_mean: Float[Array, "outcomes terms"]
    prior_precision: Float[Array, "outcomes terms"]
    variance: Float[Array, " outcomes"]  # 1 if binary
    binary: tuple[bool, ...] = static()

    @property
    def quantitative(self) -> np.ndarray:
        """For each outcome, whether its regression is linear."""
        return np.logical_not(self.binary)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ModelData:
    """What ``prepare`` returns, and the first argument of every model. It is a pytree.

    A model of your own may rely on ``n_people``, ``n_populations`` and ``traits.covariates``. The
    rest serves the package, and may change.

    Attributes:
        layout: The genotypes and the map, cut into tiles for the HMM.
        loci: Which rows of ``freq_table`` belong to each locus.
        freq_table: [states, populations], with a row for each allele or haplotype: frequencies if
            they are fixed, a panel's counts if they are historic, and else Dirichlet parameters.
        eta_prior: The Gamma shape and rate of each population's dispersion, [populations, 2].
        traits: The outcomes, the centred ``covariates`` [people, covariates] and the regressions'
            priors; None if the study has no outcome.
        in_study: [people]: false for anybody who was added as padding.
        freq_kind: "fixed", "prior" or "historic". Unknown frequencies count as "prior".
        priors: The priors in force.
        gametes: Admixture vectors a person: 2 under random mating, and otherwise 1.
        gamete_tau: Whether each admixture vector has its own tau.
        rare_ancestry: Whether some ancestry seems rare. The sampler then spends more on alpha; no
            model reads it.

    Example:
        >>> from jaxmix import models
        >>> data = models.prepare(study)
        >>> data.n_people, data.n_populations, data.traits.covariates.shape
        (200, 2, (200, 1))
    """

    layout: Layout
    loci: Simplexes
    freq_table: Float[Array, "states populations"]
    eta_prior: Float[Array, "populations 2"]
    traits: TraitData | None
    in_study: Bool[Array, " people"]
    freq_kind: str = static()
    priors: Priors = static()
    gametes: int = static()
    gamete_tau: bool = static()
    rare_ancestry: bool = static()

    @property
    def n_people(self) -> int:
        """The number of people. It includes any without data, added to fill several devices evenly.

        Example:
            >>> jaxmix.models.prepare(study).n_people
            200
        """
        return self.layout.n_people

    @property
    def n_populations(self) -> int:
        """The number of ancestral populations.

        Example:
            >>> jaxmix.models.prepare(study).n_populations
            2
        """
        return self.freq_table.shape[1]

    @property
    def has_x(self) -> bool:
        """Whether admixture on the X is modelled: there are loci on it, and several populations.

        Example:
            >>> jaxmix.models.prepare(study).has_x
            False
        """
        return self.n_populations > 1 and any(track.is_x for track in self.layout.tracks)

    def by_person(self, array: np.ndarray) -> Array:
        """Put an array with a row for each person on the devices, padded with zeros.

        Args:
            array: Its first axis is the study's people.

        Returns:
            The array, split between the devices as the genotypes are.

        Example:
            >>> jaxmix.models.prepare(study).by_person(np.ones(200)).shape
            (200,)
        """
        return _by_person(array, self.layout)

    def whole(self, array: ArrayLike) -> Array:
        """Put an array on every device.

        Args:
            array: Any array.

        Returns:
            The array, of which each device holds the whole.

        Example:
            >>> jaxmix.models.prepare(study).whole(np.ones(3)).shape
            (3,)
        """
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

    Enable x64 first, as with ``numpyro.enable_x64()``: a large study's log-likelihood is too coarse
    in float32 for an accept step.

    Args:
        study: The genotypes, allele frequencies and traits.
        priors: The priors; by default ``Priors()``.
        mating: "assortative" (the default) gives a person one admixture vector, and "random" one
            for each gamete.
        gamete_tau: Give each admixture vector its own tau. By default everybody shares one.
        mesh: Devices to split people over, with one axis named "people". By default everything is
            on one device.

    Returns:
        The first argument of ``study_model`` and of its parts.

    Raises:
        InputError: If ``mating`` is not one of the two; if random mating is asked of phased calls
            or haploid people; if ``priors.admixture`` has not one value a population; if a
            covariate has the name of another term; if compound loci can be phased in too many
            ways; or if the study is dense and is not that of a fit.

    Example:
        >>> from jaxmix import models
        >>> data = models.prepare(study, mating="random", priors=jaxmix.Priors(tau=(20, 2)))
        >>> data.n_people, data.n_populations
        (200, 2)
    """
    refuse_forked_jax()
    if study.dense is not None and study.genotypes.emissions is None:
        raise InputError(
            "a dense study has no emissions until it is fitted; fit it, however briefly, and give "
            "that fit's study"
        )
    n_populations = len(study.populations)
    admixed = n_populations > 1
    priors = checked_priors(study, priors, mating)

    layout = study_layout(study.genotypes, n_populations, mesh=mesh)
    shares = rough.mean_admixture(study)
    eta_prior = study.freqs.eta_prior
    if eta_prior is None:
        eta_prior = np.tile(priors.eta, (n_populations, 1))
    return ModelData(
        layout=layout,
        loci=jax.tree.map(lambda index: place(index, mesh), Simplexes.of(study.loci.n_states)),
        freq_table=place(study.freqs.values.astype(float), mesh),
        eta_prior=place(eta_prior.astype(float), mesh),
        traits=_trait_data(study, priors, shares, layout) if study.traits.outcomes else None,
        in_study=_by_person(np.ones(len(study.ids), bool), layout),
        freq_kind="prior" if study.freqs.kind == "unknown" else study.freqs.kind,
        priors=priors,
        gametes=2 if mating == "random" and admixed else 1,
        gamete_tau=bool(gamete_tau) and admixed,
        rare_ancestry=bool(shares.min() < _RARE_SHARE),
    )


def checked_priors(study: Study, priors: Priors | None, mating: str) -> Priors:
    """The priors in force, if they and the kind of mating suit the study."""
    if one_of("mating", mating, ("assortative", "random")) == "random":
        _check_random_mating(study)
    return _priors_for(study, priors or Priors())


def study_layout(
    genotypes: Genotypes,
    n_populations: int,
    positions: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
    mesh: Mesh | None = None,
) -> Layout:
    """The genotypes laid out for the HMM, at the loci or at other ``positions``.

    Those are each position's number of markers, its Morgans from the last, and whether it is on the
    X.
    """
    loci = genotypes.markers.loci
    n_markers, morgans, is_x = positions or (loci.n_markers, loci.morgans, loci.is_x)
    try:
        return build_layout(
            genotypes.calls,
            genotypes.markers.n_alleles,
            n_markers,
            morgans,
            n_populations=n_populations,
            is_x=is_x,
            phased=genotypes.phased,
            emissions=genotypes.emissions,
            mesh=mesh,
        )
    except TooManyPhases as error:
        (position,) = error.args
        name = loci.names[np.count_nonzero(n_markers[:position])]  # bare positions are not loci
        raise InputError(
            f"the genotypes up to locus {name} can be phased in over {MAX_PAIRS:,} ways; split the "
            "large compound loci, or leave out their poorly called markers"
        ) from None


def term_names(study: Study) -> list[str]:
    """The names of a regression's coefficients, in their order."""
    return ["intercept", *study.traits.covariate_names, *study.populations[1:]]


def _check_random_mating(study: Study) -> None:
    if study.genotypes.phased:
        raise InputError(
            "phase does not say which parent gave each chromosome; use random mating or phase, not both"
        )
    loci = study.loci
    if len(study.populations) == 1 or loci.is_x.all():
        return
    autosomal_marker = loci.first_marker[loci.is_x.argmin()]
    haploid = study.genotypes.calls[:, autosomal_marker, 1] == HAPLOID
    if haploid.any():
        names = some(study.ids[haploid])
        raise InputError(f"random mating needs two gametes, and {names} have one; leave it out")


def _priors_for(study: Study, priors: Priors) -> Priors:
    """The priors, with alpha fixed where the study cannot estimate it."""
    n_populations = len(study.populations)
    if priors.admixture is not None and len(priors.admixture) != n_populations:
        raise InputError(
            f"the prior admixture has {len(priors.admixture)} values for {n_populations} populations; give one each"
        )
    if priors.admixture is None and (len(study.ids) == 1 or n_populations == 1):
        return replace(priors, admixture=(1.0,) * n_populations)
    return priors


def _by_person(array: np.ndarray, layout: Layout) -> Array:
    padding = [(0, layout.n_people - len(array))] + [(0, 0)] * (array.ndim - 1)
    return place(np.pad(array, padding), layout.mesh, by_people=True)


def _trait_data(study: Study, priors: Priors, centre: np.ndarray, layout: Layout) -> TraitData:
    traits = study.traits
    names = term_names(study)
    repeated = [name for name in names if names.count(name) > 1]
    if repeated:
        raise InputError(
            f"{repeated[0]} names both a covariate and another term of the regression; rename the covariate"
        )

    outcomes = np.stack([outcome.values for outcome in traits.outcomes], axis=1)
    binary = np.array([outcome.binary for outcome in traits.outcomes])
    observed = ~np.isnan(outcomes)
    mean = np.nanmean(outcomes, axis=0)
    variance = np.where(binary, 1, np.nanvar(outcomes, axis=0))
    covariates_used = traits.covariates[observed.any(axis=1)]
    centred_covariates = traits.covariates - covariates_used.mean(axis=0)

    # Every term is centred, so the intercept is near the outcome's mean, or the logit of that.
    prior_mean = np.zeros((len(mean), len(names)))
    prior_mean[:, 0] = mean
    prior_mean[binary, 0] = np.log(mean[binary] / (1 - mean[binary]))
    # These scales make the prior the same in any units of a covariate or an outcome.
    admixture_terms = np.ones(len(study.populations) - 1)
    term_variance = np.concatenate([[1], covariates_used.var(axis=0), admixture_terms])
    prior_precision = priors.coefficient_precision * term_variance / variance[:, None]
    return TraitData(
        outcomes=_by_person(np.nan_to_num(outcomes), layout),
        observed=_by_person(observed, layout),
        covariates=_by_person(np.nan_to_num(centred_covariates), layout),
        centre=place(centre, layout.mesh),
        prior_mean=place(prior_mean, layout.mesh),
        prior_precision=place(prior_precision, layout.mesh),
        variance=place(variance, layout.mesh),
        binary=tuple(binary.tolist()),
    )
