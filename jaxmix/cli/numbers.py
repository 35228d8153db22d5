"""A flag that takes several numbers."""

from typing import Any

import click


class Numbers(click.ParamType):
    name = "x,y,..."

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[float, ...]:
        if isinstance(value, tuple):
            return value
        try:
            return tuple(float(part) for part in value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not numbers separated by commas, such as 0.8,0.2", param, ctx)
