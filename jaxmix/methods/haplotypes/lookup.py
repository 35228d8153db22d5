"""Looking up a saved result's best window and trees, for the result, its plots and its page alike."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

from jaxmix.data.arguments import one_of
from jaxmix.results.base import Result

Leaves = Literal["haplotypes", "cases"]


def best_window(result: Result) -> pd.Series:
    """Its row of association.tsv."""
    return result.tables["association"].iloc[result.run["best_window"] - 1]


def linkage_and_labels(result: Result, of: Leaves) -> tuple[np.ndarray, list[str]]:
    if one_of("of", of, ("haplotypes", "cases")) == "haplotypes":
        linkage = result.tables["haplotype_linkage"]
        labels = result.tables["haplotype_leaves"]["haplotype"]
    else:
        linkage = result.tables["case_linkage"]
        labels = result.tables["case_leaves"]["id"]
    return linkage.to_numpy(float), labels.tolist()
