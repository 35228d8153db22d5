"""ADMIXMAP's files about each person and each locus."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from jaxmix.admixmap import text
from jaxmix.admixmap.options import Options
from jaxmix.data import HAPLOID, Loci
from jaxmix.mapping.result import Fit

Draws = Mapping[str, np.ndarray]

_PEOPLE_AT_ONCE = 1024


def locus_table(loci: Loci, unit: str) -> text.Lines:
    """Positions are in Morgans whatever ``unit`` says, as ADMIXMAP's are."""
    start = np.maximum.accumulate(np.where(np.isinf(loci.morgans), np.arange(len(loci)), 0))
    return text.table(
        ["LocusName", "NumHaps", f"MapPosition({unit})", "Chromosome"],
        map(text.bare, loci.names),
        map(str, loci.n_states),
        text.numbers((loci.cm - loci.cm[start]) / 100),
        map(text.bare, loci.chrom),
    )


def gamete_means(fit: Fit, draws: Draws) -> tuple[np.ndarray, np.ndarray | None]:
    """Posterior means of admixture [people, gametes, populations], and of tau [people, gametes] if it is not shared.

    Only a male's X tells two gametes apart. Everyone else's have one posterior mean, which all the draws estimate.
    """
    told_apart = (fit.study.genotypes.calls[:, :, 1].min(1) == HAPLOID)[:, None, None]

    def spread(mean: np.ndarray, own: np.ndarray) -> np.ndarray:
        own = own.mean(0) + 1e-30
        return mean[:, None] * np.where(told_apart, own / own.mean(1, keepdims=True), 1)

    admixture = spread(fit.admixture[fit.populations].to_numpy(), np.exp(draws["log_admixture"]))
    admixture /= admixture.sum(-1, keepdims=True)
    if "gamete_tau" not in draws:
        return admixture, None
    return admixture, spread(fit.admixture[["tau"]].to_numpy(), draws["gamete_tau"][..., None])[..., 0]


def _by_gamete(fit: Fit, admixture: np.ndarray, tau: np.ndarray | None) -> tuple[list[str], np.ndarray]:
    """Names and values of a person's variables, on the last axis."""
    marks = ["1", "2"] if admixture.shape[-2] == 2 else [""]
    names, values = (
        [name + mark for mark in marks for name in fit.populations],
        admixture.reshape(*admixture.shape[:-2], -1),
    )
    return (names, values) if tau is None else (names + ["rho" + mark for mark in marks], np.append(values, tau, -1))


def means_table(fit: Fit, admixture: np.ndarray, tau: np.ndarray | None = None) -> text.Lines:
    names, values = _by_gamete(fit, admixture, tau)
    columns = (text.numbers(column, ".3f") for column in values.T)
    return text.table(["ID", *map(text.bare, names)], map(text.bare, fit.study.ids), *columns)


def _ancestry_probabilities(fit: Fit) -> Iterator[list[str]]:
    """Of 0, 1 and 2 copies. A haploid's one copy counts as two."""
    study = fit.study
    ids, haploid = study.ids.tolist(), iter(study.genotypes.calls[:, study.loci.first_marker, 1] == HAPLOID)
    for start in range(0, len(ids), _PEOPLE_AT_ONCE):
        found = fit.local_ancestry(samples=ids[start : start + _PEOPLE_AT_ONCE], probabilities=True)
        for person in found["count_probability"].transpose("id", "locus", "population", "count").to_numpy():
            yield text.numbers(np.where(next(haploid)[:, None, None], person[..., [0, 2, 1]], person), ".3f")


def _frequency_files(options: Options, fit: Fit, freqs: np.ndarray) -> text.Files:
    loci, names = fit.study.loci, fit.populations
    labels, rows = np.repeat(loci.names, loci.n_states), np.delete(np.arange(freqs.shape[1]), loci.offsets[1:] - 1)
    records = ([text.quote(labels[i]), *text.numbers(draw[i], ".6f")] for draw in freqs for i in rows)
    dim, header = (1 + len(names), len(rows), len(freqs)), ["Locus", *names]
    made: text.Files = {options.text("allelefreqoutputfile"): text.r_array(records, dim, header)}
    for kind, values in (
        ("Means", fit.tables["allele_freqs"][names].to_numpy()),
        ("Params", fit.posterior_freqs.values),
    ):
        columns = map(text.numbers, values.T)
        made[f"AlleleFreqPosterior{kind}.txt"] = text.table(text.quoted(header), text.quoted(labels), *columns)
    if pairs := list(itertools.combinations(range(len(names)), 2)):
        shared = (freqs[..., a] * freqs[..., b] / (freqs[..., a] + freqs[..., b] + 1e-300) for a, b in pairs)
        f = (text.numbers(1 - 2 * np.add.reduceat(x.mean(0), loci.offsets[:-1]), ".3f") for x in shared)
        header = ["Locus", *(text.bare(f"f.{names[a]}.{names[b]}") for a, b in pairs)]
        made["LocusfValues.txt"] = text.table(header, text.quoted(loci.names), *f)
    return made


def locus_fst(fit: Fit, draws: Draws) -> np.ndarray:
    """[loci, populations]: the posterior mean Fst between the ancestors and the population of the panel."""
    loci, ancestral = fit.study.loci, np.exp(draws["log_freqs"])
    starts, rng = loci.offsets[:-1], np.random.default_rng(fit.run["seed"])
    # The fit integrates the panel's frequencies out. Given the rest they are Dirichlet.
    panel = rng.gamma(draws["eta"][:, None] * np.exp(draws["log_mean_freqs"]) + fit.study.freqs.values) + 1e-300
    panel /= np.repeat(np.add.reduceat(panel, starts, axis=1), loci.n_states, axis=1)
    between = np.add.reduceat((ancestral - panel) ** 2, starts, axis=1) / 4
    total = 1 - np.add.reduceat((ancestral + panel) ** 2, starts, axis=1) / 4
    share = between / np.maximum(total, between + 1e-12)
    return (2 * share / (1 + share)).mean(0)


def files(options: Options, fit: Fit, draws: Draws, expected: np.ndarray) -> text.Files:
    """``draws`` are those that the fit keeps whole, and ``expected`` the outcomes' expected values in them."""
    study = fit.study
    made: text.Files = {"IndAdmixPosteriorMeans.txt": means_table(fit, *gamete_means(fit, draws))}
    if "indadmixturefile" in options:
        names, values = _by_gamete(fit, np.exp(draws["log_admixture"]), draws.get("gamete_tau"))
        records = map(text.numbers, values.reshape(-1, len(names)))
        made[options.text("indadmixturefile")] = text.r_array(records, values.T.shape, names)
    if outcomes := [outcome.name for outcome in study.traits.outcomes]:
        by_draw, dim = (text.numbers(draw.T) for draw in expected), (*expected.shape[1:], len(expected))
        made["ExpectedOutcomes.txt"] = text.r_array(by_draw, dim, (), outcomes)
    if options.on("locusancestryprobs"):
        dim = (3, len(fit.populations), len(study.loci), len(study.ids))
        made["LocusAncestryPosteriorProbs.txt"] = text.r_array(
            _ancestry_probabilities(fit), dim, "012", fit.populations
        )
    if "allelefreqoutputfile" in options:
        made |= _frequency_files(options, fit, np.exp(draws["log_freqs"]))
    if options.on("fstoutput"):
        columns = map(text.numbers, locus_fst(fit, draws).T)
        made["FST.txt"] = text.table(None, map(text.bare, study.loci.names), *columns, separator=" ")
    return made
