"""The ancestry scans, against automatic differentiation and an ordinary score test."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import jaxmix
from jaxmix import hmm
from jaxmix.data import HAPLOID, Outcome, Traits
from jaxmix.hmm.parameters import shift_odds
from jaxmix.inference.observers import Recorded
from jaxmix.models import prepare
from jaxmix.models.traits import design_matrix, outcome_terms
from jaxmix.models.values import starting_values
from jaxmix.scores import moments
from jaxmix.scores.ancestry import AncestryScan


@pytest.mark.parametrize("mating", ["assortative", "random"])
def test_derivatives_equal_autodiff_of_the_tilted_likelihood(mating):
    """On an autosome and the X, for cases, controls, and a logistic and a linear regression."""
    rng = np.random.default_rng(0)
    n_people = 30
    n_populations = 3
    study = jaxmix.simulate_study(
        people=n_people,
        loci=8,
        chromosomes=1,
        morgans=0.4,
        x_loci=3,
        alpha=(3, 2, 2),
    ).study
    [disease] = study.traits.outcomes
    size = Outcome("size", np.append(np.nan, rng.normal(size=n_people - 1)), binary=False)
    study = replace(study, traits=replace(study.traits, outcomes=(disease, size)))
    loci = study.loci
    calls = study.genotypes.calls
    compared_scans = [0, 1, 3, 4]  # all but the difference between cases and controls

    with jax.enable_x64(True):
        data = prepare(study, mating=mating)
        equal_shares = np.full(n_populations, 1 / n_populations)
        values = starting_values(data, equal_shares, study.freqs.mean(loci), rng)
        values = values._replace(beta=rng.normal(size=values.beta.shape))
        scan = AncestryScan.of(study, data)
        gradient, curvature, _ = jax.jit(AncestryScan.derivatives)(scan, data, values)
        predictor = design_matrix(data.traits, values.admixture) @ values.beta.T

        for locus in (2, int(np.flatnonzero(loci.is_x)[1])):
            linked = np.flatnonzero(loci.chrom == loci.chrom[locus])
            on_x = bool(loci.is_x[locus])
            theta = shift_odds(values.admixture, values.x_log_odds) if on_x else values.admixture
            freqs = np.exp(values.log_freqs).reshape(-1, 2, n_populations)[linked]
            exact_gradient, hessian = _tilted_derivatives(
                emissions=jax.vmap(hmm.genotype_likelihoods, (0, None))(calls[:, linked], freqs),
                theta=np.broadcast_to(theta, (n_people, 2, n_populations)),
                gamete_weights=np.where(calls[:, locus, 1:] == HAPLOID, [1.0, 0.0], 0.5),
                position=locus - linked[0],
                tau=values.tau,
                morgans=loci.morgans[linked] / (2 if on_x else 1),
                cases=disease.values,
                traits=data.traits,
                predictor=predictor,
                precision=values.precision,
            )
            np.testing.assert_allclose(gradient[locus, compared_scans], exact_gradient, atol=1e-4)
            np.testing.assert_allclose(curvature[locus, compared_scans], -hessian, atol=1e-4)


@jax.jit
def _tilted_derivatives(
    *,
    emissions,
    theta,
    gamete_weights,
    position,
    tau,
    morgans,
    cases,
    traits,
    predictor,
    precision,
):
    """The gradient and Hessian of each scan's log-likelihood, at no effect of ancestry."""
    person_log_likelihoods = jax.vmap(hmm.person_log_likelihood, (0, 0, None, None))

    def log_likelihood(factor):
        tilted = emissions.at[:, position].multiply(factor)
        return person_log_likelihoods(tilted, theta, tau, morgans).sum()

    def outcome_log_likelihoods(offset):
        return outcome_terms(traits, predictor + offset[:, None], precision)[0]

    def by_scan(tilt):
        # What each pair of ancestries adds to the linear predictor: [people, first, second].
        effect = jnp.pad(tilt, (1, 0))
        first_weight, second_weight = gamete_weights.T[..., None, None]
        x = first_weight * effect[:, None] + second_weight * effect
        prior = theta[:, 0, :, None] * theta[:, 1, None, :]

        # Being in a group multiplies the likelihood by the relative risk.
        risk = jnp.exp(x) / (prior * jnp.exp(x)).sum((1, 2), keepdims=True)
        in_group = jnp.stack([cases, 1 - cases])[:, :, None, None]

        # A regression multiplies it by the likelihood of the outcome.
        centred = (x - (prior * x).sum((1, 2), keepdims=True)).reshape(len(x), -1).T
        of_outcomes = jnp.exp(jax.vmap(outcome_log_likelihoods)(centred)).T.reshape(2, *x.shape)
        return jax.vmap(log_likelihood)(jnp.concatenate([risk**in_group, of_outcomes]))

    no_effect = jnp.zeros(2)
    return jax.jacfwd(by_scan)(no_effect), jax.jacfwd(jax.jacfwd(by_scan))(no_effect)


def test_with_fully_informative_markers_it_is_the_ordinary_score_test():
    """Ancestry is then known, and with 1,500 unlinked loci so, nearly, is admixture."""
    n_people = 400
    truth = jaxmix.simulate_study(
        people=n_people,
        loci=1500,
        morgans=15000,
        allele_freqs="diagnostic",
        freqs="fixed",
        design="cohort",
        admixture_effect=2.0,
        covariate_effects=[0.5],
        alpha=(2, 2),
    )
    study = truth.study
    flat_priors = jaxmix.Priors(coefficient_precision=1e-4)
    fit = jaxmix.fit(study, chains=1, warmup=40, draws=256, priors=flat_priors)
    rows = fit.ancestry_association.query("population == 'AFR'")[::10]

    design = np.column_stack([np.ones(n_people), study.traits.covariates, fit.admixture.AFR])
    null = sm.GLM(study.traits.outcomes[0].values, design, sm.families.Binomial()).fit()
    copies = (truth.ancestry[:, ::10] == 0).sum(2)
    chi2 = [null.score_test(exog_extra=x[:, None].astype(float))[0].item() for x in copies.T]

    # The two differ by terms of order 1 / people and 1 / loci.
    assert (np.abs(np.abs(rows.z) - np.sqrt(chi2)) < 4 * rows.z_mcse + 0.02).all()
    # Each of 3 coefficients costs about one person's worth of information.
    assert rows.info_fraction.mean() > 1 - 2 * 3 / n_people


def test_a_strong_locus_of_a_quantitative_trait_has_the_p_of_the_score_test():
    """Its z is larger, by the information that the residual variance takes."""
    truth = jaxmix.simulate_study(
        people=400,
        loci=200,
        morgans=2000,
        allele_freqs="diagnostic",
        freqs="fixed",
        design="no-trait",
        alpha=(20, 20),
    )
    copies = (truth.ancestry[:, 0] == 0).sum(1)
    y = 0.45 * copies + np.random.default_rng(0).normal(size=400)
    study = replace(
        truth.study, traits=Traits((Outcome("y", y, binary=False),), np.zeros((400, 0)))
    )
    fit = jaxmix.fit(study, chains=1, warmup=40, draws=1500)
    row = fit.ancestry_association.iloc[0]

    null = sm.OLS(y, sm.add_constant(fit.admixture.AFR.to_numpy())).fit()
    with_locus = sm.OLS(y, np.column_stack([null.model.exog, copies])).fit()
    exact_z = np.sqrt(400 * (1 - with_locus.ssr / null.ssr))
    assert abs(row.z) > exact_z + 0.4
    assert stats.norm.isf(row.p / 2) == pytest.approx(exact_z, abs=4 * row.z_mcse + 0.02)


def test_z_is_withheld_where_there_is_little_information_and_much_error():
    """The three tests have much information; little, with much error; and little, with little."""
    noise = np.random.default_rng(0).normal(size=(32, 16, 3, 1))  # [batches, draws, tests, 1]
    gradient = 1 + noise / noise.std((0, 1)) * np.array([0.1, 9.8, 0.01])[:, None]
    curvatures = np.array([80.0, 100.0, 5.0])
    curvature = np.broadcast_to(curvatures[:, None, None], (32, 16, 3, 1, 1))
    by_draw = moments.score_sums(gradient, curvature, complete=np.full(curvature.shape, 100.0))
    sums = {name: np.sum(x, axis=1) for name, x in by_draw.items()}
    recorded = Recorded(sums, np.full(32, 16), {})

    def single_tests(means):
        return moments.along(moments.vector_score(means), np.eye(1))

    table = moments.z_columns(recorded, single_tests)
    assert table.z.isna().tolist() == [False, True, False]
    np.testing.assert_allclose(table.observed_info, curvatures - gradient.var((0, 1))[:, 0])


def test_exclusion_bounds_are_where_the_lod_is_minus_two():
    for effect in moments.exclusion_bounds(score=np.array(3.0), information=np.array(50.0)):
        lod = (3 * effect - 25 * effect**2) / np.log(10)
        assert lod == pytest.approx(-2)
