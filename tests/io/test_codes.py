"""Codes for missing values, and the spellings of levels, are read rightly or named."""

import numpy as np
import pandas as pd
import pytest

from jaxmix import InputError
from jaxmix.io.levels import sex_of
from jaxmix.io.missing_codes import suspected_codes
from jaxmix.reading.traits import read_traits
from tests.io import files
from tests.io.files import warned

N = 60
IDS = [f"s{i}" for i in range(N)]
AGES = [30 + 7 * i % 40 for i in range(N)]


def cycled(*cells):
    return [cells[i % len(cells)] for i in range(N)]


def starting_with(first, cells):
    return [*first, *cells[len(first) :]]


@pytest.fixture
def read(tmp_path):
    def run(y=None, x=None, title="x", **options):
        y = np.sin(np.arange(N)) if y is None else y
        rows = [("id", "y", title), *zip(IDS, y, x or AGES, strict=True)]
        path = files.table(tmp_path / "p", rows)
        return read_traits(IDS, phenotypes=path, outcome="y", covariate_names=title, **options)

    return run


@pytest.mark.parametrize("code", [9, -1, 99, 999, 8, -3, 9999])
@pytest.mark.parametrize("count", [1, 10, 40])
@pytest.mark.parametrize("statuses", [(0, 1), (1, 2)])
def test_a_code_in_a_binary_outcome_is_refused_at_any_share(read, code, count, statuses):
    with pytest.raises(InputError, match=f"line 2: y is coded as cases.*'{code}', on {count} line"):
        read(starting_with([code] * count, cycled(*statuses)))


@pytest.mark.parametrize("y", [cycled(0, 1, 2, 9), cycled(0, 1, 7, 9), cycled(0, 1, -1, -3)])
def test_several_codes_in_a_binary_outcome(read, y):
    with pytest.raises(InputError, match="coded as cases and controls"):
        read(y)


@pytest.mark.parametrize("y", [cycled(0, 1, 2, 3), cycled(-2, -1, 0, 1, 2), cycled(*range(10))])
def test_counts_and_scales_are_quantitative(read, y):
    traits = read(y)
    assert traits.outcomes[0].values.tolist() == y
    assert not traits.provenance.warnings


def test_a_scale_about_zero_is_believed_if_it_is_called_quantitative(read):
    assert not read(cycled(-1, 0, 1), outcome_type="quantitative").provenance.warnings


@pytest.mark.parametrize("code", [999, 99, -1, 9999, 999.9, 888, -99.9, 9, 0])
def test_a_code_among_measurements_is_named_with_its_lines(read, code):
    cells = starting_with([code, 50, code], AGES)
    assert warned(read(x=cells), f"lines 2, 4: x is {code} for 2 people, and from 30 to 69")
    assert warned(read(y=cells, x=cycled(1, 2, 3)), f"lines 2, 4: y is {code} for 2 people")


@pytest.mark.parametrize(
    ("cells", "codes"),
    [
        (starting_with([999] * 45, AGES), [999]),
        (starting_with([997, 998, 999, -1], AGES), [-1, 997, 998, 999]),
        (starting_with([9], cycled(0, 1)), [9]),
        (cycled(0, 1, -1), [-1]),
        (cycled(1, 2, 3, 4, 5, 9), [9]),
        (cycled(1, 2, 7, 9), [7, 9]),
        (starting_with([99] * 8, list(range(60, 120))), [99]),
        (starting_with([99], list(range(60, 120))), []),
        (cycled(-1, 1), []),
        (cycled(1, 2, 4, 8), []),
        (cycled(3, 6, 9), []),
        (cycled(0, 0, *range(20, 40, 5)), []),
    ],
)
def test_which_values_are_suspected(cells, codes):
    assert suspected_codes(np.array(cells, float)) == codes


def test_ordinary_measurements_are_seldom_suspected():
    rng = np.random.default_rng(0)
    columns = []
    for _ in range(100):
        columns += [rng.poisson(3, N), rng.integers(18, 100, N), rng.normal(0, 3, N).round()]
        columns += [rng.normal(size=N).round(1), rng.lognormal(4, 0.6, N).round()]
    assert sum(bool(suspected_codes(column.astype(float))) for column in columns) <= 2


def test_the_missing_value_of_spss(read):
    with pytest.raises(InputError, match=r"line 2: .* is too great to be a measurement"):
        read(x=starting_with([-1.7976931348623157e308], AGES))


def test_codes_among_numbered_levels(read):
    traits = read(x=starting_with([-999, "2.0", 99, 99], cycled(1, 2, 2)), categorical="x")
    assert traits.covariate_names == ("x=1", "x=99")
    assert np.isnan(traits.outcomes[0].values).tolist() == [True] + [False] * (N - 1)
    assert warned(traits, "lines 4, 5: x is 99")


def test_plink_s_unknown_sex(read):
    assert warned(read(x=starting_with([0], cycled(1, 2)), title="SEX"), "line 2: SEX is 0")
    assert not read(x=cycled(0, 1), title="SEX").provenance.warnings


@pytest.mark.parametrize(
    ("strays", "usual"),
    [
        (["Male", "female", "m", "Woman", "MAN", "f."], ("M", "F")),
        (["Y", "n", "TRUE", "false"], ("yes", "no")),
        (["DENVER", "pueblo"], ("Denver", "Pueblo")),
    ],
)
def test_spellings_of_one_level_are_one(read, strays, usual):
    traits = read(x=starting_with(strays, cycled(*usual)))
    (name,) = traits.covariate_names
    assert traits.covariates[:, 0].tolist() == [f"x={cell}" == name for cell in cycled(*usual)]
    assert not traits.provenance.warnings


@pytest.mark.parametrize(
    "levels",
    [
        ("DD", "Dd", "dd"),
        ("+", "-", "trace"),
        ("+", "-"),
        ("-", "1+", "2+"),
        ("A+", "A-", "B+"),
        ("None", "light", "heavy"),
        ("M", "W", "F"),
        ("site1", "site2", "site 3"),
    ],
)
def test_levels_that_only_look_missing_or_alike_are_kept(read, levels):
    traits = read(x=cycled(*levels))
    assert traits.covariate_names == tuple(f"x={level}" for level in sorted(levels)[1:])
    assert not traits.provenance.warnings


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        (cycled("EU", "NA", "AS"), "'NA' (lines 3, 6, 9"),
        (cycled("present", "null", "partial"), "'null' (lines 3, 6, 9"),
        (cycled("cE", "Ce", "dd"), "one level: cE as Ce"),
        (cycled("non-smoker", "Nonsmoker", "smoker"), "'Nonsmoker' and 'non-smoker' are different"),
        (cycled("Léon", "Leon", "Pau"), "'Leon' and 'Léon' are different"),
        (starting_with(["Denvre"], cycled("Denver", "Pueblo")), "the level 'Denvre' (line 2)"),
        (cycled("M", "F", "9"), "'9' (lines 4, 7"),
        (cycled("M", "F", "F", "1"), "'1' (lines 5, 9"),
        (cycled("never", "former", "current", "99"), "'99' (lines 5, 9"),
    ],
)
def test_doubtful_levels_are_named(read, cells, warning):
    assert warned(read(x=cells), warning)


@pytest.mark.parametrize("gap", ["NA", "-", "", "-9"])
def test_gaps_among_plain_levels_are_only_missing(read, gap):
    traits = read(x=starting_with([gap], cycled("M", "F")))
    (warning,) = traits.provenance.warnings
    assert "1 people lack a covariate (s0)" in warning


def test_plus_and_minus_as_an_outcome(read):
    assert read(cycled("+", "-")).outcomes[0].values.tolist() == cycled(1, 0)
    values = read(cycled("positive", "negative", "-")).outcomes[0].values
    np.testing.assert_array_equal(values, cycled(1, 0, np.nan))


def test_codes_in_a_data_frame():
    frame = pd.DataFrame({"id": IDS, "y": cycled(0.0, 1.0, 9.0)})
    with pytest.raises(InputError, match=r"holds '9\.0'"):
        read_traits(IDS, phenotypes=frame)


def test_words_for_sex():
    spellings = ["M", " Male", "woman", "F.", "1", "unknown"]
    assert list(map(sex_of, spellings)) == ["male", "male", "female", "female", None, None]


@pytest.mark.parametrize(
    ("cells", "codes"),
    [
        (cycled(-1, 0, 0, 1, 1, 1, 1, 2, 2, 2, 3, 4), []),
        (starting_with([-1], cycled(0, 1, 2, 3, 4)), [-1]),
        (starting_with([-1, -1], cycled(*range(1, 11))), [-1]),
        (starting_with([-3], cycled(0, 1, 2)), [-3]),
        (starting_with([-818, -121], AGES), [-818, -121]),
        (starting_with([-2147483648], AGES), [-2147483648]),
        (starting_with([-12], AGES), []),
    ],
)
def test_negative_codes_are_told_from_the_low_end_of_a_score(cells, codes):
    assert suspected_codes(np.array(cells, float)) == codes


@pytest.mark.parametrize("title", ["grade_change", "dose_centered", "Delta"])
def test_a_change_may_be_negative(read, title):
    traits = read(x=cycled(-1, 0, 1), title=title)
    assert traits.covariates[:, 0].tolist() == cycled(-1, 0, 1)
    assert not traits.provenance.warnings
    assert warned(read(x=starting_with([999], cycled(-1, 0, 1)), title=title), "is 999 for 1")
