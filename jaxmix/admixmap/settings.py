"""ADMIXMAP's options as the arguments of ``fit``."""

from __future__ import annotations

import re
from typing import Any

import jaxmix
from jaxmix.admixmap.known import ANCESTRY_TESTS
from jaxmix.admixmap.options import Options
from jaxmix.data import Study

CHAINS = 2  # on every machine, so that a seed gives one answer

_LEAST_DRAWS, _BURNIN = 4, 100
_PINNED = 1e6  # the shape of a Gamma prior that holds its parameter to 0.1%

_IN_ITS_WORDS = {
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


def in_its_words(message: str) -> str:
    """A message of ``fit`` or of a reader, naming ADMIXMAP's options in place of their flags."""
    return re.sub(f"(?:{'|'.join(_IN_ITS_WORDS)})(?![-=\\w])", lambda found: _IN_ITS_WORDS[found[0]], message)


def run_length(options: Options) -> dict[str, Any]:
    """Each chain has the whole burn-in, and they share the rest. Without ``samples`` the diagnostics decide."""
    every = options.whole("every", 1)
    burnin = options.whole("burnin", 0) if "burnin" in options else None
    draws = None
    if "samples" in options:
        burnin = _BURNIN if burnin is None else burnin
        if (kept := options.whole("samples", 1) - burnin) < every:
            raise options.error(
                "samples", f"it includes the burn-in, so give at least burnin + every, {burnin + every}"
            )
        draws = max(-(-kept // CHAINS), _LEAST_DRAWS)
    return {
        "chains": CHAINS,
        "warmup": None if burnin is None else max(burnin, 1),
        "draws": draws,
        "seed": options.whole("seed", 0, 2**63 - 1),
        "resume": options.on("resume"),
        "progress": options.whole("displaylevel", 0) > 0,
    }


def drop_impossible(options: Options, study: Study) -> None:
    """Leave out, with a warning, the results that this model does not have. Scripts carry options from run to run."""
    outcomes, kind = study.traits.outcomes, study.freqs.kind
    fixed_prior = len(study.ids) == 1 or not options.on("indadmixhiermodel")
    no_cases = bool(outcomes) and not any(outcome.binary for outcome in outcomes)
    for lacking, why, names in (
        (len(study.populations) == 1, "there is one population", ("paramfile", "locusancestryprobs", *ANCESTRY_TESTS)),
        (fixed_prior, "the prior on admixture is fixed", ("paramfile",)),
        (not outcomes, "no regression is fitted", ("regparamfile", "ancestryassociationtest")),
        (no_cases, "no outcome is binary, so there are no cases", ("affectedsonlytest",)),
        (kind != "historic", "the dispersion model needs historicallelefreqfile", ("dispparamfile", "fstoutput")),
        (kind == "fixed", "the allele frequencies are fixed", ("allelefreqoutputfile",)),
    ):
        for name in names if lacking else ():
            options.drop(name, why)


def model(options: Options, study: Study) -> dict[str, Any]:
    """``priors``, ``mating`` and ``gamete_tau``."""
    tau, (shape, *rate) = options.numbers("globalsumintensitiesprior", 2), options.numbers("sumintensitiesprior", 3)
    [mean], [variance] = options.numbers("etapriormean", 1), options.numbers("etapriorvar", 1)
    admixture, own_tau = _fixed_admixture_prior(options, study), not options.on("globalrho")
    if admixture is not None:  # there is no hierarchy for tau either: each has the global prior
        own_tau, shape, rate = True, tau[0], [_PINNED, _PINNED / tau[1]]
    priors = jaxmix.Priors(
        admixture=admixture,
        tau=tau,
        gamete_tau_shape=shape,
        gamete_tau_rate=rate,
        eta=(mean**2 / variance, mean / variance),
        coefficient_precision=options.numbers("regressionpriorprecision", 1)[0],
        x_log_odds_sd=_x_log_odds_sd(options, study),
    )
    mating = "random" if options.on("randommatingmodel") else "assortative"
    return {"priors": priors, "mating": mating, "gamete_tau": own_tau}


def _fixed_admixture_prior(options: Options, study: Study) -> list[float] | None:
    k, alone = len(study.populations), len(study.ids) == 1
    if alone and options.on("indadmixhiermodel") and not options.on("single-individual-auto-hier"):
        raise options.error("single-individual-auto-hier", "not supported: one person has a fixed prior; leave it out")
    if options.on("indadmixhiermodel") and not alone:
        if "admixtureprior1" in options:
            raise options.error("admixtureprior1", "this needs indadmixhiermodel=0; leave it out")
        if "admixtureprior" in options:
            options.log.note("Ignored (only a starting value unless indadmixhiermodel=0): admixtureprior.")
        return None
    first = options.numbers("admixtureprior", k, positive=False) if "admixtureprior" in options else [1.0] * k
    if min(first) <= 0:
        mend = "to exclude a population, leave its column out of the frequency file"
        raise options.error("admixtureprior", f"not supported: each value must be positive; {mend}")
    if "admixtureprior1" in options and options.numbers("admixtureprior1", k, positive=False) != first:
        raise options.error("admixtureprior1", "not supported: both gametes have one prior; give only admixtureprior")
    return first


def _x_log_odds_sd(options: Options, study: Study) -> float:
    mean, precision = options.numbers("oddsratiosprior", 2, 4, positive=False)[:2]
    if precision <= 0:
        raise options.error("oddsratiosprior", "the second number is a precision, and must be positive")
    if study.loci.is_x.any() and len(study.populations) > 1:
        if not options.on("globalpsi"):
            raise options.error("globalpsi", "not supported: everyone shares the X's odds ratios; leave it out")
        if mean != 0:
            raise options.error("oddsratiosprior", "not supported: the prior mean of log psi is 0; make that the first")
    return precision**-0.5
