import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of outside data and reference results, which is not part of the project."""
    folder = Path(os.environ.get("JAXMIX_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"needs outside data in {folder}; set JAXMIX_SHARED to its place")
    return folder
