import pytest

from tests.admixmap.files import FILES


@pytest.fixture
def here(tmp_path, monkeypatch):
    """A working directory with the tiny study."""
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path
