"""The posterior of one locus's effect and position, and the likelihood-ratio test, from a fit."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

from jaxmix.data import HAPLOID, InputError, Provenance
from jaxmix.data.arguments import index_of, number, one_of, whole_number
from jaxmix.inference import devices
from jaxmix.io.progress import progress_bar
from jaxmix.mapping.fitted import model_data
from jaxmix.mapping.local_ancestry import thinned_values
from jaxmix.mapping.peak.model import LocusModel, Part
from jaxmix.mapping.peak.posterior import ENOUGH_DRAWS, ENOUGH_WEIGHTS, LocusEstimate, PeakProblem, Ratio
from jaxmix.mapping.peak.result import Peak
from jaxmix.results.run_record import run_record
from jaxmix.scores import peaks
from jaxmix.scores.ancestry import GATED, scans_of
from jaxmix.scores.genome_wide import EffectModel
from jaxmix.scores.positions import hmm_positions, scan_positions

if TYPE_CHECKING:
    from jaxmix.mapping.result import Fit

METHODS = ("auto", "reweight", "refit")
_EFFECTS, _STEPS_IN_REACH = 61, 100


def _chosen_row(fit: Fit, wanted: dict[str, Any]) -> Any:
    """The strongest test among those that fit the arguments."""
    tables = [fit.tables[name].assign(test=name) for name in GATED if name in fit.tables]
    if not tables:
        raise InputError("this fit has no ancestry scan; a peak needs a trait and two populations or more")
    rows = pd.concat(tables, ignore_index=True)
    for name, value in wanted.items():
        if value is not None:
            label = str(value).replace("-", "_") if name == "test" else str(value)
            index_of(name, label, rows[name].unique().tolist())
            rows = rows[rows[name] == label]
    if rows.z.isna().all():
        raise InputError("the markers say too little of ancestry there for a z; choose another locus or population")
    return rows.loc[peaks.strength(rows).idxmax()]


def _positions(fit: Fit, top: Any, within_cm: float) -> tuple[pd.DataFrame, np.ndarray]:
    """The chromosome's loci and a grid in the region; and which of them lie in the region."""
    markers = fit.study.genotypes.markers
    markers = markers.take(np.flatnonzero(markers.chrom == top.chrom))
    step = min(within_cm, max(np.ptp(markers.cm), 1)) / _STEPS_IN_REACH
    table = scan_positions(markers, float(f"{step:.1g}"))
    if top.locus not in set(table.locus):  # a point of the fit's own grid
        point = pd.DataFrame([{"locus": top.locus, "chrom": top.chrom, "cm": top.cm, "n_markers": 0}])
        table = pd.concat([table, point.assign(bp=np.interp(top.cm, table.cm, table.bp))]).sort_values(
            "cm", kind="stable"
        )
    inside = (table.cm - top.cm).abs() <= within_cm
    kept = inside | (table.n_markers > 0)
    return table[kept].reset_index(drop=True), np.flatnonzero(inside[kept])


def _problem(fit: Fit, top: Any, within_cm: float, seed: int) -> tuple[PeakProblem, pd.DataFrame, EffectModel]:
    study, data = fit.study, model_data(fit)
    scans, groups = scans_of(study)
    (scan,) = (own for own in scans if (own.table, own.outcome) == (top.test, top.outcome))
    meaning = EffectModel.of(study, scan, fit.admixture[top.population].to_numpy(), data.priors.coefficient_precision)
    effects = peaks.effect_grid(top.score, top.observed_info, meaning.cost, meaning.prior_sd, _EFFECTS)
    effects = effects + 0.25 * (effects - effects.mean())  # the scores give only a guess
    positions, inside = _positions(fit, top, within_cm)
    region, in_cases = positions.iloc[inside].reset_index(drop=True), top.test == "affected_only"
    model = LocusModel(
        chromosome=Part.of(study, [top.chrom], hmm_positions(positions)),
        candidates=jnp.asarray(inside),
        effects=jnp.asarray(effects),
        log_position_prior=jnp.asarray(peaks.log_widths(region.cm.to_numpy())),
        log_effect_prior=jnp.asarray(-((effects / meaning.prior_sd) ** 2) / 2),
        diploid=jnp.asarray(
            study.genotypes.calls[:, np.argmax(study.genotypes.markers.chrom == top.chrom), 1] != HAPLOID
        ),
        cases=jnp.asarray(groups[:, scans.index(scan)] > 0) if in_cases else None,
        outcome=None if in_cases else [own.name for own in study.traits.outcomes].index(top.outcome),
        population=fit.populations.index(top.population),
    )
    others = sorted(set(study.loci.chrom.tolist()) - {top.chrom})
    rest, centre = Part.of(study, others) if others else None, int(np.argmax(region.locus == top.locus))
    return PeakProblem(data, model, rest, thinned_values(fit), centre, seed), region, meaning


def peak(
    fit: Fit, wanted: dict[str, Any], within_cm: float | None, method: str, draws: int | None, seed: int, progress: bool
) -> Peak:
    """See ``Fit.peak``."""
    began = time.perf_counter()
    top = _chosen_row(fit, wanted)
    reach = peaks.reach_cm(float(fit.summary.set_index("parameter")["mean"]["tau"]), top.chrom)
    within_cm = reach if within_cm is None else number("within_cm", within_cm, 0.1, ends="[)")
    one_of("method", method, METHODS)
    draws, seed = draws if draws is None else whole_number("draws", draws, 8, 10**6), whole_number("seed", seed, 0)

    devices.use_compilation_cache()
    with jax.enable_x64(True), progress_bar(progress) as report:
        report("weighting the fit's draws", 0)
        problem, region, meaning = _problem(fit, top, within_cm, seed)
        ratio, carrying = problem.averaged_ratio()
        averaged = method == "reweight" or (method == "auto" and carrying >= ENOUGH_WEIGHTS)
        estimate = problem.reweighted() if averaged else None
        effects, used = np.asarray(problem.model.effects), "reweight"
        if estimate is None or (method == "auto" and not estimate.converged):
            estimate, used = problem.refitted(effects.mean(), draws, report), "refit"
        if not averaged:
            report("integrating the likelihood ratio", 0.9)
            guess = peaks.effect_grid(top.score, top.observed_info, meaning.cost, meaning.prior_sd).mean()
            furthest = guess + np.copysign((top.observed_info + meaning.prior_sd**-2) ** -0.5, top.score) * 1.5
            ratio = problem.integrated_ratio(furthest)

    posterior = peaks.GridPosterior(region.cm.to_numpy(), estimate.by_position, effects, estimate.by_effect)
    record = run_record(
        "peak",
        seed=seed,
        settings={"locus": top.locus, "within_cm": within_cm, "method": method, "draws": draws},
        provenance=Provenance(),
        timings={"total": time.perf_counter() - began},
        warnings=[
            *(f"From the fit: {text}" for text in fit.warnings),
            *_warnings(posterior, estimate, used, top, within_cm),
        ],
        converged=estimate.converged,
        weights={"draws": len(problem.null_draws.tau), "effective": round(carrying, 1)},
    )
    return Peak(_tables(top, meaning.scale, posterior, region, ratio, used, estimate), {}, record)


def _tables(
    top: Any,
    scale: str,
    posterior: peaks.GridPosterior,
    region: pd.DataFrame,
    ratio: Ratio,
    used: str,
    estimate: LocusEstimate,
) -> dict[str, pd.DataFrame]:
    is_ratio = scale != "difference"
    shown = np.exp if is_ratio else np.asarray
    row = {**top[list(peaks.COLUMNS[:9])], "scale": scale, **posterior.columns(is_ratio, region)}
    row |= {"cm_median": peaks.quantiles(posterior.cm, posterior.by_position)[0]}
    row |= {
        "lod": ratio.log_ratio / np.log(10),
        "lod_mcse": ratio.mcse / np.log(10),
        "lr_effect": float(shown(ratio.effect)),
    }
    row |= {"lr_p": stats.chi2.sf(2 * ratio.log_ratio, 1), "method": used, "effective_draws": estimate.effective_draws}
    positions = region[["locus", "chrom", "cm"]].assign(
        bp=region.bp.round().astype("Int64"), probability=posterior.by_position
    )
    return {
        "peak": pd.DataFrame([row]).astype({"bp_from": "Int64", "bp_to": "Int64"}),
        "position": positions,
        "effect": pd.DataFrame({"effect": shown(posterior.effects), "probability": posterior.by_effect}),
    }


def _warnings(
    posterior: peaks.GridPosterior, estimate: LocusEstimate, used: str, top: Any, within_cm: float
) -> list[str]:
    warnings = []
    if not estimate.converged and used == "reweight":
        warnings.append(f"only {estimate.effective_draws:.0f} of the fit's draws carry the weight; use --method refit")
    elif not estimate.converged:
        warnings.append(
            f"the refit has not converged ({estimate.effective_draws:.0f} effective draws; it needs {ENOUGH_DRAWS} "
            "and chains that agree); raise --draws"
        )
    if posterior.by_effect[[0, -1]].max() > 1e-3:
        warnings.append("the effect may lie beyond the values tried, so its interval may be too narrow")
    if posterior.by_position[np.abs(posterior.cm - top.cm) > 0.9 * within_cm].sum() > 0.025:
        warnings.append(f"the position is not confined to {within_cm:.0f} cM about {top.locus}; raise --within-cm")
    return warnings
