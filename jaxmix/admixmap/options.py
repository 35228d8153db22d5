"""Reading ADMIXMAP's options from a file and from the command line."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from jaxmix.admixmap import known
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.decode import read_lines

_SPELLINGS = {name.replace("-", ""): name for name in (*known.NAMES, *known.WITHDRAWN)} | {"out": "resultsdir"}
_SWITCH = {"0": False, "1": True, "false": False, "true": True}


class Given(NamedTuple):
    value: str
    path: str | None = None
    line: int | None = None


@dataclass
class Options:
    """Values as they were written, with where. Each is checked when it is asked for."""

    given: dict[str, Given] = field(default_factory=dict)
    log: Log = field(default_factory=Log)

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def error(self, name: str, message: str) -> InputError:
        _, path, line = self.given.get(name, Given(""))
        return InputError(f"{name}={self.text(name)}: {message}", path, line)

    def text(self, name: str) -> str:
        return self.given[name].value if name in self else known.DEFAULTS.get(name, "")

    def on(self, name: str) -> bool:
        if (value := self.text(name).lower() or "0") not in _SWITCH:
            raise self.error(name, "give 0 or 1")
        return _SWITCH[value]

    def words(self, name: str) -> list[str]:
        return re.findall(r"""[^\s,"']+""", self.text(name))

    def numbers(self, name: str, *lengths: int, positive: bool = True) -> list[float]:
        """As many as one of ``lengths``."""
        try:
            values = [float(word) for word in self.words(name)]
        except ValueError:
            values = [math.nan]
        if len(values) not in lengths or not all(math.isfinite(x) and (x > 0 or not positive) for x in values):
            kind = "positive number" if positive else "number"
            many = f"{' or '.join(map(str, lengths))} {kind}s, separated by commas"
            raise self.error(name, f"give {f'one {kind}' if lengths == (1,) else many}")
        return values

    def whole(self, name: str, least: int, most: int = 10**7) -> int:
        text = self.text(name)
        if not re.fullmatch(r"[+-]?[0-9]{1,20}", text) or not least <= int(text) <= most:
            raise self.error(name, f"give a whole number from {least} to {most}")
        return int(text)

    def drop(self, name: str, why: str) -> None:
        """Go on without an output or a test that was asked for, and say so."""
        if _SWITCH.get(self.given.pop(name, Given("0")).value.lower(), True):
            self.log.warn(f"{name} is left out: {why}.")

    def set(self, written: str, given: Given) -> None:
        """The later value wins, and an empty one takes an option back."""
        key = re.sub(r"[-_\s]", "", written.lower())
        if key not in _SPELLINGS:
            close = get_close_matches(key, [word for word in _SPELLINGS if word not in known.WITHDRAWN], 1)
            mend = f"did you mean {_SPELLINGS[close[0]]}?" if close else "jaxmix admixmap --options lists them"
            raise InputError(f"there is no option {written[:60]!r}; {mend}", given.path, given.line)
        name, value = _SPELLINGS[key], re.sub(r"""^(["'])(.*)\1$""", r"\2", given.value.strip())
        if value:
            self.given[name] = given._replace(value=value)
        else:
            self.given.pop(name, None)

    def read(self, path: str) -> None:
        warnings: list[str] = []
        self.log.file(path)
        for number, line in read_lines(path, warnings):
            name, equals, value = line.partition("#")[0].strip().partition("=")
            if name and not equals:
                raise InputError(f"{name[:60]!r} is not an option; write name=value", path, number)
            if equals:
                self.set(name.strip(), Given(value, path, number))
        for warning in warnings:
            self.log.warn(warning)


def _pairs(arguments: Sequence[str]) -> Iterator[tuple[str | None, str]]:
    """Names and values; the name of an options file has None."""
    rest = list(arguments)
    while rest:
        word = rest.pop(0)
        name, equals, value = word.removeprefix("--").partition("=")
        if not word.startswith("-"):
            yield None, word
        elif word in ("-c", "--checkmode", "--resume"):
            yield "resume" if name == "resume" else "checkdata", "1"
        elif word.startswith("--") and (equals or (rest and not rest[0].startswith("-"))):
            yield name, value if equals else rest.pop(0)
        else:
            Options().set(name, Given(""))  # a misspelling is the likelier cause
            raise InputError(f"{word} has no value; write --{name.lstrip('-')}=VALUE")


def parse(arguments: Sequence[str]) -> Options:
    """Files first and then flags, so that a flag always wins. Refuses what jaxmix cannot do, and notes the ignored."""
    options = Options()
    for name, value in sorted(_pairs(arguments), key=lambda pair: pair[0] is not None):
        if name is None:
            options.read(value)
        else:
            options.set(name, Given(value))
    for name in options.given:
        if name in known.WITHDRAWN:
            raise options.error(name, f"ADMIXMAP withdrew this option; {known.WITHDRAWN[name]}")
        if name in known.REFUSED and (name.endswith("file") or options.on(name)):
            raise options.error(name, f"not supported: {known.REFUSED[name]}")
    for name in (*known.TESTS, "locusancestryprobs"):
        options.on(name)
    for name in ("genotypesfile", "locusfile"):
        if name not in options:
            raise InputError(f"{name} is not given; set it in an options file, or as --{name}=FILE")
    for why, names in known.IGNORED.items():
        if ignored := [name for name in names if name in options]:
            options.log.note(f"Ignored ({why}): {', '.join(ignored)}.")
    for name, test in known.TESTS.items():
        if options.given.pop(test.old_option, None) and not options.on(name):
            options.log.warn(f"{test.old_option} is ignored, as in ADMIXMAP 3.8; {name}=1 writes {test.old_file}.")
    options.drop("indadmixmodefile", "jaxmix finds no posterior modes; IndAdmixPosteriorMeans.txt has the means")
    if options.whole("locusfortest", -1) >= 0:
        del options.given["locusfortest"]
        options.log.warn("locusfortest is left out: no draws of ancestry are kept; set locusancestryprobs=1 instead.")
    return options
