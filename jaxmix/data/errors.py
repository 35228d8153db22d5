"""The one exception that bad input raises."""

from os import PathLike


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the mend."""

    def __init__(self, message: str, path: str | PathLike[str] | None = None, line: int | None = None) -> None:
        place = "" if path is None else f"{path}: " if line is None else f"{path}, line {line}: "
        super().__init__(place + message)
