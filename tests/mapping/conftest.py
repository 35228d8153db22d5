import pytest


@pytest.fixture(scope="session")
def saved_fit(small_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    small_fit.save(folder)
    return folder
