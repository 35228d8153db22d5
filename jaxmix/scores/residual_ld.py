"""The test for linkage disequilibrium between neighbouring loci, beyond what ancestry gives.

Two neighbours are associated through their shared ancestry, by an amount that depends on their
allele frequencies. A score test at the model's frequencies therefore takes a drifted reference for
disequilibrium. So this test takes the two loci's frequencies from the sample, and if the model's do
not fit, those of the other loci too (``residual_ld_refit``).

A carrier is a gamete, or without phase a person. Let x and y be its copies of a class at the two
loci. Given every *other* call, let m and n be its expected copies of each ancestry there, and C
their covariance (``unseen_pairs``). With p and q the frequencies by ancestry, and no disequilibrium,

    E[x] = p'm,    E[y] = q'n,    Cov[x, y] = p'C q.

The first two are regressions, which give p and q. The statistic is what the third leaves over,

    T = sum of w ((x - p'm) (y - q'n) - p'C q),

where w is 1 over the carrier's number of gametes. With ancestry known, that is the score for the
log odds ratio of the two classes. It has mean 0 at the true parameters, so it is averaged over
draws as a score is, with its variance in the place of the information.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from jaxmix.data import Study
from jaxmix.hmm.layout import static
from jaxmix.inference.observers import Observation, Recorded
from jaxmix.models.data import ModelData
from jaxmix.models.values import Values
from jaxmix.scores import contrasts, moments
from jaxmix.scores.base import Findings
from jaxmix.scores.gametes import (
    Batch,
    Drawn,
    Gametes,
    inner_products,
    multinomial_covariance,
    sum_gametes,
)
from jaxmix.scores.residual_ld_refit import may_misfit, refitted
from jaxmix.scores.shared_draw import SharingTest, by_batch, recorded_under
from jaxmix.scores.units import (
    Unit,
    batch_indices,
    free_classes,
    in_map_order,
    locus_units,
    sample_freqs,
    width_of,
)
from jaxmix.scores.unseen_pairs import UnseenPair

# A table of two loci's alleles is soon too sparse for a chi-square, so classes are pooled early.
_MOST_CLASSES = 4
_RARE = 0.05
_RIDGE = 0.05  # in gametes

_MOSTLY = 0.5  # of the draws; a few are refitted by chance
_MISFIT_WARNING = (
    "the allele frequencies given do not fit the study, so residual-ld estimated its own; every "
    "other result still rests on them, which can make false affected-only peaks and Hardy-Weinberg "
    "failures; use --historic-freqs or --reference-model dispersion, and see --tests dispersion"
)


class _Pairs(NamedTuple):
    """A batch of pairs of neighbouring loci."""

    left: list[Unit]
    right: list[Unit]
    width: int  # room for the classes of either side


def _units(study: Study) -> list[Unit]:
    return locus_units(study, sample_freqs(study.genotypes), _MOST_CLASSES, rare=_RARE)


def _neighbours(study: Study, units: list[Unit]) -> list[_Pairs]:
    right_loci = np.flatnonzero(np.isfinite(study.loci.morgans))
    widths = [max(units[j - 1].width, units[j].width) for j in right_loci]
    batches = []
    for members in batch_indices(widths):
        left = [units[j - 1] for j in right_loci[members]]
        right = [units[j] for j in right_loci[members]]
        batches.append(_Pairs(left, right, width_of(left + right)))
    return batches


class _Regression(NamedTuple):
    """One locus's copies of each class but the first, on its expected ancestry.

    A carrier that lacks a call at either locus has zeros.
    """

    slopes: Array  # [classes, K - 1]: each ancestry's frequency less the first's
    leverage: Array  # [K - 1, carriers]: how far a residual of 1, of weight 1, moves a slope
    residual: Array  # [classes, carriers]
    # Given the ancestry that was drawn, the residual's mean, and its covariance [classes^2, carriers].
    drawn_mean: Array
    drawn_covariance: Array


def _regression(
    gametes: Gametes,
    expected_ancestry: Array,
    by_carrier: Callable[[Array], Array],
    weight: Array,
) -> _Regression:
    """``by_carrier`` adds up [..., 2, people] over the gametes of each carrier."""
    copies = by_carrier(gametes.carries(first=1))
    design = jnp.concatenate([by_carrier(gametes.called)[None], expected_ancestry])

    # The coefficients are the first ancestry's frequency and the slopes. The ridge draws them to
    # the model's, which settles them where an ancestry is absent.
    of_first = gametes.freqs[1:, :1]
    of_model = jnp.concatenate([of_first, gametes.freqs[1:, 1:] - of_first], axis=1)
    squares = inner_products(design * weight, design).astype(float) + _RIDGE * np.eye(len(design))
    leverage = jnp.linalg.inv(squares).astype(jnp.float32) @ design
    coefficients = of_model + inner_products((copies - of_model @ design) * weight, leverage)
    fitted = coefficients @ design

    # A regression can put a frequency below 0, and a variance must not follow it there.
    slopes = coefficients[:, 1:]
    but_first_class = coefficients[:, :1] + jnp.pad(slopes, [(0, 0), (1, 0)])
    freqs = jnp.concatenate([1 - but_first_class.sum(0, keepdims=True), but_first_class])
    proper_freqs = jnp.maximum(freqs, 0) / jnp.maximum(freqs, 0).sum(0)
    covariance = multinomial_covariance(gametes._replace(freqs=proper_freqs).expected(first=1))
    return _Regression(
        slopes=slopes,
        leverage=leverage[1:],
        residual=copies - fitted,
        drawn_mean=by_carrier(gametes._replace(freqs=freqs).expected(first=1)) - fitted,
        drawn_covariance=by_carrier(covariance).reshape(-1, len(weight)),
    )


def _outer(x: Array, y: Array) -> Array:
    """Each carrier's products of a row of ``x`` and a row of ``y``: [rows^2, carriers]."""
    return (x[:, None] * y).reshape(-1, x.shape[-1])


def _variance(
    x: _Regression, y: _Regression, ancestry_covariance: Array, shared: Array, weight: Array
) -> Array:
    """Var[T], for the pairs of classes (s, t).

    ``ancestry_covariance`` is sum w C, and ``shared`` is each carrier's p'C q.

    A carrier's residuals r and r' move the slopes, and so move sum w p'C q by w (r h + g r'). Its
    whole effect on T is then w times

        r r' - p'C q - r h - g r'  =  (r - g) (r' - h) - g h - p'C q.

    The square of that would be a poor estimate for rare classes. So its mean is taken over the
    alleles, given the ancestry that was drawn, under which r and r' are independent.
    """
    g = x.slopes @ ancestry_covariance @ y.leverage
    h = y.slopes @ ancestry_covariance.T @ x.leverage
    u = x.drawn_mean - g  # the mean of r - g
    v = y.drawn_mean - h
    mean_effect = weight * (_outer(u, v) - _outer(g, h) - shared)

    # Var[a b] = Var[a] E[b^2] + E[a]^2 Var[b], with the axes (s, s') and (t, t').
    about_mean = inner_products(weight**2 * x.drawn_covariance, y.drawn_covariance + _outer(v, v))
    about_mean += inner_products(weight**2 * _outer(u, u), y.drawn_covariance)
    n = len(u)
    about_mean = about_mean.reshape(n, n, n, n).swapaxes(1, 2).reshape(n * n, n * n)
    return about_mean + inner_products(mean_effect, mean_effect)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ResidualLD(SharingTest):
    batches: tuple[tuple[Batch, Batch], ...]  # left and right
    checked: tuple[Batch, ...]  # the loci whose frequencies may misfit: all, or none
    phased: bool = static()

    @classmethod
    def of(cls, study: Study, data: ModelData) -> ResidualLD | str:
        if np.isinf(study.loci.morgans).all():
            return "it needs two loci on one chromosome"
        units = _units(study)
        batches = tuple(
            (Batch.of(left, study, data, width), Batch.of(right, study, data, width))
            for left, right, width in _neighbours(study, units)
        )
        checked = Batch.all_of(units, study, data) if may_misfit(study) else ()
        return cls(batches, checked, study.genotypes.phased)

    def statistics(self, data: ModelData, values: Values, drawn: Drawn, key: Array) -> Observation:
        was_refitted = jnp.array(False)
        if self.checked:
            drawn, was_refitted = refitted(data, drawn, self.checked, key)
        unseen = UnseenPair.at_every_locus(data, drawn.values, self.phased)
        on_pair = partial(self._pair_sums, drawn, unseen)
        sums = by_batch([drawn.map(on_pair, left, right) for left, right in self.batches]).sums
        # For ``draws``, see ``_of_this_statistic``.
        return Observation({**sums, "draws": jnp.ones(()), "refitted": was_refitted.astype(float)})

    def _pair_sums(
        self, drawn: Drawn, unseen: UnseenPair, left: Gametes, right: Gametes
    ) -> dict[str, Array]:
        """The ``score_sums`` of two loci, with a statistic for each pair of classes (s, t)."""
        called = left.called * right.called

        def by_carrier(x: Array) -> Array:
            x = x * called
            return lax.collapse(x, x.ndim - 2) if self.phased else sum_gametes(x)

        n_gametes = by_carrier(called)
        weight = jnp.where(n_gametes > 0, 1 / jnp.maximum(n_gametes, 1), 0)
        m, n, covariance = drawn.computed_once(
            [lax.collapse(x, x.ndim - 2) * (n_gametes > 0) for x in unseen.at(right.locus)]
        )
        x = drawn.computed_once(_regression(left, m, by_carrier, weight))
        y = drawn.computed_once(_regression(right, n, by_carrier, weight))

        # Ancestry adds to a constant, so p'C q needs only the slopes.
        shared = jnp.kron(x.slopes, y.slopes) @ lax.collapse(covariance, 0, 2)
        statistic = (_outer(x.residual, y.residual) - shared) @ weight
        variance = _variance(x, y, covariance @ weight, shared, weight)
        return moments.score_sums(statistic, variance, variance)

    def finish(self, study: Study, recorded: Recorded) -> Findings:
        recorded, warnings = _of_this_statistic(recorded)
        if recorded.mean("refitted") > _MOSTLY:
            warnings.append(_MISFIT_WARNING)
        pieces = []
        for batch, pairs in enumerate(_neighbours(study, _units(study))):
            pieces.append(_batch_rows(study, pairs, recorded_under(recorded, batch)))
        return Findings({"residual_ld": in_map_order(study, pieces)}, warnings=warnings)


def _of_this_statistic(recorded: Recorded) -> tuple[Recorded, list[str]]:
    """The batches of draws to use, and a warning if the run began in a release with another statistic.

    That release summed the score at the model's frequencies, under the same names, and did not
    count ``draws``. Its batches are left out, unless there are no others.
    """
    is_current = recorded.sums["draws"] == recorded.counts
    if is_current.all():
        return recorded, []
    resumed = "the run was resumed from an earlier jaxmix, so residual-ld"
    if not is_current.any():
        caution = "takes the allele frequencies as right, and fires if the reference has drifted"
        return recorded, [f"{resumed} {caution}; raise --draws and go on with --resume"]
    sums = {name: x[is_current] for name, x in recorded.sums.items()}
    warning = f"{resumed} uses only the later draws; look at its z_mcse"
    return Recorded(sums, recorded.counts[is_current], {}), [warning]


def _batch_rows(study: Study, pairs: _Pairs, recorded: Recorded) -> pd.DataFrame:
    """A row for each pair of loci, with the test of one pair of alleles and the joint test."""
    left, right, width = pairs
    every_class = contrasts.with_first(width)
    every_pair = np.kron(every_class, every_class)  # [width^2, (width - 1)^2]

    shown_left = [_shown_class(unit) for unit in left]
    shown_right = [_shown_class(unit) for unit in right]
    shown_pair = np.ravel_multi_index([shown_left, shown_right], (width, width))
    single_contrast = every_pair[shown_pair, None]

    # No more than (width - 1)^2 pairs of classes are free. They are moved to the front.
    free_left = free_classes(left, width, _RARE)
    free_right = free_classes(right, width, _RARE)
    free = (free_left[:, :, None] & free_right[:, None]).reshape(len(left), -1)
    front = np.argsort(~free, axis=1, kind="stable")[:, : (width - 1) ** 2]
    free = np.take_along_axis(free, front, axis=1)
    joint_contrasts = every_pair[front]

    def single_test(means: moments.Means) -> moments.Score:
        return contrasts.singly(contrasts.transformed(moments.vector_score(means), single_contrast))

    def joint_test(means: moments.Means) -> moments.Score:
        return contrasts.transformed(moments.vector_score(means), joint_contrasts)

    loci = np.array([unit.locus for unit in left])
    table = pd.DataFrame(
        {
            "locus": loci,
            "next_locus": study.loci.names[loci + 1],
            "distance_cm": np.diff(study.loci.cm)[loci],
            "allele": [unit.classes[s] for unit, s in zip(left, shown_left, strict=True)],
            "next_allele": [unit.classes[s] for unit, s in zip(right, shown_right, strict=True)],
        }
    )
    table = table.join(moments.z_columns(recorded, single_test))
    table = table.join(contrasts.joint_columns(recorded, joint_test, free))
    untestable = [not (one.varies and other.varies) for one, other in zip(left, right, strict=True)]
    table.loc[untestable, ["z", "p", "z_mcse", "chi2", "chi2_p", "chi2_mcse"]] = np.nan
    return table


def _shown_class(unit: Unit) -> int:
    """The class of the single test: the last of two, as in the other tables; else the commonest."""
    if len(unit.freq) <= 2:
        return len(unit.freq) - 1
    return int(unit.freq.argmax())
