"""``jaxmix check``."""

from dataclasses import replace

import numpy as np
from click.testing import CliRunner

from jaxmix.cli.main import main
from tests.io import files


def test_check_prints_counts_and_lists_what_it_dropped(tmp_path):
    study, panel, labels, _ = files.make(n=200, m=240)
    # The panel lacks the first two markers, and a spreadsheet would run the name of the first.
    names = np.array(["=1+1", *study.names[1:]], dtype=object)
    files.bed(replace(study, names=names), tmp_path / "study")
    reference = files.bed(panel.markers(np.arange(2, 240)), tmp_path / "panel")
    label_file = files.table(tmp_path / "labels", labels.items())
    out = tmp_path / "out"

    def check(*more_flags):
        flags = ["--genotypes", tmp_path / "study", "--reference", reference, "--all-affected"]
        return CliRunner().invoke(main, ["check", *map(str, [*flags, *more_flags])])

    result = check("--reference-labels", label_file, "--out", out)
    assert result.exit_code == 0
    assert "People: 200" in result.output
    assert "Markers: 238" in result.output
    assert "Dropped 2 markers: not in the reference" in result.output
    assert "needs about" in result.output
    assert "1 cM a Mb" in result.output
    first_dropped = (out / "dropped.tsv").read_text().splitlines()[1]
    assert first_dropped == "marker\t'=1+1\tnot in the reference"

    (out / "run.json").touch()
    result = check("--reference-labels", label_file, "--out", out)
    assert result.exit_code == 2
    assert "holds results" in result.stderr

    result = check()
    assert result.exit_code == 2
    assert result.stderr.count("\n") == 1
    assert "--reference-labels" in result.stderr
