"""The one exception that bad input raises, and the wording that messages share."""

from collections.abc import Iterable
from os import PathLike

_LONGEST_NAME = 60  # characters; a damaged file can make a whole line look like a name


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the mend.

    Every function of jaxmix raises it for a bad file, array or argument. It is a ``ValueError``.
    A command prints its message and exits with status 2.

    Args:
        message: the cause, and how to mend it.
        path: the file at fault, which is put before the message. By default there is none.
        line: the line at fault, counted from 1. It is shown only with a ``path``.

    Example:
        >>> try:
        ...     jaxmix.read_genotypes("absent.vcf")
        ... except jaxmix.InputError as error:
        ...     print(error)
        absent.vcf: there is no such file; check the name and the working directory
    """

    def __init__(
        self, message: str, path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        if path is not None:
            place = f"{path}" if line is None else f"{path}, line {line}"
            message = f"{place}: {message}"
        super().__init__(message)


def some(names: Iterable[object], limit: int = 5) -> str:
    """The first few names for a message, and how many more there are."""
    listed = [str(name)[:_LONGEST_NAME] for name in names]
    shown = ", ".join(listed[:limit])
    if len(listed) > limit:
        return f"{shown} and {len(listed) - limit:,} more"
    return shown


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 locus" or "2,000 loci". The usual plural adds an s."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"
