import numpy as np
import pytest

import jaxmix
from jaxmix.data.provenance import Log
from jaxmix.kinship.files import read_kinship
from jaxmix.mapping import relatives
from jaxmix.mapping.relatives import affordable_people, check_relatives
from tests.kinship.pedigrees import as_dict, informative_freqs, simulate_cohort


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(1)
    return simulate_cohort(rng, informative_freqs(rng, 1500, 2), families=2, unrelated=582)


def check(cohort, people, markers=slice(None)):
    genotypes = cohort.genotypes
    study = jaxmix.Study.from_arrays(
        genotypes.calls[people][:, markers],
        chrom=genotypes.markers.chrom[markers],
        cm=genotypes.markers.cm[markers],
        populations=2,
    )
    return study, check_relatives(study, cohort.admixture[people], exact_draws=1000)


def test_one_warning_counts_and_names_relatives_and_duplicates(cohort):
    study, findings = check(cohort, np.append(np.arange(600), 599))
    found = as_dict(read_kinship(findings.tables["relatives"], study.ids, Log()))
    assert found.pop((599, 600)) == pytest.approx(0.5)
    assert {pair for pair, true in cohort.truth.items() if true == 0.25} <= set(found)
    assert set(found) <= set(cohort.truth)
    (warning,) = findings.warnings
    assert f"{len(found) + 1} related pairs" in warning
    assert "1 of duplicates" in warning and "such as p600 and p601" in warning
    assert "jaxmix scan --kinship auto" in warning


def test_unrelated_people_and_few_markers_are_passed_in_silence(cohort):
    _, unrelated = check(cohort, np.arange(18, 600))
    assert not unrelated.warnings and not unrelated.tables
    assert unrelated.facts["relatives"]["people_checked"] == 582
    _, few_markers = check(cohort, np.arange(600), slice(None, None, 20))
    assert not few_markers.warnings and not few_markers.tables


@pytest.mark.parametrize(("shrunk", "degrees"), [(1, {0, 1, 2}), (0.2, {0, 1}), (0.01, {0})])
def test_a_short_map_reports_only_the_closest(cohort, shrunk, degrees):
    people = np.append(np.arange(300), 299)
    study = jaxmix.Study.from_arrays(
        cohort.genotypes.calls[people], chrom="1", cm=np.arange(1500) * 2 * shrunk, populations=2
    )
    findings = check_relatives(study, cohort.admixture[people], exact_draws=None)
    assert set(findings.tables["relatives"].degree) == degrees


def test_a_partial_check_says_so(cohort, monkeypatch):
    monkeypatch.setattr(relatives, "_ALWAYS_CHECKED", 500)
    monkeypatch.setattr(relatives, "_ALLOWED_FOR_AN_EXACT_DRAW_OF_A_CALL", 0)
    _, findings = check(cohort, np.arange(600))
    assert "only 500 of the 600 people were checked" in findings.warnings[0]


def test_only_a_very_large_study_is_checked_in_part():
    assert len(affordable_people(3000, 1500, exact_draws=None)) == 3000
    assert len(affordable_people(50_000, 1500, exact_draws=800)) == 50_000
    people = affordable_people(100_000, 5000, exact_draws=None)
    assert 20_000 < len(people) < 60_000
    assert (np.diff(people) > 0).all() and 99_000 < people[-1] < 100_000


def test_a_fit_records_that_its_markers_were_too_few(small_fit):
    assert small_fit.run["relatives"] == {"people_checked": 0}
    assert "relatives" not in small_fit.tables
