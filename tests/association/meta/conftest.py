import numpy as np
import pytest

import jaxmix
from jaxmix.association.meta import threshold
from tests.association.cohorts import ALONE, Cohort
from tests.association.meta.made_up import summary_of


@pytest.fixture(scope="package", autouse=True)
def rough_thresholds():
    """Most of a small meta-analysis's time is its null scans. Yields their usual number."""
    usual = threshold._N_DRAWS
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threshold, "_N_DRAWS", 64)
        yield usual


@pytest.fixture(scope="session")
def thirds(cohort, traits):
    """Scans of a third of the people each. The rest lack the traits, so nothing new is compiled."""
    scans = []
    for third in range(3):
        own = traits.copy()
        own.loc[np.arange(len(own)) % 3 != third, ["t0", "t1", "t2", "t3"]] = np.nan
        scans.append(jaxmix.scan(cohort.dataset(), phenotypes=own, all_outcomes=True))
    return scans


@pytest.fixture(scope="package")
def combined(thirds, rough_thresholds):
    return jaxmix.meta(thirds, names="a,b,c")


@pytest.fixture(scope="session")
def north_and_south():
    """Summaries of two cohorts with loci every 2 cM. AFR ancestry at m40 raises t0."""
    summaries = []
    for seed in (1, 2):
        cohort = Cohort({ALONE: 300}, loci=243, chromosomes=3, alpha=(4, 6), seed=seed)
        values = cohort.liabilities(1) + 0.5 * cohort.copies[:, 40, :1]
        summaries.append(summary_of(cohort, values))
    return summaries
