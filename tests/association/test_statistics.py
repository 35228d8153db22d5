"""The scan's numbers, against other programs, dense algebra and enumeration."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats

import jaxmix
from jaxmix.association.null_genome import family_of
from jaxmix.association.random_effects import RandomEffects
from tests.association import textbook
from tests.association.cohorts import ALONE, THREE_GENERATIONS, Cohort, highest, sibship

SINGLE_PRECISION = 1e-4  # of a z


def values_of(scan, outcome, variable="z"):
    return scan.association[variable].sel(outcome=outcome).to_numpy()


@pytest.fixture(scope="module")
def unrelated():
    """Three ancestries, two covariates, and traits that each lack other people."""
    cohort = Cohort({ALONE: 600}, loci=40, chromosomes=4, alpha=(3, 5, 2), seed=1)
    rng = cohort.rng
    age = rng.normal(50, 10, 600)
    sex = rng.integers(0, 2, 600)
    signal = cohort.copies[:, 14, 0] - 0.6
    traits = cohort.table(
        age=age,
        sex=sex,
        height=170 + 8 * sex + 5 * signal + rng.normal(0, 7, 600),
        common=cohort.cases((age - 50) / 10),
        rare=cohort.cases(-4.5 + 2.2 * signal),
        in_men=np.where(sex == 1, cohort.cases(np.full(600, -1.0)), np.nan),
    )
    for name in ("height", "common", "rare"):
        traits.loc[rng.random(600) < 0.1, name] = np.nan
    scan = jaxmix.scan(
        cohort.dataset(), phenotypes=traits, all_outcomes=True, covariate_names="age,sex"
    )
    return cohort, traits, scan


def regression(cohort, traits, outcome):
    known = traits[outcome].notna().to_numpy()
    covariates = traits[["age"] if outcome == "in_men" else ["age", "sex"]]
    design = sm.add_constant(np.column_stack([cohort.admixture[:, 1:], covariates]))
    return known, design[known], traits[outcome].to_numpy()[known]


@pytest.mark.parametrize("outcome", ["height", "common", "rare", "in_men"])
def test_unrelated_people_get_the_score_test_of_statsmodels(unrelated, outcome):
    cohort, traits, scan = unrelated
    known, design, values = regression(cohort, traits, outcome)
    family = sm.families.Gaussian() if outcome == "height" else sm.families.Binomial()
    null = sm.GLM(values, design, family).fit(tol=1e-12)
    for locus in range(0, 40, 7):
        copies = cohort.copies[known, locus].astype(float)
        for k in range(3):
            chi2, *_ = null.score_test(exog_extra=copies[:, [k]], observed=False)
            z = np.sign(copies[:, k] @ null.resid_response) * np.sqrt(chi2.item())
            assert values_of(scan, outcome)[locus, k] == pytest.approx(z, abs=SINGLE_PRECISION)
        chi2, *_ = null.score_test(exog_extra=copies[:, 1:], observed=False)
        assert values_of(scan, outcome, "chi2")[locus] == pytest.approx(chi2.item(), rel=1e-3)
    assert scan.outcomes.set_index("outcome").n[outcome] == known.sum()


def test_a_difference_is_that_of_least_squares_for_two_copies(unrelated):
    cohort, traits, scan = unrelated
    known, design, values = regression(cohort, traits, "height")
    fit = sm.OLS(values, np.column_stack([design, cohort.copies[known, 14, 0]])).fit()
    peak = scan.peaks.set_index("outcome").loc["height"]
    assert (peak.locus, peak.population, peak.scale) == ("m14", "AFR", "difference")
    assert peak.effect == pytest.approx(2 * fit.params[-1], rel=1e-4)
    assert peak.effect_high - peak.effect == pytest.approx(1.96 * 2 * fit.bse[-1], rel=1e-4)
    assert peak.cm_from < cohort.loci.cm[14] < peak.cm_to


def test_an_odds_ratio_at_a_peak_is_firths_with_its_profile_interval(unrelated):
    cohort, traits, scan = unrelated
    known, design, cases = regression(cohort, traits, "rare")
    design = np.column_stack([design, cohort.copies[known, 14, 0] / 2])
    design[:, 1:] -= design[:, 1:].mean(axis=0)
    peak = scan.peaks.set_index("outcome").loc["rare"]
    assert (peak.locus, peak.population) == ("m14", "AFR")

    greatest, coefficients = textbook.firth(design, cases)
    assert np.log(peak.effect) == pytest.approx(coefficients[-1], abs=1e-3)
    for end in (peak.effect_low, peak.effect_high):
        profile, _ = textbook.firth(design, cases, last=np.log(end))
        assert 2 * (greatest - profile) == pytest.approx(stats.chi2.isf(0.05, 1), abs=0.01)
    row = scan.ancestry_association.query("outcome == 'rare' and locus == 'm14'").iloc[0]
    assert (row.firth, row.effect) == (1, pytest.approx(coefficients[-1], abs=1e-3))


@pytest.mark.parametrize("rare", ["cases", "controls"])
def test_the_saddlepoint_gives_the_tail_of_the_permutation_law(rare):
    """With no covariate to speak of, the cases are a random draw from the people."""
    n_people, n_rare = 3000, 12
    cohort = Cohort({ALONE: n_people}, loci=4, chromosomes=2, seed=2)
    rng = cohort.rng
    # Each locus has a mirror, which gives everybody one overall admixture.
    x = 2 * rng.beta(0.15, 1.5, n_people)
    copies = np.stack([x, 2 - x], axis=-1)[:, None]
    copies = np.concatenate([copies, copies[..., ::-1]] * 2, axis=1)
    chances = np.exp(np.outer(x, [1.0, 1.3, 1.6, 1.8]))
    chosen = highest(np.log(chances) + rng.gumbel(size=chances.shape), n_rare)
    values = chosen if rare == "cases" else 1 - chosen
    scan = jaxmix.scan(cohort.dataset(copies), phenotypes=cohort.table(values), all_outcomes=True)

    # The law of the sum of n of the x, drawn without replacement, on a fine grid.
    steps = np.rint(x * 200).astype(int)
    law = np.zeros((n_rare + 1, 400 * n_rare + 1))
    law[0, 0] = 1
    for step in steps:
        law[1:, step:] += law[:-1, : law.shape[1] - step] * (n_rare / n_people)
    law = law[-1] / law[-1].sum()
    distance = np.abs(np.arange(len(law)) - n_rare * steps.mean())
    exact = np.array([law[distance >= distance[total]].sum() for total in steps @ chosen])

    z = scan.association.z[:, 0, 0].to_numpy()
    p = scan.association.p[:, 0, 0].to_numpy()
    far = np.abs(z) > 2
    assert exact.min() < 1e-4 and (exact / (2 * stats.norm.sf(np.abs(z)))).max() > 100
    np.testing.assert_allclose(p[far], exact[far], rtol=0.1)


@pytest.fixture(scope="module")
def families():
    cohort = Cohort(
        {THREE_GENERATIONS: 14, sibship(3): 20, ALONE: 24}, loci=20, chromosomes=2, seed=3
    )
    rng = cohort.rng
    site = rng.integers(0, 6, len(cohort))
    age = rng.normal(size=len(cohort))
    liability = cohort.liabilities(2, genetic=0.5, household=0.3) + rng.normal(0, 0.7, (6, 2))[site]
    traits = cohort.table(
        age=age,
        home=cohort.household,
        site=site,
        level=liability[:, 0] + age,
        ill=(liability[:, 1] + age / 2 > 0.3) * 1.0,
    )
    traits.loc[rng.random(len(cohort)) < 0.1, "level"] = np.nan
    traits.loc[rng.random(len(cohort)) < 0.1, "ill"] = np.nan
    scan = jaxmix.scan(
        cohort.dataset(),
        phenotypes=traits,
        all_outcomes=True,
        covariate_names="age",
        kinship=cohort.kinship(),
        groups=["site", "home"],
    )
    return cohort, traits, scan


@pytest.mark.parametrize(
    ("outcome", "fit"), [("level", textbook.linear_mixed), ("ill", textbook.pql)]
)
def test_families_get_the_variances_and_z_of_the_dense_calculation(families, outcome, fit):
    cohort, traits, scan = families
    known = traits[outcome].notna().to_numpy()
    matrices = {"kinship": cohort.relationship()[np.ix_(known, known)]}
    for name in ("home", "site"):
        labels = traits[name].to_numpy()[known]
        matrices[name] = (labels[:, None] == labels) * 1.0
    design = sm.add_constant(np.column_stack([cohort.admixture[:, 0], traits.age]))[known]
    variances, p, response = fit(traits[outcome].to_numpy()[known], design, list(matrices.values()))

    found = scan.tables["variance_components"].query("outcome == @outcome").set_index("component")
    names = ["residual", *matrices] if outcome == "level" else list(matrices)
    assert (variances > 0.01).sum() >= len(names) - 1  # or the test would say little
    np.testing.assert_allclose(found.variance[names], variances, atol=2e-4)
    z = textbook.score_z(cohort.copies[known, :, 0] * 1.0, p, response)
    np.testing.assert_allclose(values_of(scan, outcome)[:, 0], z, atol=2 * SINGLE_PRECISION)


def test_households_go_in_the_blocks_and_sites_do_not(families):
    cohort, traits, _ = families
    groups = {name: traits[name].to_numpy() for name in ("site", "home")}
    effects = RandomEffects.of(len(cohort), None, groups)
    assert (list(effects.narrow), list(effects.wide)) == (["home"], ["site"])
    assert max(effects.blocks.cells_by_size) == 4


def test_sibships_are_inflated_without_kinship_and_not_with_it():
    cohort = Cohort({sibship(5): 100}, loci=200, chromosomes=20, seed=4)
    traits = cohort.table(cohort.liabilities(40, genetic=0.8))
    plain = jaxmix.scan(cohort.dataset(), phenotypes=traits, all_outcomes=True)
    # The sibship is then a household too, which no data could tell from kinship.
    traits["home"] = cohort.household
    mixed = jaxmix.scan(
        cohort.dataset(),
        phenotypes=traits,
        all_outcomes=True,
        kinship=cohort.kinship(),
        groups="home",
    )
    assert (plain.outcomes.peaks > 0).mean() > 0.4
    assert any("inflated" in warning for warning in plain.warnings)

    mean_squares = (mixed.association.z**2).mean(["locus", "population"]).to_numpy()
    assert abs(mean_squares.mean() - 1) < 4 * stats.sem(mean_squares)
    assert (mixed.outcomes.peaks > 0).sum() <= stats.binom.isf(1e-3, 40, 0.05)
    assert mixed.outcomes.converged.all() and not mixed.warnings


@pytest.mark.parametrize("df", [1, 2])
def test_the_threshold_is_that_of_brute_force(df):
    """On a Gaussian process whose correlation decays as ancestry's does."""
    rng = np.random.default_rng(5)
    cm = np.linspace(0, 150, 50)
    root = np.linalg.cholesky(np.exp(-0.07 * np.abs(cm[:, None] - cm)))

    def chromosomes(n_draws):
        return [
            (root @ rng.standard_normal((n_draws, 50, df))).astype(np.float32) for _ in range(4)
        ]

    family = family_of([draws / draws.std(axis=0) for draws in chromosomes(512)], rng)
    greatest = np.square(np.concatenate(chromosomes(20_000), axis=1)).sum(axis=-1).max(axis=1)
    error_rate = np.mean(special.chdtrc(df, greatest) <= family.threshold())
    # The brute force has an error of 3% of the level, and the estimate of about as much.
    assert error_rate == pytest.approx(0.05, rel=3 * np.hypot(0.03, 0.03))
    assert family.adjusted(np.array(family.threshold())) == pytest.approx(0.05, rel=1e-2)


def test_a_trait_of_people_with_older_admixture_has_a_stricter_threshold():
    recent, old = (
        Cohort({ALONE: 300}, loci=300, chromosomes=2, tau=tau, seed=6) for tau in (3, 30)
    )
    both = Cohort({ALONE: 600}, loci=300, chromosomes=2)
    values = both.liabilities(2)
    values[300:, 0] = values[:300, 1] = np.nan
    copies = np.concatenate([recent.copies, old.copies])
    together = jaxmix.scan(both.dataset(copies), phenotypes=both.table(values), all_outcomes=True)
    for cohort, threshold in zip((recent, old), together.outcomes.threshold_p, strict=True):
        alone = jaxmix.scan(
            cohort.dataset(), phenotypes=cohort.table(cohort.liabilities(2)), outcome="t0"
        )
        # The two differ threefold, and a threshold from two chromosomes has an error of 5%.
        assert threshold == pytest.approx(
            alone.outcomes.threshold_p[0], rel=3 * np.hypot(0.05, 0.05)
        )


def test_the_corrections_across_outcomes_are_bonferronis_and_scipys(unrelated):
    outcomes = unrelated[2].outcomes
    np.testing.assert_allclose(
        outcomes.top_fdr, stats.false_discovery_control(outcomes.top_p_adjusted)
    )
    np.testing.assert_allclose(
        outcomes.top_p_all_outcomes, np.minimum(4 * outcomes.top_p_adjusted, 1)
    )


def test_with_few_cases_the_joint_p_is_that_of_skovgaards_likelihood_ratio(unrelated):
    cohort, _, _ = unrelated
    cases = np.zeros(600)
    cases[np.flatnonzero(cohort.copies[:, 14, 2] == 2)[:8]] = cases[-12:] = 1
    scan = jaxmix.scan(cohort.dataset(), phenotypes=cohort.table(y=cases), outcome="y")
    assert scan.outcomes.dispersion[0] == 1

    design = sm.add_constant(cohort.admixture[:, 1:])
    null = sm.GLM(cases, design, sm.families.Binomial()).fit(tol=1e-12)
    terms = np.column_stack([design, cohort.copies[:, 14, 1:]])
    with_locus = sm.GLM(cases, terms, sm.families.Binomial()).fit(tol=1e-12)
    deviance = null.deviance - with_locus.deviance
    at_null, at_best = ((terms.T * fit.mu * (1 - fit.mu)) @ terms for fit in (null, with_locus))
    score = terms.T @ (cases - null.mu)
    factor = score @ np.linalg.solve(at_null, score) / (score @ with_locus.params)
    factor *= np.sqrt(np.linalg.det(at_null) / np.linalg.det(at_best))
    p = stats.chi2.sf(deviance * (1 - np.log(factor) / deviance) ** 2, 2)
    assert values_of(scan, "y", "joint_p")[14] == pytest.approx(p, rel=0.01)
    assert p != pytest.approx(stats.chi2.sf(values_of(scan, "y", "chi2")[14], 2), rel=0.2)


def test_one_carrier_who_is_a_case_gives_about_the_chance_of_that(unrelated):
    cohort, _, _ = unrelated
    copies = cohort.copies.copy()
    copies[..., 1] += copies[..., 2]
    copies[..., 2] = 0
    copies[np.arange(40), np.arange(40)] = [0, 1, 1]  # at each locus another person
    cases = np.zeros((600, 8))
    for trait in range(8):
        cases[trait] += np.arange(8) == trait
        cases[cohort.rng.choice(np.arange(40, 600), 14, replace=False), trait] = 1
    scan = jaxmix.scan(cohort.dataset(copies), phenotypes=cohort.table(cases), all_outcomes=True)
    # Just one of the 40 carriers is a case. No test of one person can give much less than 1 in 40.
    of_carrier = scan.association.p.to_numpy()[np.arange(8), np.arange(8), 2]
    assert (scan.association.z.to_numpy()[np.arange(8), np.arange(8), 2] > 4).all()
    assert ((of_carrier > 1 / 40 / 4) & (of_carrier < 1 / 40 * 4)).all()


def test_few_cases_for_many_covariates_keep_their_level_and_converge():
    cohort = Cohort({ALONE: 200}, loci=200, chromosomes=20, seed=8)
    covariates = {f"pc{j}": cohort.rng.normal(size=200) for j in range(16)}
    covariates["site"] = [f"site{person % 10}" for person in range(200)]  # some have no case
    scan = jaxmix.scan(
        cohort.dataset(),
        phenotypes=cohort.table(highest(cohort.liabilities(60), 20)),
        covariates=cohort.table(**covariates),
        all_outcomes=True,
    )
    assert scan.outcomes.converged.all() and "few cases" in scan.warnings[-2]
    of_z = (np.abs(scan.association.z) > 1.96).mean(["locus", "population"]).to_numpy()
    of_p = (scan.association.p < 0.05).mean(["locus", "population"]).to_numpy()
    assert of_z.mean() > 0.05 + 4 * stats.sem(of_z)
    assert of_p.mean() < 0.05 + 3 * stats.sem(of_p)


def test_an_effect_that_a_traits_people_do_not_show_has_no_variance(families):
    cohort, traits, _ = families
    _, first_of_family = np.unique(cohort.family, return_index=True)
    scan = jaxmix.scan(
        cohort.dataset(),
        phenotypes=traits.assign(
            level=traits.level.iloc[first_of_family], clinic=traits.site.map("c{}".format)
        ),
        outcome="level",
        covariate_names="clinic",
        kinship=cohort.kinship(),
        groups="site",
    )
    assert scan.tables["variance_components"].component.tolist() == ["residual"]
    assert scan.outcomes.converged.all()


def test_a_modest_z_never_gets_a_tiny_p_in_families_with_a_very_rare_ancestry():
    """The score is then often at the edge of its range, where its tail falls off a cliff."""
    cohort = Cohort(
        {sibship(4): 50, ALONE: 100}, loci=40, chromosomes=4, alpha=(3, 3, 0.05), seed=2
    )
    liabilities = (
        cohort.liabilities(100, genetic=0.6, household=0.35) + 3 * cohort.copies[:, [5], 2]
    )
    traits = cohort.table(highest(liabilities, 30), home=cohort.household)
    scan = jaxmix.scan(
        cohort.dataset(),
        phenotypes=traits,
        all_outcomes=True,
        kinship=cohort.kinship(),
        groups="home",
    )
    modest = scan.ancestry_association.query("2 < abs(z) < 3 and population == 'AMR'")
    assert len(modest) > 50 and modest.p.min() > 1e-4
