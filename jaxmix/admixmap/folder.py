"""Writing into ``resultsdir`` without losing anything that is there."""

import json
import os
import shutil
from collections.abc import Collection
from pathlib import Path

from jaxmix.admixmap import known
from jaxmix.admixmap.options import Options
from jaxmix.admixmap.text import Files
from jaxmix.io.atomic import finish_replacing, replacing_files
from jaxmix.results.run_record import checksum

FIT_FOLDER = "jaxmix"  # holds the fit as ``jaxmix fit`` saves it, and its checkpoints
_CHECKSUMS = ".jaxmix-admixmap.json"  # of each file that the last run wrote
_LONGEST_NAME = 255  # in bytes, on most file systems

# The results whose names no option sets.
_TEST_FILES = [test.old_file for test in known.TESTS.values()]
FIXED_NAMES = (
    "args.txt",
    "LocusTable.txt",
    "loglikelihoodfile.txt",
    "paramsAsRobject.txt",
    "PosteriorQuantiles.txt",
    "IndAdmixPosteriorMeans.txt",
    "IndAdmixPosteriorMeansXChr.txt",
    "LocusAncestryPosteriorProbs.txt",
    "ExpectedOutcomes.txt",
    "LocusfValues.txt",
    "AlleleFreqPosteriorMeans.txt",
    "AlleleFreqPosteriorParams.txt",
    "AffectedsOnlyLikRatios.txt",
    *_TEST_FILES,
    *(known.final_file(name) for name in _TEST_FILES if "PValues" in name),
)


def check(options: Options) -> Path:
    """The results folder. One that cannot be written, or names that collide, are refused early."""
    folder = Path(options.text("resultsdir"))
    _check_writable(options, folder.absolute())
    _check_writable(options, folder.absolute() / FIT_FOLDER)
    option_of_result = _result_names(options)

    given_inputs = [option for option in known.INPUT_FILES if option in options]
    option_of_input = {Path(options.text(option)).resolve(): option for option in given_inputs}
    for path, option in option_of_input.items():
        if path.parent == (folder / FIT_FOLDER).resolve():
            raise options.error(
                option, "the run replaces that folder's files; copy this file elsewhere"
            )

    for name, option in option_of_result.items():
        path = folder / name
        if path.is_dir():
            raise options.error(
                option, f"{path} is a folder, where a result would go; choose another name"
            )
        input_there = option_of_input.get(path.resolve())
        if input_there:
            raise options.error(
                option, f"a result would replace {input_there}, {path}; choose another name"
            )
    return folder


def _check_writable(options: Options, folder: Path) -> None:
    """The folder itself, or if it is yet to be made, the nearest one above it."""
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        message = f"{existing} is not a folder that can be written to; choose another"
        raise options.error("resultsdir", message)


def _result_names(options: Options) -> dict[str, str]:
    """The name of every result that might be written, with the option that could move it."""
    option_of_result = dict.fromkeys(FIXED_NAMES, "resultsdir")
    for option in known.OUTPUT_FILES:
        name = options.text(option)
        if not name:
            continue
        too_long = len(os.fsencode(name)) > _LONGEST_NAME
        if Path(name).name != name or name.startswith(".") or too_long:
            raise options.error(option, "give a plain file name; it is written in resultsdir")
        taken = {FIT_FOLDER, *map(str.lower, option_of_result)}  # some file systems ignore case
        if name.lower() in taken:
            raise options.error(option, "another result has this name; choose a different one")
        option_of_result[name] = option
    return option_of_result


def write(folder: Path, files: Files, inputs: Collection[str]) -> list[str]:
    """Replace the last run's results as one set, and return warnings.

    Any other file in the way is copied first. ``inputs`` are the paths that this run read, which
    are never taken for the last run's results.
    """
    here = folder.resolve()
    inputs_here = {path.name for path in map(Path, inputs) if path.resolve().parent == here}
    replaceable = _untouched_results(folder) - inputs_here
    warnings = []
    with replacing_files(folder, obsolete=sorted(replaceable)) as staging:
        for name, lines in files.items():
            with (staging / name).open("w", encoding="utf-8", newline="\n") as stream:
                stream.writelines(line + "\n" for line in lines)
        checksums = {name: checksum(staging / name) for name in files}
        (staging / _CHECKSUMS).write_text(json.dumps(checksums, indent=0), encoding="utf-8")

        in_the_way = []
        stale = []
        for name in dict.fromkeys((*files, *FIXED_NAMES)):
            if name in replaceable or not (folder / name).is_file():
                continue
            if name not in files:
                stale.append(name)
            elif checksum(folder / name) != checksums[name]:
                in_the_way.append(name)

        if in_the_way:
            copies = _copy_aside(folder, in_the_way)
            warnings.append(f"The earlier {', '.join(in_the_way)} can now be found in {copies}.")
        if stale:
            warnings.append(f"These files in {folder} are not from this run: {', '.join(stale)}.")
    return warnings


def _untouched_results(folder: Path) -> set[str]:
    """The files that the last run wrote, and that nobody has changed since."""
    finish_replacing(folder)
    try:
        checksums = dict(json.loads((folder / _CHECKSUMS).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return set()
    listed = [path for path in folder.iterdir() if path.name in checksums and path.is_file()]
    return {path.name for path in listed if checksum(path) == checksums[path.name]}


def _copy_aside(folder: Path, names: list[str]) -> Path:
    """Copy the files into a new subfolder, previous-N, and return it."""
    number = 1
    while os.path.lexists(folder / f"previous-{number}"):
        number += 1
    copies = folder / f"previous-{number}"
    copies.mkdir()
    for name in names:
        shutil.copy2(folder / name, copies / name)
    return copies
