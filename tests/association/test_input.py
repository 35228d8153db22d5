"""What a scan makes of its sources and tables, good and bad."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxmix
from jaxmix import InputError


def z_of(scan):
    return scan.association.z.to_numpy()


def test_a_bad_outcome_is_skipped_and_listed_and_the_others_stand(cohort, traits, scan):
    age = cohort.rng.normal(50, 10, len(cohort))
    person = np.arange(len(cohort))
    bad = {
        "flat": (3.5, "constant"),
        "healthy": (0, "constant"),
        "absent": (np.nan, "missing for everyone"),
        "rare": ((person < 3) * 1, "3 cases, and --min-cases is 10"),
        "universal": ((person > 0) * 1, "1 control"),
        "town": (np.where(person % 2, "Oslo", "Lima"), "neither a number nor case or control"),
        "months": (12 * age, "follows from the covariates"),
        "old": ((age > 50) * 1, "separate its cases"),
        "pilot": (np.where(person < 6, age**2, np.nan), "6 people have it"),
    }
    table = traits.assign(age=age, **{name: values for name, (values, _) in bad.items()})
    found = jaxmix.scan(
        cohort.dataset(), phenotypes=table, all_outcomes=True, covariate_names="age"
    )
    reasons = found.tables["skipped"].set_index("outcome").reason
    assert set(reasons.index) == set(bad)
    for name, (_, words) in bad.items():
        assert words in reasons[name]
    assert "Skipped 9 outcomes" in found.warnings[0]

    good = jaxmix.scan(
        cohort.dataset(), phenotypes=table, outcome="t0,t1,t2,t3", covariate_names="age"
    )
    np.testing.assert_allclose(z_of(found), z_of(good), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either --outcome or --all-outcomes"),
        ({"outcome": "t0", "all_outcomes": True}, "either --outcome or --all-outcomes"),
        ({"outcome": "t9"}, "no column 't9'"),
        ({"outcome": "t3", "min_cases": 300}, "no outcome can be tested: t3 .it has .* cases"),
        ({"outcome": "t0", "covariate_names": "t0"}, "no outcome can be tested: t0 .it follows"),
        ({"outcome": "t0", "groups": "home"}, "--groups names 'home'"),
        ({"outcome": "t0", "groups": "t2"}, "no two people share a group"),
        ({"outcome": "t0", "kinship": "auto"}, "add --genotypes"),
        ({"outcome": "t0", "genotypes": "study.bed"}, "add --kinship auto"),
        ({"outcome": "t0", "kinship": np.eye(3)}, "kinship must be a file"),
        ({"outcome": "t0", "grid_cm": 1}, "are for other programs' files"),
        ({"outcome": "t0", "part": "0/4"}, "I runs from 1 to N"),
        ({"outcome": "t0", "part": (1, 4)}, "1 outcome cannot be split into 4 parts"),
    ],
)
def test_bad_arguments_are_refused_by_cause(cohort, traits, options, words):
    with pytest.raises(InputError, match=words):
        jaxmix.scan(cohort.dataset(), phenotypes=traits, **options)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data.drop_vars("cm"), "needs copies"),
        (lambda data: data.isel(locus=slice(None, None, -1)), "sorted by chrom and cm"),
        (lambda data: data.assign(copies=data.copies * 3), "p0 has the copies"),
        (lambda data: data.isel(id=[0, 0, 1]), "duplicate"),
        (lambda data: data.assign_coords(id=[f"q{i}" for i in range(400)]), "no ID in"),
        (lambda data: data.copies.to_numpy(), "the source is a ndarray"),
    ],
)
def test_a_bad_source_is_refused_by_cause(cohort, traits, damage, words):
    with pytest.raises(InputError, match=words):
        jaxmix.scan(damage(cohort.dataset()), phenotypes=traits, outcome="t0")


def test_rows_go_by_id_and_whoever_lacks_a_covariate_is_counted(cohort, traits):
    age = pd.Series(cohort.rng.normal(size=len(cohort))).mask(np.arange(len(cohort)) < 7)
    covariates = cohort.table(age=age, months=12 * age).sample(frac=1, random_state=0)
    shuffled = traits.iloc[:-5].sample(frac=1, random_state=1)
    found = jaxmix.scan(cohort.dataset(), phenotypes=shuffled, outcome="t0", covariates=covariates)
    assert any("7 people lack a covariate" in warning for warning in found.warnings)
    assert any(
        "Left out 1 covariate" in warning and "months" in warning for warning in found.warnings
    )

    kept = slice(7, -5)
    design = sm.add_constant(
        np.column_stack([cohort.admixture[:, 0], age, cohort.copies[:, 30, 0]])
    )
    fit = sm.OLS(traits.t0.to_numpy()[kept], design[kept]).fit()
    assert found.outcomes.n[0] == 388
    assert found.association.effect[0, 30, 0] == pytest.approx(2 * fit.params[-1], rel=1e-4)


def test_a_males_x_counts_twice_however_it_is_written(cohort, traits):
    is_male = np.arange(len(cohort)) % 2 == 0
    doubled = cohort.copies.astype(float)
    doubled[is_male, 100:] = 2 * (doubled[is_male, 100:, :1] > 0) * [1, -1] + [0, 2]
    single = doubled.copy()
    single[is_male, 100:] /= 2
    chrom = ("locus", cohort.loci.chrom.replace("6", "X").to_numpy())
    table = traits.assign(sex=is_male * 1)
    with_sex, again, without_sex = (
        jaxmix.scan(
            cohort.dataset(copies).assign_coords(chrom=chrom),
            phenotypes=table,
            outcome="t0",
            covariate_names=names,
        )
        for copies, names in ((doubled, "sex"), (single, "sex"), (single, None))
    )
    np.testing.assert_array_equal(z_of(with_sex), z_of(again))
    assert not with_sex.warnings and "add sex to the covariates" in without_sex.warnings[0]

    # Overall admixture is that of the autosomes.
    design = sm.add_constant(
        np.column_stack([doubled[:, :100, 0].mean(1), is_male, doubled[:, 110, 0]])
    )
    fit = sm.OLS(traits.t0.to_numpy(), design).fit()
    assert with_sex.association.effect[0, 110, 0] == pytest.approx(2 * fit.params[-1], abs=1e-5)


def test_overall_admixture_is_weighted_by_length(cohort, traits):
    uneven = cohort.dataset().isel(locus=[0, 1, 2, 3, 20, 30])  # 8.4 cM apart, and then 84
    found = jaxmix.scan(uneven, phenotypes=traits, outcome="t0")
    expected = np.average(uneven.copies[:, :, 0] / 2, axis=1, weights=[1, 1, 1, 1, 10, 10])
    np.testing.assert_allclose(found.tables["admixture"].AFR, expected, atol=1e-6)


def test_a_locus_that_does_not_vary_has_no_test_and_is_flagged(cohort, traits):
    copies = cohort.copies.astype(float)
    copies[:, 32:34] = [2, 0]
    copies[:40, 60] = np.nan
    found = jaxmix.scan(cohort.dataset(copies), phenotypes=traits, all_outcomes=True)
    assert np.flatnonzero(np.isnan(z_of(found)).any(axis=(0, 2))).tolist() == [32, 33]
    (region,) = found.tables["flagged_regions"].itertuples()
    assert (region.chrom, region.loci, region.population, region.share) == ("2", 2, "AFR", 1)
    assert region.cm_from == cohort.loci.cm[32]
    assert any("0.08% of the local ancestry is missing" in warning for warning in found.warnings)


def test_a_peak_in_a_region_of_implausible_ancestry_gets_a_warning(cohort, traits, scan):
    copies = cohort.copies.copy()
    copies[::3, 30] = [2, 0]
    found = jaxmix.scan(cohort.dataset(copies), phenotypes=traits, all_outcomes=True)
    assert found.peaks.flagged[0] == 1
    assert any("artefact" in warning and "t0" in warning for warning in found.warnings)
    assert not len(scan.tables["flagged_regions"]) and not scan.warnings


def test_a_single_chromosome_gets_a_warning_and_a_single_locus_is_refused(cohort, traits):
    found = jaxmix.scan(cohort.dataset().isel(locus=slice(20)), phenotypes=traits, outcome="t2")
    assert "chromosome 1 alone" in found.warnings[0]
    with pytest.raises(InputError, match="one locus"):
        jaxmix.scan(cohort.dataset().isel(locus=[0]), phenotypes=traits, outcome="t2")


def test_a_skewed_outcome_gets_a_warning_if_an_ancestry_is_rare(cohort, traits):
    table = traits[["id", "t2"]].assign(skewed=np.exp(traits.t2))
    rare = cohort.rng.binomial(2, 0.02, cohort.copies.shape[:2])
    common, with_rare = (
        jaxmix.scan(cohort.dataset(copies), phenotypes=table, all_outcomes=True).tables["cautions"]
        for copies in (None, np.stack([rare, 2 - rare], axis=-1))
    )
    assert not len(common)
    assert with_rare.outcome.tolist() == ["skewed"] and "normal ranks" in with_rare.caution[0]


def test_a_fit_gives_its_own_ancestry_and_admixture(small_fit, tmp_path):
    study = small_fit.study
    cases = study.traits.outcomes[0].values
    table = pd.DataFrame({"id": study.ids, "case": cases, "x": study.traits.covariates[:, 0]})
    small_fit.save(tmp_path)
    found = jaxmix.scan(
        tmp_path, phenotypes=table, outcome="case", covariate_names="x", kinship="auto"
    )
    assert not len(found.tables["kinship"])

    design = sm.add_constant(np.column_stack([small_fit.admixture.AFR, table.x]))
    null = sm.GLM(cases, design, sm.families.Binomial()).fit(tol=1e-12)
    copies = small_fit.local_ancestry().copies.to_numpy()[:, :, 0].astype(float)
    chi2 = [null.score_test(exog_extra=copies[:, [locus]])[0].item() for locus in range(60)]
    np.testing.assert_allclose(np.abs(z_of(found)[0, :, 0]), np.sqrt(chi2), atol=1e-3)
