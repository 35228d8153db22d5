"""The simulator against closed forms. People are independent, so a mean over them has a known error."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import brentq

from jaxmix import simulate_study
from jaxmix.data import HAPLOID, MALE, MISSING


def assert_mean(values, expected):
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) <= 4.5 * error + 1e-12)


def population(**options):
    return simulate_study(**{"people": 20_000, "loci": 8, "chromosomes": 2, "design": "no-trait", **options})


@pytest.mark.parametrize(("mating", "shared_moment"), [("assortative", 5 * 6 / 110), ("random", 0.25)])
def test_admixture_is_dirichlet(mating, shared_moment):
    theta = population(alpha=(5, 4, 1), mating=mating).admixture
    assert_mean(theta, [0.5, 0.4, 0.1])
    assert_mean(theta[:, :, 2] ** 2, 1 * 2 / 110)
    assert_mean(theta[:, 0, 0] * theta[:, 1, 0], shared_moment)


def test_tiny_alpha_gives_unadmixed_people():
    assert_mean(population(alpha=(1e-5, 3e-5)).ancestry[:, 0, 0], 0.75)


@pytest.mark.parametrize("tau_shape", [None, 2.0])
def test_ancestry_decays_at_tau_and_half_that_on_the_x(tau_shape):
    sim = population(loci=14, x_loci=6, morgans=0.8, tau=5, alpha=(5, 4, 1), mating="random", tau_shape=tau_shape)
    loci, theta = sim.study.loci, sim.admixture[:, :1, 0]
    residual = (sim.ancestry[:, :, 0] == 0) - theta
    assert_mean(residual, 0)
    arrivals = 5 * loci.morgans[1:] / np.where(loci.is_x[1:], 2, 1)
    kept = np.exp(-arrivals) if tau_shape is None else (1 + arrivals / tau_shape) ** -tau_shape
    assert_mean(residual[:, 1:] * residual[:, :-1] - kept * theta * (1 - theta), 0)
    assert_mean(residual[:, :8] * ((sim.ancestry[:, :8, 1] == 0) - sim.admixture[:, 1:, 0]), 0)


def test_haplotypes_follow_their_ancestrys_frequencies():
    sim = population(multiallelic=2, compound=3, phased=True, alpha=(2, 2))
    loci, markers, calls = sim.study.loci, sim.study.genotypes.markers, sim.study.genotypes.calls
    assert ((loci.n_markers > 1).sum(), (markers.n_alleles > 2).sum()) == (3, 2)
    for j, first in enumerate(loci.first_marker):
        state = 0
        for marker in range(first, first + loci.n_markers[j]):
            state = state * markers.n_alleles[marker] + calls[:, marker]
        for k in range(2):
            seen, freqs = state[sim.ancestry[:, j] == k], sim.allele_freqs[loci.offsets[j] : loci.offsets[j + 1], k]
            error = np.sqrt(freqs * (1 - freqs) / len(seen))
            assert np.all(np.abs(np.bincount(seen, minlength=len(freqs)) / len(seen) - freqs) < 4.5 * error)


def test_unphasing_and_missing_calls_change_nothing_else():
    whole = population(allele_freqs="diagnostic", alpha=(1, 1, 1), phased=True)
    assert np.array_equal(whole.study.genotypes.calls, whole.ancestry)
    calls = population(allele_freqs="diagnostic", alpha=(1, 1, 1), missing_calls=0.1).study.genotypes.calls
    gone = calls[:, :, 0] == MISSING
    assert_mean(gone, 0.1)
    assert np.array_equal(calls, np.where(gone[:, :, None], MISSING, np.sort(whole.ancestry, axis=2)))


def test_males_have_one_x_whose_ancestry_favours_female_founders():
    sim = population(x_loci=3, alpha=(8e6, 2e6), x_odds_ratio=(1, 0.1), missing_calls=0.2)
    haploid = (sim.study.genotypes.sex == MALE)[:, None] & sim.study.loci.is_x
    assert np.array_equal(sim.study.genotypes.calls[:, :, 1] == HAPLOID, haploid)
    assert np.array_equal(sim.ancestry[:, :, 1] == HAPLOID, haploid)
    # Of all founders, a share w are women of the first population.
    w = brentq(lambda w: (0.5 - w) / (w - 0.3) - 0.1 * w / (0.8 - w), 0.31, 0.499)
    assert_mean(sim.ancestry[:, :, 0] == 0, np.where(sim.study.loci.is_x, 4 / 3 * w + 2 / 3 * (0.8 - w), 0.8))


def test_cases_follow_equation_1_and_the_excess_decays_both_ways():
    sim = population(design="cases", risk_ratio=3, risk_population="EUR", mating="random", morgans=0.5, loci=12)
    loci, theta = sim.study.loci, sim.admixture[:, 0, 1:]
    at_locus = theta * np.sqrt(3) / (theta * np.sqrt(3) + 1 - theta)
    kept = np.exp(-6 * np.abs(loci.cm - loci.cm[sim.locus]) / 100) * (loci.chrom == "1")
    assert sim.locus > 0
    assert_mean((sim.ancestry[:, :, 0] == 1) - theta - kept * (at_locus - theta), 0)
    # Cases are weighted by their risk, 1 + (sqrt(r) - 1) theta.
    assert_mean(theta, (0.2 + (np.sqrt(3) - 1) * 6 / 110) / (1 + (np.sqrt(3) - 1) * 0.2))


def test_a_males_x_counts_twice_towards_risk():
    sim = population(design="cases", risk_ratio=3, x_loci=2, risk_locus="m8", alpha=(1e7, 1e7))
    male = sim.study.genotypes.sex == MALE
    assert_mean(sim.ancestry[male, 7, 0] == 0, 3 / 4)
    assert_mean(sim.ancestry[~male, 7] == 0, np.sqrt(3) / (1 + np.sqrt(3)))


@pytest.mark.parametrize(
    "options",
    [
        {"design": "quantitative"},
        {"design": "cohort", "prevalence": 0.3},
        {"design": "case-control", "case_fraction": 0.3},
        {"design": "case-control", "prevalence": 0.2},
    ],
)
def test_a_regression_on_the_truth_finds_the_coefficients(options):
    effects = {"effect": 0.6, "allelic_effect": -0.4, "admixture_effect": 1.5, "covariate_effects": (0.5, -0.2)}
    sim = population(alpha=(2, 1, 1), mating="random", missing_outcomes=0.1, **effects, **options)
    traits, j = sim.study.traits, sim.locus
    design = np.column_stack(
        [
            np.ones(20_000),
            traits.covariates,
            sim.admixture.mean(axis=1)[:, 1:] - 0.25,
            (sim.ancestry[:, j] == 0).mean(axis=1) - 0.5,
            sim.study.genotypes.copies()[:, j],
        ]
    )
    y = traits.outcomes[0].values
    family = sm.families.Binomial() if traits.outcomes[0].binary else sm.families.Gaussian()
    fitted = sm.GLM(y, design, family, missing="drop").fit()
    assert list(sim.coefficients) == ["intercept", "x1", "x2", "EUR", "NAM", "ancestry", "allele"]
    assert list(sim.coefficients.values())[1:] == [0.5, -0.2, -1.5, -1.5, 0.6, -0.4]
    assert np.all(np.abs(fitted.params - list(sim.coefficients.values())) < 4 * fitted.bse)
    assert_mean(np.isnan(y), 0.1)
    if 0.3 in options.values():
        assert_mean(y[~np.isnan(y)], 0.3)


def test_confounding_shifts_admixture_but_no_locus():
    sim = population(design="cases", admixture_effect=3)
    assert sim.locus is None and sim.admixture[:, 0, 0].mean() > 0.82
    assert_mean((sim.ancestry[:, :, 0] == 0) - sim.admixture[:, :1, 0], 0)


def test_the_panel_and_the_ancestors_each_drift():
    sim = population(people=1, loci=6000, allele_freqs=(0.7, 0.2), eta=(49, 9), freqs="historic", panel_size=50)
    mean, counts = np.array([0.7, 0.2]), sim.study.freqs.values
    ancestors, panel = sim.allele_freqs[::2] - mean, sim.panel_freqs[::2] - mean
    assert_mean(ancestors**2, mean * (1 - mean) / [50, 10])
    assert_mean(panel**2, mean * (1 - mean) / [50, 10])
    assert_mean(ancestors * panel, 0)
    assert np.all(counts[::2] + counts[1::2] == 50)
    assert_mean((counts[::2] - 50 * sim.panel_freqs[::2]) ** 2 - 50 * sim.panel_freqs[::2] * sim.panel_freqs[1::2], 0)


def test_the_default_design():
    sim = simulate_study(people=2, alpha=(5, 4, 1))
    first, loci = np.sort(sim.allele_freqs[::2], axis=1), sim.study.loci
    assert np.all((first >= [0.03, 0.03, 0.65]) & (first <= [0.3, 0.3, 0.97]))
    assert (len(loci), len(set(loci.chrom))) == (1500, 22)
    assert loci.morgans.min() > 0 and 33 < loci.morgans[np.isfinite(loci.morgans)].sum() < 35
    assert np.all(sim.study.freqs.values[::2] + sim.study.freqs.values[1::2] == 201)
    assert np.array_equal(simulate_study(people=2, alpha=(5, 4, 1), freqs="fixed").study.freqs.values, sim.allele_freqs)


def test_the_papers_design():
    sim = simulate_study(preset="paper")
    study, loci = sim.study, sim.study.loci
    assert study.traits.all_affected and sim.ancestry.shape == (800, 402, 2)
    assert (loci.names[sim.locus], loci.cm[sim.locus], sim.coefficients["ancestry"]) == ("m51", 50, np.log(2))
    assert np.isinf(loci.morgans).sum() == 202 and np.allclose(loci.morgans[np.isfinite(loci.morgans)], 0.01)
    assert np.array_equal(study.genotypes.calls[:, 202:], np.sort(sim.ancestry[:, 202:], axis=2))
    assert np.all(sim.allele_freqs[:404:2] == [0.8, 0.2])
