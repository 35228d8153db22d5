"""A fit's methods paragraph."""

from __future__ import annotations

from collections.abc import Iterator

from jaxmix.mapping.page_overview import MAIN_TESTS
from jaxmix.mapping.plots import FittedScan
from jaxmix.mapping.result import Fit
from jaxmix.report.content import count

_FREQUENCIES = {
    "prior": "had Dirichlet priors from reference data",
    "fixed": "were fixed",
    "historic": "could drift from those of the reference, with a dispersion parameter for each ancestry",
    "unknown": "were estimated from the study alone",
}


def methods(fit: Fit) -> str:
    return " ".join([*_model(fit), _engine(fit), *_tests(fit)])


def _gamma(pair: list[float]) -> str:
    return f"Gamma({pair[0]:g}, {pair[1]:g})"


def _model(fit: Fit) -> Iterator[str]:
    settings, size, traits = fit.run["settings"], fit.run["size"], fit.study.traits
    priors = settings["priors"]
    yield (
        f"The hidden Markov model of Hoggart et al. (2004) was fitted to {count(size['people'], 'person', 'people')} "
        f"at {count(size['loci'], 'locus', 'loci')}, with {count(len(fit.populations), 'ancestry', 'ancestries')} "
        f"({', '.join(fit.populations)}). Allele frequencies {_FREQUENCIES[settings['frequencies']]}."
    )
    if len(fit.populations) > 1:
        whose = "person" if settings["mating"] == "assortative" else "gamete"
        sampled = fit.summary["parameter"].str.startswith("alpha[").any()
        alpha = f"each had a {_gamma(priors['alpha'])} prior (shape, rate)" if sampled else "were fixed"
        yield f"Each {whose} had an admixture vector, from a Dirichlet distribution whose parameters {alpha}."
        if settings["gamete_tau"]:
            yield (
                f"Each had its own sum of intensities (tau), Gamma with shape {priors['gamete_tau_shape']:g} and a "
                f"{_gamma(priors['gamete_tau_rate'])} prior on the rate."
            )
        else:
            yield f"The sum of intensities (tau) had a {_gamma(priors['tau'])} prior."
    if traits.outcomes:
        terms = ", ".join([*(["overall admixture"] if len(fit.populations) > 1 else []), *traits.covariate_names])
        names = ", ".join(f"{own.name} ({'logistic' if own.binary else 'linear'})" for own in traits.outcomes)
        yield f"The model included a regression of {names} on {terms or 'an intercept'}."


def _engine(fit: Fit) -> str:
    if fit.run["approximate"]:
        verdict = "passed" if fit.converged else "did NOT pass"
        return f"The posterior was approximated by Laplace's method at its marginal mode; the checks {verdict}."
    length = fit.run["length"]
    sampler = "the No-U-Turn sampler" if fit.run["settings"]["engine"] == "nuts" else "Markov chain Monte Carlo"
    return (
        f"The posterior was sampled by {sampler}, in {count(length['chains'], 'chain')} of {length['warmup']:,} "
        f"warm-up iterations and {length['draws']:,} draws; the convergence diagnostics "
        f"{'passed' if fit.converged else 'did NOT pass'}."
    )


def _tests(fit: Fit) -> Iterator[str]:
    settings, scans = fit.run["settings"], FittedScan.every(fit, MAIN_TESTS)
    if scans:
        grid = f", and every {settings['grid_cm']:g} cM between," if settings["grid_cm"] else ""
        yield f"Ancestry at each locus{grid} was tested by two-sided score tests averaged over the posterior."
    known = {scan.title[0].lower() + scan.title[1:]: found for scan in scans if (found := scan.fact("thresholds"))}
    if known:
        listed = "; ".join(f"{found['z']:.2f} for the {title}" for title, found in known.items())
        level = next(iter(known.values()))["level"]
        yield f"The {level:.0%} genome-wide thresholds for |z|, allowing for correlated tests, were {listed}."
    if settings["tests"]:
        yield f"Further tests and checks were asked for, where the study allows them: {', '.join(settings['tests'])}."
