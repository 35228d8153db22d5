"""What a page is made of. All of it is plain text and data; only ``markup`` turns it into HTML."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxmix.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Status = Literal["good", "doubt", "bad", "neutral"]


class Check(NamedTuple):
    """One thing to know before trusting a result."""

    status: Status
    name: str
    value: str
    detail: str


class Table(NamedTuple):
    title: str
    rows: pd.DataFrame
    note: str = ""
    file: str = ""  # the name of the table that holds every row
    most: int = 25
    folded: bool = False


class Picture(NamedTuple):
    draw: Callable[..., Axes]  # takes ax
    size: tuple[float, float]  # in inches; the page is 10 wide
    caption: str
    fixed_margins: bool = False  # quicker, and it lines up plots of the genome


class Section(NamedTuple):
    title: str
    parts: Sequence[Picture | Table | str]  # a string is a paragraph


class Overview(NamedTuple):
    """The top of the page, and the whole of the summary in Jupyter."""

    title: str
    finding: str
    details: Sequence[str]
    checks: Sequence[Check] = ()
    table: Table | None = None


def number(value: Any) -> str:
    """Three significant figures, but every digit before the point."""
    if pd.isna(value):
        return "NA"
    if isinstance(value, int | np.integer) or 99.95 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if 0 < abs(value) < 1e-3:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:#.3g}" if value else "0"


def interval(low: Any, high: Any, layout: Callable[[Any], str] = number) -> str:
    return "NA" if pd.isna(low) or pd.isna(high) else f"{layout(low)} to {layout(high)}"


def quoted(name: str) -> str:
    return f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"


def count(n: int, one: str, many: str = "") -> str:
    return f"{n:,} {one if n == 1 else many or one + 's'}"


def dropped_check(result: Result) -> Check:
    """How many of each kind of thing were left out, and each kind's commonest reason."""
    dropped = pd.DataFrame(result.run["dropped"], columns=["kind", "reason", "count"])
    if not dropped["count"].sum():
        return Check("good", "Dropped", "Nothing", "Every person and marker given was used.")
    plurals, totals = {"person": "people", "locus": "loci"}, dropped.groupby("kind", sort=False)["count"].sum()
    value = ", ".join(count(n, kind, plurals.get(kind, "")) for kind, n in totals.items())
    commonest = dropped.loc[dropped.groupby("kind", sort=False)["count"].idxmax()].to_numpy()
    reasons = (f"{count(n, kind, plurals.get(kind, ''))}: {reason}." for kind, reason, n in commonest)
    return Check("neutral", "Dropped", value, " ".join(reasons))


def converged_or_not(converged: bool, detail: str) -> Check:
    return Check("good" if converged else "bad", "Convergence", "Converged" if converged else "Not converged", detail)


def convergence_check(converged: bool, summary: pd.DataFrame, length: str) -> Check:
    rhat, ess = summary["rhat"].max(), summary["ess_bulk"].min()
    worst = f" R-hat at most {rhat:.3f}; at least {ess:,.0f} effective draws." if pd.notna(rhat + ess) else ""
    return converged_or_not(converged, length + worst)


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
