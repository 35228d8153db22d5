"""Reading ADMIXMAP's options from a file and from the command line."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from jaxmix.admixmap import known
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.decode import read_lines

# Each option's name, by its spelling in lower case with no dashes, underscores or spaces.
_SPELLINGS = {name.replace("-", ""): name for name in (*known.NAMES, *known.WITHDRAWN)}
_SPELLINGS["out"] = "resultsdir"

_SWITCH = {"0": False, "1": True, "false": False, "true": True}

# The flags that take no value, and the option that each switches on.
_BARE_FLAGS = {"-c": "checkdata", "--checkmode": "checkdata", "--resume": "resume"}

_LONGEST_QUOTE = 60  # characters of the user's text in a message


class Given(NamedTuple):
    """An option's value as it was written. A flag has no path or line."""

    value: str
    path: str | None = None
    line: int | None = None


@dataclass
class Options:
    """The options that were given. Each is checked when it is asked for."""

    given: dict[str, Given] = field(default_factory=dict)
    log: Log = field(default_factory=Log)

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def error(self, name: str, message: str) -> InputError:
        """An error that shows the option, and where it was written."""
        given = self.given.get(name, Given(""))
        return InputError(f"{name}={self.text(name)}: {message}", given.path, given.line)

    def text(self, name: str) -> str:
        """The value, or the default, or an empty string."""
        if name in self.given:
            return self.given[name].value
        return known.DEFAULTS.get(name, "")

    def on(self, name: str) -> bool:
        """The value of a switch. One with no value and no default is off."""
        value = self.text(name).lower() or "0"
        if value not in _SWITCH:
            raise self.error(name, "give 0 or 1")
        return _SWITCH[value]

    def words(self, name: str) -> list[str]:
        """The value, split at spaces, commas and quotes."""
        return re.findall(r"""[^\s,"']+""", self.text(name))

    def numbers(self, name: str, *lengths: int, positive: bool = True) -> list[float]:
        """Finite numbers, as many as one of ``lengths``."""
        try:
            values = [float(word) for word in self.words(name)]
        except ValueError:
            values = [math.nan]
        lowest = 0 if positive else -math.inf
        if len(values) in lengths and all(lowest < x < math.inf for x in values):
            return values

        kind = "positive number" if positive else "number"
        if lengths == (1,):
            raise self.error(name, f"give one {kind}")
        how_many = " or ".join(map(str, lengths))
        raise self.error(name, f"give {how_many} {kind}s, separated by commas")

    def number(self, name: str) -> float:
        """One positive number."""
        return self.numbers(name, 1)[0]

    def whole(self, name: str, least: int, most: int = 10**7) -> int:
        text = self.text(name)
        if not re.fullmatch(r"[+-]?[0-9]{1,20}", text) or not least <= int(text) <= most:
            raise self.error(name, f"give a whole number from {least} to {most}")
        return int(text)

    def drop(self, name: str, why: str) -> None:
        """Go on without an output or a test, and say so if it was asked for."""
        given = self.given.pop(name, None)
        if given is None:
            return
        switched_off = _SWITCH.get(given.value.lower()) is False
        if not switched_off:
            self.log.warn(f"{name} is left out: {why}.")

    def set(self, written: str, given: Given) -> None:
        """The later value wins, and an empty one takes an option back."""
        name = _option_name(written, given)
        value = re.sub(r"""^(["'])(.*)\1$""", r"\2", given.value.strip())  # without its quotes
        if value:
            self.given[name] = given._replace(value=value)
        else:
            self.given.pop(name, None)

    def read(self, path: str) -> None:
        """Set the options of a file, which has lines of name=value and comments after #."""
        warnings: list[str] = []
        self.log.file(path)
        for line_number, line in read_lines(path, warnings):
            setting, _, _ = line.partition("#")
            name, equals, value = setting.strip().partition("=")
            if equals:
                self.set(name.strip(), Given(value, path, line_number))
            elif name:
                message = f"{name[:_LONGEST_QUOTE]!r} is not an option; write name=value"
                raise InputError(message, path, line_number)
        for warning in warnings:
            self.log.warn(warning)


def _option_name(written: str, given: Given) -> str:
    """The option that ``written`` spells. If there is none, the error suggests the nearest."""
    spelling = re.sub(r"[-_\s]", "", written.lower())
    if spelling in _SPELLINGS:
        return _SPELLINGS[spelling]

    current = [other for other in _SPELLINGS if other not in known.WITHDRAWN]
    nearest = get_close_matches(spelling, current, n=1)
    advice = "jaxmix admixmap --options lists them"
    if nearest:
        advice = f"did you mean {_SPELLINGS[nearest[0]]}?"
    message = f"there is no option {written[:_LONGEST_QUOTE]!r}; {advice}"
    raise InputError(message, given.path, given.line)


def parse(arguments: Sequence[str]) -> Options:
    """The options of a command line. Files are read first, so that a flag always wins.

    What jaxmix cannot do is refused, and what it ignores is noted in the log.
    """
    paths, flags = _split_command_line(arguments)
    options = Options()
    for path in paths:
        options.read(path)
    for name, value in flags:
        options.set(name, Given(value))
    _refuse_unusable(options)
    _note_ignored(options)
    return options


def _split_command_line(arguments: Sequence[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """The paths of options files, and the name and value of each flag."""
    paths = []
    flags = []
    remaining = list(arguments)
    while remaining:
        word = remaining.pop(0)
        name, equals, value = word.removeprefix("--").partition("=")
        value_follows = bool(remaining) and not remaining[0].startswith("-")
        if not word.startswith("-"):
            paths.append(word)
        elif word in _BARE_FLAGS:
            flags.append((_BARE_FLAGS[word], "1"))
        elif word.startswith("--") and equals:
            flags.append((name, value))
        elif word.startswith("--") and value_follows:
            flags.append((name, remaining.pop(0)))
        else:
            _option_name(name, Given(""))  # refuses a misspelling, which is the likelier cause
            raise InputError(f"{word} has no value; write --{name.lstrip('-')}=VALUE")
    return paths, flags


def _refuse_unusable(options: Options) -> None:
    for name in options.given:
        if name in known.WITHDRAWN:
            raise options.error(name, f"ADMIXMAP withdrew this option; {known.WITHDRAWN[name]}")
        # A refused option is a file, or else a switch that may be left at 0.
        if name in known.REFUSED and (name.endswith("file") or options.on(name)):
            raise options.error(name, f"not supported: {known.REFUSED[name]}")

    # Reading a switch checks it. Some of these are otherwise first read after the fit.
    for name in (*known.TESTS, "locusancestryprobs"):
        options.on(name)

    for name in ("genotypesfile", "locusfile"):
        if name not in options:
            raise InputError(f"{name} is not given; set it in an options file, or as --{name}=FILE")


def _note_ignored(options: Options) -> None:
    for why, names in known.IGNORED.items():
        ignored = [name for name in names if name in options]
        if ignored:
            options.log.note(f"Ignored ({why}): {', '.join(ignored)}.")

    for name, test in known.TESTS.items():
        old_spelling = options.given.pop(test.old_option, None)
        if old_spelling is not None and not options.on(name):
            advice = f"{name}=1 writes {test.old_file}"
            options.log.warn(f"{test.old_option} is ignored, as in ADMIXMAP 3.8; {advice}.")

    why = "jaxmix finds no posterior modes; IndAdmixPosteriorMeans.txt has the means"
    options.drop("indadmixmodefile", why)
    if options.whole("locusfortest", -1) >= 0:  # ``drop`` would take locus 0 for "off"
        del options.given["locusfortest"]
        why = "no draws of ancestry are kept; set locusancestryprobs=1 instead"
        options.log.warn(f"locusfortest is left out: {why}.")
