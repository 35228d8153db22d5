"""Estimates made elsewhere, and what is done with bad input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxmix import InputError, estimate_reliability
from tests.methods.reliability.cases import frame, noisy_estimates, small_study, unlinked_arrays

W = noisy_estimates()
TABLE = frame(W, [1.0, 2, 3, 4])


def run(study=None, **options):
    return estimate_reliability(study, **{"bootstrap": 0} | options)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def same_errors(one, other):
    pd.testing.assert_frame_equal(one.reliability, other.reliability, rtol=1e-7)


def changed(row, **values):
    table = TABLE.copy()
    table.loc[row, list(values)] = list(values.values())
    return table


def write_q(folder, w):
    for j in range(w.shape[1]):
        np.savetxt(folder / f"study.chr{j + 1}.3.Q", w[:, j], fmt="%.12f")
    return str(folder / "*.Q")


def test_q_files_are_aligned_to_the_first(tmp_path):
    orders = [[0, 1, 2], [2, 0, 1], [1, 0, 2], [1, 2, 0]]
    pattern = write_q(
        tmp_path, np.stack([W[:, j, order] for j, order in enumerate(orders)], axis=1)
    )
    (tmp_path / "study.fam").write_text("".join(f"f p{i} 0 0 1 -9\n" for i in range(len(W))))
    names = ["AFR", "EUR", "NAM"]
    result = run(
        q_files=pattern, q_ids=tmp_path / "study.fam", q_populations=names, q_weights=[1, 2, 3, 4]
    )
    same_errors(result, run(estimates=TABLE))
    assert result.tables["subsets"]["subset"].tolist() == ["chr1", "chr2", "chr3", "chr4"]
    assert result.tables["subsets"]["file_columns"].tolist() == ["1,2,3", "2,3,1", "2,1,3", "3,1,2"]
    assert result.combined["id"][3] == "p3"


def test_q_files_of_noise_have_a_doubtful_alignment(tmp_path):
    pattern = write_q(tmp_path, np.random.default_rng(0).dirichlet([1, 1, 1], (50, 3)))
    assert warned(run(q_files=pattern), "about as well in another order")


def test_q_files_that_do_not_match_are_refused(tmp_path):
    pattern = write_q(tmp_path, W)
    first = tmp_path / "study.chr1.3.Q"
    for options, message in [
        ({"q_files": [first]}, "only one subset"),
        ({"q_files": [first, first]}, "given twice"),
        ({"q_files": pattern, "q_weights": [1, -1, 1, 1]}, "negative"),
        ({"q_files": pattern, "q_weights": [1, 1]}, "2 weights for 4"),
        ({"q_files": pattern, "q_populations": ["A", "B"]}, "3 columns need"),
        ({"q_files": pattern, "q_ids": ["a", "b"]}, "80 rows, but there are 2 IDs"),
    ]:
        with pytest.raises(InputError, match=message):
            run(**options)
    np.savetxt(tmp_path / "study.chr3.3.Q", W[1:, 2])
    with pytest.raises(InputError, match=r"chr3.*79 rows"):
        run(q_files=pattern)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[TABLE["subset"] == "s0"], "only one subset"),
        (changed(5, AFR=0.9, EUR=0.3, NAM=0.1), r"line 6.*p1.*sum to 1.3"),
        (frame(100 * W), "divide percentages by 100"),
        (changed(5, EUR=np.nan), "some proportions of p1 are missing"),
        (changed(2, weight=-1.0), "s2 has the negative weight -1"),
        (changed(6, weight=9.0), "a weight belongs to the subset"),
        (changed(1, subset="s0"), "p0 is in subset s0 twice"),
        (TABLE.drop(columns="subset"), "estimates need id, subset"),
        (TABLE.assign(AFR=0.2, EUR=0.3, NAM=0.5), "no variance"),
        (TABLE.assign(EUR=1 - TABLE["AFR"], NAM=0.0), "NAM has no variance"),
        (TABLE.assign(EUR=(1 - TABLE["AFR"]) / 2, NAM=(1 - TABLE["AFR"]) / 2), "collinear"),
        (TABLE.assign(weight=0.0), "uninformative"),
        (TABLE[:8], "2 people"),
        (TABLE.assign(id=TABLE["id"] + TABLE["subset"]), "absent from a subset.*check the IDs"),
    ],
)
def test_bad_estimates_are_refused_with_the_cause(table, message):
    with pytest.raises(InputError, match=message):
        run(estimates=table)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"weight": 0.0}, "uninformative"),
        ({"AFR": np.nan, "EUR": np.nan, "NAM": np.nan}, "empty"),
        ({"AFR": 0.2, "EUR": 0.3, "NAM": 0.5}, "of no variance"),
    ],
)
def test_a_useless_subset_is_left_out(values, cause):
    last = TABLE["subset"] == "s3"
    result = run(estimates=changed(last, **values))
    assert warned(result, f"s3 left out as {cause}")
    same_errors(result, run(estimates=TABLE[~last]))


def test_a_person_absent_from_a_subset_keeps_a_combined_estimate():
    result = run(estimates=TABLE.drop(index=7))
    same_errors(result, run(estimates=TABLE[TABLE["id"] != "p1"]))
    assert warned(result, "the first is p1, from s3")
    assert result.tables["dropped"]["name"].tolist() == ["p1"]
    assert result.combined["AFR"][1] == pytest.approx(W[1, :3, 0] @ [1, 2, 3] / 6)
    assert result.combined["AFR_error_sd"][1] == pytest.approx(
        result.combined["AFR_error_sd"][0] / np.sqrt(0.6)
    )


def test_rounded_proportions_are_rescaled():
    result = run(estimates=TABLE.round(2))
    assert_allclose(result.combined[["AFR", "EUR", "NAM"]].sum(axis=1), 1)
    assert "rescaled" in result.run["notes"][0]


def test_a_column_of_words_is_ignored():
    same_errors(run(estimates=TABLE.assign(site="Denver")), run(estimates=TABLE))


def test_a_negative_alpha_is_reported_as_it_is():
    w = noisy_estimates(subsets=2, populations=2)
    w[:, 1] = w[:, 1, ::-1].copy()
    result = run(estimates=frame(w))
    a, b = w[:, :, 0].T
    assert result.reliability["reliability"][0] == pytest.approx(
        4 * np.cov(a, b)[0, 1] / np.var(a + b, ddof=1)
    )
    assert result.reliability["reliability"][0] < -1
    assert warned(result, "negative reliability")


def test_identical_subsets_are_noticed():
    assert warned(run(estimates=frame(W[:, [0, 0]])), "every subset gives the same estimates")


def test_a_chromosome_of_uninformative_markers_is_left_out():
    freqs = unlinked_arrays()[1]["fixed_freqs"]
    freqs[45:] = 0.5
    result = run(small_study(fixed_freqs=freqs))
    assert warned(result, "4 left out as uninformative")
    assert result.tables["subsets"]["subset"].tolist() == ["1", "2", "3"]


def test_subsets_listed_in_a_file(tmp_path):
    path = tmp_path / "subsets.csv"
    path.write_text("subset,marker\n" + "".join(f"run{min(j // 20, 2)},m{j}\n" for j in range(61)))
    result = run(small_study(), subsets=path)
    same_errors(result, run(small_study(), subsets=3))
    assert warned(result, "not in the study and are ignored: m60")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"subsets": 1}, "two or more"),
        ({}, {"subsets": 61}, "leave some empty"),
        ({}, {"subsets": [1, 1000]}, "subset 1 would be empty"),
        ({}, {"subsets": [1, -1]}, "share"),
        ({}, {"subsets": "chromosomes"}, "no file"),
        ({}, {"subsets": {"a": ["m0"], "b": ["rs1"]}}, "b are empty"),
        ({}, {"subsets": {"a": ["m0"], "b": ["m0", "m1"]}}, "must not overlap"),
        ({}, {"proportional": True}, "--subsets N"),
        ({}, {"bootstrap": 5}, "40 or more"),
        ({}, {"parental_product": True}, "need a trait"),
        ({}, {"estimates": TABLE, "subsets": 3}, "already split"),
        ({"chrom": [1] * 60, "cm": np.arange(60.0)}, {}, "1 autosome"),
        ({"fixed_freqs": None, "populations": 2}, {}, "need ancestral allele frequencies"),
        ({"outcome": np.arange(200.0)}, {"test_snps": ["rs1"]}, "rs1"),
        (
            {"outcome": np.arange(200.0), "ids": [f"q{i}" for i in range(200)]},
            {"estimates": TABLE},
            "use the same IDs",
        ),
    ],
)
def test_bad_options_are_refused_with_the_cause(changes, options, message):
    study = small_study(**changes)
    with pytest.raises(InputError, match=message):
        run(study, **options)
