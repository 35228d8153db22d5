"""The score test for association of each outcome with overall admixture.

The test needs each person's admixture given their genotypes alone, while the fitted model lets the outcomes inform it
too. Dividing each draw by the likelihood of that person's outcomes takes them out again, so the model stays as it is.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import expit

from jaxmix.data import Study
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.association import NEEDS_OUTCOME
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Drawn
from jaxmix.scores.shared_draw import SharingTest


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AdmixtureAssociation(SharingTest):
    @classmethod
    def of(cls, study: Study, data: ModelData) -> AdmixtureAssociation | str:
        if data.n_populations == 1:
            return "it needs two populations or more"
        return NEEDS_OUTCOME if data.traits is None else cls()

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        # The numerator, which does not depend on admixture, only keeps the weights near 1.
        without = values._replace(beta=values.beta.at[:, 1 - data.n_populations :].set(0))
        log_ratio = (without.outcome_terms(data)[0] - values.outcome_terms(data)[0]).sum(1)
        weight, shares = jnp.exp(jnp.clip(log_ratio, -200, 200))[:, None], values.admixture.mean(1)[:, 1:]
        square = (weight * shares)[..., None] * shares[:, None]
        return Observation({"weight": weight, "mean": weight * shares, "square": square})

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        tables = [_outcome_rows(study, recorded, o) for o in range(len(study.traits.outcomes))]
        return Findings({"admixture_association": pd.concat(tables, ignore_index=True)})


def _null_regression(design: np.ndarray, y: np.ndarray, binary: bool) -> tuple[np.ndarray, np.ndarray]:
    """Residuals and weights at the maximum of the likelihood."""
    if not binary:
        residual = y - design @ np.linalg.lstsq(design, y)[0]
        precision = 1 / np.mean(residual**2)
        return precision * residual, np.full(len(y), precision)
    predictor = np.zeros(len(y))
    for _ in range(25):
        risk = expit(predictor)
        weight = risk * (1 - risk)
        predictor = predictor + design @ np.linalg.lstsq((design.T * weight) @ design, (y - risk) @ design)[0]
    return y - risk, weight


def _outcome_rows(study: Study, recorded: Recorded, o: int) -> pd.DataFrame:
    outcome, k = study.traits.outcomes[o], len(study.populations)
    used = np.flatnonzero(~np.isnan(outcome.values))
    covariates = study.traits.covariates[used] - study.traits.covariates[used].mean(0)
    design = np.column_stack([np.ones(len(used)), covariates / np.maximum(covariates.std(0), 1e-100)])
    residual, weight = _null_regression(design, outcome.values[used], outcome.binary)
    slopes = np.linalg.pinv((design.T * weight) @ design) @ (design.T * weight)

    def test(means: moments.Means) -> moments.Score:
        total = means["weight"][used]
        mean = means["mean"][used] / total
        unsure = means["square"][used] / total[..., None] - mean[..., None] * mean[:, None]
        x = mean - design @ (slopes @ mean)
        observed = (x.T * weight) @ x
        return moments.Score(residual @ x, observed + np.tensordot(weight, unsure, 1), observed)

    each = moments.z_columns(recorded, lambda means: moments.along(test(means), contrasts.with_first(k)))
    joint = contrasts.repeated(contrasts.joint_columns(recorded, test, np.ones(k - 1, bool)), k)
    return pd.DataFrame({"population": study.populations}).join([each, joint]).assign(outcome=outcome.name)
