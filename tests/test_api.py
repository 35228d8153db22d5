"""The public names, arguments and flags. ``python -m tests.test_api`` adds new ones to the list; none may leave it."""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import click

import jaxmix
from jaxmix import hmm, models, plot
from jaxmix.cli.main import main

PINNED = Path(__file__).parent / "fixtures/api.txt"


def arguments(name, function):
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = "" if argument.kind in (argument.KEYWORD_ONLY, argument.VAR_KEYWORD) else f"{place}: "
        if argument.name != "self":
            default = "" if argument.default is argument.empty else f"={argument.default!r}"
            yield f"{name}({where}{argument.name}{default})"


def members(name, kind):
    yield name
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    for own in (base for base in kind.__mro__ if base.__module__.startswith("jaxmix")):
        for member, value in vars(own).items():
            if not member.startswith("_") and isinstance(value, property | cached_property):
                yield f"{name}.{member}"
            elif not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, classmethod)):
                yield from arguments(f"{name}.{member}", getattr(kind, member))


def interface():
    for module, names in (
        (jaxmix, jaxmix.__all__),
        (models, [name for name in models.__all__ if name != "ModelData"]),
        (plot, plot.__all__),
        (hmm, ["genotype_likelihoods", "person_log_likelihood"]),
    ):
        for name in names:
            value = getattr(module, name)
            yield from (members if inspect.isclass(value) else arguments)(f"{module.__name__}.{name}", value)
    context = click.Context(main)
    for name in main.list_commands(context):
        yield f"jaxmix {name}"
        for option in main.get_command(context, name).params:
            yield from (f"jaxmix {name} {flag}" for flag in option.opts + option.secondary_opts)


def test_the_parts_of_a_study_that_the_manual_names(small_simulation):
    study = small_simulation.study
    data = models.prepare(study)
    assert isinstance(data, models.ModelData) and (data.n_people, data.n_populations) == (200, 2)
    assert data.traits.covariates.shape == (200, 1) and len(study.traits.outcomes[0].values) == 200
    assert study.genotypes.calls.shape == (*study.genotypes.copies().shape, 2) == (200, 60, 2)
    assert {len(getattr(study.loci, name)) for name in ("names", "chrom", "cm", "morgans")} == {60}
    assert study.provenance.dropped_lines() == []


def test_the_interface_is_the_one_pinned():
    pinned, now = set(PINNED.read_text().splitlines()), set(interface())
    assert not pinned - now, "programs written against a release rely on these"
    assert not now - pinned, "pin these if they are meant to be kept for good"


if __name__ == "__main__":
    kept = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("\n".join(sorted({*kept, *interface()})) + "\n")
