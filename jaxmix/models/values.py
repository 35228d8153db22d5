"""One point of the model's parameter space, as engines and tests pass it around."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from jaxmix import hmm
from jaxmix.hmm.layout import PEOPLE, place
from jaxmix.models.data import ModelData
from jaxmix.models.simplex import Simplexes
from jaxmix.models.traits import design_matrix, outcome_terms

_BY_PERSON = ("log_admixture", "gamete_tau")


class Values(NamedTuple):
    """A field is None when the model lacks it."""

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
        tau = self.tau if self.gamete_tau is None else self.gamete_tau
        return hmm.Parameters(self.admixture, tau, jnp.exp(self.log_freqs), self.x_log_odds)

    def outcome_terms(self, data: ModelData) -> tuple[Array, Array, Array]:
        """See ``traits.outcome_terms``."""
        assert data.traits is not None
        return outcome_terms(data.traits, design_matrix(data.traits, self.admixture) @ self.beta.T, self.precision)

    def placed(self, data: ModelData) -> Values:
        """Host arrays put on the devices."""
        return jax.tree.map_with_path(lambda path, x: place(x, data.layout.mesh, path[0].name in _BY_PERSON), self)

    def kept_in_place(self, data: ModelData) -> Values:
        """Inside a jitted function: hold each field to the sharding that ``placed`` gives it."""
        if (mesh := data.layout.mesh) is None:
            return self

        def keep(path: Any, x: Array) -> Array:
            spec = PartitionSpec(PEOPLE) if path[0].name in _BY_PERSON else PartitionSpec()
            return jax.lax.with_sharding_constraint(x, NamedSharding(mesh, spec))

        return jax.tree.map_with_path(keep, self)


def to_sites(data: ModelData, values: Values) -> dict[str, Array]:
    """The values of ``study_model``'s latent sites."""
    sites = {}
    if data.n_populations > 1:
        simplex = Simplexes.of([data.n_populations])
        sites["admixture_logits"] = simplex.to_logits(jnp.moveaxis(values.log_admixture, -1, 0))
        if data.priors.admixture is None:
            sites["alpha"] = values.alpha
        if data.gamete_tau:
            sites |= {"gamete_tau": values.gamete_tau, "tau_rate": data.priors.gamete_tau_shape / values.tau}
        else:
            sites["tau"] = values.tau
        if data.has_x:
            sites["x_log_odds"] = values.x_log_odds[1:]
    if data.freq_kind != "fixed":
        sites["freq_logits"] = data.loci.to_logits(values.log_freqs)
    if data.freq_kind == "historic":
        sites |= {"eta": values.eta, "mean_freq_logits": data.loci.to_logits(values.log_mean_freqs)}
    if data.traits is not None:
        sites["beta"] = values.beta
        if not all(data.traits.binary):
            sites["precision"] = values.precision[np.logical_not(data.traits.binary)]
    return sites


def from_sites(data: ModelData, sites: Mapping[str, Array]) -> Values:
    k, loci = data.n_populations, data.loci
    logits = sites.get("admixture_logits", jnp.zeros((0, data.n_people, data.gametes)))
    precision = None if data.traits is None else jnp.ones(len(data.traits.binary))
    if data.traits is not None and precision is not None and "precision" in sites:
        precision = precision.at[np.flatnonzero(np.logical_not(data.traits.binary))].set(sites["precision"])
    return Values(
        alpha=sites["alpha"] if data.priors.admixture is None else jnp.array(data.priors.admixture),
        log_admixture=jnp.moveaxis(Simplexes.of([k]).from_logits(logits), 0, -1),
        tau=data.priors.gamete_tau_shape / sites["tau_rate"] if data.gamete_tau else sites.get("tau", jnp.ones(())),
        log_freqs=jnp.log(data.freq_table) if data.freq_kind == "fixed" else loci.from_logits(sites["freq_logits"]),
        gamete_tau=sites.get("gamete_tau"),
        x_log_odds=jnp.pad(sites["x_log_odds"], (1, 0)) if data.has_x else None,
        eta=sites.get("eta"),
        log_mean_freqs=loci.from_logits(sites["mean_freq_logits"]) if "eta" in sites else None,
        beta=sites.get("beta"),
        precision=precision,
    )


def starting_values(data: ModelData, shares: np.ndarray, freqs: np.ndarray, rng: np.random.Generator) -> Values:
    """Host arrays scattered about the mean admixture ``shares``, more widely than most posteriors are."""
    k, priors = data.n_populations, data.priors

    def scatter(centre: Any, sd: float = 0.5) -> Any:
        return centre * np.exp(sd * rng.normal(size=np.shape(centre)))

    alpha = scatter(0.5 + 6 * shares) if priors.admixture is None else np.array(priors.admixture)
    weights = rng.gamma(2 + 20 * shares, size=(data.n_people, data.gametes, k))
    mean_tau = priors.tau[0] / priors.tau[1]
    if data.gamete_tau:
        mean_tau = priors.gamete_tau_shape * priors.gamete_tau_rate[1] / priors.gamete_tau_rate[0]
    tau = np.asarray(scatter(mean_tau, 0.3))
    with np.errstate(divide="ignore"):
        log_freqs = np.log(freqs)
    start: dict[str, Any] = {"alpha": alpha, "tau": tau, "log_freqs": log_freqs}
    start["log_admixture"] = np.log(weights / weights.sum(-1, keepdims=True))
    if data.gamete_tau:
        start["gamete_tau"] = scatter(np.full(weights.shape[:2], tau), 0.2)
    if data.has_x:
        start["x_log_odds"] = np.append(0, 0.5 * priors.x_log_odds_sd * rng.normal(size=k - 1))
    if data.freq_kind == "historic":
        start |= {"eta": scatter(np.divide(*np.asarray(data.eta_prior).T)), "log_mean_freqs": log_freqs}
    if (traits := data.traits) is not None:
        mean, precision = np.asarray(traits.prior_mean), np.asarray(traits.prior_precision)
        start["beta"] = mean + 0.1 * rng.normal(size=mean.shape) / np.sqrt(
            precision * 0.25 / priors.coefficient_precision
        )
        start["precision"] = 1 / np.asarray(traits.variance)
    return Values(**start)
