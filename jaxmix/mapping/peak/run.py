"""``Fit.peak``: the posterior of one locus's effect and position, and the likelihood-ratio test."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

from jaxmix.data import HAPLOID, InputError, Markers, Provenance
from jaxmix.data.arguments import index_of, number, one_of, whole_number
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.io.progress import Report, progress_bar
from jaxmix.mapping.fitted import FittedModel
from jaxmix.mapping.peak.model import Chromosomes, LocusModel
from jaxmix.mapping.peak.posterior import (
    ENOUGH_DRAWS,
    ENOUGH_WEIGHTS,
    LikelihoodRatio,
    LocusEstimate,
    PeakProblem,
)
from jaxmix.mapping.peak.result import Peak
from jaxmix.results.run_record import run_record
from jaxmix.scores import peaks
from jaxmix.scores.ancestry import GATED, scans_of
from jaxmix.scores.genome_wide import EffectModel
from jaxmix.scores.positions import hmm_positions, scan_positions

_METHODS = ("auto", "reweight", "refit")
_EFFECTS = 61  # points of their grid
_NOTABLE_SHARED_ERROR = 0.1  # of the score's own variance
_STEPS_EACH_SIDE = 100  # of the grid of positions, roughly


class _Setup(NamedTuple):
    """A problem, and what its grids stand for."""

    problem: PeakProblem
    region: pd.DataFrame  # a row for each candidate position
    effect_model: EffectModel


class _Solution(NamedTuple):
    estimate: LocusEstimate
    method: str  # that gave the estimate: "reweight" or "refit"
    ratio: LikelihoodRatio
    carrying: float  # the effective number of null draws at the greatest likelihood ratio


def estimate_peak(
    fitted: FittedModel,
    wanted: Mapping[str, str | None],
    *,
    within_cm: float | None,
    method: str,
    draws: int | None,
    seed: int,
    progress: bool,
) -> Peak:
    """See ``Fit.peak``. ``wanted`` has the values that the scan's row must have, by column."""
    refuse_forked_jax()
    began = time.perf_counter()
    row = _strongest_row(fitted, wanted)
    if within_cm is None:
        tau = float(fitted.tables["summary"].set_index("parameter")["mean"]["tau"])
        within_cm = peaks.reach_cm(tau, row.chrom)
    else:
        within_cm = number("within_cm", within_cm, 0.1, ends="[)")
    one_of("method", method, _METHODS)
    if draws is not None:
        draws = whole_number("draws", draws, 8, 10**6)
    seed = whole_number("seed", seed, 0)

    use_compilation_cache()
    with jax.enable_x64(True), progress_bar(progress) as report:
        report("weighting the fit's draws", 0)
        setup = _set_up(fitted, row, within_cm, seed)
        solution = _solve(setup, row, method=method, draws=draws, report=report)

    estimate = solution.estimate
    effects = np.asarray(setup.problem.model.effects)
    posterior = peaks.GridPosterior(
        setup.region.cm.to_numpy(), estimate.by_position, effects, estimate.by_effect
    )
    record = run_record(
        "peak",
        seed=seed,
        settings={"locus": row.locus, "within_cm": within_cm, "method": method, "draws": draws},
        provenance=Provenance(),
        timings={"total": time.perf_counter() - began},
        warnings=[
            *fitted.passed_on_warnings,
            *_warnings(row, solution, posterior, within_cm),
            *_shared_error_warnings(fitted, row),
        ],
        from_fit=fitted.digest,
        converged=estimate.converged,
        weights={"draws": fitted.n_draws, "effective": round(solution.carrying, 1)},
    )
    return Peak(_tables(row, setup, solution, posterior), {}, record)


def _strongest_row(fitted: FittedModel, wanted: Mapping[str, str | None]) -> pd.Series:
    scans = [fitted.tables[name].assign(test=name) for name in GATED if name in fitted.tables]
    if not scans:
        raise InputError(
            "this fit has no ancestry scan; a peak needs a trait and two populations or more"
        )
    rows = peaks.with_stand_in_z(pd.concat(scans, ignore_index=True))
    for column, value in wanted.items():
        if value is None:
            continue
        label = str(value).replace("-", "_") if column == "test" else str(value)
        index_of(column, label, rows[column].unique().tolist())
        rows = rows[rows[column] == label]
    if rows.z.isna().all():
        raise InputError(
            "the markers say too little of ancestry there for a z; choose another locus or population"
        )
    return rows.loc[peaks.strength(rows).idxmax()]


def _set_up(fitted: FittedModel, row: pd.Series, within_cm: float, seed: int) -> _Setup:
    study = fitted.study
    data = fitted.model_data()
    scans, group_weights = scans_of(study)
    scan_number = [(scan.table, scan.outcome) for scan in scans].index((row.test, row.outcome))
    shares = fitted.tables["admixture"][row.population].to_numpy()
    effect_model = EffectModel.of(
        study, scans[scan_number], shares, data.priors.coefficient_precision
    )

    information = _information(row, effect_model)
    effects = peaks.effect_grid(
        row.score, information, effect_model.cost, effect_model.prior_sd, _EFFECTS
    )
    # Widened, as the scores give only a guess.
    effects = effects + 0.25 * (effects - effects.mean())
    positions, candidates = _positions(study.genotypes.markers, row, within_cm)
    region = positions.iloc[candidates].reset_index(drop=True)

    cases = None
    outcome = None
    if row.test == "affected_only":
        cases = jnp.asarray(group_weights[:, scan_number] > 0)
    else:
        outcome = [outcome.name for outcome in study.traits.outcomes].index(row.outcome)
    first_marker = np.argmax(study.genotypes.markers.chrom == row.chrom)
    model = LocusModel(
        chromosome=Chromosomes.of(study, [row.chrom], hmm_positions(positions)),
        candidates=jnp.asarray(candidates),
        effects=jnp.asarray(effects),
        log_position_prior=jnp.asarray(peaks.log_widths(region.cm.to_numpy())),  # uniform in cM
        log_effect_prior=jnp.asarray(-((effects / effect_model.prior_sd) ** 2) / 2),
        diploid=jnp.asarray(study.genotypes.calls[:, first_marker, 1] != HAPLOID),
        cases=cases,
        outcome=outcome,
        population=fitted.populations.index(row.population),
    )
    other_names = sorted(set(study.loci.chrom.tolist()) - {row.chrom})
    problem = PeakProblem(
        data=data,
        model=model,
        rest=Chromosomes.of(study, other_names) if other_names else None,
        null_draws=fitted.draws,
        centre=int(np.argmax(region.locus == row.locus)),
        seed=seed,
    )
    return _Setup(problem, region, effect_model)


def _information(row: pd.Series, effect_model: EffectModel) -> float:
    """That by which the row's score gives a guess of the effect."""
    return row.observed_info + peaks.lost_to_residual_variance(row.score, effect_model.n_residuals)


def _positions(
    markers: Markers, row: pd.Series, within_cm: float
) -> tuple[pd.DataFrame, np.ndarray]:
    """All the chromosome's loci, with a grid in the region; and which of them lie in the region."""
    markers = markers.take(np.flatnonzero(markers.chrom == row.chrom))
    step = min(within_cm, max(np.ptp(markers.cm), 1)) / _STEPS_EACH_SIDE
    round_step = float(f"{step:.1g}")
    positions = scan_positions(markers, round_step)
    if row.locus not in set(positions.locus):  # it is a point of the fit's own grid
        bp = np.interp(row.cm, positions.cm, positions.bp)
        point = pd.DataFrame(
            [{"locus": row.locus, "chrom": row.chrom, "cm": row.cm, "n_markers": 0, "bp": bp}]
        )
        positions = pd.concat([positions, point]).sort_values("cm", kind="stable")
    in_region = (positions.cm - row.cm).abs() <= within_cm
    kept = in_region | (positions.n_markers > 0)
    return positions[kept].reset_index(drop=True), np.flatnonzero(in_region[kept])


def _solve(
    setup: _Setup,
    row: pd.Series,
    *,
    method: str,
    draws: int | None,
    report: Report,
) -> _Solution:
    """Under "auto", the ratio and the posterior are each had by reweighting if enough draws carry them."""
    problem = setup.problem
    ratio, carrying = problem.averaged_ratio()
    ratio_is_reweighted = method == "reweight" or (method == "auto" and carrying >= ENOUGH_WEIGHTS)
    if ratio_is_reweighted:
        estimate = problem.reweighted()
        if method == "reweight" or estimate.converged:
            return _Solution(estimate, "reweight", ratio, carrying)

    estimate = problem.refitted(np.asarray(problem.model.effects).mean(), draws, report)
    if not ratio_is_reweighted:
        report("integrating the likelihood ratio", 0.9)
        ratio = problem.integrated_ratio(_beyond_likeliest_effect(row, setup.effect_model))
    return _Solution(estimate, "refit", ratio, carrying)


def _beyond_likeliest_effect(row: pd.Series, effect_model: EffectModel) -> float:
    """One and a half posterior sds further from 0 than the scores put the effect."""
    information = _information(row, effect_model)
    effects = peaks.effect_grid(row.score, information, effect_model.cost, effect_model.prior_sd)
    sd = (information + effect_model.prior_sd**-2) ** -0.5
    return effects.mean() + np.copysign(sd, row.score) * 1.5


def _tables(
    row: pd.Series, setup: _Setup, solution: _Solution, posterior: peaks.GridPosterior
) -> dict[str, pd.DataFrame]:
    region = setup.region
    ratio = solution.ratio
    scale = setup.effect_model.scale
    is_ratio = scale != "difference"
    on_scale = np.exp if is_ratio else np.asarray
    cm_median, *_ = peaks.quantiles(posterior.cm, posterior.by_position)
    summary = {
        **row[list(peaks.TOP_ROW_COLUMNS)],
        "scale": scale,
        **posterior.columns(is_ratio, region),
        "cm_median": cm_median,
        "lod": ratio.log_ratio / np.log(10),
        "lod_mcse": ratio.mcse / np.log(10),
        "lr_effect": float(on_scale(ratio.effect)),
        "lr_p": stats.chi2.sf(2 * ratio.log_ratio, df=1),
        "method": solution.method,
        "effective_draws": solution.estimate.effective_draws,
    }
    whole_bp = region.bp.round().astype("Int64")
    return {
        "peak": pd.DataFrame([summary]).astype({"bp_from": "Int64", "bp_to": "Int64"}),
        "position": region[["locus", "chrom", "cm"]].assign(
            bp=whole_bp, probability=posterior.by_position
        ),
        "effect": pd.DataFrame(
            {"effect": on_scale(posterior.effects), "probability": posterior.by_effect}
        ),
    }


def _warnings(
    row: pd.Series, solution: _Solution, posterior: peaks.GridPosterior, within_cm: float
) -> list[str]:
    estimate = solution.estimate
    warnings = []
    if not estimate.converged and solution.method == "reweight":
        warnings.append(
            f"only {estimate.effective_draws:.0f} of the fit's draws carry the weight; use --method refit"
        )
    elif not estimate.converged:
        warnings.append(
            f"the refit has not converged ({estimate.effective_draws:.0f} effective draws; it needs "
            f"{ENOUGH_DRAWS} and chains that agree); raise --draws"
        )
    at_ends_of_grid = posterior.by_effect[[0, -1]]
    if at_ends_of_grid.max() > 1e-3:
        warnings.append(
            "the effect may lie beyond the values tried, so its interval may be too narrow"
        )
    near_edge = np.abs(posterior.cm - row.cm) > 0.9 * within_cm
    if posterior.by_position[near_edge].sum() > 0.025:
        warnings.append(
            f"the position is not confined to {within_cm:.0f} cM about {row.locus}; raise --within-cm"
        )
    return warnings


def _added_variance(fitted: FittedModel, row: pd.Series) -> float:
    """As a share of the scan's own: by a dense fit's shared error, or by LD between close markers."""
    study = fitted.study
    error = None if study.dense is None else study.dense.shared_error
    if error is None:
        return fitted.ld_allowance.get(row.test, {}).get(row.outcome, 1.0) - 1
    scans, group_weights = scans_of(study)
    number = [(scan.table, scan.outcome) for scan in scans].index((row.test, row.outcome))
    return float(group_weights[:, number].sum() * error.relative_variance)


def _shared_error_warnings(fitted: FittedModel, row: pd.Series) -> list[str]:
    """The scan of cases alone allows for an error that they share, and the model with a locus cannot."""
    added = _added_variance(fitted, row) if row.test == "affected_only" else 0.0
    if added < _NOTABLE_SHARED_ERROR:
        return []
    return [
        f"an error in ancestry that all cases share adds {added:.0%} to the scan's variance and is "
        "not in this model, so its intervals and lr_p are too sure; judge the peak by p_adjusted"
    ]
