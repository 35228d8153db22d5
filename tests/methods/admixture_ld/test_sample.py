"""From genotypes and blocks to the analysed matrix, and what is refused on the way."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from jaxmix.data import HAPLOID, MISSING, InputError
from jaxmix.methods.admixture_ld.block_file import read_blocks
from jaxmix.methods.admixture_ld.blocks import chromosome_blocks, listed_blocks
from jaxmix.methods.admixture_ld.constraints import find_violations
from jaxmix.methods.admixture_ld.sample import prepare_sample
from tests.simulate.pulse import simulate_pulse


def study(phased=True, people=80, sizes=(4, 4)):
    return simulate_pulse(people, sizes).genotypes(phased=phased)


def prepare(genotypes, **options):
    return prepare_sample(genotypes, chromosome_blocks(genotypes.markers), **options)


def covariance(sample):
    return np.cov(sample.values.T, bias=True)


def dropped(sample):
    return {name: each.reason for each in sample.provenance.dropped for name in each.names}


def test_gametes_give_d_and_genotypes_give_weir_s_composite():
    genotypes = study()
    a = genotypes.calls[:, 0].astype(float)
    b = genotypes.calls[:, 1].astype(float)
    gametic = (a * b).mean() - a.mean() * b.mean()
    crossed = (a * b[:, ::-1]).mean() - a.mean() * b.mean()
    assert covariance(prepare(genotypes))[0, 1] == pytest.approx(gametic)
    for composite in (prepare(study(phased=False)), prepare(genotypes, unit="genotypes")):
        assert not composite.gametes
        assert covariance(composite)[0, 1] == pytest.approx(gametic + crossed)


def test_males_on_the_x_are_gametes():
    genotypes = study(phased=False)
    genotypes.calls[:50, :, 1] = HAPLOID
    males = prepare(genotypes, unit="gametes")
    np.testing.assert_allclose(covariance(males), np.cov(genotypes.calls[:50, :, 0].T, bias=True))
    assert set(dropped(males)) == set(genotypes.ids[50:])
    assert prepare(genotypes.take_people(np.arange(50))).gametes
    assert prepare(replace(genotypes, phased=True)).values.shape == (50 + 2 * 30, 8)


def test_both_sexes_estimate_one_disequilibrium_on_an_unphased_x():
    n = 40_000
    pulse = simulate_pulse(40_000, (2, 2), generations=1, fst=0.3)
    genotypes = pulse.genotypes()
    genotypes.calls[::2, :, 1] = HAPLOID
    sample = prepare(replace(genotypes, phased=False))
    assert not sample.gametes
    assert len(sample.values) == n
    np.testing.assert_allclose(covariance(sample), pulse.covariance, atol=4.5 * 0.25 / np.sqrt(n))


def test_a_male_s_x_is_not_paired_with_an_autosome():
    genotypes = study()
    genotypes.calls[:, 4:, 1] = HAPLOID
    assert not prepare(genotypes).gametes
    with pytest.raises(InputError, match="nobody's gametes are known"):
        prepare(genotypes, unit="gametes")


def test_missing_calls_are_imputed_within_the_constraints_or_dropped():
    genotypes = study()
    genotypes.calls[:20, 1] = genotypes.calls[79] = MISSING
    imputed = prepare(genotypes)
    complete = prepare(genotypes, missing="drop")
    filled = pd.DataFrame(genotypes.calls[:79].transpose(0, 2, 1).reshape(-1, 8)).where(
        lambda calls: calls >= 0
    )
    np.testing.assert_allclose(
        covariance(imputed), np.cov(filled.fillna(filled.mean()).T, bias=True)
    )
    assert find_violations(covariance(imputed), imputed.freqs).total == 0
    assert dropped(imputed) == {"p80": "no calls"}
    assert any("missing at m2" in w for w in imputed.provenance.warnings)
    np.testing.assert_allclose(covariance(complete), np.cov(filled.dropna().T, bias=True))


def test_markers_that_make_a_block_singular_are_dropped_and_named():
    genotypes = study(sizes=(7, 4))
    calls = genotypes.calls
    calls[:, 1] = 1 - calls[:, 0]
    calls[:3, 1] = MISSING  # a duplicate still, though imputing would hide it
    calls[:, 2] = 0
    calls[:, 4] &= 1 - calls[:, 3]
    calls[:, 5] = calls[:, 3] + calls[:, 4]
    calls[:, 9] = calls[:, 0]
    sample = prepare(genotypes)
    reasons = dropped(sample)
    assert set(reasons) == {"m2", "m3", "m6", "m10"}
    assert "monomorphic" in reasons["m3"]
    assert "its block" in reasons["m6"]
    assert "other blocks" in reasons["m10"]
    assert all(name in " ".join(sample.provenance.warnings) for name in reasons)
    assert np.linalg.matrix_rank(covariance(sample)) == 7


def test_the_commonest_of_three_alleles_is_set_against_the_rest():
    genotypes = study()
    genotypes.calls[:, 0] = np.random.default_rng(0).choice(3, (80, 2), p=(0.2, 0.2, 0.6))
    markers = replace(genotypes.markers, alleles=(("A", "C", "T"), *genotypes.markers.alleles[1:]))
    sample = prepare(replace(genotypes, markers=markers))
    assert sample.allele[0] == 2
    assert sample.freqs[0] == np.mean(genotypes.calls[:, 0] == 2)


def test_thinning_is_even_and_passes_over_monomorphic_markers():
    genotypes = study(sizes=(10, 2))
    genotypes.calls[:, 1] = 0
    assert list(prepare(genotypes, markers_per_block=3).markers) == [2, 5, 8, 10, 11]


def test_one_block_and_too_many_markers_are_refused(monkeypatch):
    with pytest.raises(InputError, match=r"only one block \(1\)"):
        prepare(study(sizes=(6,)))
    genotypes = study()
    genotypes.calls[:, :4] = 1
    with pytest.raises(InputError, match=r"only one block \(2\)"):
        prepare(genotypes)
    with pytest.raises(
        InputError, match=r"markers are more than 30 genotypes can bear.*--markers-per-block 5"
    ):
        prepare(study(phased=False, people=30, sizes=(20, 20)))
    monkeypatch.setattr("jaxmix.methods.admixture_ld.sample._MOST_MARKERS", 7)
    with pytest.raises(InputError, match="8 markers are too many"):
        prepare(study())


def test_linked_blocks_get_a_warning_and_distant_ones_do_not():
    for spacing, linked in ((2, True), (60, False)):
        genotypes = simulate_pulse(80, (4,), spacing_cm=spacing).genotypes()
        blocks = listed_blocks(
            genotypes.markers, {"m4": "b", "m1": "a", "m3": "b", "m2": "a"}, False
        )
        sample = prepare_sample(genotypes, blocks)
        assert list(sample.markers) == [2, 3, 0, 1]
        assert (
            any("b and a (2 cM apart on chromosome 1)" in w for w in sample.provenance.warnings)
            == linked
        )


def test_a_marker_in_no_block_is_refused_unless_asked():
    markers = study(sizes=(2, 2)).markers
    listed = {"m1": "a", "m3": "b", "m4": "b", "rs9": "b"}
    with pytest.raises(InputError, match=r"in no block \(m2\)"):
        listed_blocks(markers, listed, False)
    blocks = listed_blocks(markers, listed, True)
    assert list(blocks.markers) == [0, 2, 3]
    assert "rs9" in blocks.provenance.warnings[0]
    with pytest.raises(InputError, match="none of the loci"):
        listed_blocks(markers, {"rs9": "a"}, True)


@pytest.mark.parametrize(
    "text",
    [
        "locus\tblock\nm1\t1\nm2\tp arm\n",
        "\ufeffBlock;note;SNP\r\n1;x;m1\r\np arm;y;m2\r\n",
        'm1 1\nm2 "p arm"\nm1 1\n',
    ],
)
def test_blocks_file_layouts(tmp_path, text):
    (tmp_path / "blocks").write_bytes(text.encode())
    assert read_blocks(tmp_path / "blocks")[0] == {"m1": "1", "m2": "p arm"}


def test_blocks_from_python_objects():
    series = pd.Series({"m1": 1, "m2": 2})
    for source in (series, dict(series), pd.DataFrame({"locus": ["m1", "m2"], "block": [1, 2]})):
        assert read_blocks(source)[0] == {"m1": "1", "m2": "2"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "locus\tblock\nm1\t1\nm2\t1\nm1\t2\n",
            "line 4: marker m1 is in two blocks, 2 here and 1 on line 2",
        ),
        ("locus\tblock\nm1\t1\nm2\tNA\n", "line 3: marker m2 is in no block"),
        (
            "locus\tgroup\nm1\t1\nm2\t2\n",
            "'locus' and 'block' are needed, but the columns are locus, group",
        ),
    ],
)
def test_bad_blocks_files_are_refused(tmp_path, text, cause):
    (tmp_path / "blocks").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_blocks(tmp_path / "blocks")
