"""The one exception that bad input raises."""

from collections.abc import Iterable
from os import PathLike


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the mend."""

    def __init__(self, message: str, path: str | PathLike[str] | None = None, line: int | None = None) -> None:
        place = "" if path is None else f"{path}: " if line is None else f"{path}, line {line}: "
        super().__init__(place + message)


def some(names: Iterable[object], limit: int = 5) -> str:
    """The first few names for a message, and how many more there are."""
    listed = [str(name)[:60] for name in names]
    return ", ".join(listed[:limit]) + (f" and {len(listed) - limit:,} more" if len(listed) > limit else "")
