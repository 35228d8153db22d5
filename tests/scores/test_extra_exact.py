"""The score tests at fixed parameters, on an awkward study, against exact sums over the latent states."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import jaxmix
from jaxmix.data import Outcome
from jaxmix.models import rough
from jaxmix.models.values import Values
from jaxmix.scores.units import locus_units, sample_freqs
from tests.scores.exact_locus import findings_at, fitting_pairs, locus_posterior

TESTS = "allelic,haplotype,fine-mapping,frequencies,hardy-weinberg,residual-ld"


@pytest.fixture(scope="module")
def case():
    """Three ancestries, random mating, the X, wide loci, missing calls, two outcomes, and people with no data."""
    shape = {"people": 300, "loci": 12, "x_loci": 4, "chromosomes": 2, "morgans": 0.4, "multiallelic": 2, "compound": 3}
    model = {"alpha": (3, 3, 2), "mating": "random", "freqs": "fixed", "covariate_effects": [0.5], "design": "cohort"}
    truth = jaxmix.simulate_study(**shape, **model, missing_calls=0.05, missing_outcomes=0.05, seed=3)
    study, calls = truth.study, truth.study.genotypes.calls.copy()
    calls[-3:] = np.minimum(calls[-3:], -1)
    ys = np.stack([study.traits.outcomes[0].values, np.random.default_rng(0).normal(size=300)])
    ys[:, -3:] = np.nan
    traits = replace(study.traits, outcomes=(Outcome("case", ys[0], True), Outcome("height", ys[1], False)))
    study = replace(study, genotypes=replace(study.genotypes, calls=calls), traits=traits)

    design = np.column_stack([np.ones(300), traits.covariates, truth.admixture.mean(1)[:, 1:]])
    families = sm.families.Binomial(), sm.families.Gaussian()
    nulls = [sm.GLM(y, design, family, missing="drop").fit() for y, family in zip(ys, families, strict=True)]
    beta = np.stack([null.params for null in nulls])
    centre = [0, *traits.covariates[:-3].mean(0), *rough.mean_admixture(study)[1:]]
    beta[:, 0] += beta @ centre
    values = Values(np.ones(3), np.log(truth.admixture), np.array(6.0), np.log(truth.allele_freqs), beta=beta)
    values = values._replace(precision=np.array([1, 1 / nulls[1].scale]))
    tables = findings_at(study, values, TESTS, 512, "random").tables

    def posterior(j, freqs=truth.allele_freqs):
        return locus_posterior(study, truth.admixture, 6.0, freqs, j)

    return SimpleNamespace(
        study=study, truth=truth, tables=tables, design=design, ys=ys, nulls=nulls, posterior=posterior
    )


def copies_called(study, j):
    """[people, gamete]"""
    loci = study.loci
    calls = study.genotypes.calls[:, loci.first_marker[j] : loci.first_marker[j] + loci.n_markers[j]]
    return (calls >= 0).any(1)


def over_gametes(study, j, first, second):
    """The sum over called gametes of functions that broadcast to [people, ancestry, ancestry, state, state]."""
    called = copies_called(study, j).T.reshape(2, -1, 1, 1, 1, 1)
    return called[0] * first + called[1] * second


def regression_z(case, j, carriers, given_ancestry):
    """For the quantitative outcome, by Louis's identity with every coefficient in the score vector."""
    theta, p = case.truth.admixture, case.truth.allele_freqs[slice(*case.study.loci.offsets[j : j + 2])]
    mean = (theta @ (carriers @ p)).T.reshape(2, -1, 1, 1, 1, 1)
    terms = [over_gametes(case.study, j, carriers[:, None] - mean[0], carriers - mean[1])]
    terms += [over_gametes(case.study, j, 1.0, 1.0), *case.design.T.reshape(4, -1, 1, 1, 1, 1)]
    for k in (1, 2) if given_ancestry else ():
        own, share = np.eye(3)[k], theta[..., k].T.reshape(2, -1, 1, 1, 1, 1)
        terms.append(over_gametes(case.study, j, own[:, None, None, None] - share[0], own[:, None, None] - share[1]))
    chance = case.posterior(j)[0]
    x = np.stack([np.broadcast_to(term, chance.shape).reshape(300, -1) for term in terms], -1)[:-3]
    chance, null = chance.reshape(300, -1)[:-3], case.nulls[1]
    r, first = null.resid_response / null.scale, np.einsum("nc,ncd->nd", chance, x)
    second = np.einsum("nc,ncd,nce->nde", chance, x, x)
    v = np.einsum("n,nde->de", 1 / null.scale - r**2, second) + (first.T * r**2) @ first
    slope = np.linalg.lstsq(v[1:, 1:], v[1:, 0])[0]
    u = r @ first
    return (u[0] - slope @ u[1:]) / np.sqrt(v[0, 0] - slope @ v[1:, 0])


def assert_within_error(rows, exact, least):
    """Errors are estimated from 32 batches, so each ratio is about t on 31 df, whose 0.9999 point is 4.2."""
    known = rows.z.notna().to_numpy() & np.isfinite(exact)
    assert known.sum() >= least
    gap = (rows.z - np.array(exact))[known].abs()
    assert (gap < 4.5 * rows.z_mcse[known] + 0.01).all()  # the 0.01 is the ridge on the copies called
    assert (gap**2).sum() < 3 * (rows.z_mcse[known] ** 2).sum()  # no bias that is small in each row


def test_the_study_is_awkward(case):
    loci = case.study.loci
    assert (loci.n_states[loci.is_x] > 2).any() and (loci.n_states[~loci.is_x] > 2).any()


@pytest.mark.parametrize("o", [0, 1])
def test_alleles_against_statsmodels(case, o):
    study, loci, seen = case.study, case.study.loci, ~np.isnan(case.ys[o])
    table = case.tables["allelic_association"].query(f"outcome == '{study.traits.outcomes[o].name}'")
    assert list(table.marker) == list(study.genotypes.markers.names.repeat(study.genotypes.markers.n_alleles))
    for j in np.flatnonzero(loci.n_markers == 1):
        calls, rows = study.genotypes.calls[:, loci.first_marker[j]], table[table.locus == loci.names[j]]
        mean = case.truth.admixture @ case.truth.allele_freqs[slice(*loci.offsets[j : j + 2])].T
        x = ((calls[..., None] == np.arange(len(rows))) - mean * (calls >= 0)[..., None]).sum(1)[seen]
        called = (calls >= 0).sum(1)[seen, None]

        def chi2(extra):
            return case.nulls[o].score_test(exog_extra=extra)[0].item()

        single = [chi2(np.hstack([called, column[:, None]])) - chi2(called) for column in x.T]
        assert rows.z.to_numpy() ** 2 == pytest.approx(single, abs=0.02)
        common = np.argsort(-rows.frequency.to_numpy())[1 : (rows.frequency > 0.01).sum()]
        assert rows.df.iloc[0] == len(common)
        assert rows.chi2.iloc[0] == pytest.approx(chi2(np.hstack([called, x[:, common]])) - chi2(called), abs=0.03)


@pytest.mark.parametrize(("name", "given"), [("allelic_association", False), ("allelic_given_ancestry", True)])
def test_alleles_with_unknown_phase_and_ancestry(case, name, given):
    markers, loci = case.study.genotypes.markers, case.study.loci
    rows, exact = case.tables[name].query("outcome == 'height' and allele == '2'"), []
    for j, first in enumerate(loci.first_marker):
        sizes = markers.n_alleles[first : first + loci.n_markers[j]]
        alleles = np.unravel_index(np.arange(sizes.prod()), sizes)
        exact += [regression_z(case, j, 1.0 * (allele == 1), given) for allele in alleles]
    assert_within_error(rows, exact, 12)


def test_haplotypes(case):
    study, exact = case.study, []
    rows = case.tables["haplotype_association"].query("outcome == 'height'")
    for unit in locus_units(study, sample_freqs(study.genotypes), 32):
        if study.loci.n_markers[unit.locus] > 1:
            exact += [regression_z(case, unit.locus, 1.0 * (unit.label == s), False) for s in range(len(unit.classes))]
    assert_within_error(rows, exact, 12)
    by_locus = rows.groupby("locus")
    assert by_locus.frequency.sum().to_numpy() == pytest.approx(1)
    assert (by_locus.df.first() == rows[rows.frequency > 0.01].groupby("locus").size() - 1).all()


def test_haplotype_frequencies_are_a_maximum_of_the_likelihood(case):
    loci = case.study.loci
    j = np.flatnonzero((loci.n_markers > 1) & ~loci.is_x)[0]
    freq, fits = sample_freqs(case.study.genotypes)[slice(*loci.offsets[j : j + 2])], fitting_pairs(case.study, j)
    gradient = ((fits @ freq) / (fits @ freq @ freq)[:, None]).mean(0)
    assert gradient[freq > 0.01] == pytest.approx(1, abs=1e-3)


def test_frequency_scores_are_derivatives_of_the_likelihood(case):
    loci, table, errors = case.study.loci, case.tables["misspecified_freqs"], []
    for j, name in enumerate(loci.names):
        own = slice(*loci.offsets[j : j + 2])
        for k, population in enumerate(case.study.populations):
            rows = table[(table.locus == name) & (table.population == population)]
            if len(rows) == loci.n_states[j]:
                s, moved = rows.frequency.argmax(), case.truth.allele_freqs.copy()
                row = rows.iloc[s]
                moved[own, k] += 1e-6 * (np.eye(len(rows))[s] - moved[own, k]) / (1 - row.frequency)
                score = (case.posterior(j, moved)[1] - case.posterior(j)[1]) / 1e-6
                errors.append((row.score - score) / np.sqrt((row.complete_info - row.observed_info) / 512))
    assert len(errors) >= 30 and np.abs(errors).max() < 4.5


def test_hardy_weinberg(case):
    markers, loci, exact = case.study.genotypes.markers, case.study.loci, []
    for j, first in enumerate(loci.first_marker):
        sizes, both = markers.n_alleles[first : first + loci.n_markers[j]], copies_called(case.study, j).all(1)
        p, chance = case.truth.allele_freqs[slice(*loci.offsets[j : j + 2])], case.posterior(j)[0][both]
        for allele in np.unravel_index(np.arange(sizes.prod()), sizes):
            carries = np.eye(allele.max() + 1)[allele]
            centred = carries - (p.T @ carries)[:, None]
            u = np.einsum("asc,btc->abst", centred, centred)
            information = np.einsum("abst,sa,tb->ab", u**2, p, p)[..., None, None]
            mean = (chance * u).sum((1, 2, 3, 4))
            exact.append(mean.sum() / np.sqrt((chance * (information - u**2)).sum() + mean @ mean))
    assert_within_error(case.tables["hardy_weinberg"], exact, 15)


def test_residual_ld_is_null_between_all_neighbours(case):
    loci, table = case.study.loci, case.tables["residual_ld"]
    assert list(table.next_locus) == list(loci.names[np.isfinite(loci.morgans)])
    table = table.dropna(subset="chi2")
    assert len(table) >= 7 and table.df.max() > 1
    assert 1e-3 < stats.chi2.sf(table.chi2.sum(), table.df.sum()) < 1 - 1e-3
