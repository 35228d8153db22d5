"""Looking up a saved result's matrices and counts, for the result, its plots and its page alike."""

from __future__ import annotations

import pandas as pd

from jaxmix.data.arguments import one_of
from jaxmix.results.base import Result

MATRICES = ("sample", "admixture", "adjusted", "residual")  # the first is the sum of the others


def named_matrix(result: Result, name: str) -> pd.DataFrame:
    values = result.arrays["ld"]["matrices"][one_of("matrix", name, MATRICES)]
    loci = values["locus"].to_numpy().tolist()
    return pd.DataFrame(
        values.to_numpy(), index=pd.Index(loci, name="locus"), columns=loci, copy=True
    )


def summary_figures(result: Result) -> pd.Series:
    """The figures of summary.tsv, by name."""
    return result.tables["summary"].set_index("parameter")["mean"]


def fitted_sources(result: Result) -> int:
    return int(summary_figures(result)["sources"])
