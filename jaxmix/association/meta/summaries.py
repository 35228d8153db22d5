"""``jaxmix.summarise``: all that a meta-analysis needs of a fit or a scan, and nothing of any person.

A summary is built from named parts. Nothing else of its source is copied, so what a later version adds
to a fit or a scan cannot slip into it.
"""

from __future__ import annotations

import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.association.meta import concerns
from jaxmix.association.meta.result import CohortSummary
from jaxmix.association.result import CohortScan
from jaxmix.data import InputError, Provenance
from jaxmix.data.errors import some
from jaxmix.mapping.result import Fit
from jaxmix.results.base import Result
from jaxmix.results.folder import read_folder
from jaxmix.results.run_record import RECORD, record_or_empty, run_record

Source = Fit | CohortScan | CohortSummary | str | os.PathLike[str]

_ANALYSES = ("fit", "scan", "summarise")
_BY_TEST = ("outcome", "locus", "population")
_N_GROUPS = 8  # of people, by their share of an ancestry
_FEWEST_IN_A_GROUP = 10


class _Tests(NamedTuple):
    """What a fit and a scan each give in their own way."""

    score: np.ndarray  # [outcomes, loci, K]
    information: np.ndarray
    p: np.ndarray
    outcomes: pd.DataFrame  # outcome, n, cases and sd
    loci: pd.DataFrame  # locus, chrom, cm, bp and flagged
    generations: float


def summarise(source: Source, *, outcome: str | Sequence[str] | None = None) -> CohortSummary:
    """Keep just what a cohort must send to a meta-analysis. It holds no individual data.

    Args:
        source: A ``Fit`` or a ``CohortScan``, or its folder.
        outcome: The names of the outcomes to send. By default all.

    Returns:
        The scores, informations and p-values, with the cohort's size and mean admixture. It has no
        ID, no name of a file and no value of any one person, and so neither has its saved folder.

    Raises:
        InputError: The source is of another kind, has no test of ancestry association, or lacks
            one of the outcomes.

    Example:
        >>> summary = jaxmix.summarise(fit)
        >>> summary.save("to-send", report=False)
        >>> sorted(summary.tables)
        ['ancestries', 'cautions', 'outcomes']
    """
    summary = summary_of(source)
    names = summary.outcomes["outcome"]
    chosen = chosen_outcomes(outcome, names.tolist(), folder_of(source))
    tables = {
        name: table[table["outcome"].isin(chosen)] if "outcome" in table else table
        for name, table in summary.tables.items()
    }
    tables = {name: table.reset_index(drop=True) for name, table in tables.items()}
    tests = summary.association.isel(outcome=names.isin(chosen).to_numpy())
    warnings = [*summary.run["cohort_warnings"], *concerns.in_words(tables["cautions"])]
    return CohortSummary(
        tables, {"association": xr.DataTree(tests)}, {**summary.run, "warnings": warnings}
    )


def chosen_outcomes(
    given: str | Sequence[str] | None, known: Sequence[str], folder: Path | None = None
) -> list[str]:
    """A name that is no outcome's may be several, separated by commas."""
    chosen: list[str] = []
    for text in [given] if isinstance(given, str) else given or known:
        chosen += [text] if text in known else [name.strip() for name in text.split(",")]
    unknown = [name for name in chosen if name not in known]
    if unknown:
        raise InputError(
            f"--outcome names {some(unknown)}, which was not tested; give one of {some(known, 12)}",
            folder,
        )
    return list(dict.fromkeys(chosen))


def summary_of(source: object) -> CohortSummary:
    """Of all the outcomes. A summary is its own."""
    began = time.perf_counter()
    result = _opened(source)
    analysis = result.run["analysis"]
    if analysis == "summarise":
        return CohortSummary(result.tables, result.arrays, result.run)
    table = result.tables.get("ancestry_association")
    if table is None or table["z"].isna().all():
        raise InputError(
            f"this {analysis} has no test of ancestry association, which needs an outcome and two "
            "ancestries or more; affected-only tests cannot be combined",
            folder_of(source),
        )

    tests = _of_scan(result) if analysis == "scan" else _of_fit(result)
    populations = list(result.run["populations"])
    outcomes = tests.outcomes.astype({"cases": "Int64"})
    tables = {
        "outcomes": outcomes.assign(binary=outcomes["cases"].notna().astype(int)),
        "ancestries": _ancestries(result.tables["admixture"][populations]),
        "cautions": concerns.outcome_concerns(result, outcomes["outcome"]),
    }
    warnings = concerns.cohort_concerns(result)
    record = run_record(
        "summarise",
        seed=result.run["seed"],
        settings={},
        provenance=Provenance(notes=(concerns.withheld_note(result),) if result.warnings else ()),
        timings={"total": time.perf_counter() - began},
        warnings=warnings,
        cohort_warnings=warnings,
        source=analysis,
        populations=populations,
        size={"people": result.run["size"]["people"], "loci": len(tests.loci)},
        generations=round(tests.generations, 2),
    )
    return CohortSummary(tables, {"association": xr.DataTree(_dataset(tests, populations))}, record)


def folder_of(source: object) -> Path | None:
    return Path(source) if isinstance(source, str | os.PathLike) else None


def _opened(source: object) -> Result:
    folder = folder_of(source)
    if isinstance(source, Result):
        analysis = source.run["analysis"]
    elif folder is not None:
        _check_whole(folder)
        analysis = record_or_empty(folder / RECORD).get("analysis")
    else:
        raise InputError(
            f"a cohort is a {type(source).__name__}; give a fit, a scan or a summary, or its folder"
        )
    if analysis is not None and analysis not in _ANALYSES:
        raise InputError(
            f"these are results of jaxmix {analysis}; give a cohort's own fit, scan or summary",
            folder,
        )
    return source if isinstance(source, Result) else Result(*read_folder(Path(str(folder))))


def _check_whole(folder: Path) -> None:
    """A cohort may well have sent its tables and kept back the files that name its people."""
    if any(folder.glob(f"part-*-of-*/{RECORD}")) and not (folder / RECORD).exists():
        raise InputError("this scan is still in parts; join them with jaxmix scan --join", folder)
    run = record_or_empty(folder / RECORD)
    needed = [f"{name}.tsv" for name in run.get("tables", ())]
    needed += [f"{name}.nc" for name in run.get("arrays", ())]
    lacking = [name for name in needed if not (folder / name).exists()]
    if lacking and run.get("analysis") in ("fit", "scan"):
        raise InputError(
            f"this {run['analysis']} lacks {some(lacking)}; to send no individual data, the cohort "
            "should run jaxmix summarise on its whole folder, and send what that writes",
            folder,
        )


def _of_scan(scan: Result) -> _Tests:
    tests = scan.arrays["association"].to_dataset()
    outcomes = scan.tables["outcomes"]
    variances = scan.tables["variance_components"].groupby("outcome")["variance"].sum()
    sd = np.sqrt(outcomes["outcome"].map(variances).astype(float)).where(outcomes["cases"].isna())
    loci = tests["locus"].to_dataframe().reset_index(drop=True)
    # Its effects are Firth's on some rows, but z and the information are always the score's.
    information = tests["information"].to_numpy()
    return _Tests(
        score=tests["z"].to_numpy() * np.sqrt(information),
        information=information * outcomes["dispersion"].to_numpy(np.float32)[:, None, None],
        p=tests["p"].to_numpy(),
        outcomes=outcomes[["outcome", "n", "cases"]].assign(sd=sd),
        loci=loci.reindex(columns=["locus", "chrom", "cm", "bp", "flagged"]),
        generations=scan.run["generations"],
    )


def _of_fit(result: Result) -> _Tests:
    # These load NumPyro and the models, which scans and summaries can do without.
    from jaxmix.scores.genome_wide import null_variances
    from jaxmix.scores.null_regression import NullRegression

    fit = Fit(result.tables, result.arrays, result.run)
    study = fit.study
    settings = fit.run["settings"]
    precision = settings["priors"]["coefficient_precision"]
    tau = float(fit.arrays["posterior"]["posterior/tau"].mean())
    admixture = fit.admixture[fit.populations].to_numpy()

    # With few cases the observed information is noisy, and falls as the score rises.
    variances = null_variances(study, fit.tables, tau, settings["grid_cm"], precision)
    table = fit.ancestry_association.assign(information=variances)
    table.loc[table["p"].isna(), ["score", "information"]] = np.nan

    rows: list[dict[str, Any]] = []
    tested = []
    for outcome in study.traits.outcomes:
        own = table[table["outcome"] == outcome.name]
        if own["information"].isna().all():
            continue
        tested.append(own)
        row: dict[str, Any] = {"outcome": outcome.name, "n": np.isfinite(outcome.values).sum()}
        if outcome.binary:
            row["cases"] = int(np.nansum(outcome.values))
        else:
            regression = NullRegression.of(outcome, study.traits.covariates, admixture, precision)
            row["sd"] = regression.weights.max() ** -0.5  # a weight is the residuals' precision
        rows.append(row)

    n_populations = len(fit.populations)
    score, information, p = (
        np.array([own[name].to_numpy(float).reshape(-1, n_populations) for own in tested])
        for name in ("score", "information", "p")
    )
    loci = tested[0][["locus", "chrom", "cm", "bp"]].iloc[::n_populations].assign(flagged=0)
    outcomes = pd.DataFrame(rows, columns=["outcome", "n", "cases", "sd"]).astype({"sd": float})
    return _Tests(score, information, p, outcomes, loci, tau)


def _dataset(tests: _Tests, populations: list[str]) -> xr.Dataset:
    loci = tests.loci
    chrom = loci["chrom"].astype(str).str.removeprefix("chr")
    coords: dict[str, Any] = {
        "outcome": tests.outcomes["outcome"].to_numpy(str),
        "locus": loci["locus"].to_numpy(str),
        "population": populations,
        "chrom": ("locus", chrom.to_numpy(str)),
        "cm": ("locus", loci["cm"].to_numpy(float)),
        "flagged": ("locus", loci["flagged"].to_numpy(np.int8)),
    }
    if loci["bp"].notna().all():
        coords["bp"] = ("locus", loci["bp"].to_numpy(np.int64))
    variables = {
        "score": (_BY_TEST, tests.score.astype(np.float32)),
        "information": (_BY_TEST, tests.information.astype(np.float32)),
        "p": (_BY_TEST, tests.p),
    }
    return xr.Dataset(variables, coords)


def _ancestries(admixture: pd.DataFrame) -> pd.DataFrame:
    """Each ancestry's mean share, and that in each eighth of the people, from those with least of it.

    In a very small cohort there are fewer groups, which are repeated.
    """
    n_groups = _N_GROUPS
    while n_groups > 1 and len(admixture) < n_groups * _FEWEST_IN_A_GROUP:
        n_groups //= 2
    groups = np.array_split(np.sort(admixture.to_numpy(float), axis=0), n_groups)
    columns = {"population": list(admixture.columns), "share": admixture.mean().to_numpy()}
    for number in range(_N_GROUPS):
        columns[f"group_{number + 1}"] = groups[number * n_groups // _N_GROUPS].mean(axis=0)
    return pd.DataFrame(columns).round(4)
