"""Control variates that take the allele frequencies' noise out of a scan's Monte Carlo error.

If the frequencies are uncertain, as with a drifted panel, a group's score g swings with those at
the loci nearby. Its mean U and its variance then both need many draws. By Stein's identity, for any
smooth f of the parameters and any one of them x,

    E[f d log posterior / dx + df / dx] = 0.

So the term in brackets can be added to any statistic without changing its mean (Mira, Solgi and
Imparato 2013). Here x is the logit of a frequency p, and w(p) is a weight that makes a step in x
nearly a step in p, in which the likelihood is closer to normal:

    f = w          gives the control s;  h = a's is fitted to cancel g - U;
    f = w b(p)     gives b h + a'(w db/dx),  where b is linear in p and fitted to g + U.

The second cancels g^2 - E[g^2], since g^2 - U^2 = (g + U)(g - U). In the dispersion model the
logits of the mean frequencies give more controls, with w = 1. The coefficients come from a pilot
run. If they are poor the error is larger, and ``z_mcse`` shows it, but nothing is biased.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.util import log_density
from threadpoolctl import threadpool_limits

from jaxmix.data import Study
from jaxmix.inference import devices
from jaxmix.inference.observers import Observation, observe
from jaxmix.models import study_model
from jaxmix.models.data import ModelData
from jaxmix.models.room import resized
from jaxmix.models.values import Values, to_sites
from jaxmix.scores import moments
from jaxmix.scores.ancestry import OF_ONE_GROUP, AncestryScan, scans_of
from jaxmix.scores.positions import scan_positions

# They are used if the frequencies' part of Var[g] is over this share of the curvature.
_WORTHWHILE_SHARE = 0.2
_TAPER = 0.02  # in w = 1 / (p (1 - p) + taper), which keeps w finite for a rare allele

_NEAR_LOCI = 13  # whose frequencies control a position
_MOST_CONTROLS = 72  # of a position; with many ancestries fewer loci are used
_PILOT_DRAWS_A_CONTROL = 8
_LEAST_PILOT_DRAWS = 192
_RIDGE = 1e-3
_POSITIONS_AT_ONCE = 64


class Coefficients(NamedTuple):
    """Each starts [positions, controlled scans, K - 1]. Checkpoints hold the names."""

    of_controls: Array  # a, for the controls of the near loci
    of_freqs: Array  # the slopes of b, for the frequencies of the near loci
    offset: Array  # b where those are 0


class _Controls(NamedTuple):
    """One draw's, for the second allele or haplotype of each locus."""

    freqs: Array  # p, [loci, K]
    steps: Array  # w dp/dx, [loci, K]
    controls: Array  # s, [loci, 1 or 2, K]: of the frequencies, and of any mean frequencies


def _controls(data: ModelData, values: Values, rows: Array, logits: Array) -> _Controls:
    """``rows`` of the frequency table are wanted, and ``logits`` are their places among those."""
    sites = to_sites(data, values)
    names = [name for name in ("freq_logits", "mean_freq_logits") if name in sites]

    def log_posterior(moved: dict[str, Array]) -> Array:
        return log_density(study_model, (data,), {}, sites | moved)[0]

    gradients = jax.grad(log_posterior)({name: sites[name] for name in names})
    of_freqs, *of_means = (gradients[name][logits] for name in names)

    p = jnp.exp(values.log_freqs[rows])
    p_slope = p * (1 - p)  # dp/dx
    w = 1 / (p_slope + _TAPER)
    w_slope = -w * w * p_slope * (1 - 2 * p)  # dw/dx
    return _Controls(p, w * p_slope, jnp.stack([w * of_freqs + w_slope, *of_means], axis=1))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ControlledScan:
    """An ``AncestryScan`` whose sums have the same means, and less variance."""

    scan: AncestryScan
    controlled: Array  # the numbers of the scans that get controls
    rows: Array  # [loci]: see ``_controls``
    logits: Array
    near: Array  # [positions, near loci]
    coefficients: Coefficients
    every: ClassVar[int] = 1

    def observe(self, data: ModelData, values: Values, key: Array) -> Observation:
        gradient, curvature, complete = self.scan.derivatives(data, values)
        sums = moments.score_sums(gradient, curvature, complete)
        freqs, steps, controls = _controls(data, values, self.rows, self.logits)
        of_controls, of_freqs, offset = self.coefficients

        # The axes are position j, scan t, tested populations k and m, near locus l, kind of control
        # c and population a.
        h = jnp.einsum("jtklca,jlca->jtk", of_controls, controls[self.near])
        b = offset + jnp.einsum("jtkla,jla->jtk", of_freqs, freqs[self.near])
        b_slopes = of_freqs * steps[self.near][:, None, None]
        of_products = b[..., None] * h[..., None, :]
        of_products += jnp.einsum("jtkla,jtmla->jtkm", b_slopes, of_controls[..., 0, :])

        # ``rest`` is H - g g'.
        sums["score"] = sums["score"].at[:, self.controlled].add(h)
        sums["rest"] = sums["rest"].at[:, self.controlled].add(-(of_products + of_products.mT) / 2)
        lesson = {"scores": gradient[:, self.controlled], "freqs": freqs, "controls": controls}
        return Observation(sums, lesson={name: x.astype(jnp.float32) for name, x in lesson.items()})


@dataclass(frozen=True)
class FrequencyPilot:
    """Finds whether a study needs the controls, and fits their coefficients."""

    data: ModelData
    scan: AncestryScan
    controlled: np.ndarray  # these and the next three are as in ``ControlledScan``
    rows: np.ndarray
    logits: np.ndarray
    near: np.ndarray
    n_positions: int  # those beyond are padding
    replaces: ClassVar[str] = "ancestry"

    @classmethod
    def of(cls, study: Study, data: ModelData, scan: AncestryScan) -> FrequencyPilot | None:
        """None if no scan depends much on frequencies. With unknown ones the labels may switch."""
        scans, _ = scans_of(study)
        controlled = np.flatnonzero([definition.table in OF_ONE_GROUP for definition in scans])
        loci = study.loci
        varies = loci.n_states > 1
        if study.freqs.kind in ("fixed", "unknown") or not len(controlled) or not varies.any():
            return None

        # A locus's first row has no logit, so row r of locus j has logit r - j - 1.
        usable = np.flatnonzero(varies)
        rows = loci.offsets[usable] + 1
        logits = rows - usable - 1

        is_locus = scan_positions(study.genotypes.markers, scan.grid_cm).n_markers.to_numpy() > 0
        nearest = np.searchsorted(usable, np.cumsum(is_locus) - 1)
        n_near = min(_NEAR_LOCI, _MOST_CONTROLS // _controls_a_locus(data), len(usable))
        first_near = np.clip(nearest - n_near // 2, 0, len(usable) - n_near)
        near = first_near[:, None] + np.arange(n_near)

        # The arrays get the lengths of the padded study, whose program other studies share.
        n_loci = data.layout.n_loci
        padded_near = resized(near, ((scan.layout or data.layout).n_loci,))
        padded = (resized(rows, (n_loci,)), resized(logits, (n_loci,)), padded_near)
        return cls(data, scan, controlled, *padded, n_positions=len(near))

    @property
    def draws(self) -> int:
        n_controls = self.near.shape[1] * _controls_a_locus(self.data)
        return max(_LEAST_PILOT_DRAWS, _PILOT_DRAWS_A_CONTROL * n_controls)

    def is_worthwhile(self, data: ModelData, one: Values, other: Values) -> bool:
        key = data.whole(np.zeros(2, np.uint32))

        def derivatives(values: Values) -> moments.Score:
            sums = devices.to_host(observe(self.scan, data, values, key, 0).sums)
            wanted = {name: x[: self.n_positions, self.controlled] for name, x in sums.items()}
            return moments.vector_score(wanted)  # of one draw: g, the complete information, and H

        gradient, _, curvature = derivatives(one)
        with_other_freqs, _, _ = derivatives(one._replace(log_freqs=other.log_freqs))
        # Half the squared difference of two draws has their variance for its mean.
        variance = ((gradient - with_other_freqs) ** 2).sum(0) / 2
        total_curvature = np.diagonal(curvature, axis1=-2, axis2=-1).sum(0)
        return bool((variance > _WORTHWHILE_SHARE * total_curvature).any())

    def observer(self, learnt: Mapping[str, np.ndarray] | None) -> ControlledScan:
        n_populations = self.data.n_populations
        n_positions, n_near = self.near.shape
        scores = (n_positions, len(self.controlled), n_populations - 1)
        shapes = {
            "of_controls": (*scores, n_near, _kinds_of_control(self.data), n_populations),
            "of_freqs": (*scores, n_near, n_populations),
            "offset": scores,
        }
        coefficients = {
            name: np.zeros(shape) if learnt is None else resized(learnt[name], shape)
            for name, shape in shapes.items()
        }
        arrays = (self.controlled, self.rows, self.logits, self.near, Coefficients(**coefficients))  # type: ignore[arg-type]
        return ControlledScan(self.scan, *jax.tree.map(self.data.whole, arrays))

    @threadpool_limits.wrap(limits=1, user_api="blas")
    def learn(self, lessons: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        pieces = []
        for start in range(0, self.n_positions, _POSITIONS_AT_ONCE):
            positions = slice(start, min(start + _POSITIONS_AT_ONCE, self.n_positions))
            near = self.near[positions]
            scores = lessons["scores"][:, positions]
            pieces.append(_fitted(scores, lessons["controls"][:, near], lessons["freqs"][:, near]))
        return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)._asdict()


def _kinds_of_control(data: ModelData) -> int:
    return 2 if data.freq_kind == "historic" else 1


def _controls_a_locus(data: ModelData) -> int:
    return _kinds_of_control(data) * data.n_populations


def _fitted(scores: np.ndarray, controls: np.ndarray, freqs: np.ndarray) -> Coefficients:
    """By least squares at each position. The arguments are [draws, positions, ...]."""
    on_controls, mean_score = _regression(scores, controls)  # the controls' own mean is 0
    on_freqs, intercept = _regression(scores, freqs)
    return Coefficients(-on_controls, on_freqs, intercept + mean_score)  # type: ignore[arg-type]


def _regression(scores: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slopes, with the axes of a draw of ``scores`` and then of a position's terms; and the intercepts."""
    n_draws, n_positions = scores.shape[:2]
    y = scores.reshape(n_draws, n_positions, -1).swapaxes(0, 1).astype(float)
    x = terms.reshape(n_draws, n_positions, -1).swapaxes(0, 1).astype(float)
    x_mean = x.mean(1, keepdims=True)
    centred = x - x_mean

    # The ridge steadies the slopes, and the least number lets a term that never varied get none.
    squares = centred.mT @ centred
    diagonal = np.arange(x.shape[-1])
    squares[:, diagonal, diagonal] *= 1 + _RIDGE
    squares[:, diagonal, diagonal] += np.finfo(np.float32).tiny
    slopes = np.linalg.solve(squares, centred.mT @ y)  # [positions, terms, scores]

    intercepts = y.mean(1, keepdims=True) - x_mean @ slopes
    return slopes.mT.reshape(scores.shape[1:] + terms.shape[2:]), intercepts.reshape(
        scores.shape[1:]
    )
