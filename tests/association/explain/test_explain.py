"""``explain`` against a refit for each variant, what it concludes, and what it refuses.

They are one file, since the test command gives a file to one process, which then compiles once.
"""

import shlex
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from click.testing import CliRunner
from scipy import special, stats
from threadpoolctl import threadpool_limits

import jaxmix
from jaxmix.cli.main import main
from tests.association import textbook
from tests.association.explain.conftest import CAUSE, ONLY_IN_AFR, RARE
from tests.association.explain.regions import Snps

BY_ANCESTRY = ["effect_AFR", "effect_EUR", "se_AFR", "se_EUR"]
CHECKED = [0, 13, CAUSE, 39]
FAMILIES = {"level": sm.families.Gaussian(), "ill": sm.families.Binomial()}


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """More would only spin over these small refits, while the other core is busy."""
    with threadpool_limits(1, "blas"):
        yield


def refit(example, outcome, *terms):
    design = np.column_stack([example.design, *terms])
    return sm.GLM(example.traits[outcome].to_numpy(), design, FAMILIES[outcome]).fit()


def score_z(fit, term):
    chi2 = fit.score_test(exog_extra=term[:, None] * 1.0, observed=False)[0]
    return float(np.sign(fit.resid_response @ term) * np.sqrt(np.squeeze(chi2)))


@pytest.mark.parametrize("outcome", FAMILIES)
def test_each_variant_has_the_tests_and_effects_of_a_refit(example, explain, outcome):
    explanation = explain("phased.vcf", outcome)
    assert explanation.run["phased"]
    null = refit(example, outcome)
    assert explanation.summary["ancestry_z"] == pytest.approx(score_z(null, example.at_peak), 1e-3)
    for snp in CHECKED:
        row = explanation.variants.iloc[snp]
        dosage = example.snps.dosages[snp]
        alone = refit(example, outcome, dosage)
        expected = [score_z(null, dosage), alone.params[-1], alone.bse[-1]]
        expected.append(score_z(alone, example.at_peak))
        found = row[["z", "effect", "se", "ancestry_z_given"]].astype(float)
        np.testing.assert_allclose(found, expected, rtol=3e-3, atol=1e-3)

        tractor = refit(example, outcome, example.snps.tractor_terms(snp, 2))
        expected = [*tractor.params[-2:], *tractor.bse[-2:]]
        np.testing.assert_allclose(row[BY_ANCESTRY].astype(float), expected, rtol=3e-3, atol=1e-3)
        wald = tractor.wald_test([0, 0, 0, 0, 1, -1], use_f=False, scalar=True)
        assert row["p_heterogeneity"] == pytest.approx(wald.pvalue, abs=3e-3)


def test_a_bayes_factor_is_the_integral_of_the_likelihood(example, explain):
    found = explain(outcome="ill").variants["log10_bayes_factor"]
    effects = np.linspace(-1.5, 3.5, 61)
    prior = stats.norm.pdf(effects[:, None], scale=[0.1, 0.2, 0.4, 0.8, 1.6]).mean(axis=1)
    cases = example.traits["ill"].to_numpy()
    for snp in (0, CAUSE):
        offsets = np.outer(effects, example.snps.dosages[snp])
        fits = [sm.GLM(cases, example.design, FAMILIES["ill"], offset=o).fit() for o in offsets]
        gains = np.array([fit.llf for fit in fits]) - refit(example, "ill").llf
        expected = special.logsumexp(gains, b=prior * np.diff(effects)[0]) / np.log(10)
        assert found[snp] == pytest.approx(expected, abs=0.05)


def test_an_effect_that_few_cases_bear_on_is_penalised(example, explain):
    row = explain("phased.vcf", "ill").variants.iloc[RARE]
    # The penalty is that of one more person, who is half a case and has only that term.
    design = np.column_stack([example.design, example.snps.tractor_terms(RARE, 2)])
    design = np.vstack([design, [0, 0, 0, 0, 1, 0]])
    fit = sm.GLM(np.append(example.traits["ill"], 0.5), design, FAMILIES["ill"]).fit()
    assert row["penalised"] == 1
    expected = [*fit.params[-2:], *fit.bse[-2:]]
    np.testing.assert_allclose(row[BY_ANCESTRY].astype(float), expected, rtol=0.01, atol=2e-3)


@pytest.mark.parametrize("genotypes", ["phased.vcf", "snps.bed"])
def test_an_ancestry_that_lacks_the_allele_has_no_effect(example, explain, genotypes):
    row = explain(genotypes).variants.iloc[ONLY_IN_AFR]
    assert row[["effect_EUR", "se_EUR", "p_heterogeneity"]].isna().all()
    fit = refit(example, "level", example.snps.tractor_terms(ONLY_IN_AFR, 2)[:, :2])
    assert row["effect_AFR"] == pytest.approx(fit.params[-1], abs=0.02 * fit.bse[-1])


@pytest.mark.parametrize("outcome", FAMILIES)
def test_with_relatives_it_is_the_mixed_model_of_the_scan(example, explain, outcome):
    scan = example.scan(kinship=example.cohort.kinship())
    variants = explain("phased.vcf", outcome, scan).variants
    values = example.traits[outcome].to_numpy() * 1.0
    variances = scan.tables["variance_components"].set_index(["outcome", "component"])["variance"]
    assert variances[outcome, "kinship"] > 0.1  # or this would test nothing
    related = variances[outcome, "kinship"] * example.cohort.relationship()

    def mixed_fit(*terms):
        """The coefficients, their errors, P and the response, at the scan's variances."""
        design = np.column_stack([example.design, *terms])
        log_odds = np.zeros(len(values))
        for _ in range(6 if outcome == "ill" else 1):
            risks = special.expit(log_odds)
            own = 1 / (risks * (1 - risks))
            response = log_odds + (values - risks) * own
            if outcome == "level":
                own = np.full(len(values), variances["level", "residual"])
                response = values
            p, _ = textbook.projection(related + np.diag(own), design)
            log_odds = response - own * (p @ response)
        fit = sm.GLS(response, design, related + np.diag(own)).fit()
        errors = fit.bse if outcome == "level" else fit.bse / np.sqrt(fit.scale)
        return fit.params, errors, p, response

    *_, p, response = mixed_fit()
    z = textbook.score_z(example.snps.dosages.T, p, response)
    np.testing.assert_allclose(variants["z"], z, atol=2e-3)
    effects, errors, *_ = mixed_fit(example.snps.tractor_terms(CAUSE, 2))
    found = variants.loc[CAUSE, BY_ANCESTRY].to_numpy(float)
    # For a binary outcome it is right only to the first order.
    tolerance = 1e-3 if outcome == "level" else 0.2
    assert (np.abs(found - [*effects[-2:], *errors[-2:]]) < tolerance * errors[-1]).all()


@pytest.mark.parametrize("outcome", FAMILIES)
def test_it_names_the_cause_or_says_that_it_was_not_typed(example, explain, outcome, tmp_path):
    explanation = explain(outcome=outcome, locus=None)
    assert explanation.credible_set["variant"].tolist() == ["v20"]
    assert explanation.headline().startswith(f"v20 explains the peak of AFR ancestry for {outcome}")
    total = explanation.variants["probability"].sum() + explanation.summary["untyped_probability"]
    assert total == pytest.approx(1)

    others = example.snps.take(np.arange(40) != CAUSE).write_bed(tmp_path / "others.bed")
    without = explain(others, outcome)
    assert without.headline().startswith("No typed variant explains")
    assert without.summary["untyped_in_credible_set"] == 1


def test_variants_in_full_ld_share_the_probability(example, explain, tmp_path):
    alleles = example.snps.alleles.copy()
    alleles[CAUSE + 1] = 1 - alleles[CAUSE]
    explanation = explain(replace(example.snps, alleles=alleles).write_bed(tmp_path / "twins.bed"))
    twins = explanation.credible_set.sort_values("bp")
    assert twins["variant"].tolist() == ["v20", "v21"]
    np.testing.assert_allclose(twins["probability"], twins["probability"].mean(), rtol=1e-3)
    np.testing.assert_allclose(twins["r2_with_lead"], 1, rtol=1e-4)
    assert twins["effect"].sum() == pytest.approx(0, abs=1e-4)


def test_a_phase_that_is_not_that_of_the_ancestry_is_not_used(example, explain, tmp_path):
    alleles = example.snps.alleles.copy()
    alleles[:, ::2] = alleles[:, ::2, ::-1]
    rephased = explain(replace(example.snps, alleles=alleles).write_vcf(tmp_path / "other.vcf"))
    assert not rephased.run["phased"] and "is not that of the ancestry" in rephased.run["notes"][-1]
    pd.testing.assert_frame_equal(rephased.variants, explain().variants)


@pytest.mark.parametrize(("fields", "call"), [("GT:DS", "0/0:"), ("DS", "")])
def test_dosages_are_tested_and_not_any_calls_beside_them(example, explain, fields, call, tmp_path):
    noise = example.cohort.rng.normal(0, 0.3, example.snps.dosages.shape)
    dosages = np.clip(example.snps.dosages + noise, 0, 2).round(3)
    cells = [[f"{call}{dosage}" for dosage in row] for row in dosages]
    variants = explain(example.snps.write_vcf(tmp_path / "imputed.vcf", cells, fields)).variants
    expected = refit(example, "level", dosages[CAUSE]).params[-1]
    assert variants["effect"][CAUSE] == pytest.approx(expected, 1e-3)


def test_an_outlier_does_not_make_its_rare_allele_the_cause(example, explain, tmp_path):
    level = example.traits["level"].to_numpy().copy()
    level[7] += 25
    alleles = example.snps.alleles.copy()
    alleles[0] = 0
    alleles[0, 7, 0] = 1
    scan = example.scan(phenotypes=example.traits.assign(level=level))
    explanation = explain(
        replace(example.snps, alleles=alleles).write_bed(tmp_path / "rare.bed"), result=scan
    )
    singleton = explanation.variants.iloc[0]
    # By permutation, its one carrier is the greatest outlier once in 500 times.
    assert singleton["z"] > 12 and 1 / 5000 < singleton["p"] < 1 / 500
    assert explanation.summary["lead"] == "v20"


def test_a_locus_outside_the_region_has_its_own_ancestry(example, explain):
    summary = explain(locus="2:70000001", region="2:79-84Mb").summary
    expected = score_z(refit(example, "level"), example.cohort.copies[:, 81 + 35, 0])
    assert summary["ancestry_z"] == pytest.approx(expected, 1e-3)


def test_variants_that_cannot_be_tested_are_listed(example, explain, tmp_path):
    cells = np.array(["0/0", "0/1", "1/1"])[example.snps.dosages]
    cells[0] = "1/1"
    cells[1, :300] = "./."
    cells[CAUSE, :25] = "./."
    explanation = explain(example.snps.write_vcf(tmp_path / "gaps.vcf", cells))
    assert set(explanation.tables["dropped"]["name"]) == {"v0", "v1"}
    assert explanation.credible_set[["variant", "call_rate"]].to_numpy().tolist() == [["v20", 0.95]]


def test_people_without_genotypes_are_left_out_whatever_the_order(example, explain, tmp_path):
    people = np.arange(400)[::-1]
    snps = replace(
        example.snps, ids=example.snps.ids[people], alleles=example.snps.alleles[:, people]
    )
    explanation = explain(snps.write_bed(tmp_path / "some.bed"))
    assert any("lacks 100 people" in warning for warning in explanation.warnings)
    design = np.column_stack([example.design, example.snps.dosages[CAUSE]])[:400]
    expected = sm.OLS(example.traits["level"][:400].to_numpy(), design).fit().params[-1]
    assert explanation.variants["effect"][CAUSE] == pytest.approx(expected, 1e-3)


def test_a_scan_given_the_cause_is_one_with_that_covariate(example, explain):
    files = {"genotypes": example.folder / "snps.bed"}
    given = example.scan(condition="v20,2:76000017", **files)
    assert "given v20" in given.headline()
    assert "conditioned on variants" in jaxmix.summarise(given).warnings[0]
    null = refit(example, "ill", *example.snps.dosages[[0, CAUSE]])
    z = given.association["z"].sel(outcome="ill", locus="2:80000001", population="AFR")
    assert float(z) == pytest.approx(score_z(null, example.at_peak), abs=2e-3) and abs(z) < 3

    row = explain(result=given).variants.iloc[CAUSE]
    assert row["probability"] == 0 and row[["p", *BY_ANCESTRY]].isna().all()
    with pytest.raises(jaxmix.InputError, match="names rs1, which is not in"):
        example.scan(condition="rs1", **files)
    with pytest.raises(jaxmix.InputError, match="--condition needs genotypes"):
        example.scan(condition="v20")


def test_parts_that_were_joined_can_be_explained(example, explain):
    joined = jaxmix.join_scans([example.scan(part=(which, 2)) for which in (1, 2)])
    for outcome in FAMILIES:
        found = explain(outcome=outcome, result=joined).variants
        pd.testing.assert_frame_equal(
            found, explain(outcome=outcome).variants, rtol=1e-3, atol=1e-4
        )


def test_the_command_writes_the_table_the_plot_and_a_command_that_runs(
    example, tmp_path, monkeypatch
):
    monkeypatch.setenv("JAXMIX_REPORT", "1")
    monkeypatch.chdir(tmp_path)
    shutil.copytree(example.folder / "scan", "scan")
    (tmp_path / "genes.bed").write_text("chr2\t79990000\t80020000\tABC1\t0\t-\n")
    flags = ["--genotypes", str(example.folder / "snps.bed"), "--genes", "genes.bed"]
    result = CliRunner().invoke(main, ["explain", "scan", *flags, "--outcome", "ill"])
    assert result.exit_code == 0 and "v20 (in ABC1) explains the peak" in result.output

    (folder,) = (tmp_path / "scan").glob("explain-ill-*")
    promised = (
        "variant chrom bp p ancestry_z_given probability in_credible_set "
        "effect_AFR se_AFR effect_EUR se_EUR p_heterogeneity"
    )
    assert (folder / "variants.tsv").read_text().split()[:12] == promised.split()
    explanation = jaxmix.load(folder)
    command = explanation.run["haplotypes_command"]
    page = (folder / "report.html").read_text()
    assert command in page and page.count("<img") == 2 and "could not be drawn" not in page
    assert "←ABC1" in [text.get_text() for text in jaxmix.plot.region(explanation).texts]

    received = {}
    monkeypatch.setattr(jaxmix, "fit_haplotypes", lambda **given: received.update(given))
    monkeypatch.setattr("jaxmix.cli.haplotypes.finish", lambda *_: None)
    assert CliRunner().invoke(main, shlex.split(command)[1:]).exit_code == 0
    study = jaxmix.read_study(
        populations=2,
        **{name: received[name] for name in ("genotypes", "snps", "phenotypes", "outcome")},
    )
    assert "v20" in study.genotypes.markers.names and study.traits.covariate_names == ("age",)


def test_ancestry_that_has_moved_or_changed_is_asked_for(example, explain, tmp_path):
    source = shutil.copy(example.folder / "cohort.msp.tsv", tmp_path / "calls.msp.tsv")
    options = {"phenotypes": example.traits, "all_outcomes": True, "covariate_names": "age"}
    scan = jaxmix.scan(source, **options)
    source.write_text(source.read_text().replace("\t0\t1\t", "\t1\t1\t", 1))
    with pytest.raises(jaxmix.InputError, match="has changed since it was scanned"):
        explain(result=scan)
    source.unlink()
    with pytest.raises(jaxmix.InputError, match="give its place with --ancestry"):
        explain(result=scan)
    assert explain(result=scan, ancestry=example.folder / "cohort.msp.tsv").summary["lead"] == "v20"

    dataset = example.cohort.dataset()
    scan = jaxmix.scan(dataset, **options)
    with pytest.raises(jaxmix.InputError, match="was in memory"):
        explain(result=scan, locus=None)
    assert explain(result=scan, locus=None, ancestry=dataset).summary["lead"] == "v20"


def with_other_ids(snps):
    return replace(snps, ids=np.char.add("x", np.char.upper(snps.ids)))


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (with_other_ids, {}, "none of its people"),
        (
            lambda snps: replace(snps, ids=np.roll(snps.ids, 7)),
            {},
            "other people under the same IDs",
        ),
        (lambda snps: snps.moved(4_000_000), {"region": "2:72-90Mb"}, "4 Mb from their positions"),
        (lambda snps: snps.moved(40_000_000), {}, "no marker lies in the region 2:7"),
        (lambda snps: replace(snps, alleles=0 * snps.alleles), {}, "40 does not vary"),
        (lambda snps: snps, {"outcome": "height"}, "tested no outcome 'height'"),
        (lambda snps: snps, {"locus": "rs1"}, "has no locus 'rs1'"),
        (lambda snps: snps, {"region": "3"}, "not on the chromosome of --region"),
    ],
)
def test_bad_input_is_refused_by_cause(example, explain, spoil, options, message, tmp_path):
    with pytest.raises(jaxmix.InputError, match=message):
        explain(spoil(example.snps).write_bed(tmp_path / "spoilt.bed"), **options)


def test_loci_that_the_genotypes_place_elsewhere_show_another_build(example, explain, tmp_path):
    dataset = example.cohort.dataset()
    scan = jaxmix.scan(dataset, phenotypes=example.traits, all_outcomes=True, covariate_names="age")
    sites = example.snps.sites.copy()
    sites.loc[[10, 20, 30], "name"] = ["m120", "m121", "m122"]
    lifted = replace(example.snps, sites=sites).moved(150_000).write_bed(tmp_path / "lifted.bed")
    with pytest.raises(jaxmix.InputError, match="another genome build than the scan: 3 of 3"):
        explain(lifted, result=scan, locus=None, ancestry=dataset)


def test_a_dense_fit_of_cases_alone_is_refused_with_the_way_on(explain, request):
    with pytest.raises(jaxmix.InputError, match=r"everybody in this fit is a case.*jaxmix scan"):
        explain(result=request.config.rootpath / "tests/fixtures/format-1/dense")


def test_a_fit_is_explained_with_its_own_outcome_covariates_and_ancestry(small_fit, tmp_path):
    study = small_fit.study
    with pytest.raises(jaxmix.InputError, match="no base-pair positions"):
        jaxmix.explain(small_fit, genotypes="any.bed")
    bp = 1 + (1e6 * study.loci.cm).astype(int)
    placed = xr.DataTree(small_fit.arrays["study"].to_dataset().assign(bp=("marker", bp)))
    fit = jaxmix.Fit(small_fit.tables, {**small_fit.arrays, "study": placed}, small_fit.run)
    sites = pd.DataFrame({"name": study.loci.names, "chrom": study.loci.chrom, "bp": bp})
    genotypes = Snps(study.ids, sites, study.genotypes.calls.swapaxes(0, 1), None)
    explanation = jaxmix.explain(fit, genotypes=genotypes.write_bed(tmp_path / "snps.bed"))

    summary = explanation.summary
    assert summary["locus"] == fit.peaks["locus"][fit.peaks["p_adjusted"].idxmin()]
    copies = fit.local_ancestry(loci=[summary["locus"]])["copies"].sel(
        population=summary["population"]
    )
    dosage = genotypes.dosages[sites["name"] == summary["lead"]][0]
    design = np.column_stack([np.ones(200), fit.admixture["AFR"], study.traits.covariates, dosage])
    given_lead = sm.GLM(study.traits.outcomes[0].values, design, FAMILIES["ill"]).fit()
    found = explanation.variants.set_index("variant")["ancestry_z_given"][summary["lead"]]
    assert found == pytest.approx(score_z(given_lead, copies.to_numpy()[:, 0]), abs=5e-3)

    scan = jaxmix.scan(
        fit,
        phenotypes=pd.DataFrame({"id": study.ids, "case": study.traits.outcomes[0].values}),
        outcome="case",
        condition=summary["lead"],
    )
    np.testing.assert_array_equal(scan.arrays["model_inputs"]["covariate_values"], [dosage])
