"""Which tests a fit runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from jaxmix.data import InputError, Study
from jaxmix.data.arguments import one_of
from jaxmix.models.data import ModelData
from jaxmix.scores.admixture import AdmixtureAssociation
from jaxmix.scores.ancestry import AncestryScan, scans_of
from jaxmix.scores.association import AllelicAssociation, AllelicGivenAncestry, HaplotypeAssociation
from jaxmix.scores.base import Test, WithoutRoom
from jaxmix.scores.dispersion import DispersionCheck
from jaxmix.scores.frequencies import MisspecifiedFreqs
from jaxmix.scores.hardy_weinberg import HardyWeinberg
from jaxmix.scores.means import PosteriorMeans
from jaxmix.scores.residual_ld import ResidualLD
from jaxmix.scores.shared_draw import SharedDraw, SharingTest
from jaxmix.scores.stratification import StratificationCheck
from jaxmix.scores.trait import TraitCheck

# The extra tests, by the name that ``tests`` takes. Each maker returns its test, or a string that
# says why the study does not allow it.
EXTRA_TESTS: dict[str, Callable[[Study, ModelData], Test | SharingTest | str]] = {
    "allelic": AllelicAssociation.of,
    "haplotype": HaplotypeAssociation.of,
    "fine-mapping": AllelicGivenAncestry.of,
    "admixture": AdmixtureAssociation.of,
    "frequencies": MisspecifiedFreqs.of,
    "hardy-weinberg": HardyWeinberg.of,
    "residual-ld": ResidualLD.of,
    "dispersion": DispersionCheck.of,
    "stratification": StratificationCheck.of,
    "trait": TraitCheck.of,
}

# The others look at alleles, which a dense fit sees only through its windows' emissions.
_TESTS_OF_DENSE_FITS = ("admixture", "trait")


def extra_test_names(tests: str | Sequence[str]) -> tuple[list[str], bool]:
    """The names asked for, in the catalogue's order, and whether they were asked for one by one."""
    if isinstance(tests, str):
        tests = tests.split(",")
    asked = [name for name in tests if name]
    for name in asked:
        one_of("tests", name, ("all", *EXTRA_TESTS))
    if "all" in asked:
        return list(EXTRA_TESTS), False
    return [name for name in EXTRA_TESTS if name in asked], True


def refuse_tests_of_alleles(tests: str | Sequence[str]) -> None:
    """For a dense study, before its emissions are worked out."""
    names, named_one_by_one = extra_test_names(tests)
    unsuited = [name for name in names if name not in _TESTS_OF_DENSE_FITS]
    if unsuited and named_one_by_one:
        raise InputError(
            f"the test {unsuited[0]} cannot be run with --dense, as it looks at single markers; "
            f"a dense fit has the tests {' and '.join(_TESTS_OF_DENSE_FITS)}"
        )


def choose_tests(
    study: Study,
    data: ModelData,
    tests: str | Sequence[str],
    grid_cm: float | None,
    *,
    with_room: ModelData | None = None,
    scan_every: int = 1,
) -> dict[str, Test]:
    """The observers of a fit, by the names under which their sums are saved.

    A test that the study does not allow is refused if it was named, and left out of ``all``. If the
    engine is given the data ``with_room``, then so are the observers.
    """
    sampled = with_room or data
    chosen: dict[str, Test] = {"means": PosteriorMeans()}
    scans, _ = scans_of(study)
    if data.n_populations > 1 and scans:
        chosen["ancestry"] = AncestryScan.of(study, sampled, grid_cm, scan_every)

    names, named_one_by_one = extra_test_names(tests)
    if study.dense is not None:
        names = [name for name in names if name in _TESTS_OF_DENSE_FITS]
    extra: dict[str, Test] = {}
    sharing: dict[str, SharingTest] = {}
    for name in names:
        test = EXTRA_TESTS[name](study, data)
        if isinstance(test, str):
            if named_one_by_one:
                raise InputError(f"the test {name} cannot be run: {test}")
        elif isinstance(test, SharingTest):
            sharing[name] = test
        else:
            extra[name] = test
    if sharing:
        extra["extra"] = SharedDraw.of(sharing, study, data)
    if sampled is not data:
        extra = {name: WithoutRoom(test, data) for name, test in extra.items()}
    return chosen | extra
