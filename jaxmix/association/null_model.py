"""One trait's regression on the covariates and random effects, with no locus in it.

A quantitative trait is fitted by REML. A binary one is fitted by penalised quasi-likelihood
(Breslow and Clayton 1993), which is REML on a working response; with no random effect that is
ordinary logistic regression. In both the working response y has the covariance

    V = W^-1 + sum_k variance_k G_k,

where W holds each person's weight, and is 0 for whoever lacks the trait. With the covariates X,

    P = V^-1 - V^-1 X (X'V^-1 X)^-1 X'V^-1,

and the score for adding a term x is x'P y, whose variance is x'P x.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.association.random_effects import KINSHIP, RandomEffects
from jaxmix.data import Outcome

RESIDUAL = "residual"  # the name of a quantitative trait's own variance

_FEWEST_SPARE_PEOPLE = 10  # beyond one for each term of the regression
_LEAST_UNEXPLAINED = 1e-8  # share of a quantitative trait's variance
_LEAST_BINARY_INFORMATION = 0.1  # the sum of the weights, which for a rare trait counts the cases
_GREATEST_SCALE = 1e14  # of a quantitative trait's sd, and of its reciprocal
_NOTABLE_DISPERSION = 1.02  # less is left uncorrected, so that p is that of the plain score test

_MOST_ITERATIONS = 200
_TOLERANCE = 1e-9  # of a step's square, in units of its standard errors
_NEARLY_SETTLED = 0.1  # likewise
_LEAST_EIGENVALUE = 1e-11  # of the greatest; a direction with less information is left out
_LEAST_RESIDUAL_SHARE = 1e-3  # of a trait's variance; at 0, twins would make V singular
_LOG_ODDS_BOUND = 30.0  # reached by a category of a covariate that has no cases
_LONGEST_STEP = 4.0  # of anybody's log odds
_GREATEST_BINARY_VARIANCE = 10.0  # on the scale of log odds


class Unfittable(Exception):
    """The covariates leave nothing of a trait to test. The message says why."""


class Logistic(NamedTuple):
    """What only a binary trait has."""

    log_odds: np.ndarray  # with the predicted random effects
    random_part: np.ndarray  # of those
    dispersion: float  # z^2 is divided by this to find its p


class NullModel(NamedTuple):
    """What the tests need of a fitted trait. P is A - H H', where A is block diagonal."""

    residuals: np.ndarray  # P y
    precision: np.ndarray  # the cells of A
    explained: np.ndarray  # H [people, covariates and wide levels]
    variances: Mapping[str, float]  # without the effects of which the trait's people say nothing
    converged: bool
    logistic: Logistic | None = None  # None for a quantitative trait

    @property
    def dispersion(self) -> float:
        return 1.0 if self.logistic is None else self.logistic.dispersion


def whitening(information: np.ndarray, least_share: float = _LEAST_EIGENVALUE) -> np.ndarray:
    """R such that R R' is the pseudo-inverse of ``information`` [..., terms, terms].

    So a covariate that is constant among a trait's people, as sex is for prostate cancer, drops out.
    """
    values, vectors = np.linalg.eigh(information)
    is_kept = values > least_share * values[..., -1:]
    return vectors * (is_kept / np.sqrt(np.where(is_kept, values, 1)))[..., None, :]


class _Projection:
    """P at some weights and variances. An effect that is given no variance has none."""

    def __init__(
        self,
        design: np.ndarray,
        effects: RandomEffects,
        weights: np.ndarray,
        variances: Mapping[str, float],
    ) -> None:
        self._design = design
        self._effects = effects
        self.precision = _block_precision(effects, weights, variances)
        self._weights = weights
        self._matrix = effects.blocks.matrix(self.precision) if effects.narrow else None

        # A wide effect is Z u sqrt(variance), with a standard normal prior on u (Henderson 1959).
        # The covariates are then put on its scale, so that no eigenvalue is small for its units.
        columns = design
        self._scale = 1.0
        if effects.wide:
            wide = [
                z.toarray() * np.sqrt(variances.get(name, 0.0)) for name, z in effects.wide.items()
            ]
            self._scale = weights.mean() ** -0.5
            columns = np.hstack([design * self._scale, *wide])
        self._weighted_columns = self._precision_times(columns)
        has_prior = np.arange(columns.shape[1]) >= design.shape[1]
        self._root = whitening(columns.T @ self._weighted_columns + np.diag(has_prior))

    @cached_property
    def explained(self) -> np.ndarray:
        """H."""
        return self._weighted_columns @ self._root

    def times(self, vector: np.ndarray) -> np.ndarray:
        """P times a vector."""
        return self._precision_times(vector) - self._weighted_columns @ self._coefficients(vector)

    def fixed_part(self, response: np.ndarray) -> np.ndarray:
        """X times the generalised least-squares coefficients."""
        of_covariates = self._coefficients(response)[: self._design.shape[1]]
        return self._design @ of_covariates * self._scale

    def trace(self, name: str) -> float:
        """tr(P G) = tr(A G) - tr(H'G H)."""
        h = self.explained
        if name == RESIDUAL:
            return float(self.precision[self._effects.blocks.diagonal].sum() - np.vdot(h, h))
        in_blocks = self._effects.trace(name, self.precision)
        return in_blocks - float(np.vdot(h, self._effects.times(name, h)))

    def _coefficients(self, response: np.ndarray) -> np.ndarray:
        return self._root @ (response @ self._weighted_columns @ self._root)

    def _precision_times(self, vectors: np.ndarray) -> np.ndarray:
        if self._matrix is None:  # A is then W
            return (vectors.T * self._weights).T
        return self._matrix @ vectors


def _block_precision(
    effects: RandomEffects, weights: np.ndarray, variances: Mapping[str, float]
) -> np.ndarray:
    """A = (W^-1 + G)^-1 = S (I + S G S)^-1 S, where S^2 = W. That form allows weights of 0."""
    blocks = effects.blocks
    if not effects.narrow:
        return weights[blocks.rows]
    roots = np.sqrt(weights)
    scales = roots[blocks.rows] * roots[blocks.columns]
    scaled = scales * sum(
        variances.get(name, 0.0) * cells for name, cells in effects.narrow.items()
    )
    scaled[blocks.diagonal] += 1
    return scales * blocks.inverse(scaled)


class _Variances:
    """Variance components on their way to the REML estimates (Gilmour et al. 1995)."""

    def __init__(
        self, start: Mapping[str, float], least: Mapping[str, float], unit: float, most: float
    ) -> None:
        """A step changes no variance by more than half of ``unit`` and half of itself."""
        self._names = list(start)
        self._values = np.array(list(start.values()), float)
        self._least = np.array([least.get(name, 0.0) for name in start])
        self._most = most
        self._unit = unit
        self._last_step = np.zeros(len(start))
        self._stride = 1.0

    def by_name(self) -> dict[str, float]:
        return dict(zip(self._names, self._values.tolist(), strict=True))

    def step(self, effects: RandomEffects, projection: _Projection, residuals: np.ndarray) -> float:
        """Take a step of Newton's method, and return its square in standard errors."""
        if not self._names:
            return 0.0
        # With r = P y, the gradient is (r'G r - tr(P G)) / 2, and the average of the observed and
        # the expected information is (G r)' P (G r) / 2.
        spread = np.array(
            [
                residuals if name == RESIDUAL else effects.times(name, residuals)
                for name in self._names
            ]
        )
        traces = np.array([projection.trace(name) for name in self._names])
        gradient = (spread @ residuals - traces) / 2
        information = spread @ np.array([projection.times(vector) for vector in spread]).T / 2

        step = self._newton_step(gradient, information)
        size = float(step @ information @ step)
        # With few cases that information is rough, and whole steps can swing to and fro.
        turned_back = step @ information @ self._last_step < 0
        self._stride = self._stride / 2 if turned_back else min(self._stride * 1.25, 1.0)
        self._last_step = step

        step = step * self._stride
        step /= max(1.0, np.max(2 * np.abs(step) / (self._unit + self._values)))
        self._values = np.clip(self._values + step, self._least, self._most)
        return size

    def _newton_step(self, gradient: np.ndarray, information: np.ndarray) -> np.ndarray:
        """A variance stays at its bound while the gradient, or else the step, would take it beyond."""

        def leaves(direction: np.ndarray) -> np.ndarray:
            goes_below = (self._values <= self._least) & (direction < 0)
            return goes_below | ((self._values >= self._most) & (direction > 0))

        is_free = ~leaves(gradient)
        while is_free.any():
            # Two effects can be one and the same, as when every household is a sibship.
            free_information = information[np.ix_(is_free, is_free)]
            scales = 1 / np.sqrt(np.maximum(np.diag(free_information), 1e-300))
            root = scales[:, None] * whitening(free_information * np.outer(scales, scales))
            step = np.zeros(len(gradient))
            step[is_free] = root @ (gradient[is_free] @ root)
            if not leaves(step).any():
                return step
            is_free &= ~leaves(step)
        return np.zeros(len(gradient))


def fit_null_model(outcome: Outcome, design: np.ndarray, effects: RandomEffects) -> NullModel:
    """``design`` [people, terms] has orthogonal columns of one length, which span the intercept."""
    is_known = ~np.isnan(outcome.values)
    n_terms = design.shape[1]
    if is_known.sum() < n_terms + _FEWEST_SPARE_PEOPLE:
        raise Unfittable(
            f"{is_known.sum()} people have it, too few for a regression on {n_terms} terms"
        )
    fit = _fit_binary if outcome.binary else _fit_quantitative
    return fit(np.nan_to_num(outcome.values), is_known, design, effects)


def _estimable(is_known: np.ndarray, design: np.ndarray, effects: RandomEffects) -> list[str]:
    """The random effects that some of a trait's people share, and that the covariates do not span."""
    names = [name for name in effects.names if effects.is_shared(name, is_known)]
    if not names:
        return []
    ordinary = _Projection(design, effects, is_known * 1.0, {})
    return [name for name in names if ordinary.trace(name) > _LEAST_UNEXPLAINED * is_known.sum()]


def _random_part(
    effects: RandomEffects, variances: Mapping[str, float], residuals: np.ndarray
) -> np.ndarray:
    """The best linear prediction of the random effects, sum_k variance_k G_k P y."""
    total = np.zeros(len(residuals))
    for name in effects.names:
        total += variances.get(name, 0.0) * effects.times(name, residuals)
    return total


def _fit_quantitative(
    values: np.ndarray, is_known: np.ndarray, design: np.ndarray, effects: RandomEffects
) -> NullModel:
    # Least squares gives the variance to share out. With no random effect it is the estimate.
    response = values - values[is_known].mean()
    ordinary = _Projection(design, effects, is_known * 1.0, {})
    total = np.sum(ordinary.times(response) ** 2) / ordinary.trace(RESIDUAL)
    if total < _LEAST_UNEXPLAINED * values[is_known].var():
        raise Unfittable("it follows from the covariates")
    if not 1 / _GREATEST_SCALE < np.sqrt(total) < _GREATEST_SCALE:
        raise Unfittable(
            f"its sd of {np.sqrt(total):.0e} is beyond single precision; change its units"
        )

    names = [RESIDUAL, *_estimable(is_known, design, effects)]
    search = _Variances(
        start=dict.fromkeys(names, total / len(names)),
        least={RESIDUAL: _LEAST_RESIDUAL_SHARE * total},
        unit=total / 2,
        most=np.inf,
    )
    for _ in range(_MOST_ITERATIONS):
        variances = search.by_name()
        projection = _Projection(design, effects, is_known / variances[RESIDUAL], variances)
        residuals = projection.times(response)
        converged = search.step(effects, projection, residuals) < _TOLERANCE
        if converged:
            break
    return NullModel(residuals, projection.precision, projection.explained, variances, converged)


def _fit_binary(
    values: np.ndarray, is_known: np.ndarray, design: np.ndarray, effects: RandomEffects
) -> NullModel:
    start = dict.fromkeys(_estimable(is_known, design, effects), 0.0)
    search = _Variances(start, least={}, unit=1.0, most=_GREATEST_BINARY_VARIANCE)
    fixed_part = np.full(len(values), special.logit(values[is_known].mean()))
    random_part = np.zeros(len(values))
    for _ in range(_MOST_ITERATIONS):
        variances = search.by_name()
        log_odds = np.clip(fixed_part + random_part, -_LOG_ODDS_BOUND, _LOG_ODDS_BOUND)
        risks = 1 / (1 + np.exp(-log_odds))
        slopes = risks * (1 - risks)
        weights = slopes * is_known
        # The working response, less the fixed part so far. The coefficient of a category with no
        # cases then stays where it was when its information ran out.
        response = random_part + (values - risks) / slopes
        projection = _Projection(design, effects, weights, variances)
        residuals = projection.times(response)

        fixed_step = projection.fixed_part(response)
        random_step = _random_part(effects, variances, residuals) - random_part
        step = fixed_step + random_step
        size = float(weights @ step**2)
        # From a flat start a strong covariate can overshoot, and make some controls all but
        # certain to be cases, or the reverse. Their weights would vanish.
        wrong_way = np.max(step * (1 - 2 * values) * is_known)
        stride = 1 / max(1.0, wrong_way / _LONGEST_STEP)
        fixed_part = fixed_part + stride * fixed_step
        random_part = random_part + stride * random_step

        # The variances move only once the working response is near what they imply.
        if size < _NEARLY_SETTLED:
            size += search.step(effects, projection, residuals)
        converged = size < _TOLERANCE
        if converged:
            break
    if weights.sum() < _LEAST_BINARY_INFORMATION:
        raise Unfittable("the covariates separate its cases from its controls")
    logistic = Logistic(log_odds, random_part, _dispersion(effects, projection, residuals))
    return NullModel(
        residuals, projection.precision, projection.explained, variances, converged, logistic
    )


def _dispersion(effects: RandomEffects, projection: _Projection, residuals: np.ndarray) -> float:
    """How many times too large a binary trait's z^2 is, on average over the genome.

    Ancestry x is correlated between people as their relationship G is, or else not at all. So the
    squared score averages to r'G r where its stated variance x'P x averages to tr(P G). With few
    cases for each covariate the fitted risks follow the cases, and the second is too small.
    """
    if KINSHIP in effects.narrow:
        ratio = residuals @ effects.times(KINSHIP, residuals) / projection.trace(KINSHIP)
    else:
        ratio = residuals @ residuals / projection.trace(RESIDUAL)
    return float(ratio) if ratio > _NOTABLE_DISPERSION else 1.0
