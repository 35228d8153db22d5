"""``args.txt`` and the log."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jaxmix import __version__
from jaxmix.admixmap import known, parameters, text
from jaxmix.admixmap.options import Given, Options
from jaxmix.mapping.result import Fit


def with_length(options: Options, fit: Fit) -> Options:
    """The options with ``burnin`` and ``samples`` as they turned out, where they were not given."""
    length = fit.run["length"]
    burnin = options.whole("burnin", 0) if "burnin" in options else length["warmup"]
    samples = burnin + length["chains"] * length["draws"]
    as_run = {"burnin": Given(str(burnin)), "samples": Given(str(samples))}
    return Options(as_run | options.given, options.log)


def arguments(options: Options, fit: Fit) -> text.Lines:
    """args.txt: enough to repeat the run, and the names that ADMIXMAP's R script looks for."""
    values = known.RECORDED_DEFAULTS | {name: given.value for name, given in options.given.items()}
    values.pop("resume", None)
    values["populations"] = str(len(fit.populations))
    values["rparamfile"] = "paramsAsRobject.txt"
    for name, test in known.TESTS.items():
        if options.on(name):
            values[test.old_option] = test.old_file
    return [f"{name}={values[name]}" for name in sorted(values)]


def log(
    fit: Fit,
    deviance: np.ndarray,
    deviance_at_mean: float,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> text.Lines:
    """The log. Lines that scripts may look for are worded as ADMIXMAP words them."""
    lines = [f"jaxmix {__version__}, with ADMIXMAP's options", "", fit.headline(), ""]
    lines += [f"Warning: {warning}" for warning in warnings]
    lines += [*notes, ""]
    priors = fit.run["settings"]["priors"]
    lines += [f"Prior {name}: {value}" for name, value in priors.items() if value is not None]

    if fit.study.traits.outcomes and len(fit.populations) > 1:
        centre = "\t".join(text.numbers(parameters.admixture_centre(fit)))
        lines += ["", f"Individual admixture centred in regression model around: {centre}"]
    if "stratification_check" in fit.tables:
        check = fit.tables["stratification_check"].iloc[0]
        lines += ["", f"{check.n_markers} loci used in stratification test."]
        lines += check.markers.split(",")
        lines += ["", f"Stratification test: posterior predictive check probability {check.p:.4g}"]
    return [*lines, "", *_deviance_lines(deviance, deviance_at_mean)]


def _deviance_lines(deviance: np.ndarray, at_mean: float) -> list[str]:
    """The measures of fit, from the deviance of each kept draw and that at the posterior mean."""
    mean = deviance.mean()
    variance = deviance.var(ddof=1)
    figures = {
        "MeanDeviance(D_bar)": mean,
        "VarDeviance(V)": variance,
        "PritchardStat(D_bar+0.25V)": mean + variance / 4,
        "DevianceAtPosteriorMean(D_hat)": at_mean,
        "EffectiveNumParameters(pD)": mean - at_mean,
        "DevianceInformationCriterion": 2 * mean - at_mean,
    }

    # These are the errors of independent normal draws, so the true ones are no smaller.
    n_draws = len(deviance)
    mean_error = np.sqrt(variance / n_draws)
    variance_error = variance * np.sqrt(2 / (n_draws - 1))
    errors = f"{mean_error:.2g} in D_bar and {variance_error:.2g} in V"
    return [
        *(f"{name}\t{value:.1f}" for name, value in figures.items()),
        f"These come from {n_draws} draws, with Monte Carlo errors of at least {errors}.",
    ]
