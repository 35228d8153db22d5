"""The score tests at fixed parameters, on an awkward study, against exact sums over the states."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import jaxmix
from jaxmix.data import MISSING, Outcome
from jaxmix.models import rough
from jaxmix.models.values import Values
from jaxmix.scores.units import locus_units, sample_freqs
from tests.scores.exact_locus import (
    alleles_by_state,
    findings_at,
    fitting_pairs,
    locus_posterior,
    markers_of,
    states_of,
)

TESTS = "allelic,haplotype,fine-mapping,frequencies,hardy-weinberg,residual-ld"
N_PEOPLE = 300
N_WITH_DATA = 297  # the others have no calls and no outcomes
N_DRAWS = 512
TAU = 6.0


@dataclass
class Case:
    study: jaxmix.Study
    truth: jaxmix.Simulation
    tables: dict  # what the tests find at the true parameters
    design: np.ndarray  # of the regressions, [people, terms]
    nulls: list  # each outcome's regression, fitted by statsmodels

    def freqs(self, locus):
        return self.truth.allele_freqs[states_of(self.study, locus)]

    def posterior(self, locus):
        """[people, ancestry, ancestry, state, state]"""
        truth = self.truth
        return locus_posterior(self.study, truth.admixture, TAU, truth.allele_freqs, locus)[0]

    def log_likelihood(self, locus, freqs):
        """Of the locus's chromosome."""
        return locus_posterior(self.study, self.truth.admixture, TAU, freqs, locus)[1]


@pytest.fixture(scope="module")
def case():
    """Three ancestries, random mating, the X, wide loci, missing data and two outcomes."""
    truth = jaxmix.simulate_study(
        people=N_PEOPLE,
        loci=12,
        x_loci=4,
        chromosomes=2,
        morgans=0.4,
        multiallelic=2,
        compound=3,
        alpha=(3, 3, 2),
        mating="random",
        freqs="fixed",
        covariate_effects=[0.5],
        design="cohort",
        missing_calls=0.05,
        missing_outcomes=0.05,
        seed=3,
    )
    study = truth.study
    calls = study.genotypes.calls.copy()
    calls[N_WITH_DATA:] = np.minimum(calls[N_WITH_DATA:], MISSING)  # a haploid stays so
    ys = np.stack([study.traits.outcomes[0].values, np.random.default_rng(0).normal(size=N_PEOPLE)])
    ys[:, N_WITH_DATA:] = np.nan
    outcomes = (Outcome("case", ys[0], binary=True), Outcome("height", ys[1], binary=False))
    traits = replace(study.traits, outcomes=outcomes)
    study = replace(study, genotypes=replace(study.genotypes, calls=calls), traits=traits)

    design = np.column_stack([np.ones(N_PEOPLE), traits.covariates, truth.admixture.mean(1)[:, 1:]])
    nulls = [
        sm.GLM(ys[0], design, sm.families.Binomial(), missing="drop").fit(),
        sm.GLM(ys[1], design, sm.families.Gaussian(), missing="drop").fit(),
    ]

    # The model centres its terms, which moves the intercept.
    beta = np.stack([null.params for null in nulls])
    centre = [0, *traits.covariates[:N_WITH_DATA].mean(0), *rough.mean_admixture(study)[1:]]
    beta[:, 0] += beta @ centre
    values = Values(
        alpha=np.ones(3),
        log_admixture=np.log(truth.admixture),
        tau=np.array(TAU),
        log_freqs=np.log(truth.allele_freqs),
        x_log_odds=np.zeros(3),
        beta=beta,
        precision=np.array([1, 2 / nulls[1].scale]),  # wrong, since the tests estimate their own
    )
    tables = findings_at(study, values, TESTS, N_DRAWS, mating="random").tables
    return Case(study, truth, tables, design, nulls)


def copies_called(study, locus):
    """[people, gamete]"""
    return (study.genotypes.calls[:, markers_of(study, locus)] >= 0).any(1)


def broadcastable(columns):
    """Each column of [people, columns], shaped to go with ``Case.posterior``."""
    return columns.T[..., None, None, None, None]


def regression_z(case, locus, carriers, given_ancestry, mean_over_phases=False):
    """The exact z of the states that ``carriers`` marks, for the quantitative outcome.

    It is by Louis's identity, with every coefficient in the score vector.
    """
    theta = case.truth.admixture
    called = broadcastable(copies_called(case.study, locus))

    def over_called_gametes(first, second):
        return called[0] * first + called[1] * second

    # The terms, as functions of the two ancestries and the two states. The first is tested.
    mean = broadcastable(theta @ (carriers @ case.freqs(locus)))
    posterior = case.posterior(locus)
    copies = over_called_gametes(carriers[:, None] - mean[0], carriers - mean[1])
    if mean_over_phases:
        of_ancestries = posterior.sum((3, 4), keepdims=True)
        copies = (posterior * copies).sum((3, 4), keepdims=True) / np.maximum(of_ancestries, 1e-300)
    terms = [
        copies,
        over_called_gametes(1.0, 1.0),
        *broadcastable(case.design),
    ]
    if given_ancestry:
        for population in (1, 2):
            indicator = np.eye(3)[population]
            share = broadcastable(theta[..., population])
            first = indicator[:, None, None, None] - share[0]
            second = indicator[:, None, None] - share[1]
            terms.append(over_called_gametes(first, second))

    # Each person's E[x] and E[x x'].
    flat_terms = [np.broadcast_to(term, posterior.shape).reshape(N_PEOPLE, -1) for term in terms]
    x = np.stack(flat_terms, axis=-1)[:N_WITH_DATA]
    chance = posterior.reshape(N_PEOPLE, -1)[:N_WITH_DATA]
    mean_x = np.einsum("nc,ncd->nd", chance, x)
    mean_square = np.einsum("nc,ncd,nce->nde", chance, x, x)

    # U = sum r E[x], and V = sum w E[x x'] - r^2 Var[x].
    null = case.nulls[1]
    r = null.resid_response / null.scale
    u = r @ mean_x
    v = np.einsum("n,nde->de", 1 / null.scale - r**2, mean_square) + (mean_x.T * r**2) @ mean_x
    slope = np.linalg.lstsq(v[1:, 1:], v[1:, 0])[0]
    return (u[0] - slope @ u[1:]) / np.sqrt(v[0, 0] - slope @ v[1:, 0])


def assert_within_error(rows, exact, least_rows):
    """Errors come from 32 batches, so each ratio is about t on 31 df, whose 0.9999 point is 4.2."""
    known = rows.z.notna().to_numpy() & np.isfinite(exact)
    assert known.sum() >= least_rows
    gap = (rows.z - np.array(exact))[known].abs()
    error = rows.z_mcse[known]
    assert (gap < 4.5 * error + 0.01).all()  # the 0.01 is the ridge on the copies called
    assert (gap**2).sum() < 3 * (error**2).sum()  # no bias that is small in each row


def test_the_study_is_awkward(case):
    loci = case.study.loci
    assert (loci.n_states[loci.is_x] > 2).any()
    assert (loci.n_states[~loci.is_x] > 2).any()


@pytest.mark.parametrize("outcome_index", [0, 1])
def test_alleles_against_statsmodels(case, outcome_index):
    study = case.study
    loci = study.loci
    markers = study.genotypes.markers
    outcome = study.traits.outcomes[outcome_index]
    known = ~np.isnan(outcome.values)
    table = case.tables["allelic_association"].query(f"outcome == '{outcome.name}'")
    assert list(table.marker) == list(markers.names.repeat(markers.n_alleles))

    def chi2(terms):
        return case.nulls[outcome_index].score_test(exog_extra=terms)[0].item()

    def chi2_given(terms, nuisance):
        return chi2(np.hstack([nuisance, terms])) - chi2(nuisance)

    for locus in np.flatnonzero(loci.n_markers == 1):
        rows = table[table.locus == loci.names[locus]]
        calls = study.genotypes.calls[:, loci.first_marker[locus]]
        carries = calls[..., None] == np.arange(len(rows))
        mean = case.truth.admixture @ case.freqs(locus).T
        copies = (carries - mean * (calls >= 0)[..., None]).sum(1)[known]
        n_called = (calls >= 0).sum(1)[known, None]

        single = [chi2_given(column[:, None], n_called) for column in copies.T]
        assert rows.z.to_numpy() ** 2 == pytest.approx(single, abs=0.02)

        free = np.argsort(-rows.frequency.to_numpy())[1 : (rows.frequency > 0.01).sum()]
        assert rows.df.iloc[0] == len(free)
        assert rows.chi2.iloc[0] == pytest.approx(chi2_given(copies[:, free], n_called), abs=0.03)


@pytest.mark.parametrize(
    ("name", "given_ancestry"),
    [("allelic_association", False), ("allelic_given_ancestry", True)],
)
def test_alleles_with_unknown_phase_and_ancestry(case, name, given_ancestry):
    exact = []
    for locus in range(len(case.study.loci)):
        for allele in alleles_by_state(case.study, locus):
            exact.append(regression_z(case, locus, (allele == 1).astype(float), given_ancestry))
    rows = case.tables[name].query("outcome == 'height' and allele == '2'")
    assert_within_error(rows, exact, least_rows=12)


def test_haplotypes(case):
    study = case.study
    exact = []
    for unit in locus_units(study, sample_freqs(study.genotypes), most_classes=32):
        if study.loci.n_markers[unit.locus] > 1:
            for label in range(len(unit.classes)):
                carriers = (unit.label == label).astype(float)
                z = regression_z(
                    case, unit.locus, carriers, given_ancestry=False, mean_over_phases=True
                )
                exact.append(z)
    rows = case.tables["haplotype_association"].query("outcome == 'height'")
    assert_within_error(rows, exact, least_rows=12)

    by_locus = rows.groupby("locus")
    n_common = rows[rows.frequency > 0.01].groupby("locus").size()
    assert by_locus.frequency.sum().to_numpy() == pytest.approx(1)
    assert (by_locus.df.first() == n_common - 1).all()


def test_haplotype_frequencies_are_a_maximum_of_the_likelihood(case):
    """At a maximum inside the simplex, the mean gradient by every frequency is the same."""
    study = case.study
    locus = np.flatnonzero((study.loci.n_markers > 1) & ~study.loci.is_x)[0]
    freq = sample_freqs(study.genotypes)[states_of(study, locus)]
    fits = fitting_pairs(study, locus)
    gradient = ((fits @ freq) / (fits @ freq @ freq)[:, None]).mean(0)
    assert gradient[freq > 0.01] == pytest.approx(1, abs=1e-3)


def test_frequency_scores_are_derivatives_of_the_likelihood(case):
    loci = case.study.loci
    table = case.tables["misspecified_freqs"]
    freqs = case.truth.allele_freqs
    step = 1e-6
    standardised_errors = []
    for locus, name in enumerate(loci.names):
        states = states_of(case.study, locus)
        for column, population in enumerate(case.study.populations):
            rows = table[(table.locus == name) & (table.population == population)]
            if len(rows) != loci.n_states[locus]:  # some states are pooled
                continue

            # The commonest state gains what the others lose in proportion.
            commonest = rows.frequency.argmax()
            row = rows.iloc[commonest]
            direction = np.eye(len(rows))[commonest] - freqs[states, column]
            moved = freqs.copy()
            moved[states, column] += step * direction / (1 - row.frequency)
            score = (case.log_likelihood(locus, moved) - case.log_likelihood(locus, freqs)) / step

            # The missing information is the variance of one draw's score.
            error = np.sqrt((row.complete_info - row.observed_info) / N_DRAWS)
            standardised_errors.append((row.score - score) / error)
    assert len(standardised_errors) >= 30
    assert np.abs(standardised_errors).max() < 4.5


def test_hardy_weinberg(case):
    exact = []
    for locus in range(len(case.study.loci)):
        p = case.freqs(locus)
        has_both_copies = copies_called(case.study, locus).all(1)
        chance = case.posterior(locus)[has_both_copies]
        for allele in alleles_by_state(case.study, locus):
            carries = np.eye(allele.max() + 1)[allele]
            centred = carries - (p.T @ carries)[:, None]  # [ancestry, state, allele]
            u = np.einsum("asc,btc->abst", centred, centred)
            complete = np.einsum("abst,sa,tb->ab", u**2, p, p)[..., None, None]
            by_person = (chance * u).sum((1, 2, 3, 4))
            observed = (chance * (complete - u**2)).sum() + by_person @ by_person
            exact.append(by_person.sum() / np.sqrt(observed))
    assert_within_error(case.tables["hardy_weinberg"], exact, least_rows=15)


def test_residual_ld_is_null_between_all_neighbours(case):
    loci = case.study.loci
    table = case.tables["residual_ld"]
    assert list(table.next_locus) == list(loci.names[np.isfinite(loci.morgans)])

    tested = table.dropna(subset="chi2")
    assert len(tested) >= 7
    assert tested.df.max() > 1
    assert 1e-3 < stats.chi2.sf(tested.chi2.sum(), tested.df.sum()) < 1 - 1e-3
