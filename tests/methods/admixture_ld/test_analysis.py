"""The whole analysis, from Python and from the command line."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import jaxmix
from jaxmix import plot
from jaxmix.cli.main import main
from jaxmix.methods.admixture_ld.canonical import whiten
from jaxmix.methods.admixture_ld.decompose import decompose
from jaxmix.methods.admixture_ld.fine_mapping import TraitSample, fine_map
from tests.simulate.pulse import simulate_pulse

QUICK = {"permutations": 0, "progress": False}


@pytest.fixture(scope="module")
def paper():
    return simulate_pulse(71, (6, 9), proportions=(0.4, 0.3, 0.3), fst=0.3).genotypes(phased=False)


@pytest.fixture(scope="module")
def two_blocks(paper):
    return jaxmix.fit_admixture_ld(paper, permutations=199, bootstraps=200)


@pytest.fixture(scope="module")
def mapped():
    """A trait that depends on ancestry, and on m3, whose neighbours are in no LD with it within a source."""
    pulse = simulate_pulse(3000, (6,) * 5, fst=0.4, linkage=0, seed=3)
    copies = pulse.gametes.sum(axis=1)
    rng = np.random.default_rng(0)
    first, second = pulse.source_freqs.clip(1e-9, 1 - 1e-9)
    source = copies @ np.log(first / second) + (2 - copies) @ np.log((1 - first) / (1 - second)) > 0
    age = rng.normal(size=3000)
    genotypes = pulse.genotypes(phased=False)
    table = pd.DataFrame(
        {
            "id": genotypes.ids,
            "y": 3 * source + 0.5 * copies[:, 2] + 5 * age + rng.normal(size=3000),
        }
    )
    options = {"phenotypes": table.assign(age=age)[::-1], "outcome": "y", "covariate_names": "age"}
    return pulse, jaxmix.fit_admixture_ld(
        genotypes, **options, trait_block="chr1", alpha=0.001, **QUICK
    )


@pytest.mark.parametrize(
    ("sources", "sizes", "phased"),
    [(1, (5,) * 4, True), (3, (12, 12), False), (4, (6,) * 6, False)],
)
def test_clear_sources_are_counted(sources, sizes, phased):
    pulse = simulate_pulse(1000, sizes, proportions=[1 / sources] * sources, fst=0.25)
    result = jaxmix.fit_admixture_ld(
        pulse.genotypes(phased=phased), alpha=0.001, bootstraps=0, **QUICK
    )
    assert result.sources == sources
    assert (result.tests["p"][: sources - 1] < 0.001).all()
    assert result.tests["p"][sources - 1] > 0.001
    assert np.linalg.matrix_rank(result.matrix("admixture"), tol=1e-9) == sources - 1
    assert result.run["fit"]["constraints_broken"] == (0 if phased else None)


def test_sources_are_counted_where_admixture_varies_continuously():
    study = jaxmix.simulate_study(
        people=1500, loci=66, alpha=(1, 1, 1), design="no-trait", missing_calls=0.02
    ).study
    assert jaxmix.fit_admixture_ld(study, alpha=0.001, **QUICK).sources == 3


def test_markers_are_ranked_by_their_true_frequency_difference(mapped):
    pulse, result = mapped
    difference = np.abs(pulse.source_freqs[0] - pulse.source_freqs[1])
    ranked = difference[result.markers["locus"].str[1:].astype(int) - 1]
    # A difference of two differences has a standard error near 0.015.
    assert (np.diff(ranked) < 0.06).all()


def test_fine_mapping_keeps_the_causal_marker_and_clears_the_rest(mapped):
    pulse, result = mapped
    table = result.fine_mapping.set_index("locus")
    freqs = pulse.source_freqs[:, 2]
    assert table.loc["m3", "adjusted_ld"] == pytest.approx(
        0.5 * np.mean(freqs * (1 - freqs)), abs=4 * table["se"]["m3"]
    )
    assert table.loc["m3", "z"] > 5
    assert table["z"].drop("m3").abs().max() < 3.5
    assert (table["sample_ld"] / table["se"]).drop("m3").abs().max() > 10
    assert "net of admixture: m3" in result.headline()


def test_jackknife_equals_refitting_without_each_person():
    pulse = simulate_pulse(20, (3, 2, 2), fst=0.3, linkage=0, seed=2)
    values = pulse.gametes.reshape(40, 7) + np.random.default_rng(0).normal(size=(40, 1)) * 0.5
    person = np.arange(40) // 2
    found = fine_map(
        TraitSample(whiten(values, pulse.block), None, 2, np.arange(2), person),
        1,
        np.random.default_rng(0),
    )
    refits = [
        decompose(whiten(values[person != i], pulse.block), 1).adjusted[2, :2] for i in range(20)
    ]
    np.testing.assert_allclose(found.se, np.sqrt(19 * np.var(refits, axis=0)), rtol=1e-4)


def test_a_binary_trait_on_gametes_in_two_blocks_is_unidentified_and_says_so():
    pulse = simulate_pulse(300, (5, 5), fst=0.3)
    genotypes = pulse.genotypes()
    case = (
        pulse.gametes[:, :, 0].sum(axis=1) + np.random.default_rng(0).normal(size=300) > 1
    ).astype(float)
    table = pd.DataFrame({"id": genotypes.ids, "case": np.append(np.nan, case[1:])})
    result = jaxmix.fit_admixture_ld(
        genotypes, phenotypes=table, trait_block="1", sources=2, bootstraps=0, **QUICK
    )
    expected = np.cov(np.repeat(case[1:], 2), pulse.gametes[1:, :, 0].ravel(), bias=True)[0, 1]
    assert result.fine_mapping["sample_ld"][0] == pytest.approx(expected)
    assert result.fine_mapping["p"].isna().all()
    assert any("Rao's convention" in w for w in result.warnings)


def test_a_seed_repeats_and_recoding_leaves_the_tests_alone(paper, two_blocks):
    recoded = replace(
        paper,
        calls=np.where(np.arange(15)[:, None] % 2, 1 - paper.calls, paper.calls).astype(np.int8),
    )
    again = jaxmix.fit_admixture_ld(recoded, permutations=199, bootstraps=200)
    pd.testing.assert_frame_equal(again.tests, two_blocks.tests, atol=1e-6)
    assert list(again.markers["locus"]) == list(two_blocks.markers["locus"])


def test_grote_s_rule_comes_with_its_warning(paper):
    result = jaxmix.fit_admixture_ld(paper, rule="grote", permutations=199, bootstraps=200)
    assert result.sources == 1 + result.tests["region_excludes_zero"].cumprod().sum()
    assert any("overcounts" in warning for warning in result.warnings)


def test_a_count_that_hits_the_limit_and_an_unidentified_fit_are_flagged(paper):
    assert any(
        "lower bound" in w
        for w in jaxmix.fit_admixture_ld(paper, max_sources=2, bootstraps=0, **QUICK).warnings
    )
    blocks = dict(zip(paper.markers.names, "a" * 6 + "b" * 8 + "c", strict=True))
    result = jaxmix.fit_admixture_ld(paper, blocks=blocks, sources=3, **QUICK)
    assert any("identification condition" in warning for warning in result.warnings)


def test_a_result_of_many_blocks_is_saved_whole(mapped, tmp_path):
    _, result = mapped
    result.save(tmp_path)
    assert jaxmix.load(tmp_path).run["fit"] == {
        "identified": True,
        "converged": True,
        "constraints_broken": None,
    }


def test_regions_make_blocks(paper):
    placed = replace(
        paper, markers=replace(paper.markers, bp=(paper.markers.cm * 1e6).astype(int) + 1)
    )
    result = jaxmix.fit_admixture_ld(
        placed, block_regions=["chr2:1-2000001", "1"], bootstraps=0, **QUICK
    )
    assert list(result.matrix("sample")) == ["m7", "m8", "m9", "m1", "m2", "m3", "m4", "m5", "m6"]
    with pytest.raises(jaxmix.InputError, match="m9 is in two blocks"):
        jaxmix.fit_admixture_ld(placed, block_regions=["2:1-2000001", "2:2000000-9000000"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sources": 8}, "at most 7 sources"),
        ({"alpha": 1.5}, "alpha is 1.5"),
        ({"permutations": 10}, "--permutations 19 or more"),
        ({"rule": "grote", "bootstraps": 0}, "needs bootstraps"),
        ({"rule": "grote", "blocks": {f"m{j + 1}": j // 5 for j in range(15)}}, "for two blocks"),
        ({"trait_block": "1"}, "needs both"),
        ({"trait_block": "9", "phenotypes": pd.DataFrame({"y": np.arange(71.0)})}, "no block '9'"),
        ({"blocks": {"m1": 1}, "block_regions": ["1", "2"]}, "given twice"),
        ({"block_regions": ["1", "7"]}, "no marker lies in the region 7"),
    ],
)
def test_bad_options_are_refused(paper, options, cause):
    with pytest.raises(jaxmix.InputError, match=cause):
        jaxmix.fit_admixture_ld(paper, **options)


def test_command_writes_what_python_returns(paper, two_blocks, tmp_path):
    names = paper.markers.names
    calls = [[f"{a + 1},{b + 1}" for a, b in person] for person in paper.calls]
    pd.DataFrame(calls, pd.Index(paper.ids, name="id"), names).to_csv(
        tmp_path / "genotypes", sep="\t"
    )
    loci = {"locus": names, "alleles": 2, "cM": np.where(paper.markers.cm == 0, np.nan, 1)}
    pd.DataFrame(loci).to_csv(tmp_path / "loci", sep="\t", index=False, na_rep="NA")
    blocks = pd.DataFrame({"locus": names, "block": paper.markers.chrom})
    blocks.to_csv(tmp_path / "blocks", index=False)
    flags = [f"--{name}={tmp_path / name}" for name in ("genotypes", "loci", "blocks", "out")]
    done = CliRunner().invoke(
        main, ["admixture-ld", *flags, "--permutations=199", "--bootstraps=200"]
    )
    assert done.exit_code == 0, done.output

    written = pd.read_csv(tmp_path / "out/sources.tsv", sep="\t")
    assert list(written)[:3] == ["rank", "canonical_correlation", "p"]
    pd.testing.assert_frame_equal(written, two_blocks.tests, rtol=1e-5)
    assert (
        pd.read_csv(tmp_path / "out/summary.tsv", sep="\t", index_col=0)["mean"]["sources"]
        == two_blocks.sources
    )
    loaded = jaxmix.load(tmp_path / "out")
    assert loaded.headline() == two_blocks.headline()
    assert str(tmp_path / "blocks") in loaded.run["inputs"]
    for name in ("sample", "admixture", "adjusted", "residual"):
        pd.testing.assert_frame_equal(loaded.matrix(name), two_blocks.matrix(name))
        table = pd.read_csv(tmp_path / f"out/{name}_ld.tsv", sep="\t", index_col=0)
        np.testing.assert_allclose(table, two_blocks.matrix(name), rtol=1e-6)

    pd.DataFrame({"id": paper.ids, "y": np.arange(71) % 5, "site": np.arange(71) % 3}).to_csv(
        tmp_path / "y"
    )
    trait = (
        f"--phenotypes={tmp_path / 'y'}",
        "--outcome=y",
        "--covariate-names=site",
        "--categorical=site",
    )
    quick = (
        "--permutations=0",
        "--bootstraps=0",
        f"--out={tmp_path / 'mapped'}",
        "--outcome-type=quantitative",
    )
    done = CliRunner().invoke(main, ["admixture-ld", *flags, *trait, *quick, "--trait-block=2"])
    assert done.exit_code == 0, done.output
    assert list(jaxmix.load(tmp_path / "mapped").fine_mapping["locus"]) == list(names[6:])

    blocks[1:].to_csv(tmp_path / "blocks", index=False)
    refused = CliRunner().invoke(main, ["admixture-ld", *flags])
    assert refused.exit_code == 2
    assert "in no block (m1)" in refused.stderr
    assert jaxmix.load(tmp_path / "out").sources == two_blocks.sources


@pytest.mark.parametrize(("pool", "per_block"), [(["CEU", "CHB", "YRI"], 4), (["CEU"], 2)])
def test_hapmap_has_a_source_for_each_population(shared, pool, per_block):
    folder = shared / "data/hapmap3"
    labels = pd.read_csv(folder / "reference-labels.tsv", sep="\t", header=None, index_col=0)[1]
    options = {
        "samples": list(labels.index[labels.isin(pool)]),
        "markers_per_block": per_block,
        **QUICK,
    }
    result = jaxmix.fit_admixture_ld(folder / "reference.bed", **options)
    assert result.sources == len(pool)
    assert result.run["fit"]["identified"]


def test_plots_show_the_result_s_numbers(two_blocks, mapped):
    axes = Figure().subplots(2, 4)
    maps = plot.ld_decomposition(two_blocks, axes=axes[0])
    assert len({ax.images[0].get_clim() for ax in maps}) == 1
    assert maps[1].images[0].get_array()[0, 7] == two_blocks.matrix("admixture").iloc[0, 7]
    r = plot.ld_matrix(two_blocks, "sample", ax=axes[1, 0], standardise=True).images[0].get_array()
    sample = two_blocks.matrix("sample").to_numpy()
    assert r[0, 1] == pytest.approx(sample[0, 1] / np.sqrt(sample[0, 0] * sample[1, 1]))
    assert (
        plot.canonical_correlations(two_blocks, ax=axes[1, 1]).lines[0].get_ydata()[0]
        == two_blocks.tests.iloc[0, 1]
    )
    assert len(plot.joint_region(two_blocks, ax=axes[1, 2]).get_legend().texts) == 4
    assert plot.fine_mapping(mapped[1], ax=axes[1, 3]).get_ylabel() == "D with y"
    with pytest.raises(jaxmix.InputError, match="no joint region"):
        plot.joint_region(mapped[1])
