"""``Fit.predict``: the admixture of new people."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import stats

from jaxmix.data import Genotypes, InputError, Study, Traits
from jaxmix.data.arguments import whole_number
from jaxmix.data.errors import some
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.inference.observers import Recorded
from jaxmix.io.dense_files import DenseFiles
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.io.progress import progress_bar
from jaxmix.mapping.fitted import FittedModel
from jaxmix.mapping.predict.dense import in_windows, snps_in_use
from jaxmix.mapping.predict.markers import aligned, read_newcomers
from jaxmix.mapping.predict.result import Prediction
from jaxmix.mapping.predict.sampler import sample_newcomers
from jaxmix.results.run_record import dropped_table, run_record
from jaxmix.scores.means import mean_and_sd

# The chance, over all the new people, of calling one unlike the population by mistake.
_FALSE_ALARM = 1e-3
_SMALLEST_GROUP = 10  # the mean of so many people is near enough normal
# A group is unlike the population if its mean is further off than both of these.
_GROUP_ERRORS = 5
_GROUP_SHARE = 0.02


def predict_admixture(
    fitted: FittedModel,
    genotypes: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Genotypes | Study,
    *,
    file_options: Mapping[str, Any],
    same_strand: bool,
    seed: int,
    progress: bool,
) -> Prediction:
    """See ``Fit.predict``."""
    refuse_forked_jax()
    began = time.perf_counter()
    seed = whole_number("seed", seed, 0)
    populations = fitted.populations
    if len(populations) == 1:
        raise InputError(
            "this fit has one population, so there is no admixture to estimate; fit two or more"
        )
    if isinstance(genotypes, Study) and genotypes.dense is not None:
        raise InputError(
            "a dense study holds only a SNP of each window; give the new people's genotype files, "
            "or what read_genotypes makes of them"
        )

    dense = fitted.study.dense
    files = None if dense is None else DenseFiles.open(dense)
    if files is None:
        markers = fitted.study.genotypes.markers
        mean_freqs = fitted.tables["allele_freqs"][populations].to_numpy()
    else:
        markers, mean_freqs = snps_in_use(fitted.study, files)
    as_read = read_newcomers(markers, genotypes, **file_options)
    newcomers = aligned(as_read, markers, mean_freqs, same_strand=same_strand)

    is_called = newcomers.calls[..., 0] >= 0

    use_compilation_cache()
    if files is not None:
        with progress_bar(progress) as report:
            newcomers = in_windows(newcomers, fitted.study, files, report)
    with jax.enable_x64(True), progress_bar(progress) as report:
        data = fitted.model_data(Study(newcomers, fitted.study.freqs, Traits.none(len(newcomers))))
        recorded, imprecise = sample_newcomers(data, fitted.draws, seed, report)

    table = _admixture_table(newcomers, populations, recorded, with_tau=data.gamete_tau)
    table["markers_called"] = is_called.sum(1)
    record = run_record(
        "predict",
        seed=seed,
        settings={"same_strand": bool(same_strand), "phased": newcomers.phased},
        provenance=newcomers.provenance,
        timings={"total": time.perf_counter() - began},
        warnings=_warnings(fitted, newcomers.ids, table[populations].to_numpy(), imprecise),
        from_fit=fitted.digest,
        populations=populations,
        converged=not imprecise.any(),
        size={
            "people": len(newcomers),
            "markers": len(markers),
            "markers_used": int(is_called.any(0).sum()),
        },
    )
    return Prediction({"admixture": table, **dropped_table(newcomers.provenance)}, {}, record)


def _admixture_table(
    newcomers: Genotypes, populations: list[str], recorded: Recorded, *, with_tau: bool
) -> pd.DataFrame:
    mean, sd = mean_and_sd(recorded, "admixture")
    columns = [*populations, *(f"{name}_sd" for name in populations)]
    table = pd.DataFrame({"id": newcomers.ids}).join(
        pd.DataFrame(np.hstack([mean, sd]), columns=columns)
    )
    if with_tau:
        table["tau"], table["tau_sd"] = mean_and_sd(recorded, "tau")
    return table


def _warnings(
    fitted: FittedModel, ids: np.ndarray, admixture: np.ndarray, imprecise: np.ndarray
) -> list[str]:
    warnings = fitted.passed_on_warnings
    if not fitted.converged:
        warnings.append(
            "the fit had not converged, so these estimates are no better; run it longer"
        )
    if imprecise.any():
        warnings.append(
            f"the Monte Carlo error of admixture is over a tenth of its sd in {some(ids[imprecise])}"
        )
    outsiders = _outsiders(ids, admixture, np.asarray(fitted.draws.alpha, float))
    if outsiders:
        warnings.append(
            f"the admixture of {outsiders} is unlike that of the fit's population, whose distribution "
            "is their prior and draws them towards it; fit them as a study of their own"
        )
    also_fitted = np.intersect1d(ids, fitted.study.ids)
    if len(also_fitted):
        warnings.append(
            f"the fit also has {some(also_fitted)}; if they are the same people, use its estimates"
        )
    return warnings


def _outsiders(ids: np.ndarray, admixture: np.ndarray, alpha_draws: np.ndarray) -> str:
    """Who lies far outside the fitted distribution, as a group or one by one; empty if nobody does."""
    # Each share of a Dirichlet is Beta(alpha_k, sum(alpha) - alpha_k).
    alpha = alpha_draws.mean(0)
    population = stats.beta(alpha, alpha.sum() - alpha)

    # The group's mean differs from the population's by sampling, and as that mean is itself
    # uncertain.
    mean_share_draws = alpha_draws / alpha_draws.sum(1, keepdims=True)
    error = np.sqrt(population.var() / len(ids) + mean_share_draws.var(0))
    gap = np.abs(admixture.mean(0) - population.mean())
    if (
        len(ids) >= _SMALLEST_GROUP
        and (gap > np.maximum(_GROUP_ERRORS * error, _GROUP_SHARE)).any()
    ):
        return "these people, on average,"

    tail = np.minimum(population.cdf(admixture), population.sf(admixture))
    is_unlike = (tail < _FALSE_ALARM / admixture.size).any(1)
    return some(ids[is_unlike])
