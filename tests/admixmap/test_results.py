"""The result files of a fit with two populations, against the fit's own tables and calculations from scratch."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import jaxmix
from jaxmix.admixmap import estimates, parameters, replay, scores
from jaxmix.admixmap.options import parse
from jaxmix.admixmap.run import result_files
from jaxmix.mapping.result import Fit
from jaxmix.models.data import study_layout
from tests.admixmap.files import dget, table

FLAGS = (
    "affectedsonlytest=1 ancestryassociationtest=1 paramfile=param regparamfile=reg ergodicaveragefile=avg every=1 "
    "indadmixturefile=ind allelefreqoutputfile=freqs locusancestryprobs=1"
)


@pytest.fixture(scope="module")
def made(small_simulation, small_fit, tmp_path_factory):
    loci = small_simulation.save(tmp_path_factory.mktemp("study"))["loci"]
    options = parse(["--genotypesfile=g", f"--locusfile={loci}", *(f"--{flag}" for flag in FLAGS.split())])
    return {name: list(lines) for name, lines in result_files(options, small_fit).items()}


@pytest.mark.parametrize(
    ("name", "own", "scale"),
    [("TestAffectedsOnly", "affected_only", 1), ("TestAncestryAssoc", "ancestry_association", 2)],
)
def test_ancestry_tests_show_the_second_population(made, small_fit, name, own, scale):
    written, own = table(made[f"{name}Final.txt"]), small_fit.tables[own].iloc[1::2]
    header = "Locus Population Score CompleteInfo ObservedInfo PercentInfo Missing1 Missing2 StdNormal PValue"
    assert list(written) == header.split()
    assert written.Population.tolist() == own.population.tolist()
    np.testing.assert_allclose(written.Score, scale * own.score, atol=6e-4)
    np.testing.assert_allclose(written.Score / np.sqrt(written.ObservedInfo), own.z, atol=2e-3)
    np.testing.assert_allclose(written.PercentInfo + written.Missing1 + written.Missing2, 100, atol=0.02)
    np.testing.assert_allclose(10 ** -dget(made[f"{name}PValues.txt"])[0][0, :, 2].astype(float), own.p, rtol=1e-4)


def test_the_two_kinds_of_missing_information(made, small_fit):
    """Missing1 is the cases' variance of ancestry given the parameters; over all draws it can only be larger."""
    written, cases = table(made["TestAffectedsOnlyFinal.txt"]), scores.cases(small_fit.study)
    p = dget(made["LocusAncestryPosteriorProbs.txt"])[0].astype(float)[cases, :, 1]
    variance = (p @ [0, 1, 4] - (p @ [0, 1, 2]) ** 2).sum(0) / 4
    excess = (100 * variance / written.CompleteInfo - written.Missing1).mean()
    assert 0 < excess < 1.2 * written.Missing2.mean() < 15


def test_draws_of_people_and_coefficients_give_the_expected_outcomes(made, small_fit):
    kept = np.loadtxt(made["loglikelihoodfile.txt"])
    rows = kept[:, 0].astype(int) - small_fit.run["length"]["warmup"] - 1
    beta = table(made["reg"]).iloc[rows]
    assert list(beta) == ["intercept", "x1", "slope.EUR"]
    centre = float(next(line for line in made["log.txt"] if "centred" in line).split()[-1])
    shares, x = dget(made["ind"])[0].astype(float)[..., 1], small_fit.study.traits.covariates[:, 0]
    intercept, by_x, slope = beta.to_numpy().T[..., None]
    expected = dget(made["ExpectedOutcomes.txt"])[0].astype(float)[:, 0]
    np.testing.assert_allclose(expected, special.expit(intercept + by_x * x + slope * (shares - centre)), atol=1e-5)
    # With an intercept, the residuals' posterior mean is nearly zero; their sum has a variance of about n / 4.
    total = (small_fit.study.traits.outcomes[0].values - expected).sum(1)
    assert abs(total.mean()) < 4 * np.sqrt(len(x) / 4 / len(total))


def test_the_intercept_is_for_covariates_of_zero(small_fit):
    study = small_fit.arrays["study"].to_dataset()
    moved = dict(small_fit.arrays)
    moved["study"] = type(moved["study"])(study.assign(covariates=study.covariates + 10))
    beta = parameters.all_draws(small_fit)["beta"]
    before, after = (
        parameters.coefficients(fit, beta) for fit in (small_fit, Fit(small_fit.tables, moved, small_fit.run))
    )
    np.testing.assert_allclose(after[..., 0], before[..., 0] - 10 * beta[..., 1], atol=1e-9)


def test_parameter_files_agree(made, small_fit):
    draws, summary = table(made["param"]), small_fit.summary.set_index("parameter")["mean"]
    assert list(draws) == ["Dirichlet.AFR", "Dirichlet.EUR", "sumIntensities"]
    np.testing.assert_allclose(draws.mean(), summary[["alpha[AFR]", "alpha[EUR]", "tau"]], rtol=1e-5)
    values, names = dget(made["paramsAsRobject.txt"])
    pd.testing.assert_frame_equal(pd.DataFrame(values.astype(float), columns=names), draws.join(table(made["reg"])))
    second = table(made["avg"]).iloc[1]
    np.testing.assert_allclose(second.AFR, draws["Dirichlet.AFR"][:20].mean(), rtol=1e-5)
    np.testing.assert_allclose(np.log(second.sumIntensities), np.log(draws.sumIntensities[:20]).mean(), rtol=1e-5)


def test_people_and_loci(made, small_fit):
    people, loci, own = table(made["IndAdmixPosteriorMeans.txt"]), table(made["LocusTable.txt"]), small_fit.study.loci
    assert people.ID.tolist() == small_fit.study.ids.tolist()
    np.testing.assert_allclose(people[["AFR", "EUR"]], small_fit.admixture[["AFR", "EUR"]], atol=5.1e-4)
    steps = loci.groupby("Chromosome")["MapPosition(cM)"].diff().fillna(np.inf)
    np.testing.assert_allclose(steps, own.morgans, atol=2e-6)
    p, q = np.moveaxis(dget(made["freqs"])[0][..., 1:].astype(float), -1, 0)
    f = (p - q) ** 2 / ((p + q) * (2 - p - q))
    np.testing.assert_allclose(table(made["LocusfValues.txt"])["f.AFR.EUR"], f.mean(0), atol=6e-4)


def test_the_likelihood_ratios_and_scores_of_one_draw_by_enumeration():
    """Random mating, three populations, and an X on which males are haploid. Each locus is on its own chromosome."""
    study = jaxmix.simulate_study(people=12, loci=2, chromosomes=1, x_loci=1, alpha=(1, 1, 1), design="cases").study
    rng = np.random.default_rng(0)
    theta, freqs = rng.dirichlet([1, 1, 1], (12, 2)), rng.dirichlet([1, 1], (2, 3)).swapaxes(1, 2)
    draws = {"log_admixture": np.log(theta)[None], "log_freqs": np.log(freqs.reshape(1, 4, 3)), "tau": np.ones(1)}
    cases, residual, layout = rng.random(12) < 0.7, rng.normal(size=12), study_layout(study.genotypes, 3)
    expected, log_likelihood, ratios = np.zeros((2, 3, 4)), 0, np.array(scores.RISK_RATIOS)
    for i, j in np.ndindex(12, 2):
        call = study.genotypes.calls[i, j]
        n = int((call >= 0).sum())
        ancestry = np.array(list(itertools.product(range(3), repeat=n)))
        prior = theta[i, np.arange(n), ancestry].prod(1)
        joint = prior * sum(freqs[j, order, ancestry].prod(1) for order in set(itertools.permutations(call[:n])))
        log_likelihood += np.log(joint.sum())
        for k in range(3):
            x, posterior = (ancestry == k).mean(1), joint / joint.sum()
            excess, tilt = (posterior - prior) @ x, ratios ** x[:, None]
            expected[j, k] += [
                cases[i] * excess,
                residual[i] * excess,
                *cases[i] * np.log(posterior @ tilt / (prior @ tilt)),
            ]
    found = replay.by_draw(layout, draws, cases, residual[None])
    np.testing.assert_allclose(
        np.dstack([found.cases[0], found.regression[0], found.log_ratios[0]]), expected, atol=1e-4
    )
    np.testing.assert_allclose(replay.log_likelihoods(layout, draws), log_likelihood, atol=1e-3)


def test_fst_is_its_definition_when_the_panel_is_large():
    study = jaxmix.simulate_study(
        people=2, loci=5, chromosomes=1, freqs="historic", panel_size=10**9, design="no-trait"
    ).study
    ancestral, panel = np.tile([[0.3, 0.9], [0.7, 0.1]], (5, 1)), study.freqs.mean(study.loci)[::2]
    draws = {"log_freqs": np.log(ancestral)[None], "log_mean_freqs": np.log(ancestral)[None], "eta": np.ones((1, 2))}
    fit = Fit({}, {}, {"seed": 0})
    vars(fit)["study"] = study
    p, mean = ancestral[::2], (ancestral[::2] + panel) / 2
    g = 1 - (p * (1 - p) + panel * (1 - panel)) / (2 * mean * (1 - mean))
    np.testing.assert_allclose(estimates.locus_fst(fit, draws), 2 * g / (1 + g), atol=2e-4)
