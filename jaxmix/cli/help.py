"""The layout of ``--help``: flags under headings, and an example at the end."""

from collections.abc import Callable
from inspect import cleandoc
from typing import Any

import click

_Function = Callable[..., Any]

_GENERAL = "General"
_GENERAL_FLAGS = {"--out", "--seed", "--help", "--version"}
_FIRST_HEADING = "Options"


def heading(title: str) -> Callable[[_Function], _Function]:
    """Among a command's decorators: list the flags below it under this title, until the next."""

    def mark_next_flag(function: _Function) -> _Function:
        # Decorators are applied from the bottom up, so the flag below is the last that was added.
        function.__click_params__[-1].heading = title  # type: ignore[attr-defined]
        return function

    return mark_next_flag


class Command(click.Command):
    """``example`` is one or more command lines, which are shown as they are written."""

    def __init__(self, *args: Any, example: str, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.example = cleandoc(example)

    @property
    def summary(self) -> str:
        """The first paragraph of the help, whole."""
        first_paragraph, _, _ = cleandoc(self.help or "").partition("\n\n")
        return " ".join(first_paragraph.split())

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        general = []
        title = _FIRST_HEADING
        for param in self.get_params(ctx):
            title = getattr(param, "heading", title)
            record = param.get_help_record(ctx)
            if record is None or isinstance(param, click.Argument):
                continue
            if _GENERAL_FLAGS.isdisjoint(param.opts):
                sections.setdefault(title, []).append(record)
            else:
                general.append(record)
        for title, records in {**sections, _GENERAL: general}.items():
            with formatter.section(title):
                formatter.write_dl(records)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Example"):
            for line in self.example.splitlines():
                formatter.write(f"{'':{formatter.current_indent}}{line}\n")
