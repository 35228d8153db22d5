"""Nothing in ``resultsdir`` is lost."""

import pytest

from jaxmix.admixmap import folder, text


def test_files_of_others_are_kept(tmp_path):
    for name in ("notes.txt", "log.txt", "StratTest.txt"):
        (tmp_path / name).write_text("mine")
    copied, stale = folder.write(tmp_path, {"log.txt": ["new"]}, ())
    assert (tmp_path / "log.txt").read_text() == "new\n"
    assert {(tmp_path / name).read_text() for name in ("notes.txt", "previous-1/log.txt", "StratTest.txt")} == {"mine"}
    assert "previous-1" in copied
    assert "not from this run: StratTest.txt" in stale


def test_a_run_replaces_the_last_but_not_what_was_edited_or_read(tmp_path):
    folder.write(tmp_path, {name: ["old"] for name in "abcde"}, ())
    for name in "cd":
        (tmp_path / name).write_text("edited")
    folder.write(tmp_path, {"a": ["new"], "c": ["new"]}, [str(tmp_path / "e")])
    found = {path.relative_to(tmp_path).as_posix(): path for path in tmp_path.rglob("?")}
    expected = {"a": "new\n", "c": "new\n", "previous-1/c": "edited", "d": "edited", "e": "old\n"}
    assert {name: path.read_text() for name, path in found.items()} == expected


def test_a_failure_leaves_the_last_results(tmp_path):
    folder.write(tmp_path, {"a": ["old"]}, ())
    with pytest.raises(ZeroDivisionError):
        folder.write(tmp_path, {"a": ["new"], "b": (str(1 / n) for n in (1, 0))}, ())
    assert [(path.name, path.read_text()) for path in tmp_path.glob("?")] == [("a", "old\n")]


def test_names_cannot_become_code():
    assert text.quote('a\\",system("x') == r'"a\\\",system(\"x"'
    assert [text.bare(name) for name in ("rs1", "two words", "=1+1")] == ["rs1", '"two words"', '"\'=1+1"']
