"""ADMIXMAP's options as the arguments of ``fit``."""

from __future__ import annotations

import math
import re
from typing import Any

from jaxmix.admixmap.known import ANCESTRY_TESTS
from jaxmix.admixmap.options import Options
from jaxmix.data import Study
from jaxmix.models.priors import Priors

CHAINS = 2  # on every machine, so that a seed gives one answer

_LEAST_DRAWS = 4  # of each chain
_BURNIN = 100  # where ``samples`` is given without it
_PINNED = 1e6  # the shape of a Gamma prior that holds its parameter to 0.1%

# Phrases of jaxmix's messages, and what each becomes. A phrase comes before any that it contains.
_TRANSLATIONS = {
    "use --all-affected in place of an outcome": "leave out outcomevarfile and set affectedsonlytest=1",
    "give --phenotypes and --outcome": "give outcomevarfile",
    "give --fixed-freqs": "set fixedallelefreqs=1",
    "see dispersion_check.tsv": "see DispersionTest.txt",
    "--all-affected": "affectedsonlytest=1 without outcomevarfile",
    "--fixed-freqs": "fixedallelefreqs=1",
    "--prior-freqs": "priorallelefreqfile",
    "--historic-freqs": "historicallelefreqfile",
    "--loci": "locusfile",
    "--max-draws": "samples",
    "--draws": "samples",
    "use --select on": "thin them, as jaxmix fit --select on does",
}


def in_admixmap_words(message: str) -> str:
    """A message of ``fit`` or of a reader, naming ADMIXMAP's options in place of their flags."""
    phrases = "|".join(map(re.escape, _TRANSLATIONS))
    whole_phrase = rf"(?:{phrases})(?![-=\w])"  # not the start of a longer flag, or of an option
    return re.sub(whole_phrase, lambda match: _TRANSLATIONS[match[0]], message)


def run_length(options: Options) -> dict[str, Any]:
    """The arguments of ``fit`` that say how it runs.

    Each chain has the whole burn-in, and they share the rest. Without ``samples`` the diagnostics
    decide.
    """
    every = options.whole("every", 1)
    burnin = options.whole("burnin", 0) if "burnin" in options else None
    draws = None
    if "samples" in options:
        if burnin is None:
            burnin = _BURNIN
        after_burnin = options.whole("samples", 1) - burnin
        if after_burnin < every:
            message = f"it includes the burn-in, so give at least burnin + every, {burnin + every}"
            raise options.error("samples", message)
        draws = max(math.ceil(after_burnin / CHAINS), _LEAST_DRAWS)
    return {
        "chains": CHAINS,
        "warmup": None if burnin is None else max(burnin, 1),
        "draws": draws,
        "seed": options.whole("seed", 0, 2**63 - 1),
        "resume": options.on("resume"),
        "progress": options.whole("displaylevel", 0) > 0,
    }


def drop_impossible(options: Options, study: Study) -> None:
    """Leave out, with a warning, the results that this model does not have.

    They are not refused, since scripts carry options from run to run.
    """

    def drop(*names: str, why: str) -> None:
        for name in names:
            options.drop(name, why)

    outcomes = study.traits.outcomes
    if len(study.populations) == 1:
        drop("paramfile", "locusancestryprobs", *ANCESTRY_TESTS, why="there is one population")
    if len(study.ids) == 1 or not options.on("indadmixhiermodel"):
        drop("paramfile", why="the prior on admixture is fixed")
    if not outcomes:
        drop("regparamfile", "ancestryassociationtest", why="no regression is fitted")
    elif not any(outcome.binary for outcome in outcomes):
        drop("affectedsonlytest", why="no outcome is binary, so there are no cases")
    if study.freqs.kind != "historic":
        drop("dispparamfile", "fstoutput", why="the dispersion model needs historicallelefreqfile")
    if study.freqs.kind == "fixed":
        drop("allelefreqoutputfile", why="the allele frequencies are fixed")


def model(options: Options, study: Study) -> dict[str, Any]:
    """The arguments ``priors``, ``mating`` and ``gamete_tau`` of ``fit``."""
    tau_shape, tau_rate = options.numbers("globalsumintensitiesprior", 2)
    gamete_tau_shape, *gamete_tau_rate = options.numbers("sumintensitiesprior", 3)
    eta_mean = options.number("etapriormean")
    eta_variance = options.number("etapriorvar")
    admixture_prior = _fixed_admixture_prior(options, study)
    gamete_tau = not options.on("globalrho")
    if admixture_prior is not None:
        # There is no hierarchy for tau either: each has the global prior, whose rate is pinned.
        gamete_tau = True
        gamete_tau_shape = tau_shape
        gamete_tau_rate = [_PINNED, _PINNED / tau_rate]

    priors = Priors(
        admixture=admixture_prior,
        tau=(tau_shape, tau_rate),
        gamete_tau_shape=gamete_tau_shape,
        gamete_tau_rate=gamete_tau_rate,  # type: ignore[arg-type]
        eta=(eta_mean**2 / eta_variance, eta_mean / eta_variance),  # a Gamma's shape and rate
        coefficient_precision=options.number("regressionpriorprecision"),
        x_log_odds_sd=_x_log_odds_sd(options, study),
    )
    mating = "random" if options.on("randommatingmodel") else "assortative"
    return {"priors": priors, "mating": mating, "gamete_tau": gamete_tau}


def _fixed_admixture_prior(options: Options, study: Study) -> tuple[float, ...] | None:
    """The Dirichlet parameters, or None if they are estimated. One person's are always fixed."""
    hierarchical = options.on("indadmixhiermodel")
    if hierarchical and len(study.ids) > 1:
        if "admixtureprior1" in options:
            raise options.error("admixtureprior1", "this needs indadmixhiermodel=0; leave it out")
        if "admixtureprior" in options:
            why = "only a starting value unless indadmixhiermodel=0"
            options.log.note(f"Ignored ({why}): admixtureprior.")
        return None
    if hierarchical and not options.on("single-individual-auto-hier"):
        message = "not supported: one person has a fixed prior; leave it out"
        raise options.error("single-individual-auto-hier", message)

    n_populations = len(study.populations)
    prior = [1.0] * n_populations
    if "admixtureprior" in options:
        prior = options.numbers("admixtureprior", n_populations, positive=False)
    if min(prior) <= 0:
        advice = "to exclude a population, leave its column out of the frequency file"
        raise options.error(
            "admixtureprior", f"not supported: each value must be positive; {advice}"
        )
    if "admixtureprior1" in options:
        of_second_gamete = options.numbers("admixtureprior1", n_populations, positive=False)
        if of_second_gamete != prior:
            message = "not supported: both gametes have one prior; give only admixtureprior"
            raise options.error("admixtureprior1", message)
    return tuple(prior)


def _x_log_odds_sd(options: Options, study: Study) -> float:
    mean, precision, *_ = options.numbers("oddsratiosprior", 2, 4, positive=False)
    if precision <= 0:
        message = "the second number is a precision, and must be positive"
        raise options.error("oddsratiosprior", message)
    if study.loci.is_x.any() and len(study.populations) > 1:
        if not options.on("globalpsi"):
            message = "not supported: everyone shares the X's odds ratios; leave it out"
            raise options.error("globalpsi", message)
        if mean != 0:
            message = "not supported: the prior mean of log psi is 0; make that the first"
            raise options.error("oddsratiosprior", message)
    return precision**-0.5
