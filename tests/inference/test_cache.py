"""Programs kept on disk: what is found again, what must not be, and the folder's bound."""

import os
from dataclasses import dataclass

import jax
import numpy as np
import pytest

import jaxmix
from jaxmix.hmm.layout import static
from jaxmix.inference import cache
from tests.commands import finish, start_fit


def test_a_study_of_nearly_the_same_size_compiles_nothing_and_gets_the_same_result(tmp_path):
    study = jaxmix.simulate_study(people=205, loci=62, chromosomes=3, morgans=2.0, seed=2)
    inputs = study.save(tmp_path / "study")
    other_inputs = jaxmix.simulate_study(people=198, loci=59, chromosomes=3).save(
        tmp_path / "other"
    )
    programs = tmp_path / "cache/jaxmix/programs"

    def fit_with_the_cache(inputs, out):
        flags = ("--chains", 2, "--warmup", 3, "--draws", 4)
        finish(start_fit(inputs, tmp_path / out, *flags, XDG_CACHE_HOME=str(tmp_path / "cache")))
        slow_to_make = ("jit_sweep", "traced")
        names = [path.name for path in programs.iterdir() if path.name.startswith(slow_to_make)]
        return jaxmix.load(tmp_path / out), sorted(names)

    first, after_first = fit_with_the_cache(inputs, "first")
    if not after_first:
        pytest.skip("the user's cache folder is not set by XDG_CACHE_HOME on this system")
    assert sum(name.startswith("jit_sweep") for name in after_first) == 1
    other, after_other = fit_with_the_cache(other_inputs, "other-fit")
    assert len(other.admixture) == 198 and len(other.tables["allele_freqs"]) == 2 * 59
    assert after_other == after_first
    again, _ = fit_with_the_cache(inputs, "again")
    assert again.affected_only.equals(first.affected_only)


@pytest.fixture
def counted(tmp_path, monkeypatch):
    """Runs a remembered function as a new process would; returns its result and whether it was traced."""
    monkeypatch.setattr(cache, "_folder", lambda: tmp_path)
    tracings = []

    def doubled(tree):
        tracings.append(tree)
        return 2 * jax.tree.leaves(tree)[0]

    def run(argument):
        tracings.clear()
        return jax.jit(cache.remembered(doubled))(argument).tolist(), bool(tracings)

    return run


def test_a_trace_is_found_only_for_the_same_shapes_and_code(counted, monkeypatch):
    assert counted(np.ones(2)) == ([2, 2], True)
    assert counted(np.full(2, 3.0)) == ([6, 6], False)
    assert counted(np.ones(3)) == ([2, 2, 2], True)
    with jax.enable_x64(True):
        assert counted(np.ones(2, np.float32)) == ([2, 2], True)
    monkeypatch.setattr(cache, "_CODE", "a later version")
    assert counted(np.ones(2)) == ([2, 2], True)


def test_static_fields_tell_traces_apart_and_a_users_class_is_never_remembered(counted):
    def pytree_class(module):
        @dataclass(frozen=True)
        class Setting:
            values: np.ndarray
            scale: float = static()

        Setting.__module__ = module
        return jax.tree_util.register_dataclass(Setting)

    ours = pytree_class("jaxmix.scores")
    assert [counted(ours(np.ones(1), scale))[1] for scale in (1.0, 1.0, 1.0001)] == [1, 0, 1]
    theirs = pytree_class("__main__")
    assert [counted(theirs(np.ones(1), 1.0))[1] for _ in range(2)] == [1, 1]


def test_a_damaged_trace_is_made_again(counted, tmp_path):
    counted(np.ones(2))
    (path,) = tmp_path.iterdir()
    os.truncate(path, path.stat().st_size // 2)
    assert counted(np.ones(2)) == ([2, 2], True)
    assert counted(np.ones(2)) == ([2, 2], False)


def test_the_files_longest_unused_are_pruned(tmp_path):
    for name, read, written in (("old", 1, 1), ("old but read", 9, 0), ("new", 5, 5)):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (read, written))
    cache.prune(tmp_path, most_bytes=250)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new", "old but read"]
