"""Nothing in ``resultsdir`` is lost."""

import pytest

from jaxmix.admixmap import folder, text


def contents(root):
    """The text of each file with a one-letter name, by its path below ``root``."""
    return {path.relative_to(root).as_posix(): path.read_text() for path in root.rglob("?")}


def test_files_of_others_are_kept(tmp_path):
    for name in ("notes.txt", "log.txt", "StratTest.txt"):
        (tmp_path / name).write_text("mine")
    about_copies, about_stale = folder.write(tmp_path, {"log.txt": ["new"]}, inputs=())

    assert (tmp_path / "log.txt").read_text() == "new\n"
    for name in ("notes.txt", "previous-1/log.txt", "StratTest.txt"):
        assert (tmp_path / name).read_text() == "mine"
    assert "previous-1" in about_copies
    assert "not from this run: StratTest.txt" in about_stale


def test_a_run_replaces_the_last_but_not_what_was_edited_or_read(tmp_path):
    folder.write(tmp_path, {name: ["old"] for name in "abcde"}, inputs=())
    for name in "cd":
        (tmp_path / name).write_text("edited")
    folder.write(tmp_path, {"a": ["new"], "c": ["new"]}, inputs=[str(tmp_path / "e")])
    assert contents(tmp_path) == {
        "a": "new\n",
        "c": "new\n",
        "previous-1/c": "edited",
        "d": "edited",
        "e": "old\n",
    }


def test_a_failure_leaves_the_last_results(tmp_path):
    folder.write(tmp_path, {"a": ["old"]}, inputs=())
    fails_on_second_line = (str(1 / n) for n in (1, 0))
    with pytest.raises(ZeroDivisionError):
        folder.write(tmp_path, {"a": ["new"], "b": fails_on_second_line}, inputs=())
    assert contents(tmp_path) == {"a": "old\n"}


def test_names_cannot_become_code():
    assert text.quote('a\\",system("x') == r'"a\\\",system(\"x"'
    assert text.bare("rs1") == "rs1"
    assert text.bare("two words") == '"two words"'
    assert text.bare("=1+1") == '"\'=1+1"'
