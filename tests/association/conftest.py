import pytest

import jaxmix
from tests.association.cohorts import ALONE, Cohort, sibship, write_tractor


@pytest.fixture(scope="session")
def cohort():
    """Tests share it, since ancestry of a new shape takes a second or two to compile."""
    return Cohort({sibship(2): 50, ALONE: 300}, loci=120, chromosomes=6, alpha=(4, 6), seed=7)


@pytest.fixture(scope="session")
def traits(cohort):
    """AFR ancestry at m30 raises t0, and at m90 the risk of t1. t2 and t3 have no locus."""
    values = cohort.liabilities(4, genetic=0.4)
    values[:, 0] += 0.6 * cohort.copies[:, 30, 0]
    values[:, 1] = values[:, 1] + 1.0 * cohort.copies[:, 90, 0] > 2
    values[:, 3] = values[:, 3] > 1
    return cohort.table(values)


@pytest.fixture(scope="session")
def scan(cohort, traits):
    return jaxmix.scan(cohort.dataset(), phenotypes=traits, all_outcomes=True)


@pytest.fixture(scope="session")
def files(cohort, traits, tmp_path_factory):
    """The arguments of the command that gives ``scan`` from files."""
    folder = tmp_path_factory.mktemp("cohort")
    sources = write_tractor(folder, cohort, [cohort.copies.swapaxes(0, 1)])
    traits.to_csv(folder / "traits.csv", index=False)
    return [
        *map(str, sources),
        "--ancestries",
        "AFR,EUR",
        "--phenotypes",
        str(folder / "traits.csv"),
    ]
