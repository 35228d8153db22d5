"""The tables and labelled arrays that a result holds."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import Markers
from jaxmix.methods.admixture_ld.decompose import Decomposition
from jaxmix.methods.admixture_ld.fine_mapping import FineMapping, TraitSample
from jaxmix.methods.admixture_ld.lookup import MATRICES
from jaxmix.methods.admixture_ld.sample import Sample
from jaxmix.methods.admixture_ld.sources import SourceCount

_REGION_LEVELS = (0.85, 0.9, 0.95)


def summary_table(sample: Sample, count: SourceCount, fit: Decomposition) -> pd.DataFrame:
    """With the columns of every analysis's summary, of which only ``mean`` applies."""
    rows = {
        "sources": fit.loadings.shape[1] + 1,
        **{f"sources[{rule}]": sources for rule, sources in count.by_rule.items()},
        "p_one_source": count.tests[0].p,
        "discrepancy": fit.discrepancy,
        sample.unit: len(sample.values),
        "markers": len(sample.markers),
        "blocks": len(sample.block_names),
    }
    unused = dict.fromkeys(("sd", "q2.5", "median", "q97.5", "ess_bulk", "rhat"), np.nan)
    return pd.DataFrame(
        {"parameter": list(rows), "mean": np.array(list(rows.values()), float), **unused}
    )


def sources_table(count: SourceCount, alpha: float) -> pd.DataFrame:
    """Row k tests that the k-th correlation and all after it are zero: k sources, against more."""
    tests = pd.DataFrame(count.tests)
    table = pd.DataFrame(
        {"rank": tests.index + 1, "canonical_correlation": count.correlations, "p": tests["p"]}
    )
    table["test"] = "chi-square"
    if count.permutation is not None:
        table.loc[0, "test"] = "permutation"
    table[["statistic", "df", "scale"]] = tests[["statistic", "df", "scale"]]
    if count.bootstrap is not None:
        table["lower"], table["upper"] = count.bootstrap.intervals(1 - alpha)
        table["region_excludes_zero"] = count.bootstrap.excludes_zero(1 - alpha).astype(int)
    return table


def matrix_tables(fit: Decomposition, names: np.ndarray) -> dict[str, pd.DataFrame]:
    """Each has a first column of the markers' names, and then a column for each marker."""
    heading = "locus"
    while heading in names:  # a marker may be called that too
        heading += "_"
    tables = {}
    for matrix in MATRICES:
        table = pd.DataFrame(getattr(fit, matrix), columns=names)
        table.insert(0, heading, names)
        tables[f"{matrix}_ld"] = table
    return tables


def _describe(sample: Sample, markers: Markers) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "locus": markers.names[sample.markers],
            "block": sample.block_names[sample.block],
            "chrom": markers.chrom[sample.markers],
            "cm": markers.cm[sample.markers],
            "allele": [
                markers.alleles[marker][allele]
                for marker, allele in zip(sample.markers, sample.allele, strict=True)
            ],
            "frequency": sample.freqs,
            "missing": sample.missing,
        }
    )


def markers_table(sample: Sample, markers: Markers, fit: Decomposition) -> pd.DataFrame:
    """Ranked by the root mean square of a marker's admixture disequilibrium with all the others."""
    others = fit.admixture - np.diag(np.diag(fit.admixture))
    table = _describe(sample, markers).assign(
        admixture_ld=np.sqrt((others**2).sum(axis=1) / (len(others) - 1)),
        largest_admixture_ld=np.abs(others).max(axis=1),
        admixture_share=np.diag(fit.admixture) / np.diag(fit.sample),
    )
    table = table.sort_values("admixture_ld", ascending=False, kind="stable", ignore_index=True)
    table.insert(0, "rank", table.index + 1)
    return table


def fine_mapping_table(
    sample: Sample, markers: Markers, placed: TraitSample, mapping: FineMapping
) -> pd.DataFrame:
    """The trait's disequilibrium with each marker of its block, in map order."""
    fit = mapping.fit
    table = (
        _describe(sample, markers)
        .iloc[placed.markers]
        .drop(columns="missing")
        .reset_index(drop=True)
    )
    for matrix in ("sample", "admixture", "adjusted"):
        table[f"{matrix}_ld"] = getattr(fit, matrix)[placed.trait, placed.markers]
    for matrix in ("sample", "adjusted"):
        sd = np.sqrt(np.diag(getattr(fit, matrix)))
        table[f"{matrix}_correlation"] = table[f"{matrix}_ld"] / (
            sd[placed.trait] * sd[placed.markers]
        )
    return table.assign(se=mapping.se, z=mapping.z, p=mapping.p)


def ld_arrays(
    sample: Sample, names: np.ndarray, count: SourceCount, fit: Decomposition, alpha: float
) -> xr.DataTree:
    """The matrices at full precision, and what is needed to draw the null distribution and the joint regions."""
    matrices = xr.Dataset(
        {matrix: (("locus", "other_locus"), getattr(fit, matrix)) for matrix in MATRICES},
        coords={
            "locus": names,
            "other_locus": names,
            "block": ("locus", sample.block_names[sample.block]),
        },
    )
    rank = fit.loadings.shape[1]
    if rank:
        matrices["loadings"] = xr.DataArray(
            fit.loadings, {"locus": names, "factor": np.arange(rank) + 1}
        )
    groups = {"matrices": matrices}
    if count.permutation is not None:
        groups["permutation"] = xr.Dataset(
            {"observed": count.permutation.statistic, "null": ("replicate", count.permutation.null)}
        )
    resampled = count.bootstrap
    if resampled is not None:
        levels = sorted({*_REGION_LEVELS, round(1 - alpha, 12)})
        ranks = np.arange(len(resampled.z)) + 1
        groups["regions"] = xr.Dataset(
            {
                "z": ("rank", resampled.z),
                "covariance": (("rank", "other_rank"), resampled.covariance),
                "bound": (("level", "rank"), [resampled.region_bounds(level) for level in levels]),
            },
            coords={"rank": ranks, "other_rank": ranks, "level": levels},
        )
    return xr.DataTree.from_dict(groups)
