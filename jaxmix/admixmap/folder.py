"""Writing into ``resultsdir`` without losing anything that is there."""

import itertools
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

OWN_FOLDER = "jaxmix"  # the fit as ``jaxmix fit`` saves it, and its checkpoints
_WRITTEN = ".jaxmix-admixmap.json"  # the checksum of each file that the last run wrote

FIXED_NAMES = (
    *("args.txt", "LocusTable.txt", "loglikelihoodfile.txt", "paramsAsRobject.txt", "PosteriorQuantiles.txt"),
    *("IndAdmixPosteriorMeans.txt", "IndAdmixPosteriorMeansXChr.txt", "LocusAncestryPosteriorProbs.txt"),
    *("ExpectedOutcomes.txt", "LocusfValues.txt", "AlleleFreqPosteriorMeans.txt", "AlleleFreqPosteriorParams.txt"),
    "AffectedsOnlyLikRatios.txt",
    *(test.old_file for test in known.TESTS.values()),
    *(test.old_file.replace("PValues", "Final") for test in known.TESTS.values() if "PValues" in test.old_file),
)


def check(options: Options) -> Path:
    """Refuse, before the work, a folder that cannot be written and names that would collide."""
    folder = Path(options.text("resultsdir"))
    for wanted in (folder.absolute(), folder.absolute() / OWN_FOLDER):
        existing = next(path for path in (wanted, *wanted.parents) if os.path.lexists(path))
        if not existing.is_dir() or not os.access(existing, os.W_OK):
            raise options.error("resultsdir", f"{existing} is not a folder that can be written to; choose another")
    owners = dict.fromkeys(FIXED_NAMES, "resultsdir")
    for name in known.OUTPUT_FILES:
        if file := options.text(name):
            if Path(file).name != file or file.startswith(".") or len(os.fsencode(file)) > 255:
                raise options.error(name, "give a plain file name; it is written in resultsdir")
            if file.lower() in (OWN_FOLDER, *map(str.lower, owners)):
                raise options.error(name, "another result has this name; choose a different one")
            owners[file] = name
    inputs = {Path(options.text(name)).resolve(): name for name in known.INPUT_FILES if name in options}
    for path, name in inputs.items():
        if path.parent == (folder / OWN_FOLDER).resolve():
            raise options.error(name, "the run replaces that folder's files; copy this file elsewhere")
    for file, name in owners.items():
        if (folder / file).is_dir():
            raise options.error(name, f"{folder / file} is a folder, where a result would go; choose another name")
        if source := inputs.get((folder / file).resolve()):
            raise options.error(name, f"a result would replace {source}, {folder / file}; choose another name")
    return folder


def _untouched(folder: Path) -> set[str]:
    """The files that the last run wrote, and that nobody has changed since."""
    finish_replacing(folder)
    try:
        written = dict(json.loads((folder / _WRITTEN).read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return set()
    here = (path for path in folder.iterdir() if path.name in written and path.is_file())
    return {path.name for path in here if checksum(path) == written[path.name]}


def write(folder: Path, files: Files, inputs: Collection[str]) -> list[str]:
    """Replace the last run's results as one set. Any other file in the way is copied first. Returns warnings."""
    ours, warnings = _untouched(folder), []
    ours -= {path.name for path in map(Path, inputs) if path.resolve().parent == folder.resolve()}
    with replacing_files(folder, obsolete=sorted(ours)) as staging:
        for name, lines in files.items():
            with (staging / name).open("w", encoding="utf-8", newline="\n") as stream:
                stream.writelines(line + "\n" for line in lines)
        checksums = {name: checksum(staging / name) for name in files}
        (staging / _WRITTEN).write_text(json.dumps(checksums, indent=0), encoding="utf-8")
        others = [
            name for name in dict.fromkeys((*files, *FIXED_NAMES)) if name not in ours and (folder / name).is_file()
        ]
        if replaced := [name for name in others if name in files and checksum(folder / name) != checksums[name]]:
            keep = next(path for n in itertools.count(1) if not os.path.lexists(path := folder / f"previous-{n}"))
            keep.mkdir()
            for name in replaced:
                shutil.copy2(folder / name, keep / name)
            warnings.append(f"The earlier {', '.join(replaced)} can now be found in {keep}.")
        if stale := [name for name in others if name not in files]:
            warnings.append(f"These files in {folder} are not from this run: {', '.join(stale)}.")
    return warnings
