"""What ``--help`` shows."""

import shlex

import click
import pytest
from click.testing import CliRunner

from jaxmix.cli.main import main

NAMES = main.list_commands(click.Context(main))
MOST_FLAGS_UNDER_A_HEADING = 12


def help_of(*words):
    result = CliRunner().invoke(main, [*words, "--help"])
    assert result.exit_code == 0
    return result.output


def command_of(name):
    return main.get_command(click.Context(main), name)


def test_the_list_of_commands_has_each_summary_whole():
    listed = " ".join(help_of().split())
    for name in NAMES:
        summary = command_of(name).summary
        assert summary.endswith(".") and f" {name} {summary}" in listed


@pytest.mark.parametrize("name", NAMES)
def test_each_flag_is_listed_once_under_a_heading_of_few(name):
    sections = help_of(name).split("\n\n")
    by_section = [
        [line.split()[0].rstrip(",") for line in section.splitlines() if line.startswith("  -")]
        for section in sections
        if not section.startswith((" ", "Example"))
    ]
    shown = [
        min(option.opts, key=len)
        for option in command_of(name).params
        if isinstance(option, click.Option) and not option.hidden
    ]
    assert sorted(flag for flags in by_section for flag in flags) == sorted([*shown, "-h"])
    assert max(map(len, by_section)) <= MOST_FLAGS_UNDER_A_HEADING


@pytest.mark.parametrize("name", NAMES)
def test_the_example_is_a_line_that_the_command_takes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name == "report":
        (tmp_path / "fit").mkdir()
    _, example = help_of(name).split("\nExample:\n")
    program, given_name, *words = shlex.split(example.replace("\\\n", " "))
    assert (program, given_name) == ("jaxmix", name)
    command_of(name).make_context(name, words)  # it refuses an unknown flag, or a bad value
