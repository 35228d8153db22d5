"""The population-level parameters as one unconstrained vector, and their prior. Eta is handled with the frequencies."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


class Coordinates(NamedTuple):
    """Where each parameter lies in the vector. Alpha, tau and the precisions are held as logarithms."""

    alpha: slice
    tau: slice
    x_log_odds: slice
    beta: slice
    precision: slice

    @classmethod
    def of(cls, data: ModelData) -> Coordinates:
        k, traits = data.n_populations, data.traits
        sizes = [0, k * (data.priors.admixture is None), 1, (k - 1) * data.has_x]
        sizes += [0, 0] if traits is None else [traits.prior_mean.size, traits.binary.count(False)]
        ends = np.cumsum(sizes).tolist()
        return cls(*map(slice, ends, ends[1:]))

    @property
    def size(self) -> int:
        return self.precision.stop

    @property
    def genetic(self) -> slice:
        """All that is not part of a regression."""
        return slice(0, self.beta.start)

    @property
    def is_log(self) -> np.ndarray:
        return np.isin(np.arange(self.size), np.r_[self.alpha, self.tau, self.precision])

    def vector(self, data: ModelData, values: Values) -> np.ndarray:
        parts = [np.log(values.alpha)[self.alpha], np.log(values.tau)[None]]
        if data.has_x:
            parts.append(values.x_log_odds[1:])
        if data.traits is not None:
            parts += [values.beta.ravel(), np.log(values.precision)[np.logical_not(data.traits.binary)]]
        return np.concatenate(parts)

    def fields(self, data: ModelData, x: Any) -> dict[str, Any]:
        """Fields of ``Values`` from a NumPy or JAX array [..., size]."""
        xp, k, outer = x.__array_namespace__(), data.n_populations, x.shape[:-1]
        fields = {"alpha": xp.exp(x[..., self.alpha]), "tau": xp.exp(x[..., self.tau.start])}
        if data.priors.admixture is not None:
            fields["alpha"] = xp.ones((*outer, k)) * np.array(data.priors.admixture)
        if data.has_x:
            fields["x_log_odds"] = x[..., self.x_log_odds] @ np.eye(k)[1:]
        if (traits := data.traits) is not None:
            fields["beta"] = x[..., self.beta].reshape(*outer, *traits.prior_mean.shape)
            linear = np.eye(len(traits.binary))[np.logical_not(traits.binary)]
            fields["precision"] = xp.exp(x[..., self.precision] @ linear)
        return fields

    def prior(self, data: ModelData, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the log prior, and the diagonal that it adds to the information.

        For alpha and tau that is the Gamma's shape: their information from the data is an outer product of scores,
        which leaves out the term that the logarithm adds to a Hessian, and at the mode the two add up to the shape.
        """
        priors, gradient, information = data.priors, np.zeros(self.size), np.zeros(self.size)
        for own, (shape, rate) in ((self.alpha, priors.alpha), (self.tau, priors.tau)):
            gradient[own], information[own] = shape - rate * np.exp(x[own]), shape
        information[self.x_log_odds] = priors.x_log_odds_sd**-2
        gradient[self.x_log_odds] = -(information * x)[self.x_log_odds]
        if (traits := data.traits) is not None:
            information[self.beta] = np.ravel(traits.prior_precision)
            gradient[self.beta] = information[self.beta] * (np.ravel(traits.prior_mean) - x[self.beta])
            shape, rate = priors.residual_precision
            variance = np.asarray(traits.variance)[np.logical_not(traits.binary)]
            information[self.precision] = rate * variance * np.exp(x[self.precision])
            gradient[self.precision] = shape - information[self.precision]
        return gradient, information
