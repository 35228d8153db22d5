"""The population-level draws, under ADMIXMAP's names and on its scales."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxmix.admixmap import text
from jaxmix.admixmap.options import Options
from jaxmix.mapping.result import Fit

Columns = list[tuple[str, np.ndarray]]  # two regressions repeat their names


class Kept(NamedTuple):
    """The whole draws that a fit keeps: where they lie among all the draws, chain after chain, and their deviance."""

    place: np.ndarray  # from 1
    deviance: np.ndarray


def kept_draws(fit: Fit) -> dict[str, np.ndarray]:
    return {str(name): x.to_numpy().astype(float) for name, x in fit.arrays["thinned_draws"].items()}


def kept_places(fit: Fit) -> np.ndarray:
    chains, draws = (fit.run["length"][name] for name in ("chains", "draws"))
    each = fit.arrays["thinned_draws"].sizes["sample"] // chains
    stride = 1 << (draws // each).bit_length() - 1
    return (draws * np.arange(chains)[:, None] + stride * np.arange(1, each + 1)).ravel()


def all_draws(fit: Fit) -> dict[str, np.ndarray]:
    """One chain after the other. ``beta`` is [draws, outcomes, terms]."""
    draws = {str(name): np.concatenate(x.to_numpy()) for name, x in fit.arrays["posterior"]["posterior"].items()}
    if "beta" in draws:
        draws["beta"] = draws["beta"].reshape(len(draws["beta"]), len(fit.study.traits.outcomes), -1)
    return draws


def posterior_mean(
    fit: Fit, kept: Mapping[str, np.ndarray], admixture: np.ndarray, gamete_tau: np.ndarray | None
) -> dict[str, np.ndarray]:
    """As one more kept draw. Each mean is over all the draws, where the fit has that."""
    mean, draws = {name: x.mean(0) for name, x in kept.items()}, all_draws(fit)
    mean |= {name: draws[name].mean(0) for name in ("tau", "beta") if name in draws}
    freqs = fit.tables["allele_freqs"][fit.populations].to_numpy()
    mean |= {"log_admixture": np.log(admixture + 1e-300), "log_freqs": np.log(freqs + 1e-300)}
    if gamete_tau is not None:
        mean["gamete_tau"] = gamete_tau
    return {name: np.asarray(x)[None] for name, x in mean.items()}


def admixture_centre(fit: Fit) -> np.ndarray:
    """ADMIXMAP centres admixture on the population's mean."""
    draws = all_draws(fit)
    return draws["mean_admixture"].mean(0) if "alpha" in draws else fit.admixture[fit.populations].to_numpy().mean(0)


def coefficients(fit: Fit, beta: np.ndarray) -> np.ndarray:
    """With the intercept for covariates of 0, and for admixture at ``admixture_centre``."""
    traits = fit.study.traits
    used = np.any([~np.isnan(outcome.values) for outcome in traits.outcomes], axis=0)
    moved = admixture_centre(fit) - fit.run["admixture_centre"]
    intercept = beta @ np.concatenate([[1], -traits.covariates[used].mean(0), moved[1:]])
    return np.concatenate([intercept[..., None], beta[..., 1:]], axis=-1)


def regression(fit: Fit, draws: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each outcome's expected value and scaled residual [draws, people, outcomes], and the log-likelihood [draws]."""
    traits, shares = fit.study.traits, np.exp(draws["log_admixture"]).mean(2)
    if not traits.outcomes:
        return shares[..., :0], shares[..., :0], np.zeros(len(shares))
    y, binary = np.column_stack([o.values for o in traits.outcomes]), np.array([o.binary for o in traits.outcomes])
    beta, first = coefficients(fit, draws["beta"]).swapaxes(1, 2), 1 + len(traits.covariate_names)
    linear = (
        beta[:, :1] + traits.covariates @ beta[:, 1:first] + (shares - admixture_centre(fit))[..., 1:] @ beta[:, first:]
    )
    expected, precision = np.where(binary, special.expit(linear), linear), draws["precision"][:, None]
    normal = (np.log(precision / (2 * np.pi)) - precision * (y - linear) ** 2) / 2
    log_likelihood = np.where(binary, y * linear - np.logaddexp(0, linear), normal)
    return expected, np.nan_to_num(precision * (y - expected)), np.nansum(log_likelihood, axis=(1, 2))


def _by_population(prefix: str, fit: Fit, draws: np.ndarray) -> Columns:
    return [(prefix + name, column) for name, column in zip(fit.populations, draws.T, strict=True)]


def _population_columns(fit: Fit, draws: Mapping[str, np.ndarray]) -> Columns:
    if "alpha" not in draws:
        return []
    tau = "sumIntensities.mean" if fit.run["settings"]["gamete_tau"] else "sumIntensities"
    columns = [*_by_population("Dirichlet.", fit, draws["alpha"]), (tau, draws["tau"])]
    if "x_log_odds" in draws:
        columns += _by_population("Psi.", fit, np.exp(np.pad(draws["x_log_odds"], ((0, 0), (1, 0)))))
    return columns


def _regression_columns(fit: Fit, draws: Mapping[str, np.ndarray]) -> Columns:
    if "beta" not in draws:
        return []
    traits, beta = fit.study.traits, coefficients(fit, draws["beta"])
    columns: Columns = []
    names = ["intercept", *traits.covariate_names, *(f"slope.{name}" for name in fit.populations[1:])]
    sd = iter(draws["residual_sd"].reshape(len(beta), -1).T if "residual_sd" in draws else ())
    for i, outcome in enumerate(traits.outcomes):
        columns += zip(names, beta[:, i].T, strict=True)
        columns += [] if outcome.binary else [("precision", next(sd) ** -2.0)]
    return columns


def _running_means(fit: Fit, groups: Mapping[str, Columns], kept: Kept, places: np.ndarray) -> text.Lines:
    """Up to each of ``places``. Tau's mean is geometric, as ADMIXMAP's is."""
    etas = [(f"eta{k}", draws) for k, (_, draws) in enumerate(groups["dispparamfile"])]
    names, columns = [], []
    for i, (name, draws) in enumerate([*groups["paramfile"], *etas, *groups["regparamfile"]]):
        geometric = i == len(fit.populations) and bool(groups["paramfile"])
        mean = np.cumsum(np.log(draws) if geometric else draws)[places - 1] / places
        names.append(text.bare(name.removeprefix("Dirichlet.")))
        columns.append(np.exp(mean) if geometric else mean)
    so_far = [kept.deviance[kept.place <= place] for place in places]
    deviance = np.reshape([(x.mean(), x.var()) if len(x) > 1 else (np.nan, np.nan) for x in so_far], (-1, 2))
    return text.matrix([*names, "MeanDeviance", "VarDeviance"], np.column_stack([*columns, deviance]))


def _quantiles(columns: Columns) -> text.Lines:
    draws = np.array([x for _, x in columns])
    median, low, high = np.quantile(draws, [0.5, 0.025, 0.975], axis=1)
    values = (text.numbers(x, ".3g") for x in (median, draws.mean(1), low, high))
    return text.table(["", "Median", "Mean", "Pct2.5", "Pct97.5"], [text.bare(name) for name, _ in columns], *values)


def files(options: Options, fit: Fit, kept: Kept) -> text.Files:
    draws, burnin, every = all_draws(fit), options.whole("burnin", 0), options.whole("every", 1)
    total = options.whole("samples", 1, 10**8) - burnin
    places = np.arange(min(every, total), total + 1, every)
    groups = {
        "paramfile": _population_columns(fit, draws),
        "dispparamfile": _by_population("eta.", fit, draws["eta"]) if "eta" in draws else [],
        "regparamfile": _regression_columns(fit, draws),
    }
    iteration = text.numbers(burnin + kept.place, ".0f")
    made: text.Files = {"loglikelihoodfile.txt": text.table(None, iteration, text.numbers(kept.deviance / 2, ".3f"))}
    for option, columns in groups.items():
        if option in options:
            names = [name for name, _ in columns]
            header = text.quoted(names) if option == "dispparamfile" else map(text.bare, names)
            made[options.text(option)] = text.matrix(header, np.column_stack([x[places - 1] for _, x in columns]))
    if "ergodicaveragefile" in options:
        made[options.text("ergodicaveragefile")] = _running_means(fit, groups, kept, places[9::10])
    if columns := [column for group in groups.values() for column in group]:
        rows = np.column_stack([x[places - 1] for _, x in columns])
        made["paramsAsRobject.txt"] = text.r_array(map(text.numbers, rows), rows.T.shape, [name for name, _ in columns])
        shares = _by_population("prop.", fit, draws["mean_admixture"]) if "alpha" in draws else []
        made["PosteriorQuantiles.txt"] = _quantiles(shares + columns)
    return made
