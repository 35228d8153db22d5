"""One point of the model's parameter space, as engines and tests pass it around."""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from jaxmix import hmm
from jaxmix.hmm.layout import PEOPLE, place
from jaxmix.models.data import ModelData
from jaxmix.models.priors import Priors
from jaxmix.models.simplex import Simplexes
from jaxmix.models.traits import OutcomeTerms, linear_predictor, outcome_terms

_FIELDS_BY_PERSON = ("log_admixture", "gamete_tau")  # these are split over devices


class Values(NamedTuple):
    """A field is None when the model lacks it. Checkpoints and saved draws hold the names."""

    alpha: Float[Array, " populations"]
    log_admixture: Float[Array, "people gametes populations"]
    tau: Float[Array, ""]  # the mean of ``gamete_tau``'s distribution, when there is one
    log_freqs: Float[Array, "states populations"]
    gamete_tau: Any = None  # [people, gametes]
    x_log_odds: Any = None  # [populations]; the first is 0
    eta: Any = None  # [populations]
    log_mean_freqs: Any = None  # [states, populations]
    beta: Any = None  # [outcomes, terms]
    precision: Any = None  # [outcomes]; 1 if binary

    @property
    def admixture(self) -> Array:
        return jnp.exp(self.log_admixture)

    @property
    def parameters(self) -> hmm.Parameters:
        """What the likelihood of the calls depends on."""
        tau = self.tau if self.gamete_tau is None else self.gamete_tau
        return hmm.Parameters(self.admixture, tau, jnp.exp(self.log_freqs), self.x_log_odds)

    def outcome_terms(self, data: ModelData) -> OutcomeTerms:
        """Each outcome's log-likelihood here, and its derivatives by the linear predictor."""
        assert data.traits is not None
        predictor = linear_predictor(data.traits, self.admixture, self.beta)
        return outcome_terms(data.traits, predictor, self.precision)

    def placed(self, data: ModelData) -> Values:
        """Host arrays put on the devices."""

        def put(path: jax.tree_util.KeyPath, array: np.ndarray) -> Array:
            return place(array, data.layout.mesh, by_people=_is_by_person(path))

        return jax.tree.map_with_path(put, self)

    def kept_in_place(self, data: ModelData) -> Values:
        """Inside a jitted function: hold each field to the sharding that ``placed`` gives it."""
        mesh = data.layout.mesh
        if mesh is None:
            return self

        def keep(path: jax.tree_util.KeyPath, array: Array) -> Array:
            spec = PartitionSpec(PEOPLE) if _is_by_person(path) else PartitionSpec()
            return jax.lax.with_sharding_constraint(array, NamedSharding(mesh, spec))

        return jax.tree.map_with_path(keep, self)


def _is_by_person(path: jax.tree_util.KeyPath) -> bool:
    return path[0].name in _FIELDS_BY_PERSON


def to_sites(data: ModelData, values: Values) -> dict[str, Array]:
    """The values of ``study_model``'s latent sites."""
    sites = {}
    if data.n_populations > 1:
        simplex = Simplexes.of([data.n_populations])
        sites["admixture_logits"] = simplex.to_logits(jnp.moveaxis(values.log_admixture, -1, 0))
        if data.priors.admixture is None:
            sites["alpha"] = values.alpha
        if data.gamete_tau:
            sites["gamete_tau"] = values.gamete_tau
            sites["tau_rate"] = data.priors.gamete_tau_shape / values.tau
        else:
            sites["tau"] = values.tau
        if data.has_x:
            sites["x_log_odds"] = values.x_log_odds[1:]
    if data.freq_kind != "fixed":
        sites["freq_logits"] = data.loci.to_logits(values.log_freqs)
    if data.freq_kind == "historic":
        sites["eta"] = values.eta
        sites["mean_freq_logits"] = data.loci.to_logits(values.log_mean_freqs)
    if data.traits is not None:
        sites["beta"] = values.beta
        if data.traits.quantitative.any():
            sites["precision"] = values.precision[data.traits.quantitative]
    return sites


def from_sites(data: ModelData, sites: Mapping[str, Array]) -> Values:
    """The inverse of ``to_sites``."""
    priors = data.priors
    # With one population there are no logits, and no tau.
    logits = sites.get("admixture_logits", jnp.zeros((0, data.n_people, data.gametes)))

    precision = None
    if data.traits is not None:
        precision = jnp.ones(len(data.traits.binary))
        if "precision" in sites:
            linear = np.flatnonzero(data.traits.quantitative)
            precision = precision.at[linear].set(sites["precision"])

    alpha = sites["alpha"] if priors.admixture is None else jnp.array(priors.admixture)
    log_admixture = jnp.moveaxis(Simplexes.of([data.n_populations]).from_logits(logits), 0, -1)
    tau = (
        priors.gamete_tau_shape / sites["tau_rate"]
        if data.gamete_tau
        else sites.get("tau", jnp.ones(()))
    )
    fixed = data.freq_kind == "fixed"
    log_freqs = jnp.log(data.freq_table) if fixed else data.loci.from_logits(sites["freq_logits"])
    return Values(
        alpha=alpha,
        log_admixture=log_admixture,
        tau=tau,
        log_freqs=log_freqs,
        gamete_tau=sites.get("gamete_tau"),
        x_log_odds=jnp.pad(sites["x_log_odds"], (1, 0)) if data.has_x else None,
        eta=sites.get("eta"),
        log_mean_freqs=data.loci.from_logits(sites["mean_freq_logits"]) if "eta" in sites else None,
        beta=sites.get("beta"),
        precision=precision,
    )


class Draws(Protocol):
    """What ``starting_values`` uses of NumPy's ``Generator``."""

    def normal(self, *, size: tuple[int, ...]) -> Any: ...

    def gamma(self, shape: Any, *, size: tuple[int, ...]) -> Any: ...


def starting_values(
    data: ModelData,
    shares: np.ndarray | Array,
    freqs: np.ndarray | Array,
    rng: Draws,
    xp: ModuleType = np,
) -> Values:
    """Values scattered about the mean admixture ``shares``, wider than most posteriors.

    They are arrays of ``xp``: NumPy's, which cost no compilation, or JAX's, which can be traced.
    """
    priors = data.priors
    each_gamete = (data.n_people, data.gametes)

    def scatter(centre: np.ndarray | Array | float, log_sd: float) -> np.ndarray:
        return xp.asarray(centre * xp.exp(log_sd * rng.normal(size=np.shape(centre))))

    start: dict[str, np.ndarray] = {}
    if priors.admixture is None:
        start["alpha"] = scatter(0.5 + 6 * shares, log_sd=0.5)
    else:
        start["alpha"] = xp.array(priors.admixture)

    # theta ~ Dirichlet(2 + 20 shares)
    weights = rng.gamma(2 + 20 * shares, size=(*each_gamete, data.n_populations))
    start["log_admixture"] = xp.log(weights / weights.sum(-1, keepdims=True))

    if data.gamete_tau:
        shape, rate = priors.gamete_tau_rate
        start["tau"] = scatter(priors.gamete_tau_shape * rate / shape, log_sd=0.3)
        start["gamete_tau"] = scatter(xp.full(each_gamete, start["tau"]), log_sd=0.2)
    else:
        shape, rate = priors.tau
        start["tau"] = scatter(shape / rate, log_sd=0.3)

    if data.has_x:
        against_first = 0.5 * priors.x_log_odds_sd * rng.normal(size=(data.n_populations - 1,))
        start["x_log_odds"] = xp.append(0, against_first)

    with np.errstate(divide="ignore"):  # a fixed frequency can be 0
        start["log_freqs"] = xp.log(freqs)
    if data.freq_kind == "historic":
        shapes, rates = xp.asarray(data.eta_prior).T
        start["eta"] = scatter(shapes / rates, log_sd=0.5)
        start["log_mean_freqs"] = start["log_freqs"]

    if data.traits is not None:
        # A tenth of the default prior's standard deviation, however vague the prior in use is.
        mean = xp.asarray(data.traits.prior_mean)
        precision = xp.asarray(data.traits.prior_precision)
        default_precision = precision * Priors.coefficient_precision / priors.coefficient_precision
        start["beta"] = mean + 0.1 * rng.normal(size=mean.shape) / xp.sqrt(default_precision)
        start["precision"] = 1 / xp.asarray(data.traits.variance)
    return Values(**start)  # type: ignore[arg-type]
