"""``args.txt`` and the log."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxmix import __version__
from jaxmix.admixmap import known, parameters, text
from jaxmix.admixmap.options import Given, Options
from jaxmix.mapping.result import Fit


def with_length(options: Options, fit: Fit) -> Options:
    """With ``burnin`` and ``samples`` as they turned out, where they were not given."""
    length = fit.run["length"]
    burnin = options.whole("burnin", 0) if "burnin" in options else length["warmup"]
    found = {"burnin": Given(str(burnin)), "samples": Given(str(burnin + length["chains"] * length["draws"]))}
    return Options(found | options.given, options.log)


def arguments(options: Options, fit: Fit) -> text.Lines:
    """Enough to repeat the run, and the names that ADMIXMAP's R script looks for."""
    values = known.RECORDED_DEFAULTS | {name: given.value for name, given in options.given.items() if name != "resume"}
    values |= {"populations": str(len(fit.populations)), "rparamfile": "paramsAsRobject.txt"}
    values |= {test.old_option: test.old_file for name, test in known.TESTS.items() if options.on(name)}
    return [f"{name}={values[name]}" for name in sorted(values)]


def log(fit: Fit, deviance: np.ndarray, at_mean: float, notes: Sequence[str], warnings: Sequence[str]) -> text.Lines:
    """Lines that scripts may look for are worded as ADMIXMAP words them."""
    lines = [f"jaxmix {__version__}, with ADMIXMAP's options", "", fit.headline(), ""]
    lines += [*(f"Warning: {warning}" for warning in warnings), *notes, ""]
    lines += [f"Prior {name}: {value}" for name, value in fit.run["settings"]["priors"].items() if value is not None]
    if fit.study.traits.outcomes and len(fit.populations) > 1:
        centre = "\t".join(text.numbers(parameters.admixture_centre(fit)))
        lines += ["", f"Individual admixture centred in regression model around: {centre}"]
    if "stratification_check" in fit.tables:
        check = fit.tables["stratification_check"].iloc[0]
        lines += ["", f"{check.n_markers} loci used in stratification test.", *check.markers.split(",")]
        lines += ["", f"Stratification test: posterior predictive check probability {check.p:.4g}"]
    mean, variance = deviance.mean(), deviance.var(ddof=1)
    figures = {
        "MeanDeviance(D_bar)": mean,
        "VarDeviance(V)": variance,
        "PritchardStat(D_bar+0.25V)": mean + variance / 4,
        "DevianceAtPosteriorMean(D_hat)": at_mean,
        "EffectiveNumParameters(pD)": mean - at_mean,
        "DevianceInformationCriterion": 2 * mean - at_mean,
    }
    n = len(deviance)
    errors = f"{np.sqrt(variance / n):.2g} in D_bar and {variance * np.sqrt(2 / (n - 1)):.2g} in V"
    lines += ["", *(f"{name}\t{value:.1f}" for name, value in figures.items())]
    return [*lines, f"These come from {n} draws, with Monte Carlo errors of at least {errors}."]
