"""The population-level parameters as one unconstrained vector, and their prior.

Eta is not among them: it is handled with the frequencies.
"""

from __future__ import annotations

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxmix.models.data import ModelData
from jaxmix.models.values import Values


class Coordinates(NamedTuple):
    """Where each parameter lies in the vector; a slice is empty if the model lacks it.

    Alpha, tau and the precisions are held as logarithms.
    """

    alpha: slice
    tau: slice
    x_log_odds: slice  # of every population but the first
    beta: slice
    precision: slice  # of the quantitative outcomes

    @classmethod
    def of(cls, data: ModelData) -> Coordinates:
        traits = data.traits
        sizes = {
            "alpha": data.n_populations if data.priors.admixture is None else 0,
            "tau": 1,
            "x_log_odds": data.n_populations - 1 if data.has_x else 0,
            "beta": 0 if traits is None else traits.prior_mean.size,
            "precision": 0 if traits is None else traits.binary.count(False),
        }
        bounds = pairwise(accumulate(sizes.values(), initial=0))
        return cls(**{name: slice(*ends) for name, ends in zip(sizes, bounds, strict=True)})

    @property
    def size(self) -> int:
        return self.precision.stop

    @property
    def genetic(self) -> slice:
        """All that is not part of a regression."""
        return slice(0, self.beta.start)

    @property
    def of_admixture(self) -> np.ndarray:
        """The indices of all that is genetic but tau."""
        return np.r_[self.alpha, self.x_log_odds]

    @property
    def regressions(self) -> slice:
        return slice(self.beta.start, self.size)

    @property
    def is_log(self) -> np.ndarray:
        return np.isin(np.arange(self.size), np.r_[self.alpha, self.tau, self.precision])

    def vector(self, data: ModelData, values: Values) -> np.ndarray:
        """The inverse of ``fields``."""
        parts = [np.log(values.alpha)[self.alpha], np.log(values.tau)[None]]
        if data.has_x:
            parts.append(values.x_log_odds[1:])
        if data.traits is not None:
            parts.append(values.beta.ravel())
            parts.append(np.log(values.precision)[data.traits.quantitative])
        return np.concatenate(parts)

    def fields(self, data: ModelData, x: np.ndarray | Array) -> dict[str, Any]:
        """Fields of ``Values`` from a NumPy or JAX array [..., size]."""
        xp = x.__array_namespace__()
        n_populations = data.n_populations
        leading = x.shape[:-1]
        fields = {"alpha": xp.exp(x[..., self.alpha]), "tau": xp.exp(x[..., self.tau.start])}
        if data.priors.admixture is not None:
            fields["alpha"] = xp.ones((*leading, n_populations)) * np.array(data.priors.admixture)
        # A product with some rows of the identity fills in zeros, in NumPy and JAX alike.
        if data.has_x:
            fields["x_log_odds"] = x[..., self.x_log_odds] @ np.eye(n_populations)[1:]
        traits = data.traits
        if traits is not None:
            fields["beta"] = x[..., self.beta].reshape(*leading, *traits.prior_mean.shape)
            to_outcomes = np.eye(len(traits.binary))[traits.quantitative]
            fields["precision"] = xp.exp(x[..., self.precision] @ to_outcomes)
        return fields

    def prior(self, data: ModelData, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the log prior, and the diagonal that it adds to the information."""
        priors = data.priors
        gradient = np.zeros(self.size)
        information = np.zeros(self.size)

        # The log of a Gamma variable has log density shape x - rate exp(x). The data's information
        # on alpha and tau is an outer product of scores, which leaves out the term that the
        # logarithm adds to a Hessian. At the mode that term and rate exp(x) add up to the shape.
        for where, (shape, rate) in ((self.alpha, priors.alpha), (self.tau, priors.tau)):
            gradient[where] = shape - rate * np.exp(x[where])
            information[where] = shape

        information[self.x_log_odds] = priors.x_log_odds_sd**-2
        gradient[self.x_log_odds] = -(information * x)[self.x_log_odds]

        traits = data.traits
        if traits is not None:
            information[self.beta] = np.ravel(traits.prior_precision)
            gradient[self.beta] = information[self.beta] * (
                np.ravel(traits.prior_mean) - x[self.beta]
            )

            shape, rate = priors.residual_precision
            variance = np.asarray(traits.variance)[traits.quantitative]
            information[self.precision] = rate * variance * np.exp(x[self.precision])
            gradient[self.precision] = shape - information[self.precision]
        return gradient, information
