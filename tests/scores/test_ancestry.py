from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

import jaxmix
from jaxmix import hmm
from jaxmix.data import HAPLOID, Outcome
from jaxmix.hmm.tiles import shift_odds
from jaxmix.inference.observers import Recorded
from jaxmix.models import prepare
from jaxmix.models.traits import design_matrix, outcome_terms
from jaxmix.models.values import starting_values
from jaxmix.scores import moments
from jaxmix.scores.ancestry import AncestryScan


@pytest.mark.parametrize("mating", ["assortative", "random"])
def test_derivatives_equal_autodiff_of_the_tilted_likelihood(mating):
    """At an autosomal locus and one on the X, for cases, controls, and a logistic and a linear regression."""
    rng, k = np.random.default_rng(0), 3
    study = jaxmix.simulate_study(people=30, loci=8, chromosomes=1, morgans=0.4, x_loci=3, alpha=(3, 2, 2)).study
    outcomes = (*study.traits.outcomes, Outcome("size", np.append(np.nan, rng.normal(size=29)), False))
    study = replace(study, traits=replace(study.traits, outcomes=outcomes))
    loci, calls, cases = study.loci, study.genotypes.calls, outcomes[0].values
    with jax.enable_x64(True):
        data = prepare(study, mating=mating)
        values = starting_values(data, np.full(k, 1 / k), study.freqs.mean(loci), rng)
        values = values._replace(beta=rng.normal(size=values.beta.shape))
        scan = AncestryScan.of(study, data)
        gradient, curvature, _ = jax.jit(AncestryScan.derivatives)(scan, data, values)
        predictor = design_matrix(data.traits, values.admixture) @ values.beta.T

        for j in (2, int(np.flatnonzero(loci.is_x)[1])):
            own, on_x = np.flatnonzero(loci.chrom == loci.chrom[j]), bool(loci.is_x[j])
            theta = shift_odds(values.admixture, values.x_log_odds) if on_x else values.admixture
            theta = np.broadcast_to(theta, (30, 2, k))
            parts = np.where(calls[:, j, 1:] == HAPLOID, [1.0, 0.0], 0.5)
            table = np.exp(values.log_freqs).reshape(-1, 2, k)[own]
            emissions = jax.vmap(hmm.genotype_likelihoods, (0, None))(calls[:, own], table)
            arguments = emissions, theta, parts, j - own[0], values.tau, loci.morgans[own] / (1 + on_x)
            expected = _tilted_derivatives(*arguments, cases, data.traits, predictor, values.precision)
            np.testing.assert_allclose(gradient[j, [0, 1, 3, 4]], expected[0], atol=1e-4)
            np.testing.assert_allclose(curvature[j, [0, 1, 3, 4]], -expected[1], atol=1e-4)


@jax.jit
def _tilted_derivatives(emissions, theta, parts, j, tau, morgans, cases, traits, predictor, precision):
    def likelihoods(tilt):
        effect = jnp.pad(tilt, (1, 0))
        x = parts[:, 0, None, None] * effect[:, None] + parts[:, 1, None, None] * effect  # [people, first, second]
        prior = theta[:, 0, :, None] * theta[:, 1, None, :]
        risk = jnp.exp(x) / (prior * jnp.exp(x)).sum((1, 2), keepdims=True)
        centred = (x - (prior * x).sum((1, 2), keepdims=True)).reshape(len(x), -1).T
        trait = jax.vmap(lambda x: outcome_terms(traits, predictor + x[:, None], precision)[0])(centred)
        groups = jnp.stack([cases, 1 - cases])[:, :, None, None]
        factors = jnp.concatenate([risk**groups, jnp.exp(trait).T.reshape(2, *x.shape)])
        person = jax.vmap(hmm.person_log_likelihood, (0, 0, None, None))
        return jax.vmap(lambda f: person(emissions.at[:, j].multiply(f), theta, tau, morgans).sum())(factors)

    return jax.jacfwd(likelihoods)(jnp.zeros(2)), jax.jacfwd(jax.jacfwd(likelihoods))(jnp.zeros(2))


def test_with_fully_informative_markers_it_is_the_ordinary_score_test():
    """Ancestry is then known, and with 1,500 unlinked loci so, nearly, is admixture."""
    truth = jaxmix.simulate_study(
        people=400, loci=1500, morgans=15000, allele_freqs="diagnostic", freqs="fixed", design="cohort",
        admixture_effect=2.0, covariate_effects=[0.5], alpha=(2, 2),
    )  # fmt: skip
    study = truth.study
    result = jaxmix.fit(study, chains=1, warmup=40, draws=256, priors=jaxmix.Priors(coefficient_precision=1e-4))
    ours = result.ancestry_association.query("population == 'AFR'")
    null = np.column_stack([np.ones(400), study.traits.covariates, result.admixture.AFR])
    regression = sm.GLM(study.traits.outcomes[0].values, null, sm.families.Binomial()).fit()
    ours, copies = ours[::10], (truth.ancestry[:, ::10] == 0).sum(2)
    squares = [regression.score_test(exog_extra=x[:, None].astype(float))[0].item() for x in copies.T]
    # The two differ by terms of order 1 / people and 1 / loci.
    assert (np.abs(np.abs(ours.z) - np.sqrt(squares)) < 4 * ours.z_mcse + 0.02).all()
    assert ours.info_fraction.mean() > 1 - 2 * 3 / 400  # each of 3 coefficients costs about one person's worth


def test_z_is_withheld_where_there_is_little_information_and_much_error():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(32, 16, 3, 1))
    gradient = 1 + noise / noise.std((0, 1)) * np.array([0.1, 9.8, 0.01])[:, None]
    curvature = np.broadcast_to(np.array([80.0, 100.0, 5.0])[:, None, None], (32, 16, 3, 1, 1))
    sums = moments.score_sums(gradient, curvature, np.full(curvature.shape, 100.0))
    recorded = Recorded({name: np.sum(x, axis=1) for name, x in sums.items()}, np.full(32, 16), {})
    table = moments.z_columns(recorded, lambda means: moments.along(moments.vector_score(means), np.eye(1)))
    assert table.z.isna().tolist() == [False, True, False]
    np.testing.assert_allclose(table.observed_info, curvature[0, 0, :, 0, 0] - gradient.var((0, 1))[:, 0])


def test_exclusion_bounds_are_where_the_lod_is_minus_two():
    for effect in moments.exclusion_bounds(np.array(3.0), np.array(50.0)):
        assert (3 * effect - 25 * effect**2) / np.log(10) == pytest.approx(-2)
