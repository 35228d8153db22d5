"""A scan whose outcomes are split over the jobs of an array, and putting a result together."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxmix.association.findings import Findings, joined
from jaxmix.association.model_inputs import MODEL_INPUTS, ModelInputs
from jaxmix.association.result import CohortScan
from jaxmix.association.tables import outcome_warnings, whole_scan, why_skipped
from jaxmix.data import InputError
from jaxmix.data.errors import some
from jaxmix.results.base import Result
from jaxmix.results.folder import read_folder
from jaxmix.results.run_record import RECORD

WHOLE = (1, 1)

_OF_THE_COHORT = ("admixture", "flagged_regions", "kinship", "dropped")  # tables that parts share


def checked_part(part: str | Sequence[int] | None) -> tuple[int, int]:
    """Which part, from 1, and of how many."""
    if part is None:
        return WHOLE
    text = "/".join(map(str, part)) if isinstance(part, list | tuple) else str(part)
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.strip())
    if match is None or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part is {text!r}; give I/N, such as 3/10, where I runs from 1 to N")
    return int(match[1]), int(match[2])


def part_folder(part: tuple[int, int]) -> str:
    return "part-{}-of-{}".format(*part)


def assembled(
    findings: Findings,
    inputs: ModelInputs | None,
    cohort_tables: Mapping[str, pd.DataFrame],
    run: Mapping[str, Any],
) -> CohortScan:
    """``run`` has only the warnings about the cohort, and gets those about the outcomes."""
    is_whole = tuple(run["settings"]["part"]) == WHOLE
    if is_whole and not len(findings.tables["outcomes"]):
        raise InputError(f"no outcome can be tested: {why_skipped(findings.tables['skipped'])}")
    tables = {**whole_scan(findings, run["outcomes_in_other_parts"]), **cohort_tables}
    warnings = [*run["warnings"], *outcome_warnings(tables)]
    record = {**run, "cohort_warnings": run["warnings"], "warnings": warnings}
    arrays = {"association": xr.DataTree(findings.tests)}
    if inputs is not None:
        arrays[MODEL_INPUTS] = inputs.to_tree()
    return CohortScan(tables, arrays, record)


def join_scans(
    scans: CohortScan | str | os.PathLike[str] | Sequence[CohortScan | str | os.PathLike[str]],
) -> CohortScan:
    """Join scans of different outcomes in one cohort, such as the parts of an array job.

    But for rounding, the result is that of one scan of them all, with the correction across all.

    Args:
        scans: The scans or their folders, or one folder that holds part-1-of-N to part-N-of-N.

    Returns:
        One scan.

    Raises:
        InputError: A part is missing or is there twice, or the scans differ in their people,
            ancestry, covariates, kinship or seed.

    Example:
        >>> import pandas as pd
        >>> traits = pd.DataFrame({"id": study.ids, "a": np.sin(range(200)), "b": np.cos(range(200))})
        >>> ancestry = fit.local_ancestry(draws=8)
        >>> parts = [
        ...     jaxmix.scan(ancestry, phenotypes=traits, all_outcomes=True, part=(i, 2)) for i in (1, 2)
        ... ]
        >>> jaxmix.join_scans(parts).outcomes["outcome"].tolist()
        ['a', 'b']
    """
    given = list(scans) if isinstance(scans, list | tuple) else [scans]
    parts = [part for item in given for part in _opened(item)]
    if not parts:
        raise InputError("give the folders of the scans to join")
    parts.sort(key=lambda part: part.run["settings"]["part"][0])
    _check_together(parts)

    first = parts[0].run
    run = {
        **first,
        "outcomes_in_other_parts": 0,
        "settings": {**first["settings"], "part": list(WHOLE)},
        "inputs": {name: value for part in parts for name, value in part.run["inputs"].items()},
        "timings": {
            name: round(sum(part.run["timings"][name] for part in parts), 3)
            for name in first["timings"]
        },
        "warnings": list(
            dict.fromkeys(text for part in parts for text in part.run["cohort_warnings"])
        ),
        "notes": list(dict.fromkeys(text for part in parts for text in part.run["notes"])),
    }
    findings = joined(
        [Findings(part.arrays["association"].to_dataset(), part.tables) for part in parts]
    )
    shared = {name: parts[0].tables[name] for name in _OF_THE_COHORT if name in parts[0].tables}
    return assembled(findings, _joined_inputs(parts), shared, run)


def _joined_inputs(parts: Sequence[Result]) -> ModelInputs | None:
    if not all(MODEL_INPUTS in part.arrays for part in parts):
        return None
    inputs = [ModelInputs.of_tree(part.arrays[MODEL_INPUTS]) for part in parts]
    return replace(inputs[0], outcomes=[outcome for part in inputs for outcome in part.outcomes])


def _opened(item: Any) -> list[Result]:
    if isinstance(item, CohortScan):
        return [item]
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"only scans and their folders can be joined, not a {type(item).__name__}")
    # A part that has begun but not finished has no record yet, and so counts as missing.
    folders = [record.parent for record in sorted(Path(item).glob(f"part-*-of-*/{RECORD}"))]
    scans: list[Result] = []
    for folder in folders or [Path(item)]:
        contents = read_folder(folder)
        if contents.run["analysis"] != "scan":
            raise InputError(
                f"these are results of jaxmix {contents.run['analysis']}, not of a scan", folder
            )
        scans.append(CohortScan(*contents))
    return scans


def _check_together(parts: Sequence[Result]) -> None:
    first = parts[0].run["cohort"]
    for part in parts:
        differing = [name for name, digest in first.items() if part.run["cohort"][name] != digest]
        if differing:
            raise InputError(
                f"the scans differ in their {' and '.join(differing)}; only scans of one cohort with "
                "one model can be joined"
            )

    splits = [part.run["settings"]["part"] for part in parts]
    sizes = sorted({n_parts for _, n_parts in splits} - {1})
    if len(sizes) > 1:
        raise InputError(
            f"there are parts of a split into {sizes[0]} and of one into {sizes[1]}; remove the "
            "older, or join each first"
        )
    for n_parts in sizes:
        missing = [which for which in range(1, n_parts + 1) if [which, n_parts] not in splits]
        if missing:
            raise InputError(
                f"part {some(missing)} of {n_parts} is missing or unfinished; run it, and join again"
            )
    names = Counter(
        name
        for part in parts
        for table in ("outcomes", "skipped")
        for name in part.tables[table]["outcome"]
    )
    repeated = [name for name, times in names.items() if times > 1]
    if repeated:
        raise InputError(
            f"{some(repeated)} is in more than one of the scans; give each outcome once"
        )
