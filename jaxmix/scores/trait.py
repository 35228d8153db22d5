"""Predictive checks of each outcome's regression. Every discrepancy is about chi-square on 1 df when the model holds.

``curvature[TERM]`` asks whether the residuals follow the square of a term or of the fitted value. A quantitative
outcome also has ``skewness``, ``kurtosis``, and ``spread``: whether the residuals' size follows the fitted value.
"""

from __future__ import annotations

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxmix.data import Study
from jaxmix.inference.noise import Noise
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData, static, term_names
from jaxmix.models.traits import design_matrix
from jaxmix.models.values import Values
from jaxmix.scores import predictive
from jaxmix.scores.association import NEEDS_OUTCOME
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import Drawn
from jaxmix.scores.shared_draw import SharingTest


def _curved_terms(study: Study) -> dict[str, int]:
    """By name, the columns of the design that could be curved; the one after its last is the fitted value."""
    names, covariates = term_names(study), study.traits.covariates.T
    terms = {
        name: t
        for t, name in enumerate(names[1:], 1)
        if t > len(covariates) or np.unique(covariates[t - 1][np.isfinite(covariates[t - 1])]).size > 2
    }
    return {f"curvature[{name}]": t for name, t in terms.items()} | (
        {"curvature": len(names)} if len(names) > 2 else {}
    )


def _shape_names(study: Study) -> list[str]:
    return ["skewness", "kurtosis", "spread"][: 3 if len(term_names(study)) > 1 else 2]


def _centred(x: Array, weight: Array) -> Array:
    return x - (x @ weight / weight.sum())[..., None]


def _trend(residual: Array, x: Array, weight: Array) -> Array:
    """The chi-square for the rows of ``x`` in residuals [2, people] whose variances are ``weight``."""
    x = _centred(x, weight)
    return (residual @ x.T) ** 2 / jnp.maximum(x**2 @ weight, 1e-300)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TraitCheck(SharingTest):
    terms: tuple[int, ...] = static()
    n_shapes: int = static()

    @classmethod
    def of(cls, study: Study, data: ModelData) -> TraitCheck | str:
        if data.traits is None:
            return NEEDS_OUTCOME
        terms = tuple(_curved_terms(study).values())
        if not terms and all(data.traits.binary):
            return "a binary outcome with no continuous term cannot misfit"
        return cls(terms, len(_shape_names(study)))

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        traits, noise, found = data.traits, Noise(key), []
        assert traits is not None
        design, (_, residuals, weights) = design_matrix(traits, values.admixture), values.outcome_terms(data)
        uniforms, normals = noise.uniform(weights.shape), noise.normal(weights.shape)
        for o, binary in enumerate(traits.binary):
            fitted, weight, seen = design @ values.beta[o], weights[:, o], traits.observed[:, o].astype(float)
            risk = jax.nn.sigmoid(fitted)
            again = seen * ((uniforms[:, o] < risk) - risk) if binary else normals[:, o] * jnp.sqrt(weight)
            both = jnp.stack([residuals[:, o], again])
            terms = _centred(jnp.concatenate([design.T, fitted[None]]), weight)
            found.append(_trend(both, terms[np.array(self.terms, int)] ** 2, weight))
            if not binary:
                n, z = seen.sum(), _centred(both, seen) * seen
                z /= jnp.sqrt((z**2).sum(1, keepdims=True) / n)
                skewness, kurtosis = ((z**power).sum(1, keepdims=True) / n for power in (3, 4))
                spread = _trend(z**2 - seen, fitted[None], 2 * seen)
                found += [n * skewness**2 / 6, n * (kurtosis - 3) ** 2 / 24, spread][: self.n_shapes]
        observed, replicated = jnp.concatenate(found, axis=1)
        return Observation(
            predictive.comparison(observed, replicated), {"observed": observed, "replicated": replicated}
        )

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        rows = [
            (outcome.name, name)
            for outcome in study.traits.outcomes
            for name in [*_curved_terms(study), *([] if outcome.binary else _shape_names(study))]
        ]
        table = pd.DataFrame(rows, columns=["outcome", "discrepancy"]).join(predictive.check_columns(recorded))
        warnings = []
        if len(bad := table[predictive.fired(table.p, recorded)]):
            which = ", ".join(f"{row.discrepancy} of {row.outcome} (p {row.p:.2g})" for row in bad.itertuples())
            warnings.append(
                f"the trait check fires: {which}. The regression does not fit, so its tests may mislead; transform the "
                "outcome or add a covariate"
            )
        groups = predictive.check_groups("trait", recorded, "discrepancy", [" ".join(row) for row in rows])
        return Findings({"trait_check": table}, groups, warnings=warnings)
