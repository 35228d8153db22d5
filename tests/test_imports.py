"""Imports run one way, as the table in docs/code.md says."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def allowed():
    """Each folder's row of the table: what it may import at the top of a file, and what only inside a function."""
    rows = re.findall(r"^\| `(\w+)(?:/|\.py)` \|[^|]*\|([^|]*)\|$", (ROOT / "docs/code.md").read_text(), re.MULTILINE)
    return {folder: [re.findall(r"`([\w.]+)`", part) for part in (text + ";").split(";")[:2]] for folder, text in rows}


def imports(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (prefix + alias.name for alias in node.names):
                if name.startswith("jaxmix."):
                    yield name.removeprefix("jaxmix.") + ".", node in tree.body


def test_every_import_is_allowed():
    rules, wrong = allowed(), []
    for path in (ROOT / "jaxmix").rglob("*.py"):
        folder = path.relative_to(ROOT / "jaxmix").parts[0].removesuffix(".py")
        if folder.startswith("__") or folder == "api":
            wrong += [f"{path}: {name}" for name, _ in imports(path) if folder == "api" and name.startswith("cli.")]
            continue
        always, inside = rules[folder]
        for name, at_top in imports(path):
            targets = [folder, *always, *([] if at_top else inside)]
            if name.split(".")[0] in rules and not name.startswith(tuple(target + "." for target in targets)):
                wrong.append(f"{path}: {name}")
    assert not wrong
    assert {"api", "cli", "hmm"} <= set(rules)
