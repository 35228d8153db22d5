"""The allowance that the scans of one group make for LD between close markers."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import special

import jaxmix
from jaxmix.hmm.averaged import averages
from jaxmix.models import prepare
from jaxmix.models.values import Values
from jaxmix.scores.inflation import ld_cautions
from jaxmix.scores.moments import Score
from jaxmix.scores.neighbours import NeighbourSteps
from jaxmix.scores.roughness import Roughness, Steps

# In ``cases_with_ld`` the steps' ratio has a standard error of 0.07, and a fifth of the information
# is lost. This is the allowance that three such errors would give.
BY_CHANCE = 1.04


def gaussian_scan(noise, unknown_noise, n_loci=600, decay=0.02):
    """At a middle locus: the model's variance of the score and of a step, and their true ones."""
    places = np.arange(n_loci)
    ancestry = np.exp(-decay * np.abs(places[:, None] - places))
    smoother = np.linalg.solve(ancestry + noise * np.eye(n_loci), ancestry).T
    modelled = smoother @ ancestry
    true = modelled + unknown_noise * smoother @ smoother.T
    j = n_loci // 2
    return [(v[j, j], v[j, j] + v[j + 1, j + 1] - 2 * v[j, j + 1]) for v in (modelled, true)]


def test_the_steps_give_the_true_variance_of_a_gaussian_scan():
    # Two independent components of ancestry, which the populations mix.
    modelled, true = np.transpose([gaussian_scan(30, 12), gaussian_scan(8, 1)], (1, 2, 0))
    mixing = np.array([[1.0, 0.4], [-0.7, 2.0]])

    def mixed(variances):
        return (mixing * variances @ mixing.T)[None]

    score = Score(np.zeros((1, 2)), mixed(np.ones(2)), mixed(modelled[0]))
    roughness = Roughness.of(Steps(mixed(true[1]), mixed(modelled[1])), score)

    # The scores of the columns of a root of the true variance show what becomes of that variance.
    root = np.linalg.cholesky(mixed(true[0])[0])
    allowed = roughness.allowed_for(score._replace(score=root.T))
    assert true[0, 0] / modelled[0, 0] > 1.1
    # The formula is for short steps, and these are of 2% of an arrival.
    np.testing.assert_allclose(
        allowed.score.T @ allowed.score, allowed.observed_info[0], rtol=0.005
    )


def test_an_excess_that_chance_explains_changes_nothing():
    seen = np.array([0.5, 1.7, 0.6, 1.6])[:, None, None]
    score = Score(np.zeros((1, 1)), np.ones((1, 1, 1)), np.full((1, 1, 1), 0.5))
    assert Roughness.of(Steps(seen, np.ones_like(seen)), score) is None


def test_the_steps_are_those_of_each_persons_ancestry():
    simulation = jaxmix.simulate_study(
        people=48, loci=30, chromosomes=2, x_loci=8, morgans=0.5, alpha=(3, 2, 1)
    )
    study = simulation.study
    in_group = np.random.default_rng(0).random((48, 2)) < 0.5
    with jax.enable_x64(True):
        data = prepare(study)
        values = Values(
            alpha=np.ones(3),
            log_admixture=np.log(simulation.admixture[:, :1]),
            tau=np.array(6.0),
            log_freqs=np.log(simulation.allele_freqs),
            x_log_odds=np.zeros(3),
        )
        observer = NeighbourSteps(data.by_person(in_group.astype(np.float32)))
        sums = jax.jit(observer.observe)(data, values, None).sums
        one_draw = jax.tree.map(lambda x: x[None], values.parameters)
        copies = np.asarray(jax.jit(averages)(data.layout, one_draw).gametes).sum(axis=2)

    steps = np.diff(copies / copies.sum(axis=-1, keepdims=True), axis=1)[..., 1:]
    linked = np.isfinite(study.loci.morgans[1:])
    summed = np.einsum("pg,pjk->jgk", in_group, steps)
    squares = np.einsum("pg,pjk,pjm->jgkm", in_group, steps, steps)
    np.testing.assert_allclose(sums["steps"][1:][linked], summed[linked], atol=1e-5)
    np.testing.assert_allclose(sums["own_squares"][1:][linked], squares[linked], atol=1e-5)


def cases_with_ld(spread, risk_ratio=1.0):
    """Within each ancestry, the latent normals of neighbouring alleles correlate by up to ``spread``."""
    simulation = jaxmix.simulate_study(
        people=1000,
        loci=600,
        chromosomes=5,
        morgans=5.0,
        alpha=(6, 4),
        design="cases",
        risk_ratio=risk_ratio,
        freqs="historic",
        eta=50,
    )
    rng = np.random.default_rng(0)
    ancestry = simulation.ancestry
    latent = rng.standard_normal(ancestry.shape)
    for j in range(1, ancestry.shape[1]):
        r = rng.uniform(-spread, spread, 2)[ancestry[:, j]] * (ancestry[:, j] == ancestry[:, j - 1])
        latent[:, j] = r * latent[:, j - 1] + np.sqrt(1 - r**2) * latent[:, j]
    chances = simulation.allele_freqs[1::2][np.arange(ancestry.shape[1])[:, None], ancestry]
    calls = (special.ndtr(latent) < chances).astype(np.int8)
    return replace(simulation.study, genotypes=replace(simulation.study.genotypes, calls=calls))


def short_fit(study):
    return jaxmix.fit(study, chains=1, warmup=60, draws=128)


def test_ld_lowers_z_and_is_recorded(monkeypatch):
    study = cases_with_ld(spread=0.7)
    fit = short_fit(study)
    monkeypatch.setattr(Roughness, "of", lambda steps, score: None)
    plain = short_fit(study)

    factor = fit.run["ld_allowance"]["affected_only"]["affected"]
    assert factor > BY_CHANCE and plain.run["ld_allowance"] == {}
    np.testing.assert_allclose(plain.affected_only.z / fit.affected_only.z, factor**0.5, rtol=1e-3)
    assert fit.tables["joint_ancestry"].chi2.to_numpy() == pytest.approx(
        fit.affected_only.z[::2] ** 2
    )
    threshold, plain_threshold = (
        each.run["thresholds"]["affected_only"]["affected"]["z"] for each in (fit, plain)
    )
    assert threshold > plain_threshold


def test_a_strong_locus_does_not_pass_for_ld():
    fit = short_fit(cases_with_ld(spread=0, risk_ratio=6.0))
    assert fit.affected_only.z.max() > 10
    assert fit.run["ld_allowance"].get("affected_only", {}).get("affected", 1) < BY_CHANCE


def test_only_a_large_allowance_gives_a_warning():
    allowances = {"affected_only": {"mild": 1.2, "gross": 1.8}, "controls_only": {"mild": 2.0}}
    (warning,) = ld_cautions(allowances)
    assert "of gross by up to 1.8" in warning
