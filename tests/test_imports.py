"""Imports run one way, as the table in docs/code.md says.

Every import counts: at the top of a file, inside a function, and for type checking alone.
"""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "jaxmix"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def is_module(name):
    path = ROOT.joinpath(*name.split("."))
    return path.is_dir() or path.with_suffix(".py").is_file()


def imported_modules(path):
    """The full name of each module that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, (
                f"{path} has a relative import, which this test could not follow"
            )
            for alias in node.names:
                full_name = f"{node.module}.{alias.name}"
                # The one name of the package that loads nothing.
                if full_name != "jaxmix.__version__":
                    yield full_name if is_module(full_name) else node.module


IMPORTS = {
    module_name(path): {name for name in imported_modules(path) if name.split(".")[0] == "jaxmix"}
    for path in PACKAGE.rglob("*.py")
    if path.name != "__main__.py"
}


def part_of(module):
    """The row of the table that a module belongs to. "jaxmix" itself stands for the public names."""
    names = module.split(".")[1:] or ["jaxmix"]
    depth = 2 if names[0] == "methods" else 1
    return ".".join(names[:depth])


def allowed_imports():
    """The parts that each part may import, from the table. A row that names none may import none."""
    page = (ROOT / "docs/code.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `([\w/]+?)(?:/|\.py)` \|[^|]*\|([^|]*)\|$", page, flags=re.MULTILINE)
    return {folder.replace("/", "."): set(re.findall(r"`([\w.]+)`", cell)) for folder, cell in rows}


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_a_circle_would_be_seen():
    assert circle_in({"a": {"b"}, "b": {"c"}, "c": {"a"}}) is not None
    # An import inside a function.
    assert "jaxmix.mapping.peak.run" in IMPORTS["jaxmix.mapping.result"]


def test_no_modules_form_a_circle():
    assert circle_in(IMPORTS) is None


def test_each_row_of_the_table_imports_only_from_those_above():
    above = set()
    for part, imported in allowed_imports().items():
        public_names = {"jaxmix"} if part == "cli" else set()
        assert imported <= above | public_names, part
        above.add(part)


def test_the_table_lists_every_part_and_just_what_it_imports():
    actual = {}
    for module, imported in IMPORTS.items():
        part = part_of(module)
        actual.setdefault(part, set()).update({part_of(name) for name in imported} - {part})
    del actual["jaxmix"]
    # Its names are loaded lazily, from the stub.
    assert IMPORTS["jaxmix"] == {"jaxmix.io.collector", "jaxmix.io.forks"}
    assert actual.pop("methods") == set()
    assert actual == allowed_imports()


def test_no_import_is_hidden_in_a_string():
    """Only the command line finds modules by name, and those are its own."""
    sources = {
        module_name(path): path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")
    }
    dynamic = [
        name for name, source in sources.items() if re.search(r"import_module|__import__", source)
    ]
    assert dynamic == ["jaxmix.cli.main"]


def test_no_folder_shadows_a_public_function():
    import jaxmix

    modules = {path.stem for path in PACKAGE.iterdir()}
    assert not modules & set(jaxmix.__all__)


def test_tests_do_not_import_benchmarks():
    for path in (ROOT / "tests").rglob("*.py"):
        assert not [
            name for name in imported_modules(path) if name.split(".")[0] == "benchmarks"
        ], path


def test_the_folders_of_tests_are_those_of_the_package():
    def folders(root):
        return {path.parent.relative_to(root) for path in root.rglob("__init__.py")}

    assert folders(ROOT / "tests") <= folders(PACKAGE)
    assert {folder for folder in folders(PACKAGE) if len(folder.parts) == 1} <= folders(
        ROOT / "tests"
    )


@pytest.mark.parametrize(
    "code",
    ["import jaxmix", "import jaxmix; jaxmix.load('tests/fixtures/format-1/fit').peaks"],
    ids=["import", "load"],
)
def test_neither_jax_nor_matplotlib_is_loaded_before_it_is_needed(code):
    check = "import sys; sys.exit(' '.join({'jax', 'matplotlib'} & set(sys.modules)) or None)"
    subprocess.run([sys.executable, "-c", f"{code}; {check}"], check=True, cwd=ROOT)


def test_the_public_modules_need_no_import_of_their_own():
    code = "import jaxmix; jaxmix.models.study_model; jaxmix.hmm.person_log_likelihood; jaxmix.plot.scan"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
