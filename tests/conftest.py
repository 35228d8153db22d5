import os
from pathlib import Path

import pytest

# Drawing a report takes a second or two, so only the tests of reports ask for one.
os.environ["JAXMIX_REPORT"] = "0"


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and reference results, which is not part of the project."""
    folder = Path(os.environ.get("JAXMIX_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"needs outside data in {folder}; set JAXMIX_SHARED to its place")
    return folder


@pytest.fixture(scope="session")
def small_simulation():
    """200 people, 60 loci on 3 chromosomes, 2 ancestries, a binary outcome and a covariate.

    A model of a new shape takes seconds to compile, so tests share this one where they can.
    """
    import jaxmix

    return jaxmix.simulate_study(
        people=200,
        loci=60,
        chromosomes=3,
        morgans=2.0,
        risk_ratio=6.0,
        covariate_effects=[0.5],
        seed=1,
    )


@pytest.fixture(scope="session")
def small_fit(small_simulation):
    import jaxmix

    return jaxmix.fit(small_simulation.study, chains=2, seed=1)
