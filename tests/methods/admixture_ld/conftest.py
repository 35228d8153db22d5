import pytest
import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """As ``fit_admixture_ld`` has it; most tests here call below that."""
    with threadpool_limits(1, "blas"):
        yield
