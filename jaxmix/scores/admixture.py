"""The score test for association of each outcome with overall admixture.

The test needs each person's admixture given their genotypes alone, while the fitted model lets the
outcomes inform it too. Dividing each draw by the likelihood of that person's outcomes takes them
out again, so the model stays as it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import expit

from jaxmix.data import Outcome, Study
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import NEEDS_OUTCOME, Findings
from jaxmix.scores.gametes import Drawn
from jaxmix.scores.shared_draw import SharingTest

_MAX_LOG_WEIGHT = 200  # keeps the importance weights finite and positive
_NEWTON_STEPS = 25


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AdmixtureAssociation(SharingTest):
    @classmethod
    def of(cls, study: Study, data: ModelData) -> AdmixtureAssociation | str:
        if data.n_populations == 1:
            return "it needs two populations or more"
        if data.traits is None:
            return NEEDS_OUTCOME
        return cls()

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        """Each person's importance weight, and that times theta and times theta theta'."""
        # weight = P(y | no effect of admixture) / P(y | theta). The numerator does not depend on
        # theta, and only keeps the weights near 1.
        admixture_terms = slice(-(data.n_populations - 1), None)
        no_effect = values._replace(beta=values.beta.at[:, admixture_terms].set(0))
        log_numerator, _, _ = no_effect.outcome_terms(data)
        log_denominator, _, _ = values.outcome_terms(data)
        log_weight = (log_numerator - log_denominator).sum(1)
        weight = jnp.exp(jnp.clip(log_weight, -_MAX_LOG_WEIGHT, _MAX_LOG_WEIGHT))[:, None]

        shares = values.admixture.mean(1)[:, 1:]  # [people, K - 1]
        square = (weight * shares)[..., None] * shares[:, None]
        return Observation({"weight": weight, "mean": weight * shares, "square": square})

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        tables = [_outcome_rows(study, recorded, outcome) for outcome in study.traits.outcomes]
        return Findings({"admixture_association": pd.concat(tables, ignore_index=True)})


def _outcome_rows(study: Study, recorded: Recorded, outcome: Outcome) -> pd.DataFrame:
    """A row for each population, with its own test and the joint one."""
    n_populations = len(study.populations)
    people = np.flatnonzero(~np.isnan(outcome.values))
    centred = study.traits.covariates[people] - study.traits.covariates[people].mean(0)
    design = np.column_stack([np.ones(len(people)), centred / np.maximum(centred.std(0), 1e-100)])
    residual, weight = _null_regression(design, outcome.values[people], outcome.binary)
    to_coefficients = np.linalg.pinv((design.T * weight) @ design) @ (design.T * weight)

    def test(means: moments.Means) -> moments.Score:
        # The mean and covariance of each person's admixture, given their genotypes alone.
        total = means["weight"][people]
        mean = means["mean"][people] / total
        covariance = means["square"][people] / total[..., None] - mean[..., None] * mean[:, None]

        # With x the mean less its projection on the covariates, U = x'r and V = x'Wx. Known
        # admixture would add the sum of w Var[theta].
        x = mean - design @ (to_coefficients @ mean)
        observed = (x.T * weight) @ x
        complete = observed + np.tensordot(weight, covariance, 1)
        return moments.Score(residual @ x, complete, observed)

    every_population = contrasts.with_first(n_populations)
    single = moments.z_columns(recorded, lambda means: moments.along(test(means), every_population))
    joint = contrasts.joint_columns(recorded, test, free=np.ones(n_populations - 1, bool))
    table = pd.DataFrame({"population": study.populations})
    table = table.join([single, contrasts.repeated(joint, n_populations)])
    return table.assign(outcome=outcome.name)


def _null_regression(
    design: np.ndarray,
    y: np.ndarray,
    binary: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals r and weights w at the maximum of the likelihood.

    They are the first and minus the second derivative of the log-likelihood by the predictor.
    """
    if not binary:
        residual = y - design @ np.linalg.lstsq(design, y)[0]
        precision = 1 / np.mean(residual**2)
        return precision * residual, np.full(len(y), precision)

    predictor = np.zeros(len(y))
    for _ in range(_NEWTON_STEPS):
        risk = expit(predictor)
        weight = risk * (1 - risk)
        step = np.linalg.lstsq((design.T * weight) @ design, (y - risk) @ design)[0]
        predictor = predictor + design @ step
    return y - risk, weight
