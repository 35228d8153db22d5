"""Admixture of new people from a fit."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from scipy import stats

from jaxmix.data import Genotypes, InputError, Markers, Study, Traits
from jaxmix.data.arguments import whole_number
from jaxmix.data.errors import some
from jaxmix.inference import devices
from jaxmix.io.progress import progress_bar
from jaxmix.mapping.fitted import model_data
from jaxmix.mapping.local_ancestry import thinned_values
from jaxmix.mapping.predict.markers import aligned, counterparts
from jaxmix.mapping.predict.result import Prediction
from jaxmix.mapping.predict.sampler import sample_newcomers
from jaxmix.reading.opened import open_study
from jaxmix.results.run_record import dropped_table, run_record
from jaxmix.scores.means import mean_and_sd

if TYPE_CHECKING:
    from jaxmix.mapping.result import Fit

_UNLIKE = 1e-3  # the chance, over all the new people, of calling one of them unlike the fit's population by mistake
_GROUP = 10  # the mean of so many people is near enough normal


def _read(fitted: Markers, genotypes: Any, loci: Any, samples: Any, phased: bool) -> tuple[Genotypes, np.ndarray, str]:
    """The new people's genotypes, where the fit's markers are in them, and their name for messages."""
    if isinstance(genotypes, Study | Genotypes):
        if loci is not None or samples is not None or phased:
            raise InputError("loci, samples and phased say how to read a file; give them to read_genotypes instead")
        new, path = genotypes.genotypes if isinstance(genotypes, Study) else genotypes, "the new genotypes"
        return new, counterparts(fitted, new.markers, path), path
    opened = open_study(genotypes, loci, None, samples, None, None, phased)
    number = counterparts(fitted, opened.sites.markers, opened.source.path)
    wanted = np.unique(number[number >= 0])
    opened.sites.take(wanted)
    new, kept = opened.genotypes()
    place = np.full(wanted[-1] + 2, -1)
    place[wanted[kept]] = np.arange(len(kept))
    return new, place[number], opened.source.path


def _outsiders(ids: np.ndarray, admixture: np.ndarray, alphas: np.ndarray) -> str:
    """Who lies far outside the fitted distribution, as a group or one by one; empty if nobody does."""
    alpha, shares = alphas.mean(0), alphas / alphas.sum(1, keepdims=True)
    spread = stats.beta(alpha, alpha.sum() - alpha)
    error = np.sqrt(spread.var() / len(ids) + shares.var(0))
    if len(ids) >= _GROUP and (np.abs(admixture.mean(0) - spread.mean()) > np.maximum(5 * error, 0.02)).any():
        return "these people, on average,"
    return some(ids[(np.minimum(spread.cdf(admixture), spread.sf(admixture)) < _UNLIKE / admixture.size).any(1)])


def predict(
    fit: Fit, genotypes: Any, loci: Any, samples: Any, phased: bool, same_strand: bool, seed: int, progress: bool
) -> Prediction:
    """See ``Fit.predict``."""
    began, names, seed = time.perf_counter(), fit.populations, whole_number("seed", seed, 0)
    if len(names) == 1:
        raise InputError("this fit has one population, so there is no admixture to estimate; fit two or more")
    markers, draws = fit.study.genotypes.markers, thinned_values(fit)
    new, number, path = _read(markers, genotypes, loci, samples, phased)
    new = aligned(markers, fit.tables["allele_freqs"][names].to_numpy(), new, number, same_strand, path)

    devices.use_compilation_cache()
    with jax.enable_x64(True), progress_bar(progress) as report:
        data = model_data(fit, Study(new, fit.study.freqs, Traits.none(len(new))))
        recorded, short = sample_newcomers(data, draws, seed, report)
    mean, sd = mean_and_sd(recorded, "admixture")
    table = pd.DataFrame({"id": new.ids}).join(
        pd.DataFrame(np.hstack([mean, sd]), columns=names + [f"{n}_sd" for n in names])
    )
    if data.gamete_tau:
        table["tau"], table["tau_sd"] = mean_and_sd(recorded, "tau")
    table["markers_called"] = (new.calls[..., 0] >= 0).sum(1)

    warnings = [] if fit.converged else ["the fit had not converged, so these estimates are no better; run it longer"]
    if short.any():
        warnings.append(f"the Monte Carlo error of admixture is over a tenth of its sd in {some(new.ids[short])}")
    if who := _outsiders(new.ids, mean, np.asarray(draws.alpha, float)):
        warnings.append(
            f"the admixture of {who} is unlike that of the fit's population, whose distribution is their prior and "
            "draws them towards it; fit them as a study of their own"
        )
    if len(again := np.intersect1d(new.ids, fit.study.ids)):
        warnings.append(f"the fit also has {some(again)}; if they are the same people, use its estimates")
    record = run_record(
        "predict",
        seed=seed,
        settings={"same_strand": bool(same_strand), "phased": new.phased},
        provenance=new.provenance,
        timings={"total": time.perf_counter() - began},
        warnings=warnings,
        populations=names,
        converged=not short.any(),
        size={"people": len(new), "markers": len(markers), "markers_used": int((new.calls[..., 0] >= 0).any(0).sum())},
    )
    return Prediction({"admixture": table, **dropped_table(new.provenance)}, {}, record)
