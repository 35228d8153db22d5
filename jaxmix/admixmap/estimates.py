"""ADMIXMAP's files about each person and each locus."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from jaxmix.admixmap import text
from jaxmix.admixmap.options import Options
from jaxmix.admixmap.parameters import Draws
from jaxmix.data import HAPLOID, Loci
from jaxmix.mapping.result import Fit

_PEOPLE_AT_ONCE = 1024  # whose local ancestry is held in memory


def files(options: Options, fit: Fit, draws: Draws, expected: np.ndarray) -> text.Files:
    """The files that the options ask for, and those that every run has.

    ``draws`` are those that the fit keeps whole, and ``expected`` [draws, people, outcomes] are the
    outcomes' expected values in them.
    """
    study = fit.study
    made: text.Files = {"IndAdmixPosteriorMeans.txt": means_table(fit, *gamete_means(fit, draws))}
    if "indadmixturefile" in options:
        made[options.text("indadmixturefile")] = _draws_of_people(fit, draws)
    if study.traits.outcomes:
        made["ExpectedOutcomes.txt"] = _expected_outcomes(fit, expected)
    if options.on("locusancestryprobs"):
        made["LocusAncestryPosteriorProbs.txt"] = _ancestry_probabilities(fit)
    if "allelefreqoutputfile" in options:
        made |= _frequency_files(options, fit, np.exp(draws["log_freqs"]))
    if options.on("fstoutput"):
        columns = map(text.numbers, locus_fst(fit, draws).T)
        names = map(text.bare, study.loci.names)
        made["FST.txt"] = text.table(None, names, *columns, separator=" ")
    return made


def locus_table(loci: Loci, unit: str) -> text.Lines:
    """Positions are in Morgans whatever ``unit`` says, as ADMIXMAP's are."""
    index_if_first = np.where(np.isinf(loci.morgans), np.arange(len(loci)), 0)
    first_on_chromosome = np.maximum.accumulate(index_if_first)
    return text.table(
        ["LocusName", "NumHaps", f"MapPosition({unit})", "Chromosome"],
        map(text.bare, loci.names),
        map(str, loci.n_states),
        text.numbers((loci.cm - loci.cm[first_on_chromosome]) / 100),
        map(text.bare, loci.chrom),
    )


def gamete_means(fit: Fit, draws: Draws) -> tuple[np.ndarray, np.ndarray | None]:
    """Posterior means of admixture [people, gametes, populations] and of tau [people, gametes].

    The second is None where everyone shares tau. Only a male's X tells two gametes apart. Everyone
    else's have one posterior mean, which all the draws estimate.
    """
    told_apart = fit.study.genotypes.calls[:, :, 1].min(1) == HAPLOID

    def by_gamete(person_means: np.ndarray, gamete_draws: np.ndarray) -> np.ndarray:
        """Each person's mean over all draws, split between gametes as the kept draws split it."""
        kept_means = gamete_draws.mean(0) + 1e-30
        ratios = kept_means / kept_means.mean(1, keepdims=True)
        return person_means[:, None] * np.where(told_apart[:, None, None], ratios, 1)

    admixture = by_gamete(fit.admixture[fit.populations].to_numpy(), np.exp(draws["log_admixture"]))
    admixture /= admixture.sum(-1, keepdims=True)
    if "gamete_tau" not in draws:
        return admixture, None
    tau = by_gamete(fit.admixture[["tau"]].to_numpy(), draws["gamete_tau"][..., None])
    return admixture, tau[..., 0]


def means_table(fit: Fit, admixture: np.ndarray, tau: np.ndarray | None = None) -> text.Lines:
    """A row for each person, from arrays like those of ``gamete_means``."""
    names, values = _person_variables(fit, admixture, tau)
    columns = (text.numbers(column, ".3f") for column in values.T)
    return text.table(["ID", *map(text.bare, names)], map(text.bare, fit.study.ids), *columns)


def _person_variables(
    fit: Fit,
    admixture: np.ndarray,
    tau: np.ndarray | None,
) -> tuple[list[str], np.ndarray]:
    """ADMIXMAP's names for a person's variables, and their values along the last axis."""
    *leading, n_gametes, _ = admixture.shape
    suffixes = ["1", "2"] if n_gametes == 2 else [""]
    names = [name + suffix for suffix in suffixes for name in fit.populations]
    values = admixture.reshape(*leading, -1)
    if tau is not None:
        names += ["rho" + suffix for suffix in suffixes]
        values = np.append(values, tau, axis=-1)
    return names, values


def _draws_of_people(fit: Fit, draws: Draws) -> text.Lines:
    names, values = _person_variables(fit, np.exp(draws["log_admixture"]), draws.get("gamete_tau"))
    records = map(text.numbers, values.reshape(-1, len(names)))
    return text.r_array(records, values.T.shape, names)


def _expected_outcomes(fit: Fit, expected: np.ndarray) -> text.Lines:
    n_draws, n_people, n_outcomes = expected.shape
    records = (text.numbers(draw.T) for draw in expected)
    outcome_names = [outcome.name for outcome in fit.study.traits.outcomes]
    return text.r_array(records, (n_people, n_outcomes, n_draws), (), outcome_names)


def _ancestry_probabilities(fit: Fit) -> text.Lines:
    """Of 0, 1 and 2 copies, with a line for each person. A haploid's one copy counts as two."""
    study = fit.study
    ids = study.ids.tolist()

    def records() -> Iterator[list[str]]:
        for start in range(0, len(ids), _PEOPLE_AT_ONCE):
            people = slice(start, start + _PEOPLE_AT_ONCE)
            ancestry = fit.local_ancestry(samples=ids[people], probabilities=True)
            counts = ancestry["count_probability"].transpose("id", "locus", "population", "count")
            haploid = study.genotypes.calls[people, study.loci.first_marker, 1] == HAPLOID
            for chances, at_haploid_locus in zip(counts.to_numpy(), haploid, strict=True):
                one_as_two = chances[..., [0, 2, 1]]
                shown = np.where(at_haploid_locus[:, None, None], one_as_two, chances)
                yield text.numbers(shown, ".3f")

    dim = (3, len(fit.populations), len(study.loci), len(ids))
    return text.r_array(records(), dim, ["0", "1", "2"], fit.populations)


def _frequency_files(options: Options, fit: Fit, freqs: np.ndarray) -> text.Files:
    """From the draws ``freqs`` [draws, states, populations]."""
    loci = fit.study.loci
    header = ["Locus", *fit.populations]
    locus_of_state = np.repeat(loci.names, loci.n_states)

    def state_table(values: np.ndarray) -> text.Lines:
        columns = map(text.numbers, values.T)
        return text.table(text.quoted(header), text.quoted(locus_of_state), *columns)

    # The draws leave out each locus's last state, which the others imply.
    shown_states = np.delete(np.arange(len(locus_of_state)), loci.offsets[1:] - 1)
    records = (
        [text.quote(locus_of_state[state]), *text.numbers(draw[state], ".6f")]
        for draw in freqs
        for state in shown_states
    )
    dim = (len(header), len(shown_states), len(freqs))
    means = fit.tables["allele_freqs"][fit.populations].to_numpy()
    made: text.Files = {
        options.text("allelefreqoutputfile"): text.r_array(records, dim, header),
        "AlleleFreqPosteriorMeans.txt": state_table(means),
        "AlleleFreqPosteriorParams.txt": state_table(fit.posterior_freqs.values),
    }
    if len(fit.populations) > 1:
        made["LocusfValues.txt"] = _f_values(fit, freqs)
    return made


def _f_values(fit: Fit, freqs: np.ndarray) -> text.Lines:
    """Each locus's information for ancestry, between each pair of populations."""
    loci = fit.study.loci
    header = ["Locus"]
    columns = []
    for first, second in itertools.combinations(range(len(fit.populations)), 2):
        # The posterior mean of f = 1 - 2 sum p q / (p + q), where the sum is over the states.
        p = freqs[..., first]
        q = freqs[..., second]
        overlap = (p * q / (p + q + 1e-300)).mean(0)
        f = 1 - 2 * np.add.reduceat(overlap, loci.offsets[:-1])
        header.append(text.bare(f"f.{fit.populations[first]}.{fit.populations[second]}"))
        columns.append(text.numbers(f, ".3f"))
    return text.table(header, text.quoted(loci.names), *columns)


def locus_fst(fit: Fit, draws: Draws) -> np.ndarray:
    """The posterior mean Fst between ancestors and the panel's population: [loci, populations]."""
    loci = fit.study.loci

    def sum_by_locus(by_state: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_state, loci.offsets[:-1], axis=1)

    # The fit integrates the panel's frequencies out. Given the rest they are Dirichlet.
    rng = np.random.default_rng(fit.run["seed"])
    prior_counts = draws["eta"][:, None] * np.exp(draws["log_mean_freqs"])
    panel = rng.gamma(prior_counts + fit.study.freqs.values) + 1e-300
    panel /= np.repeat(sum_by_locus(panel), loci.n_states, axis=1)

    # G is the share of the heterozygosity of the two together that lies between them, and
    # Fst = 2 G / (1 + G).
    ancestral = np.exp(draws["log_freqs"])
    between = sum_by_locus((ancestral - panel) ** 2) / 4
    total = 1 - sum_by_locus((ancestral + panel) ** 2) / 4
    g = between / np.maximum(total, between + 1e-12)
    return (2 * g / (1 + g)).mean(0)
