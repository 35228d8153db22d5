"""Whatever ``check`` says of a study, a fit says too, and before it samples."""

import html

import pytest
from click.testing import CliRunner

import jaxmix
from jaxmix.cli.main import main
from tests.commands import input_flags


@pytest.fixture(scope="module")
def flags(small_simulation, tmp_path_factory):
    """The small study, whose first person has no call."""
    inputs = small_simulation.save(tmp_path_factory.mktemp("study"))
    header, first, *rows = inputs["genotypes"].read_text().splitlines()
    person, *calls = first.split("\t")
    uncalled = "\t".join([person, *['"0,0"'] * len(calls)])
    inputs["genotypes"].write_text("\n".join([header, uncalled, *rows]) + "\n")
    return input_flags(inputs)


@pytest.fixture(scope="module")
def checked(flags):
    outcome = CliRunner().invoke(main, ["check", *flags])
    assert outcome.exit_code == 0 and outcome.stderr.startswith("Warning: "), outcome.output
    return outcome


def test_fit_says_it_all_before_sampling(flags, checked, tmp_path, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(jaxmix, "fit", stop, raising=False)
    outcome = CliRunner().invoke(main, ["fit", *flags, "--chains=2", f"--out={tmp_path}"])
    assert outcome.stdout == checked.stdout
    assert outcome.stderr.startswith(checked.stderr)


def test_the_warnings_are_printed_once_saved_and_shown_after_a_resume(flags, checked, tmp_path):
    command = ["fit", *flags, "--chains=2", "--warmup=8", "--resume", f"--out={tmp_path}"]
    for draws in (8, 12):
        outcome = CliRunner().invoke(main, [*command, f"--draws={draws}"])
        assert outcome.stderr.count(checked.stderr) == 1, outcome.output
    fit = jaxmix.load(tmp_path)
    assert fit.run["settings"]["resumed"]

    warnings = [line.removeprefix("Warning: ") for line in checked.stderr.splitlines()]
    assert fit.warnings[: len(warnings)] == warnings
    assert list(fit.study.provenance.warnings) == warnings
    top_of_page = html.unescape(fit._repr_html_())
    assert all(warning in top_of_page for warning in warnings)
