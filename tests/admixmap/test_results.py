"""The result files of a fit with two populations, against its own tables and fresh calculations."""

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
    "--affectedsonlytest=1",
    "--ancestryassociationtest=1",
    "--paramfile=param",
    "--regparamfile=reg",
    "--ergodicaveragefile=avg",
    "--every=1",
    "--indadmixturefile=ind",
    "--allelefreqoutputfile=freqs",
    "--locusancestryprobs=1",
)


@pytest.fixture(scope="module")
def files(small_simulation, small_fit, tmp_path_factory):
    """Each result file's lines, by its name. Of the input, only the locus file is read again."""
    locus_file = small_simulation.save(tmp_path_factory.mktemp("study"))["loci"]
    options = parse(["--genotypesfile=g", f"--locusfile={locus_file}", *FLAGS])
    return {name: list(lines) for name, lines in result_files(options, small_fit).items()}


def numeric_array(lines):
    cells, _ = dget(lines)
    return cells.astype(float)


@pytest.mark.parametrize(
    ("stem", "table_name", "scale"),
    [("TestAffectedsOnly", "affected_only", 1), ("TestAncestryAssoc", "ancestry_association", 2)],
)
def test_ancestry_tests_show_the_second_population(files, small_fit, stem, table_name, scale):
    written = table(files[f"{stem}Final.txt"])
    scan = small_fit.tables[table_name].iloc[1::2]
    assert list(written) == [
        "Locus",
        "Population",
        "Score",
        "CompleteInfo",
        "ObservedInfo",
        "PercentInfo",
        "Missing1",
        "Missing2",
        "StdNormal",
        "PValue",
    ]
    assert written.Population.tolist() == scan.population.tolist()
    np.testing.assert_allclose(written.Score, scale * scan.score, atol=6e-4)
    np.testing.assert_allclose(written.Score / np.sqrt(written.ObservedInfo), scan.z, atol=2e-3)
    all_information = written.PercentInfo + written.Missing1 + written.Missing2
    np.testing.assert_allclose(all_information, 100, atol=0.02)

    reports, _ = dget(files[f"{stem}PValues.txt"])
    minus_log_p = reports[0, :, 2].astype(float)
    np.testing.assert_allclose(10**-minus_log_p, scan.p, rtol=1e-4)


def test_the_two_kinds_of_missing_information(files, small_fit):
    """Missing1 is the cases' variance of ancestry given the parameters.

    Over all draws that variance is a little larger. The split between the two kinds comes from about
    100 kept draws, which gives it a Monte Carlo error of 1, where Missing2 is about 12.
    """
    written = table(files["TestAffectedsOnlyFinal.txt"])
    cases = scores.cases(small_fit.study)
    chances = numeric_array(files["LocusAncestryPosteriorProbs.txt"])[cases, :, 1]
    copies = np.arange(3)
    variance = (chances @ copies**2 - (chances @ copies) ** 2).sum(0) / 4
    excess = (100 * variance / written.CompleteInfo - written.Missing1).mean()
    assert -3 < excess < 4
    assert 8 < written.Missing2.mean() < 16


def test_draws_of_people_and_coefficients_give_the_expected_outcomes(files, small_fit):
    kept_iterations = np.loadtxt(files["loglikelihoodfile.txt"])[:, 0].astype(int)
    beta = table(files["reg"]).iloc[kept_iterations - small_fit.run["length"]["warmup"] - 1]
    assert list(beta) == ["intercept", "x1", "slope.EUR"]

    intercept, by_x, by_share = beta.to_numpy().T[..., None]
    x = small_fit.study.traits.covariates[:, 0]
    shares = numeric_array(files["ind"])[..., 1]
    centre = float(next(line for line in files["log.txt"] if "centred" in line).split()[-1])
    predictor = intercept + by_x * x + by_share * (shares - centre)
    expected = numeric_array(files["ExpectedOutcomes.txt"])[:, 0]
    np.testing.assert_allclose(expected, special.expit(predictor), atol=1e-5)

    # With an intercept, the residuals' sum has a posterior mean near 0, and a variance near n / 4.
    totals = (small_fit.study.traits.outcomes[0].values - expected).sum(1)
    assert abs(totals.mean()) < 4 * np.sqrt(len(x) / 4 / len(totals))


def test_the_intercept_is_for_covariates_of_zero(small_fit):
    saved_study = small_fit.arrays["study"]
    variables = saved_study.to_dataset()
    moved_study = type(saved_study)(variables.assign(covariates=variables.covariates + 10))
    moved_fit = Fit(small_fit.tables, {**small_fit.arrays, "study": moved_study}, small_fit.run)

    beta = parameters.all_draws(small_fit)["beta"]
    before = parameters.coefficients(small_fit, beta)
    after = parameters.coefficients(moved_fit, beta)
    np.testing.assert_allclose(after[..., 0], before[..., 0] - 10 * beta[..., 1], atol=1e-9)


def test_parameter_files_agree(files, small_fit):
    draws = table(files["param"])
    means = small_fit.summary.set_index("parameter")["mean"]
    assert list(draws) == ["Dirichlet.AFR", "Dirichlet.EUR", "sumIntensities"]
    np.testing.assert_allclose(draws.mean(), means[["alpha[AFR]", "alpha[EUR]", "tau"]], rtol=1e-5)

    cells, names = dget(files["paramsAsRobject.txt"])
    for_r = pd.DataFrame(cells.astype(float), columns=names)
    pd.testing.assert_frame_equal(for_r, draws.join(table(files["reg"])))

    # The second row of running means is that of 20 draws. Tau's is geometric.
    running = table(files["avg"]).iloc[1]
    np.testing.assert_allclose(running.AFR, draws["Dirichlet.AFR"][:20].mean(), rtol=1e-5)
    mean_log_tau = np.log(draws.sumIntensities[:20]).mean()
    np.testing.assert_allclose(np.log(running.sumIntensities), mean_log_tau, rtol=1e-5)


def test_people_and_loci(files, small_fit):
    people = table(files["IndAdmixPosteriorMeans.txt"])
    populations = ["AFR", "EUR"]
    assert people.ID.tolist() == small_fit.study.ids.tolist()
    np.testing.assert_allclose(people[populations], small_fit.admixture[populations], atol=5.1e-4)

    loci = table(files["LocusTable.txt"])
    steps = loci.groupby("Chromosome")["MapPosition(cM)"].diff().fillna(np.inf)
    np.testing.assert_allclose(steps, small_fit.study.loci.morgans, atol=2e-6)

    cells, _ = dget(files["freqs"])  # each record is a locus's name, then its two frequencies
    p = cells[..., 1].astype(float)
    q = cells[..., 2].astype(float)
    f = (p - q) ** 2 / ((p + q) * (2 - p - q))
    np.testing.assert_allclose(table(files["LocusfValues.txt"])["f.AFR.EUR"], f.mean(0), atol=6e-4)


def enumerate_ancestries(call, theta, freqs):
    """Every ancestry of one person's copies, with its prior and its joint chance with the call."""
    alleles = call[call >= 0]
    ancestries = np.array(list(itertools.product(range(theta.shape[1]), repeat=len(alleles))))
    prior = theta[np.arange(len(alleles)), ancestries].prod(1)
    orders = set(itertools.permutations(alleles))
    likelihood = sum(freqs[order, ancestries].prod(1) for order in orders)
    return ancestries, prior, prior * likelihood


def test_the_likelihood_ratios_and_scores_of_one_draw_by_enumeration():
    """Random mating, three populations, and two unlinked loci, of which one is on the X."""
    n_people = 12
    study = jaxmix.simulate_study(
        people=n_people,
        loci=2,
        chromosomes=1,
        x_loci=1,
        alpha=(1, 1, 1),
        design="cases",
    ).study
    rng = np.random.default_rng(0)
    theta = rng.dirichlet([1, 1, 1], (n_people, 2))
    freqs = rng.dirichlet([1, 1], (2, 3)).swapaxes(1, 2)  # [loci, alleles, populations]
    cases = rng.random(n_people) < 0.7
    residual = rng.normal(size=n_people)

    expected = np.zeros((2, 3, 4))  # [loci, populations, two scores and two log ratios]
    log_likelihood = 0
    for person, locus in np.ndindex(n_people, 2):
        call = study.genotypes.calls[person, locus]
        ancestries, prior, joint = enumerate_ancestries(call, theta[person], freqs[locus])
        posterior = joint / joint.sum()
        log_likelihood += np.log(joint.sum())
        for population in range(3):
            share = (ancestries == population).mean(1)
            excess = (posterior - prior) @ share
            risks = np.array(replay.RISK_RATIOS) ** share[:, None]
            log_ratios = cases[person] * np.log(posterior @ risks / (prior @ risks))
            person_scores = [cases[person] * excess, residual[person] * excess]
            expected[locus, population] += [*person_scores, *log_ratios]

    layout = study_layout(study.genotypes, 3)
    draws = {
        "log_admixture": np.log(theta)[None],
        "log_freqs": np.log(freqs.reshape(1, 4, 3)),
        "tau": np.ones(1),
    }
    scans = replay.by_draw(layout, draws, cases, residual[None])
    side_by_side = np.dstack([scans.cases[0], scans.regression[0], scans.log_ratios[0]])
    np.testing.assert_allclose(side_by_side, expected, atol=1e-4)
    np.testing.assert_allclose(replay.log_likelihoods(layout, draws), log_likelihood, atol=1e-3)


def test_fst_is_its_definition_when_the_panel_is_large():
    study = jaxmix.simulate_study(
        people=2,
        loci=5,
        chromosomes=1,
        freqs="historic",
        panel_size=10**9,
        design="no-trait",
    ).study
    fit = Fit({}, {}, {"seed": 0})
    vars(fit)["study"] = study  # fills the cached property
    ancestral = np.tile([[0.3, 0.9], [0.7, 0.1]], (5, 1))
    log_freqs = np.log(ancestral)[None]
    draws = {"log_freqs": log_freqs, "log_mean_freqs": log_freqs, "eta": np.ones((1, 2))}

    p = ancestral[::2]
    panel = study.freqs.mean(study.loci)[::2]
    mean = (p + panel) / 2
    g = 1 - (p * (1 - p) + panel * (1 - panel)) / (2 * mean * (1 - mean))
    np.testing.assert_allclose(estimates.locus_fst(fit, draws), 2 * g / (1 + g), atol=2e-4)
