"""What becomes of a folder's earlier result when a new one is saved there.

Nothing here changes the folder. What is to be kept is linked into the staged set, and what is to go
is listed, so that the one rename that commits the new result also sets the earlier one aside.
"""

from __future__ import annotations

import filecmp
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxmix.data.errors import InputError, some
from jaxmix.io.atomic import link_or_copy, listed_files
from jaxmix.results import previous
from jaxmix.results.derived import Derived, find_derived
from jaxmix.results.run_record import DAMAGE, RECORD, REPORT, input_paths
from jaxmix.results.trees import fit_digests, read_tree

# The settings of a fit that say only how long it ran.
_LENGTH_SETTINGS = ("draws", "max_draws", "resumed")


@dataclass
class Succession:
    """One result taking the place of another, or of none.

    Attributes:
        directory: The folder of results.
        staging: Holds all the new result's files.
        earlier: The record of the result in ``directory``; empty if there is none.
        new: That of the new result.
        obsolete: The files to remove from ``directory``, as ``stage`` finds them.
        notices: What the user must be told once the new result is in place.
    """

    directory: Path
    staging: Path
    earlier: Mapping[str, Any]
    new: Mapping[str, Any]
    obsolete: list[Path] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def stage(self, checkpoints: Mapping[Path, str], *, with_report: bool) -> None:
        """``checkpoints`` are the earlier result's, each with its name in a folder of its own."""
        in_the_way = self._users_files_in_the_way(with_report)
        derived = self._derived_from_earlier()
        subfolder = previous.next_name(self.directory)

        files = [*self._earlier_files, *(path for made in derived for path in made.files)]
        self.obsolete += [*files, *checkpoints, self.directory / previous.MARKER]
        # A peak is kept with the very fit that it came from, even if the new one is only longer.
        if self.earlier and (derived or not self._is_superseded()):
            names = {self._name(path): path for path in files}
            names |= {name: path for path, name in checkpoints.items()}
            self._set_aside(subfolder, names, derived)

        # The marker does not list these, so they are never dropped.
        for path in in_the_way:
            link_or_copy(path, self.staging / subfolder / path.name)
        if in_the_way:
            self.obsolete += in_the_way
            self.notices.append(
                f"{some(path.name for path in in_the_way)} in {self.directory} had the name of a "
                f"result, and can now be found in {self.directory / subfolder}"
            )

    def _name(self, path: Path) -> str:
        return path.relative_to(self.directory).as_posix()

    @cached_property
    def _earlier_files(self) -> list[Path]:
        """Its report goes with it, so that it is not left beside results that it does not describe."""
        if not self.earlier:
            return []
        names = [RECORD, REPORT, *listed_files(self.directory / RECORD)]
        return [self.directory / name for name in names if (self.directory / name).is_file()]

    @cached_property
    def _earlier_digests(self) -> Mapping[str, str]:
        """Empty unless it is a fit. The first release did not record them."""
        if "digests" in self.earlier or self.earlier.get("analysis") != "fit":
            return self.earlier.get("digests", {})
        try:
            names = ("study", "thinned_draws")
            return fit_digests({name: read_tree(self.directory / f"{name}.nc") for name in names})
        except DAMAGE:
            return {}

    @property
    def _is_fit(self) -> bool:
        return "digests" in self.new

    @property
    def _is_same_study(self) -> bool:
        return self._is_fit and self.new["digests"]["study"] == self._earlier_digests.get("study")

    def _is_superseded(self) -> bool:
        """Whether the new result is the earlier one again, or the same fit run for longer."""
        if not self._is_fit:
            return all(
                _same_content(self.directory / f"{name}.tsv", self.staging / f"{name}.tsv")
                for name in {*self.earlier.get("tables", ()), *self.new["tables"]}
            )
        return (
            self._is_same_study
            and _fixed_settings(self.new) == _fixed_settings(self.earlier)
            and self.new["length"]["draws"] >= self.earlier["length"]["draws"]
        )

    def _derived_from_earlier(self) -> list[Derived]:
        """What the earlier fit gave and the new one would not. That of any third fit is only named."""
        if not self._is_fit:
            return []
        new_fit = self.new["digests"]["fit"]
        earlier_fit = self._earlier_digests.get("fit")
        of_earlier = []
        strays = []
        for made in find_derived(self.directory):
            # What does not name its fit cannot be from the new one, which is only now being saved.
            from_fit = made.from_fit or earlier_fit
            if from_fit == new_fit or (from_fit is None and not made.files):
                continue
            if self.earlier and from_fit == earlier_fit and made.files:
                of_earlier.append(made)
            elif not previous.is_previous(made.folder):
                strays.append(self._name(made.folder))
        if strays:
            self.notices.append(
                f"{self.directory} also holds peaks, predictions or local ancestry from another fit "
                f"than this one, in {some(strays)}; make them again, or move them"
            )
        return of_earlier

    def _users_files_in_the_way(self, with_report: bool) -> list[Path]:
        """Those that no earlier result lists, and that a new file would replace."""
        names = [path.name for path in self.staging.iterdir()]
        if with_report:
            names.append(REPORT)
        inputs = input_paths(self.new)
        in_the_way = []
        for name in sorted(names):
            path = self.directory / name
            if not path.exists() or path in self._earlier_files:
                continue
            if path.resolve() in inputs:
                raise InputError(
                    "a result would replace this input; rename it (a fit can then --resume)", path
                )
            if path.is_dir():
                raise InputError(
                    "a result would replace this folder; rename it (a fit can then --resume)", path
                )
            if not _same_content(path, self.staging / name):
                in_the_way.append(path)
        return in_the_way

    def _set_aside(
        self, subfolder: str, files: Mapping[str, Path], derived: Collection[Derived]
    ) -> None:
        earlier_study = self._earlier_digests.get("study")
        previous.fill(self.staging / subfolder, files, earlier_study)

        place = self.directory / subfolder
        notice = f"{self.directory} held {self._earlier_in_words()}, which is now in {place}"
        subfolders = {made.folder for made in derived} - {self.directory}
        if subfolders:
            notice += f" with its {some(sorted(map(self._name, subfolders)))}"
        self.notices.append(notice)

        newer_studies = {earlier_study, self.new.get("digests", {}).get("study")}
        for folder in previous.surplus(self.directory, newer_studies, input_paths(self.new)):
            self.obsolete += previous.own_files(folder)
            self.notices.append(
                f"the result in {folder} was deleted, since only {previous.MOST_KEPT} earlier ones "
                "are kept; to keep one for good, rename its folder"
            )

    def _earlier_in_words(self) -> str:
        if not self._is_fit:
            return "a result of other inputs or settings"
        if self._is_same_study:
            return "another fit of the same study"
        return "a fit of other inputs"


def _fixed_settings(run: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in run["settings"].items() if name not in _LENGTH_SETTINGS}


def _same_content(one: Path, other: Path) -> bool:
    if not (one.is_file() and other.is_file()):
        return False
    return one.samefile(other) or filecmp.cmp(one, other, shallow=False)
