"""What is estimated for each variant of a tile: its own effect, and its effect in each ancestry."""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxmix.association.explain.alleles import split_alleles
from jaxmix.association.explain.credible import log_bayes_factor
from jaxmix.association.explain.logistic import solved
from jaxmix.association.explain.regression import OutcomeModel
from jaxmix.association.explain.variants import LEAST_VARIATION
from jaxmix.association.products import over_people
from jaxmix.association.score_tests import in_double
from jaxmix.inference import devices

_FEWEST_COPIES = 5  # of an allele or an ancestry, in the cases and in the controls, for no penalty


class Alone(NamedTuple):
    """A term that is added to the null model, and what it leaves of another's signal."""

    z: np.ndarray
    p: np.ndarray
    effect: np.ndarray
    se: np.ndarray
    log_bayes_factor: np.ndarray  # against the null model; -inf if there is no test
    other_z: np.ndarray
    other_log_bayes_factor: np.ndarray  # for both terms against the first


class ByAncestry(NamedTuple):
    """Each is [variants, K], but for the test."""

    frequency: np.ndarray
    effect: np.ndarray  # NaN where the allele hardly varies on that ancestry
    se: np.ndarray
    is_penalised: np.ndarray
    p_heterogeneity: np.ndarray


class AncestryTerms(NamedTuple):
    """The terms of Tractor's model (Atkinson et al. 2021), for a tile of variants."""

    dosage: Array  # [variants, people], with its expectation where it is missing
    values: Array  # [variants, 2 K - 1, people]: copies of ancestries, then the allele on each
    variation: Array  # [variants, K]: the sums of squares of the latter
    counts: Array  # [variants, allele or other, K, cases or controls]


def ancestry_terms(
    dosages: Array, order: Array | None, pairs: Array, statuses: Array
) -> AncestryTerms:
    """``statuses`` [2, people] marks the cases and the controls."""
    alternate, copies = split_alleles(dosages, order, pairs)
    of_allele = over_people(alternate, statuses)
    of_ancestry = over_people(copies, statuses)
    frequency = of_allele.sum(axis=2) / jnp.maximum(of_ancestry.sum(axis=2), 1e-30)
    # Centring changes no effect, and leaves nothing of an allele that is fixed in an ancestry.
    centred = alternate - frequency[..., None] * copies
    return AncestryTerms(
        dosage=jnp.where(jnp.isnan(dosages), alternate.sum(axis=1), dosages),
        values=jnp.concatenate([copies[:, 1:], centred], axis=1),
        variation=(centred * centred).sum(axis=2),
        counts=jnp.stack([of_allele, of_ancestry - of_allele], axis=1),
    )


compiled_ancestry_terms = devices.compiled(ancestry_terms)


def statuses_of(model: OutcomeModel) -> np.ndarray:
    """Everybody counts as a case of a quantitative outcome."""
    values = model.outcome.values
    cases = values if model.outcome.binary else np.ones(len(values))
    return np.stack([cases, 1 - cases]).astype(np.float32)


def alone(model: OutcomeModel, term: np.ndarray, other: np.ndarray) -> Alone:
    """Both are copies from 0 to 2, [variants, people] or else the same [people] for all."""
    both = np.stack(np.broadcast_arrays(term, other), axis=1, dtype=np.float32)
    terms = model.terms(both)
    z, p = model.score_test(terms)
    adjusted, other_adjusted = np.asarray(terms.values).swapaxes(0, 1)
    dispersion = model.dispersion(adjusted)
    if not model.outcome.binary:  # a binary outcome's p allows for it already
        p = 2 * special.ndtr(-np.abs(z) / np.sqrt(dispersion))
    statuses = statuses_of(model)
    counts = both[:, 0] @ statuses.T
    is_sparse = np.minimum(counts, 2 * statuses.sum(axis=1) - counts).min(axis=1) < _FEWEST_COPIES
    fit = model.regression(terms, np.array([True, False]), is_sparse[:, None])

    has_test = fit.is_kept[:, 0] & ~np.isnan(fit.effects[:, 0])
    effect = np.where(has_test, fit.effects[:, 0], np.nan)
    score, other_score = fit.score.T
    information = np.where(has_test, fit.information[:, 0, 0], np.nan)
    # The log likelihood's parabola about the estimate, by its height and slope at 0.
    slope = score + information * effect
    height = fit.gain - score * effect - information * effect**2 / 2

    # Nothing is left of the other term if it follows from the first.
    share = fit.information[:, 0, 1] / information
    other_score = (other_score - share * score) * fit.is_kept[:, 1]
    other_information = fit.information[:, 1, 1] - share * fit.information[:, 0, 1]
    other_information = np.maximum(other_information * fit.is_kept[:, 1], 1e-30)

    other_dispersion = model.dispersion(other_adjusted - np.nan_to_num(share)[:, None] * adjusted)

    def evidence(dispersion: np.ndarray, *parabola: np.ndarray) -> np.ndarray:
        height, slope, curvature = (part / dispersion for part in parabola)
        return np.where(has_test, height + log_bayes_factor(slope, curvature, model.unit), -np.inf)

    return Alone(
        z=z,
        p=p,
        effect=effect,
        se=np.where(has_test, np.sqrt(fit.covariance[:, 0, 0]), np.nan),
        log_bayes_factor=evidence(dispersion, height, slope, information),
        other_z=other_score / np.sqrt(other_information),
        other_log_bayes_factor=evidence(
            other_dispersion, np.zeros(len(z)), other_score, other_information
        ),
    )


def by_ancestry(model: OutcomeModel, of_tile: AncestryTerms) -> ByAncestry:
    variation, counts = in_double((of_tile.variation, of_tile.counts))
    n_variants, n_populations = variation.shape
    of_allele = slice(n_populations - 1, None)
    varies = variation >= LEAST_VARIATION
    has_few = counts.min(axis=(1, 3)) < _FEWEST_COPIES
    copies = counts.sum(axis=1)  # [variants, K, cases or controls]
    has_rare_ancestry = ((copies.min(axis=2) < _FEWEST_COPIES) & (copies.max(axis=2) > 1)).any(
        axis=1
    )
    is_sparse = np.column_stack([*[has_rare_ancestry] * (n_populations - 1), has_few])

    is_free = np.column_stack([np.ones((n_variants, n_populations - 1), bool), varies])
    terms = model.terms(of_tile.values).without(~is_free)
    fit = model.regression(terms, is_free, is_sparse)
    # If the allele follows from the covariates, what could be estimated would be differences.
    is_whole = (fit.is_kept[:, of_allele] == varies).all(axis=1, keepdims=True)
    is_estimated = varies & is_whole & ~np.isnan(fit.effects[:, of_allele])
    effects = np.where(is_estimated, fit.effects[:, of_allele], 0)
    covariance = fit.covariance[:, of_allele, of_allele]
    widening = np.sqrt(model.dispersion(np.asarray(terms.values)[:, of_allele]))
    gametes = copies.sum(axis=2)
    return ByAncestry(
        frequency=counts[:, 0].sum(axis=2) / np.where(gametes >= 1, gametes, np.nan),
        effect=np.where(is_estimated, effects, np.nan),
        se=np.sqrt(np.where(is_estimated, covariance.diagonal(axis1=1, axis2=2), np.nan)),
        is_penalised=is_estimated & has_few & model.outcome.binary,
        p_heterogeneity=_heterogeneity(
            effects, covariance * widening[:, :, None] * widening[:, None], is_estimated
        ),
    )


def _heterogeneity(
    effects: np.ndarray, covariance: np.ndarray, is_estimated: np.ndarray
) -> np.ndarray:
    """Wald's test that the effects are all one. NaN with fewer than two."""
    weights = solved(covariance, np.ones(effects.shape), is_estimated)
    common = (weights * effects).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    differences = effects - common[:, None]
    chi2 = (differences * solved(covariance, differences, is_estimated)).sum(axis=1)
    df = is_estimated.sum(axis=1) - 1
    return np.where(df > 0, special.chdtrc(np.maximum(df, 1), np.maximum(chi2, 0)), np.nan)
