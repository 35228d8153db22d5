"""Predictive checks of each outcome's regression.

``curvature[TERM]`` asks whether the residuals follow the square of a term, and ``curvature`` that
of the fitted value. A quantitative outcome also has ``skewness``, ``kurtosis``, and ``spread``:
whether the residuals' size follows the fitted value. When the model holds, every discrepancy is
about chi-square on 1 df.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmix.data import Study
from jaxmix.hmm.layout import static
from jaxmix.inference.noise import Noise
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData, term_names
from jaxmix.models.traits import design_matrix
from jaxmix.models.values import Values
from jaxmix.scores import predictive
from jaxmix.scores.base import NEEDS_OUTCOME, Findings
from jaxmix.scores.gametes import Drawn
from jaxmix.scores.shared_draw import SharingTest


def _curved_terms(study: Study) -> dict[str, int]:
    """For each discrepancy of curvature, by name, its column of the design.

    The design is the intercept, the covariates and admixture. The fitted value counts as the column
    after its last.
    """
    names = term_names(study)
    covariates = study.traits.covariates.T
    columns = {}
    for column in range(1, len(names)):
        if column <= len(covariates):
            covariate = covariates[column - 1]
            if np.unique(covariate[np.isfinite(covariate)]).size <= 2:
                continue  # a line goes through any two points
        columns[f"curvature[{names[column]}]"] = column
    if len(names) > 2:  # with one term beside the intercept, the fitted value would repeat it
        columns["curvature"] = len(names)
    return columns


def _shape_names(study: Study) -> list[str]:
    """The discrepancies that only a quantitative outcome has."""
    names = ["skewness", "kurtosis"]
    if len(term_names(study)) > 1:  # with only an intercept, the fitted value does not vary
        names.append("spread")
    return names


def _centred(x: Array, weight: Array) -> Array:
    """Each row less its weighted mean."""
    return x - (x @ weight / weight.sum())[..., None]


def _trend(residuals: Array, x: Array, variance: Array) -> Array:
    """The chi-square for a trend of ``residuals`` [2, people] on each row of ``x``: [2, rows].

    With x centred, it is (sum r x)^2 / sum x^2 Var[r].
    """
    x = _centred(x, variance)
    return (residuals @ x.T) ** 2 / jnp.maximum(x**2 @ variance, 1e-300)


def _shape_discrepancies(residuals: Array, fitted: Array, known: Array) -> list[Array]:
    """Those of skewness, kurtosis and spread, each [2, 1]. ``known`` is 1 where the outcome is."""
    n = known.sum()
    z = _centred(residuals, known) * known
    z /= jnp.sqrt((z**2).sum(1, keepdims=True) / n)
    skewness = (z**3).sum(1, keepdims=True) / n
    kurtosis = (z**4).sum(1, keepdims=True) / n

    # For normal z, z^2 - 1 has variance 2; the skewness has 6 / n, and the kurtosis 24 / n.
    spread = _trend(z**2 - known, fitted[None], 2 * known)
    return [n * skewness**2 / 6, n * (kurtosis - 3) ** 2 / 24, spread]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TraitCheck(SharingTest):
    terms: tuple[int, ...] = static()  # the columns of ``_curved_terms``
    n_shapes: int = static()  # the length of ``_shape_names``

    @classmethod
    def of(cls, study: Study, data: ModelData) -> TraitCheck | str:
        if data.traits is None:
            return NEEDS_OUTCOME
        terms = tuple(_curved_terms(study).values())
        if not terms and all(data.traits.binary):
            return "a binary outcome with no continuous term cannot misfit"
        return cls(terms, len(_shape_names(study)))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        traits = data.traits
        assert traits is not None
        noise = Noise(key)
        design = design_matrix(traits, values.admixture)
        _, residuals, weights = values.outcome_terms(data)  # a residual's variance is its weight
        uniforms = noise.uniform(weights.shape)
        normals = noise.normal(weights.shape)

        discrepancies = []  # each is [observed and replicated, rows of the table]
        for outcome, binary in enumerate(traits.binary):
            fitted = design @ values.beta[outcome]
            weight = weights[:, outcome]
            known = traits.observed[:, outcome].astype(float)
            if binary:
                risk = jax.nn.sigmoid(fitted)
                replicate = known * ((uniforms[:, outcome] < risk) - risk)
            else:
                replicate = normals[:, outcome] * jnp.sqrt(weight)
            both_residuals = jnp.stack([residuals[:, outcome], replicate])

            terms = _centred(jnp.concatenate([design.T, fitted[None]]), weight)
            squares = terms[np.array(self.terms, int)] ** 2
            discrepancies.append(_trend(both_residuals, squares, weight))
            if not binary:
                shapes = _shape_discrepancies(both_residuals, fitted, known)
                discrepancies += shapes[: self.n_shapes]

        observed, replicated = jnp.concatenate(discrepancies, axis=1)
        return predictive.observation(observed, replicated)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        rows = []
        for outcome in study.traits.outcomes:
            names = list(_curved_terms(study))
            if not outcome.binary:
                names += _shape_names(study)
            rows += [(outcome.name, name) for name in names]
        table = pd.DataFrame(rows, columns=["outcome", "discrepancy"])
        table = table.join(predictive.check_columns(recorded))

        labels = [" ".join(row) for row in rows]
        groups = predictive.check_groups("trait", recorded, "discrepancy", labels)
        misfits = table[predictive.fired(table.p, recorded)]
        warnings = [_warning(misfits)] if len(misfits) else []
        return Findings({"trait_check": table}, groups, warnings=warnings)


def _warning(misfits: pd.DataFrame) -> str:
    rows = misfits.itertuples()
    reasons = [f"{row.discrepancy} of {row.outcome} (p {row.p:.2g})" for row in rows]
    return (
        f"the trait check fires: {', '.join(reasons)}. The regression does not fit, so its tests "
        "may mislead; transform the outcome or add a covariate"
    )
