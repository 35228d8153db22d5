"""How a study and its parts print."""

import numpy as np

from jaxmix import Study

N_PEOPLE = 1200


def make_study(**arguments):
    """Four markers on two chromosomes, of which two form a compound locus."""
    copies = np.random.default_rng(0).integers(3, size=(N_PEOPLE, 4))
    markers = {"chrom": [1, 1, 1, 2], "cm": [0, 5, 5, 0], "joined": [False, False, True, False]}
    return Study.from_arrays(copies, populations=2, **markers, **arguments)


def test_a_study_with_no_trait():
    assert repr(make_study()).splitlines() == [
        "Study of 1,200 people",
        "  loci:        3 (4 markers) on 2 chromosomes",
        "  ancestries:  Pop1, Pop2",
        "  frequencies: unknown, to be estimated",
        "  outcomes:    none",
        "  covariates:  none",
        "  warnings:    0",
    ]
    assert "outcomes:    everyone is a case" in repr(make_study(all_affected=True))


def test_many_outcomes_and_covariates_take_a_line_each():
    rng = np.random.default_rng(1)
    outcomes = {"sick": rng.integers(2, size=N_PEOPLE)}
    outcomes |= {f"y{j}": rng.normal(size=N_PEOPLE) for j in range(4)}
    covariates = {f"x{j}": rng.normal(size=N_PEOPLE) for j in range(300)}
    covariates["x0"][0] = np.nan  # which earns a warning
    study = make_study(outcome=outcomes, covariates=covariates)
    assert repr(study).splitlines()[4:] == [
        "  outcomes:    sick (binary), y0 (quantitative), y1 (quantitative) and 2 more",
        "  covariates:  x0, x1, x2, x3, x4 and 295 more",
        "  warnings:    1",
    ]


def test_each_part_prints_as_one_line():
    study = make_study(outcome={"sick": np.resize([0, 1, np.nan], N_PEOPLE)})
    assert repr(study.genotypes) == "<Genotypes: 1,200 people at 4 markers, unphased>"
    assert repr(study.genotypes.markers) == "<Markers: 4 on 2 chromosomes>"
    assert repr(study.loci) == "<Loci: 3 on 2 chromosomes>"
    assert repr(study.freqs) == "<FreqPrior: unknown, for 8 states in Pop1, Pop2>"
    assert repr(study.traits) == "<Traits: sick (binary); 0 covariates>"
    assert repr(study.traits.outcomes[0]) == "<Outcome: sick (binary), known for 800 of 1,200>"
    assert repr(study.provenance) == "<Provenance: 0 files, 0 warnings, 0 notes, 0 dropped>"


def test_one_of_anything_is_singular():
    study = Study.from_arrays([[1]], chrom="1", cm=0, populations=1)
    assert repr(study).splitlines()[:2] == [
        "Study of 1 person",
        "  loci:        1 (1 marker) on 1 chromosome",
    ]
