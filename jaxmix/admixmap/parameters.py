"""The population-level draws, under ADMIXMAP's names and on its scales.

A fit has every draw of the population-level parameters. It keeps only a few draws whole, with each
person's admixture and the allele frequencies; here those are the kept draws.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.admixmap import text
from jaxmix.admixmap.options import Options
from jaxmix.mapping.result import Fit

Draws = Mapping[str, np.ndarray]  # by parameter, with the draws on the first axis

# The names and draws of a file's parameters. It is no dict, since two regressions repeat names.
Columns = list[tuple[str, np.ndarray]]

_ROWS_PER_RUNNING_MEAN = 10  # as in ADMIXMAP


class Kept(NamedTuple):
    """What is known of each kept draw, besides its values."""

    place: np.ndarray  # among all the draws, chain after chain, from 1
    deviance: np.ndarray


class Regression(NamedTuple):
    """The outcomes' regressions in each kept draw."""

    expected: np.ndarray  # [draws, people, outcomes]
    residuals: np.ndarray  # likewise: the precision times y - expected; 0 where y is missing
    log_likelihood: np.ndarray  # [draws]


def kept_draws(fit: Fit) -> dict[str, np.ndarray]:
    kept = fit.arrays["thinned_draws"]
    return {str(name): x.to_numpy().astype(float) for name, x in kept.items()}


def kept_places(fit: Fit) -> np.ndarray:
    """See ``Kept.place``. In each chain the kept draws are a power of two apart."""
    n_chains = fit.run["length"]["chains"]
    chain_length = fit.run["length"]["draws"]
    kept_per_chain = fit.arrays["thinned_draws"].sizes["sample"] // n_chains
    stride = 2 ** ((chain_length // kept_per_chain).bit_length() - 1)
    chain_starts = chain_length * np.arange(n_chains)
    return (chain_starts[:, None] + stride * np.arange(1, kept_per_chain + 1)).ravel()


def all_draws(fit: Fit) -> dict[str, np.ndarray]:
    """One chain after the other. ``beta`` is [draws, outcomes, terms]."""
    posterior = fit.arrays["posterior"]["posterior"]
    draws = {str(name): np.concatenate(x.to_numpy()) for name, x in posterior.items()}
    if "beta" in draws:
        n_outcomes = len(fit.study.traits.outcomes)
        draws["beta"] = draws["beta"].reshape(len(draws["beta"]), n_outcomes, -1)
    return draws


def posterior_mean(
    fit: Fit,
    kept: Draws,
    admixture: np.ndarray,
    gamete_tau: np.ndarray | None,
) -> dict[str, np.ndarray]:
    """The posterior mean in the form of one kept draw. It is over all the draws where it can be."""
    mean = {name: x.mean(0) for name, x in kept.items()}
    draws = all_draws(fit)
    for name in ("tau", "beta"):
        if name in draws:
            mean[name] = draws[name].mean(0)
    freqs = fit.tables["allele_freqs"][fit.populations].to_numpy()
    mean["log_freqs"] = np.log(freqs + 1e-300)
    mean["log_admixture"] = np.log(admixture + 1e-300)
    if gamete_tau is not None:
        mean["gamete_tau"] = gamete_tau
    return {name: np.asarray(x)[None] for name, x in mean.items()}


def admixture_centre(fit: Fit) -> np.ndarray:
    """ADMIXMAP centres admixture on the population's mean; with a fixed prior, the sample's."""
    draws = all_draws(fit)
    if "alpha" in draws:
        return draws["mean_admixture"].mean(0)
    return fit.admixture[fit.populations].to_numpy().mean(0)


def coefficients(fit: Fit, beta: np.ndarray) -> np.ndarray:
    """``beta`` with the intercept for covariates of 0, and admixture at ``admixture_centre``."""
    traits = fit.study.traits
    has_outcome = np.any([~np.isnan(outcome.values) for outcome in traits.outcomes], axis=0)

    # The intercept is the linear predictor at that point, in the fit's own centred terms.
    covariates = -traits.covariates[has_outcome].mean(0)
    admixture = admixture_centre(fit) - fit.run["admixture_centre"]
    intercept = beta @ np.concatenate([[1], covariates, admixture[1:]])
    return np.concatenate([intercept[..., None], beta[..., 1:]], axis=-1)


def regression(fit: Fit, draws: Draws) -> Regression:
    traits = fit.study.traits
    shares = np.exp(draws["log_admixture"]).mean(2)  # [draws, people, populations]
    if not traits.outcomes:
        no_outcomes = shares[..., :0]
        return Regression(no_outcomes, no_outcomes, np.zeros(len(shares)))

    beta = coefficients(fit, draws["beta"]).swapaxes(1, 2)  # [draws, terms, outcomes]
    intercept, by_covariate, by_share = np.split(beta, [1, 1 + len(traits.covariate_names)], axis=1)
    centred_shares = (shares - admixture_centre(fit))[..., 1:]
    predictor = intercept + traits.covariates @ by_covariate + centred_shares @ by_share

    y = np.column_stack([outcome.values for outcome in traits.outcomes])
    binary = np.array([outcome.binary for outcome in traits.outcomes])
    precision = draws["precision"][:, None]  # 1 for a binary outcome
    expected = np.where(binary, special.expit(predictor), predictor)
    bernoulli = y * predictor - np.logaddexp(0, predictor)
    normal = (np.log(precision / (2 * np.pi)) - precision * (y - predictor) ** 2) / 2
    return Regression(
        expected=expected,
        residuals=np.nan_to_num(precision * (y - expected)),
        log_likelihood=np.nansum(np.where(binary, bernoulli, normal), axis=(1, 2)),
    )


def files(options: Options, fit: Fit, kept: Kept) -> text.Files:
    """The files of draws and their summaries. ``options`` must have ``burnin`` and ``samples``."""
    draws = all_draws(fit)
    burnin = options.whole("burnin", 0)
    every = options.whole("every", 1)
    n_draws = options.whole("samples", 1, 10**8) - burnin
    places = np.arange(min(every, n_draws), n_draws + 1, every)  # of the draws written, from 1

    def written_rows(columns: Columns) -> np.ndarray:
        return np.column_stack([values[places - 1] for _, values in columns])

    iterations = text.numbers(burnin + kept.place, ".0f")
    half_deviances = text.numbers(kept.deviance / 2, ".3f")
    made: text.Files = {"loglikelihoodfile.txt": text.table(None, iterations, half_deviances)}

    columns_by_option = {
        "paramfile": _population_columns(fit, draws),
        "dispparamfile": _by_population("eta.", fit, draws["eta"]) if "eta" in draws else [],
        "regparamfile": _regression_columns(fit, draws),
    }
    for option, columns in columns_by_option.items():
        if option in options:
            names = [name for name, _ in columns]
            header = text.quoted(names) if option == "dispparamfile" else map(text.bare, names)
            made[options.text(option)] = text.matrix(header, written_rows(columns))

    if "ergodicaveragefile" in options:
        ends = places[_ROWS_PER_RUNNING_MEAN - 1 :: _ROWS_PER_RUNNING_MEAN]
        running_means = _running_means(fit, columns_by_option, kept, ends)
        made[options.text("ergodicaveragefile")] = running_means

    all_columns = [column for columns in columns_by_option.values() for column in columns]
    if all_columns:
        rows = written_rows(all_columns)
        names = [name for name, _ in all_columns]
        made["paramsAsRobject.txt"] = text.r_array(map(text.numbers, rows), rows.T.shape, names)
        shares = _by_population("prop.", fit, draws["mean_admixture"]) if "alpha" in draws else []
        made["PosteriorQuantiles.txt"] = _quantiles(shares + all_columns)
    return made


def _by_population(prefix: str, fit: Fit, draws: np.ndarray) -> Columns:
    return [(prefix + name, column) for name, column in zip(fit.populations, draws.T, strict=True)]


def _population_columns(fit: Fit, draws: Draws) -> Columns:
    """Alpha, then tau, then the X's odds ratios; nothing if the prior on admixture is fixed."""
    if "alpha" not in draws:
        return []
    columns = _by_population("Dirichlet.", fit, draws["alpha"])
    tau_name = "sumIntensities.mean" if fit.run["settings"]["gamete_tau"] else "sumIntensities"
    columns.append((tau_name, draws["tau"]))
    if "x_log_odds" in draws:
        log_odds = np.pad(draws["x_log_odds"], ((0, 0), (1, 0)))  # the first population's is 0
        columns += _by_population("Psi.", fit, np.exp(log_odds))
    return columns


def _regression_columns(fit: Fit, draws: Draws) -> Columns:
    """For each outcome its coefficients, and then its precision if it is quantitative."""
    if "beta" not in draws:
        return []
    traits = fit.study.traits
    beta = coefficients(fit, draws["beta"])
    slope_names = [f"slope.{name}" for name in fit.populations[1:]]
    names = ["intercept", *traits.covariate_names, *slope_names]

    columns: Columns = []
    n_quantitative = 0
    for index, outcome in enumerate(traits.outcomes):
        columns += zip(names, beta[:, index].T, strict=True)
        if not outcome.binary:
            residual_sd = draws["residual_sd"].reshape(len(beta), -1)[:, n_quantitative]
            columns.append(("precision", residual_sd**-2.0))
            n_quantitative += 1
    return columns


def _running_means(
    fit: Fit,
    columns_by_option: Mapping[str, Columns],
    kept: Kept,
    ends: np.ndarray,
) -> text.Lines:
    """The means of the draws up to each of ``ends``. Tau's is geometric, as ADMIXMAP's is."""
    population = columns_by_option["paramfile"]
    etas = [(f"eta{k}", draws) for k, (_, draws) in enumerate(columns_by_option["dispparamfile"])]
    tau_column = len(fit.populations) if population else None

    def running_mean(draws: np.ndarray) -> np.ndarray:
        return np.cumsum(draws)[ends - 1] / ends

    header = []
    means = []
    for index, (name, draws) in enumerate([*population, *etas, *columns_by_option["regparamfile"]]):
        header.append(text.bare(name.removeprefix("Dirichlet.")))
        if index == tau_column:
            means.append(np.exp(running_mean(np.log(draws))))
        else:
            means.append(running_mean(draws))

    deviance = np.full((len(ends), 2), np.nan)
    for row, end in enumerate(ends):
        so_far = kept.deviance[kept.place <= end]
        if len(so_far) > 1:
            deviance[row] = [so_far.mean(), so_far.var()]
    header += ["MeanDeviance", "VarDeviance"]
    return text.matrix(header, np.column_stack([*means, deviance]))


def _quantiles(columns: Columns) -> text.Lines:
    names = [text.bare(name) for name, _ in columns]
    draws = np.array([values for _, values in columns])
    median, low, high = np.quantile(draws, [0.5, 0.025, 0.975], axis=1)
    figures = [text.numbers(x, ".3g") for x in (median, draws.mean(1), low, high)]
    return text.table(["", "Median", "Mean", "Pct2.5", "Pct97.5"], names, *figures)
