"""Checks, tables and sections that the pages of several analyses show."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxmix.report.content import Check, Part, Section, Table, count, interval

_PLURALS = {"person": "people", "locus": "loci"}


def dropped_check(run: Mapping[str, Any]) -> Check:
    """How many of each kind of thing were left out, and each kind's commonest reason."""
    dropped = pd.DataFrame(run["dropped"], columns=["kind", "reason", "count"])
    if not dropped["count"].sum():
        return Check("good", "Dropped", "Nothing", "Every person and marker given was used.")

    def counted(n: int, kind: str) -> str:
        return count(n, kind, _PLURALS.get(kind, ""))

    by_kind = dropped.groupby("kind", sort=False)["count"]
    totals = ", ".join(counted(n, kind) for kind, n in by_kind.sum().items())
    commonest = dropped.loc[by_kind.idxmax()].to_numpy()
    reasons = " ".join(f"{counted(n, kind)}: {reason}." for kind, reason, n in commonest)
    return Check("neutral", "Dropped", totals, reasons)


def converged_or_not(converged: bool, detail: str) -> Check:
    if converged:
        return Check("good", "Convergence", "Converged", detail)
    return Check("bad", "Convergence", "Not converged", detail)


def convergence_check(converged: bool, summary: pd.DataFrame, length: str) -> Check:
    """The verdict on a sampler, with the worst diagnostics of its ``summary`` table."""
    rhat = summary["rhat"].max()
    effective_draws = summary["ess_bulk"].min()
    detail = length
    if pd.notna(rhat) and pd.notna(effective_draws):
        detail += f" R-hat at most {rhat:.3f}; at least {effective_draws:,.0f} effective draws."
    return converged_or_not(converged, detail)


def position_intervals(peaks: pd.DataFrame) -> tuple[str, np.ndarray]:
    """The unit, which is Mb if base pairs are known, and the ends [peaks, 2]."""
    bp = peaks[["bp_from", "bp_to"]].to_numpy(float, na_value=np.nan)
    if np.isfinite(bp).all():
        return "Mb", bp / 1e6
    return "cM", peaks[["cm_from", "cm_to"]].to_numpy(float)


def parameter_table(summary: pd.DataFrame) -> Table:
    columns = {
        "Parameter": summary["parameter"],
        "Mean": summary["mean"],
        "SD": summary["sd"],
        "95% interval": list(map(interval, summary["q2.5"], summary["q97.5"])),
    }
    if summary["rhat"].notna().any():
        columns["Effective draws"] = summary["ess_bulk"].round().astype("Int64")
        columns["R-hat"] = ["NA" if pd.isna(rhat) else f"{rhat:.3f}" for rhat in summary["rhat"]]
    return Table("Posterior summary", pd.DataFrame(columns), file="summary", most=60)


def data_section(run: Mapping[str, Any], dropped: pd.DataFrame | None) -> Section:
    """What was read and what was left out. ``dropped`` names each thing, if there was any."""
    parts: list[Part] = list(run["notes"])
    if run["dropped"]:
        totals = pd.DataFrame(run["dropped"])[["kind", "count", "reason"]]
        parts.append(Table("What was dropped", totals.rename(columns=str.capitalize)))
    if dropped is not None:
        # People come first, so that thousands of markers do not push them off the page.
        names = dropped.sort_values("kind", key=lambda kind: kind != "person", kind="stable")
        names = names.rename(columns=str.capitalize)
        parts.append(Table("Their names", names, file="dropped", most=500, folded=True))
    if run["inputs"]:
        files = pd.DataFrame(list(run["inputs"].items()), columns=["File", "SHA-256"])
        parts.append(Table("Input files", files, most=200, folded=True))
    return Section("Data", parts)


def methods_section(run: Mapping[str, Any], paragraph: str) -> Section:
    """An analysis's account of its method, and all that is needed to repeat the run."""
    versions = run["versions"]
    paragraph += (
        f" The software was jaxmix {versions['jaxmix']} with JAX {versions['jax']}, and the seed "
        f"{run['seed']}."
    )
    circumstances = {"versions": versions, "device": run["device"], "seconds": run["timings"]}
    parts: list[Part] = [
        paragraph,
        _record_table("Settings", run["settings"]),
        _record_table("Versions, device and timings", circumstances),
    ]
    return Section("Methods", parts)


def _record_table(title: str, record: Mapping[str, Any]) -> Table:
    rows = pd.DataFrame(list(_flattened(record)), columns=["Name", "Value"])
    return Table(title, rows, most=200, folded=True)


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each value of nested mappings as text, under a name such as priors.tau."""
    for name, value in record.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, str):
            yield prefix + name, value
        else:
            yield prefix + name, json.dumps(value, ensure_ascii=False)
