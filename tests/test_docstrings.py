"""Every public name has a docstring fit for ``help()``, and its example prints what it says.

An example runs in an empty folder. It may use ``jaxmix``, ``np``, the ``simulation``, ``study`` and
``fit`` of conftest.py, and the results that the examples listed in ``MADE_BY`` leave behind.
"""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap
from functools import cached_property

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxmix
from jaxmix import hmm, models, plot

MADE_BY = {
    "cohort": "jaxmix.scan",
    "peak": "jaxmix.Fit.peak",
    "explanation": "jaxmix.explain",
    "prediction": "jaxmix.Fit.predict",
    "plan": "jaxmix.power",
    "reliability": "jaxmix.estimate_reliability",
    "haplotypes": "jaxmix.fit_haplotypes",
    "ld": "jaxmix.fit_admixture_ld",
    "summary": "jaxmix.summarise",
    "combined": "jaxmix.meta",
}


def members(name, kind):
    """The public methods and properties that a class has from jaxmix."""
    for base in kind.__mro__:
        if not base.__module__.startswith("jaxmix"):
            continue
        owner = name if base is kind else base.__name__
        for member, value in vars(base).items():
            if member.startswith("_"):
                continue
            if isinstance(value, property | cached_property) or inspect.isfunction(value):
                yield f"{owner}.{member}", value
            elif isinstance(value, classmethod):
                yield f"{owner}.{member}", value.__func__


def public_names():
    modules = {
        jaxmix: jaxmix.__all__,
        models: models.__all__,
        plot: plot.__all__,
        hmm: ["genotype_likelihoods", "person_log_likelihood"],
    }
    for module, names in modules.items():
        for name in names:
            full_name = f"{module.__name__}.{name}"
            value = getattr(module, name)
            yield full_name, value
            if inspect.isclass(value):
                yield from members(full_name, value)


PUBLIC = dict(public_names())
FUNCTIONS = [
    name
    for name, value in PUBLIC.items()
    if inspect.isroutine(value) and hasattr(value, "__code__")
]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]


def docstring(name):
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")


def section(name, heading):
    """The text under a heading of a docstring, or "" if there is no such heading."""
    found = re.search(rf"^{heading}:\n((?:(?: {{4}}.*)?\n?)*)", docstring(name), flags=re.MULTILINE)
    return textwrap.dedent(found[1]).strip() if found else ""


def described(name, heading):
    """The names that a section describes. An entry may describe several, as in "lower, upper: ..."."""
    entries = re.findall(r"^([\w*][\w*, ]*):", section(name, heading), flags=re.MULTILINE)
    return {word.strip("* ") for entry in entries for word in entry.split(",")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_result_and_errors(name):
    signature = inspect.signature(PUBLIC[name])
    assert described(name, "Args") == set(signature.parameters) - {"self", "cls"}
    if signature.return_annotation not in (None, "None"):
        assert section(name, "Returns")
    code = ast.parse(textwrap.dedent(inspect.getsource(PUBLIC[name])))
    if any(isinstance(node, ast.Raise) for node in ast.walk(code)):
        assert section(name, "Raises")


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_fields(name):
    kind = PUBLIC[name]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    public_fields = {field.name for field in fields if not field.name.startswith("_")}
    assert docstring(name)
    assert public_fields <= described(name, "Attributes") | described(name, "Args")


class Examples:
    """Runs each example once, after those whose results it uses."""

    def __init__(self, request, folders):
        self.request = request
        self.folders = folders
        self.finished = {}

    def variable(self, name):
        if name in MADE_BY:
            return self.run(MADE_BY[name])[name]
        if name == "fit":
            return self.request.getfixturevalue("small_fit")
        simulation = self.request.getfixturevalue("small_simulation")
        return simulation if name == "simulation" else simulation.study

    def run(self, name):
        """Run the example of a public name, and return its variables."""
        if name in self.finished:
            return self.finished[name]
        test = doctest.DocTestParser().get_doctest(
            docstring(name), {"jaxmix": jaxmix, "np": np}, name, None, 0
        )
        assert test.examples, f"{name} has no example"
        for needed in undefined_names(test.examples) & {"simulation", "study", "fit", *MADE_BY}:
            test.globs[needed] = self.variable(needed)

        report = []
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(self.folders.mktemp("example"))
            outcome = runner.run(test, out=report.append, clear_globs=False)
        plt.close("all")
        assert not outcome.failed, "".join(report)
        self.finished[name] = test.globs
        return test.globs


def undefined_names(examples):
    """The names that the statements of an example read before they have assigned them."""
    undefined = set()
    assigned = set()
    for example in examples:
        names = [node for node in ast.walk(ast.parse(example.source)) if isinstance(node, ast.Name)]
        undefined |= {node.id for node in names if isinstance(node.ctx, ast.Load)} - assigned
        assigned |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return undefined


@pytest.fixture(scope="module")
def examples(request, tmp_path_factory):
    return Examples(request, tmp_path_factory)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_prints_what_it_says(name, examples):
    assert ">>>" in section(name, "Example")
    examples.run(name)
