"""The simulator against closed forms.

People are independent, so a mean over them has a known error.
"""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import brentq

from jaxmix import simulate_study
from jaxmix.data import HAPLOID, MALE, MISSING

N_PEOPLE = 20_000


def assert_mean(values, expected):
    """The mean over the first axis is within 4.5 standard errors of ``expected``."""
    values = np.asarray(values, dtype=float)
    error = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) <= 4.5 * error + 1e-12)


def population(**options):
    defaults = {"people": N_PEOPLE, "loci": 8, "chromosomes": 2, "design": "no-trait"}
    return simulate_study(**defaults | options)


@pytest.mark.parametrize(
    ("mating", "gametes_product"),
    [("assortative", 5 * 6 / 110), ("random", 0.25)],
)
def test_admixture_is_dirichlet(mating, gametes_product):
    """With alpha adding to 10, E[theta_k^2] = alpha_k (alpha_k + 1) / 110."""
    theta = population(alpha=(5, 4, 1), mating=mating).admixture
    assert_mean(theta, [0.5, 0.4, 0.1])
    assert_mean(theta[:, :, 2] ** 2, 1 * 2 / 110)
    assert_mean(theta[:, 0, 0] * theta[:, 1, 0], gametes_product)


def test_tiny_alpha_gives_unadmixed_people():
    assert_mean(population(alpha=(1e-5, 3e-5)).ancestry[:, 0, 0], 0.75)


@pytest.mark.parametrize("tau_shape", [None, 2.0])
def test_ancestry_decays_at_tau_and_half_that_on_the_x(tau_shape):
    truth = population(
        loci=14,
        x_loci=6,
        morgans=0.8,
        tau=5,
        alpha=(5, 4, 1),
        mating="random",
        tau_shape=tau_shape,
    )
    loci = truth.study.loci
    theta = truth.admixture[:, :1, 0]
    residual = (truth.ancestry[:, :, 0] == 0) - theta
    assert_mean(residual, 0)

    # The correlation of neighbours is exp(-tau d), averaged over tau where that varies.
    arrivals = 5 * loci.morgans[1:] / np.where(loci.is_x[1:], 2, 1)
    kept = np.exp(-arrivals) if tau_shape is None else (1 + arrivals / tau_shape) ** -tau_shape
    assert_mean(residual[:, 1:] * residual[:, :-1] - kept * theta * (1 - theta), 0)

    # The two gametes are independent. The first 8 loci are autosomal, so everyone has both.
    second_residual = (truth.ancestry[:, :8, 1] == 0) - truth.admixture[:, 1:, 0]
    assert_mean(residual[:, :8] * second_residual, 0)


def test_haplotypes_follow_their_ancestrys_frequencies():
    truth = population(multiallelic=2, compound=3, phased=True, alpha=(2, 2))
    loci = truth.study.loci
    markers = truth.study.genotypes.markers
    assert (loci.n_markers > 1).sum() == 3
    assert (markers.n_alleles > 2).sum() == 2

    for locus, first in enumerate(loci.first_marker):
        state = 0
        for marker in range(first, first + loci.n_markers[locus]):
            state = state * markers.n_alleles[marker] + truth.study.genotypes.calls[:, marker]
        for ancestry in range(2):
            states = state[truth.ancestry[:, locus] == ancestry]
            freqs = truth.allele_freqs[loci.offsets[locus] : loci.offsets[locus + 1], ancestry]
            in_sample = np.bincount(states, minlength=len(freqs)) / len(states)
            error = np.sqrt(freqs * (1 - freqs) / len(states))
            assert np.all(np.abs(in_sample - freqs) < 4.5 * error)


def test_unphasing_and_missing_calls_change_nothing_else():
    whole = population(allele_freqs="diagnostic", alpha=(1, 1, 1), phased=True)
    assert np.array_equal(whole.study.genotypes.calls, whole.ancestry)

    damaged = population(allele_freqs="diagnostic", alpha=(1, 1, 1), missing_calls=0.1)
    calls = damaged.study.genotypes.calls
    lost = calls[:, :, 0] == MISSING
    assert_mean(lost, 0.1)
    unphased = np.sort(whole.ancestry, axis=2)
    assert np.array_equal(calls, np.where(lost[:, :, None], MISSING, unphased))


def test_males_have_one_x_whose_ancestry_favours_female_founders():
    truth = population(x_loci=3, alpha=(8e6, 2e6), x_odds_ratio=(1, 0.1), missing_calls=0.2)
    is_x = truth.study.loci.is_x
    haploid = (truth.study.genotypes.sex == MALE)[:, None] & is_x
    assert np.array_equal(truth.study.genotypes.calls[:, :, 1] == HAPLOID, haploid)
    assert np.array_equal(truth.ancestry[:, :, 1] == HAPLOID, haploid)

    # Of all founders, a share w are women of the first population, and 0.8 - w are its men.
    w = brentq(lambda w: (0.5 - w) / (w - 0.3) - 0.1 * w / (0.8 - w), 0.31, 0.499)
    on_x = 4 / 3 * w + 2 / 3 * (0.8 - w)
    assert_mean(truth.ancestry[:, :, 0] == 0, np.where(is_x, on_x, 0.8))


def test_cases_follow_equation_1_and_the_excess_decays_both_ways():
    truth = population(
        design="cases",
        risk_ratio=3,
        risk_population="EUR",
        mating="random",
        morgans=0.5,
        loci=12,
    )
    assert truth.locus > 0
    loci = truth.study.loci
    theta = truth.admixture[:, 0, 1:]
    at_locus = theta * np.sqrt(3) / (theta * np.sqrt(3) + 1 - theta)
    morgans = np.abs(loci.cm - loci.cm[truth.locus]) / 100
    kept = np.exp(-6 * morgans) * (loci.chrom == "1")
    assert_mean((truth.ancestry[:, :, 0] == 1) - theta - kept * (at_locus - theta), 0)

    # Cases are weighted by their risk, 1 + (sqrt(r) - 1) theta.
    assert_mean(theta, (0.2 + (np.sqrt(3) - 1) * 6 / 110) / (1 + (np.sqrt(3) - 1) * 0.2))


def test_a_males_x_counts_twice_towards_risk():
    truth = population(design="cases", risk_ratio=3, x_loci=2, risk_locus="m8", alpha=(1e7, 1e7))
    male = truth.study.genotypes.sex == MALE
    assert_mean(truth.ancestry[male, 7, 0] == 0, 3 / 4)
    assert_mean(truth.ancestry[~male, 7] == 0, np.sqrt(3) / (1 + np.sqrt(3)))


@pytest.mark.parametrize(
    ("options", "share_affected"),
    [
        ({"design": "quantitative"}, None),
        ({"design": "cohort", "prevalence": 0.3}, 0.3),
        ({"design": "case-control", "case_fraction": 0.3}, 0.3),
        ({"design": "case-control", "prevalence": 0.2}, None),
    ],
)
def test_a_regression_on_the_truth_finds_the_coefficients(options, share_affected):
    truth = population(
        alpha=(2, 1, 1),
        mating="random",
        missing_outcomes=0.1,
        effect=0.6,
        allelic_effect=-0.4,
        admixture_effect=1.5,
        covariate_effects=(0.5, -0.2),
        **options,
    )
    coefficients = list(truth.coefficients.values())
    assert list(truth.coefficients) == ["intercept", "x1", "x2", "EUR", "NAM", "ancestry", "allele"]
    assert coefficients[1:] == [0.5, -0.2, -1.5, -1.5, 0.6, -0.4]

    design = np.column_stack(
        [
            np.ones(N_PEOPLE),
            truth.study.traits.covariates,
            truth.admixture.mean(axis=1)[:, 1:] - 0.25,
            (truth.ancestry[:, truth.locus] == 0).mean(axis=1) - 0.5,
            truth.study.genotypes.copies()[:, truth.locus],
        ]
    )
    [outcome] = truth.study.traits.outcomes
    family = sm.families.Binomial() if outcome.binary else sm.families.Gaussian()
    fitted = sm.GLM(outcome.values, design, family, missing="drop").fit()
    assert np.all(np.abs(fitted.params - coefficients) < 4 * fitted.bse)

    missing = np.isnan(outcome.values)
    assert_mean(missing, 0.1)
    if share_affected is not None:
        assert_mean(outcome.values[~missing], share_affected)


def test_confounding_shifts_admixture_but_no_locus():
    truth = population(design="cases", admixture_effect=3)
    assert truth.locus is None
    assert truth.admixture[:, 0, 0].mean() > 0.82
    assert_mean((truth.ancestry[:, :, 0] == 0) - truth.admixture[:, :1, 0], 0)


def test_the_panel_and_the_ancestors_each_drift():
    truth = population(
        people=1,
        loci=6000,
        allele_freqs=(0.7, 0.2),
        eta=(49, 9),
        freqs="historic",
        panel_size=50,
    )
    mean = np.array([0.7, 0.2])
    variance = mean * (1 - mean) / [50, 10]  # over 1 + eta
    ancestors_drift = truth.allele_freqs[::2] - mean
    panel_drift = truth.panel_freqs[::2] - mean
    assert_mean(ancestors_drift**2, variance)
    assert_mean(panel_drift**2, variance)
    assert_mean(ancestors_drift * panel_drift, 0)

    # The counts are binomial.
    counts = truth.study.freqs.values
    p = truth.panel_freqs[::2]
    q = truth.panel_freqs[1::2]
    assert np.all(counts[::2] + counts[1::2] == 50)
    assert_mean((counts[::2] - 50 * p) ** 2 - 50 * p * q, 0)


def test_the_default_design():
    truth = simulate_study(people=2, alpha=(5, 4, 1))
    first_allele = np.sort(truth.allele_freqs[::2], axis=1)
    assert np.all(first_allele >= [0.03, 0.03, 0.65])
    assert np.all(first_allele <= [0.3, 0.3, 0.97])

    loci = truth.study.loci
    assert len(loci) == 1500
    assert len(set(loci.chrom)) == 22
    assert loci.morgans.min() > 0
    assert 33 < loci.morgans[np.isfinite(loci.morgans)].sum() < 35

    prior = truth.study.freqs.values
    assert np.all(prior[::2] + prior[1::2] == 201)  # 200 gametes, and a half for each allele
    fixed = simulate_study(people=2, alpha=(5, 4, 1), freqs="fixed")
    assert np.array_equal(fixed.study.freqs.values, truth.allele_freqs)


def test_the_papers_design():
    truth = simulate_study(preset="paper")
    loci = truth.study.loci
    assert truth.study.traits.all_affected
    assert truth.ancestry.shape == (800, 402, 2)
    assert loci.names[truth.locus] == "m51"
    assert loci.cm[truth.locus] == 50
    assert truth.coefficients["ancestry"] == np.log(2)

    # The first 202 markers are on two chromosomes. The other 200 are unlinked, and show ancestry.
    assert np.isinf(loci.morgans).sum() == 2 + 200
    assert np.allclose(loci.morgans[np.isfinite(loci.morgans)], 0.01)
    assert np.all(truth.allele_freqs[::2][:202] == [0.8, 0.2])
    unlinked_calls = truth.study.genotypes.calls[:, 202:]
    assert np.array_equal(unlinked_calls, np.sort(truth.ancestry[:, 202:], axis=2))
