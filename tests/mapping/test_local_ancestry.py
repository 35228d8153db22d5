import numpy as np
import pytest
import xarray as xr

from jaxmix import InputError
from jaxmix.mapping import local_ancestry
from jaxmix.mapping.fitted import FittedModel
from tests.mapping.made_up import DESIGNS, made_up_fit, textbook


@pytest.mark.parametrize("design", DESIGNS)
def test_every_variable_matches_the_textbook(design):
    fit = made_up_fit(design)
    ancestry = local_ancestry.fitted_ancestry(FittedModel.of(fit, fit.study))
    names = ancestry.variables
    assert ("gamete_probability" in names) == ("phased" in design)
    pieces = [piece.values for piece in ancestry.pieces(names)]
    assert len(pieces) == (2 if design == "snps" else 1)
    assert (fit.study.genotypes.calls == -2).any() == (design != "snps")
    for person in (0, 143, 144, 274) if design == "snps" else range(8):
        expected = textbook(fit, person)
        for name in names:
            found = np.concatenate([piece[name] for piece in pieces])[person]
            np.testing.assert_allclose(found, expected[name], atol=2e-5, err_msg=name)


def test_a_selection_is_a_part_of_the_whole():
    fit = made_up_fit("snps")
    whole = fit.local_ancestry(probabilities=True)
    assert whole.copies.dims == ("id", "locus", "population")
    assert set(whole) == {"copies", "count_probability"}
    names = whole.locus.values[[-1, -5]].tolist()
    people = whole.id.values[[3, 200]].tolist()
    part = fit.local_ancestry(names, samples=people[::-1], probabilities=True)
    xr.testing.assert_allclose(part, whole.sel(locus=names, id=people), atol=1e-5)
    part = fit.local_ancestry(region=f"2:{whole.bp.values[-3]}-", samples=people)
    xr.testing.assert_allclose(part.copies, whole.copies.sel(id=people)[:, -3:], atol=1e-5)


def test_fewer_draws():
    fit = made_up_fit("snps")
    middle = type(fit)(
        {}, {**fit.arrays, "thinned_draws": fit.arrays["thinned_draws"].isel(sample=[1])}, fit.run
    )
    xr.testing.assert_identical(fit.local_ancestry(draws=1), middle.local_ancestry(draws=50))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"loci": ["rs0"]}, "no locus rs0"),
        ({"loci": []}, "empty"),
        ({"loci": [70]}, "from 0 to 69"),
        ({"loci": [0], "region": "1"}, "not both"),
        ({"region": "9"}, "no marker lies in the region 9"),
        ({"samples": ["nobody"]}, "none of --samples"),
        ({"draws": 0}, "1 or more"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(InputError, match=message):
        made_up_fit("snps").local_ancestry(**arguments)


def test_one_absent_person_is_refused():
    fit = made_up_fit("snps")
    with pytest.raises(InputError, match="nobody"):
        fit.local_ancestry(samples=[fit.study.ids[0], "nobody"])


def test_more_than_memory_points_to_the_writer(monkeypatch):
    monkeypatch.setattr(local_ancestry, "machine_bytes", lambda: 10_000)
    with pytest.raises(InputError, match="write_local_ancestry"):
        made_up_fit("snps").local_ancestry()
