"""A user's editor or type checker sees the real types of the public names."""

import re
import subprocess
import sys
from pathlib import Path

import jaxmix

ROOT = Path(__file__).parents[1]


def test_mypy_knows_every_public_name_and_finds_a_mistake(tmp_path):
    names = [*jaxmix.__all__, "models.prepare", "hmm.person_log_likelihood", "plot.scan"]
    lines = [
        "import jaxmix",
        *(f"reveal_type(jaxmix.{name})" for name in names),
        "jaxmix.fit('study.bed')",
    ]
    script = tmp_path / "script.py"
    script.write_text("\n".join(lines))
    # The libraries' own types are left out, as reading them would take most of a minute.
    flags = ["--no-site-packages", "--follow-imports=silent", f"--cache-dir={tmp_path / 'cache'}"]
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, script], cwd=ROOT, capture_output=True, text=True
    )

    revealed = re.findall(r'Revealed type is "(.*)"', checked.stdout)
    assert len(revealed) == len(names), checked.stdout + checked.stderr
    assert "Any" not in revealed
    assert 'has incompatible type "str"; expected "Study"' in checked.stdout
