import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import pytest

from jaxmix.copying.sharing import make_files


def test_processes_share_the_jobs_and_each_waits_for_all(tmp_path, monkeypatch):
    process = threading.local()
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(jax, "process_index", lambda: process.rank)
    paths = [tmp_path / f"{number}" for number in range(5)]
    paths[2].write_text("an earlier run")

    def run(rank):
        process.rank = rank
        make_files({path: partial(path.write_text, f"{rank}") for path in paths})
        return all(path.exists() for path in paths)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, [0, 1])) == [True, True]
    assert [path.read_text() for path in paths] == ["0", "1", "an earlier run", "1", "0"]


def test_a_jobs_error_is_raised(tmp_path):
    with pytest.raises(FileNotFoundError):
        make_files({tmp_path / "result": (tmp_path / "absent").read_text})
