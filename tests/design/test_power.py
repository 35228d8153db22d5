import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar

import jaxmix
from jaxmix import InputError
from jaxmix.design.power import METHODS, Design

DESIGNS = [
    {"design": "affected-only"},
    {"design": "affected-only", "prevalence": 0.2},
    {"design": "case-control", "case_fraction": 0.3, "prevalence": 0.1},
    {"design": "quantitative", "residual_sd": 2.0},
]


def test_the_papers_information_and_sample_size():
    # The paper's 30.8 is (4.27 + 1.28)^2; rounding up to whole people adds at most 0.08.
    assert jaxmix.power(admixture=0.8, effect=1).information == pytest.approx(30.8, abs=0.05)
    plan = jaxmix.power(admixture=0.8, risk_ratio=2, power=0.9, alpha=1e-5)
    assert plan.individuals == math.ceil((4.26489 + 1.28155) ** 2 / math.log(2) ** 2 / 0.08) == 801
    assert plan.information == pytest.approx(801 * 0.08)
    assert "945 individuals" in plan.warnings[0]


def test_table_1():
    def information(**options):
        return (
            jaxmix.power(admixture=0.8, effect=0.5, individuals=1000, **options).information / 1000
        )

    assert information() == pytest.approx(0.08)
    assert information(prevalence=0.3) == pytest.approx(0.08 * 0.7**2)
    assert information(design="case-control") == pytest.approx(information() / 4)
    assert information(design="case-control") == pytest.approx(information(prevalence=0.5))
    assert information(design="quantitative", residual_sd=3) == pytest.approx(0.08 / 9)
    assert information(info_fraction=0.6) == pytest.approx(0.08 * 0.6)
    theta = stats.beta(8, 2)
    assert information(concentration=10) == pytest.approx((theta.moment(1) - theta.moment(2)) / 2)


@pytest.mark.parametrize(
    "design",
    [
        Design("affected-only", 0.7, 0.2),
        Design("case-control", 0.7, 0.1, 0.3),
        Design("case-control", 0.7),
    ],
)
def test_information_from_the_likelihood_tends_to_table_1(design):
    assert design.information_at(1e-7) == pytest.approx(design.information, rel=1e-5)


def test_information_under_the_alternative_and_its_maximum():
    r = 3.0
    gamete = 0.8 * 0.2 * math.sqrt(r) / (4 * (0.8 * math.sqrt(r) + 0.2) ** 2)
    assert Design("affected-only", 0.8).information_at(math.log(r)) == pytest.approx(
        2 * gamete, rel=1e-6
    )
    needed = ((4.264891 / math.sqrt(0.08) + 1.281552 / math.sqrt(2 * gamete)) / math.log(r)) ** 2
    assert jaxmix.power(admixture=0.8, risk_ratio=r, method="paper-full").individuals == math.ceil(
        needed
    )
    best = minimize_scalar(
        lambda t: -Design("affected-only", t).information_at(math.log(r)), bounds=(0.1, 0.9)
    )
    assert best.x == pytest.approx(1 / (1 + math.sqrt(r)), abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", DESIGNS)
def test_size_power_and_effect_invert_each_other(options, method):
    common = {"admixture": 0.3, "alpha": 1e-4, "method": method, "info_fraction": 0.7, **options}
    n = jaxmix.power(effect=0.5, power=0.8, **common).individuals
    fewer, enough = (
        jaxmix.power(effect=0.5, individuals=size, **common).power for size in (n - 1, n)
    )
    assert fewer < 0.8 <= enough
    assert jaxmix.power(individuals=n, power=enough, **common).effect == pytest.approx(
        0.5, rel=1e-8
    )


def test_a_protective_ancestry_is_the_other_ancestrys_risk():
    protective = jaxmix.power(admixture=0.8, risk_ratio=0.5, method="score")
    risky = jaxmix.power(admixture=(0.8, 0.15, 0.05), risk_ratio=0.5, method="score")
    other = jaxmix.power(admixture=0.8, risk_population=1, risk_ratio=2, method="score")
    assert protective.individuals == risky.individuals == other.individuals
    assert protective.resolution_cm == pytest.approx(other.resolution_cm)


def test_score_power_is_that_of_the_exact_binomial_test():
    plan = jaxmix.power(admixture=0.8, risk_ratio=2, method="score")
    gametes = 2 * plan.individuals
    in_cases = 0.8 * math.sqrt(2) / (0.8 * math.sqrt(2) + 0.2)
    critical = 0.8 * gametes + stats.norm.isf(1e-5) * math.sqrt(0.16 * gametes)
    # Counts are whole, so the power lies between those of the two nearest critical counts.
    nearest = np.floor(critical - 0.5) + np.array([1, 0])
    low, high = stats.binom.sf(nearest, gametes, in_cases)
    assert low < plan.power < high
    assert plan.warnings == []


@pytest.mark.parametrize(
    "options", [{"design": "case-control", "prevalence": 0.1}, {"design": "quantitative"}]
)
def test_score_power_is_that_of_simulated_regressions(options):
    effect = 0.7 if options["design"] == "case-control" else 0.35
    plan = jaxmix.power(
        admixture=0.7, effect=effect, power=0.8, alpha=1e-3, method="score", **options
    )
    n = plan.individuals + plan.individuals % 2
    replicates = 600
    # A pool from the simulator, which shares no formula with the calculation.
    pool = jaxmix.simulate_study(
        people=n * replicates, loci=1, alpha=(7e6, 3e6), effect=effect, **options
    )
    x = (pool.ancestry[:, 0] == 0).mean(axis=1).reshape(n, replicates)
    y = pool.study.traits.outcomes[0].values.reshape(n, replicates)
    z = math.sqrt(n) * stats.pearsonr(x, y, axis=0).statistic
    assert np.mean(z > stats.norm.isf(1e-3)) == pytest.approx(
        0.8, abs=3.5 * math.sqrt(0.8 * 0.2 / replicates)
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"risk_ratio": 2, "prevalence": 0.7}, "unaffected people"),
        ({"risk_ratio": 1.2, "individuals": 200}, "expect a wider one"),
        ({"risk_ratio": 4, "individuals": 30}, "normal approximation"),
    ],
)
def test_warnings(options, words):
    assert any(words in warning for warning in jaxmix.power(admixture=0.8, **options).warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"risk_ratio": 1}, "risk ratio of 1 means that ancestry has no effect"),
        ({"risk_ratio": -2}, "above 0"),
        ({"risk_ratio": math.nan}, "risk_ratio is nan"),
        ({"risk_ratio": 1e30}, "too extreme"),
        ({"risk_ratio": 2, "admixture": 80}, "above 0 and below 1"),
        ({"risk_ratio": 2, "admixture": (0.5, 0.2)}, "sum to 0.7"),
        ({"risk_ratio": 2, "power": 90}, "power is 90"),
        ({"risk_ratio": 2, "alpha": 0}, "alpha is 0"),
        ({"risk_ratio": 2, "individuals": 10, "power": 0.9}, "leave out the one"),
        ({"risk_ratio": 2, "individuals": 10.5}, "whole number"),
        ({"risk_ratio": 2, "design": "quantitative"}, "no risk ratio"),
        ({"risk_ratio": 2, "design": "cohort"}, "one of affected-only"),
        ({"risk_ratio": 2, "case_fraction": 0.2}, "needs the design case-control"),
        ({"risk_ratio": 2, "spacing_cm": 3}, "needs marker_freqs"),
        ({"risk_ratio": 2, "spacing_cm": 30, "marker_freqs": (0.5, 0.5)}, "no information"),
        ({"individuals": 5, "method": "score"}, "no effect is found"),
        ({}, "give a risk_ratio"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(InputError, match=words):
        jaxmix.power(**{"admixture": 0.8, **options})
