"""The tables and labelled arrays that describe one window."""

from __future__ import annotations

import math
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import Markers
from jaxmix.inference import diagnostics
from jaxmix.methods.haplotypes import dendrograms
from jaxmix.methods.haplotypes.model import PartitionParameters, prior_of_clusters
from jaxmix.methods.haplotypes.phases import Phases
from jaxmix.methods.haplotypes.sampling import (
    PartitionPosterior,
    Problem,
    clusters_of,
    haplotype_log_odds,
)

MAX_DENDROGRAM_CASES = 3000
_MAX_DENDROGRAM_HAPLOTYPES = 500
_SHARING_DRAWS = 1000  # the most from which the tree of cases is made
_BLOCK = 512  # haplotypes whose draws are held at once
_SCALARS = ("p_association", "n_clusters", "mu", "sigma_b", "sigma_c")


class HaplotypeFindings(NamedTuple):
    tables: dict[str, pd.DataFrame]
    arrays: dict[str, xr.DataTree]


def spell(haplotypes: np.ndarray, markers: Markers) -> np.ndarray:
    """Each haplotype as its alleles' labels, in map order."""

    def spell_one(haplotype: np.ndarray) -> str:
        return "".join(
            labels[allele] for labels, allele in zip(markers.alleles, haplotype, strict=True)
        )

    return np.array([spell_one(haplotype) for haplotype in haplotypes])


def describe(
    problem: Problem,
    posterior: PartitionPosterior,
    markers: Markers,
    ids: np.ndarray,
    *,
    max_clusters: int,
    dendrogram_frequency: float,
    rng: np.random.Generator,
) -> HaplotypeFindings:
    phases = problem.phases
    params = posterior.draws.parameters
    remoteness = problem.remoteness()
    names = spell(phases.haplotypes, markers)

    # The commonest haplotypes come first, and are the leaves of their tree.
    n_common = (phases.frequency >= dendrogram_frequency).sum()
    n_leaves = int(np.clip(n_common, 2, _MAX_DENDROGRAM_HAPLOTYPES))
    leaves = names[:n_leaves]
    together = dendrograms.same_cluster(
        clusters_of(params, remoteness[:, :n_leaves]).reshape(-1, n_leaves)
    )
    cases = _cases_to_show(problem.case, rng)
    sharing = _shared_by_cases(params, remoteness, phases, cases)

    tables = {
        "summary": _summary_table(posterior),
        "haplotypes": _haplotypes_table(problem, params, remoteness, names),
        "clusters": _clusters_table(params, min(max_clusters, len(names))),
        "snps": _snps_table(markers, phases.frequency @ phases.haplotypes),
        "people": _people_table(problem, ids),
        "phases": _phases_table(phases, ids, names),
        "haplotype_linkage": _linkage_table(1 - together),
        "haplotype_leaves": pd.DataFrame({"leaf": np.arange(n_leaves), "haplotype": leaves}),
        "case_linkage": _linkage_table(2 - sharing),
        "case_leaves": pd.DataFrame({"leaf": np.arange(len(cases)), "id": ids[cases]}),
    }
    arrays = {
        "posterior": _posterior_tree(problem, posterior, remoteness, leaves),
        "similarity": _similarity_tree(together, leaves.tolist(), sharing, ids[cases].tolist()),
    }
    return HaplotypeFindings(tables, arrays)


def _cases_to_show(case: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    cases = np.flatnonzero(case)
    if len(cases) <= MAX_DENDROGRAM_CASES:
        return cases
    return np.sort(rng.choice(cases, MAX_DENDROGRAM_CASES, replace=False))


def _shared_by_cases(
    params: PartitionParameters, remoteness: np.ndarray, phases: Phases, cases: np.ndarray
) -> np.ndarray:
    thin = math.ceil(params.n_clusters.size / _SHARING_DRAWS)
    thinned = jax.tree.map(lambda values: values[:, ::thin], params)
    clusters = clusters_of(thinned, remoteness).reshape(-1, len(remoteness))
    return dendrograms.shared_clusters(clusters, phases, cases)


def _summary_table(posterior: PartitionPosterior) -> pd.DataFrame:
    summary = diagnostics.summarise(posterior.traces)
    summary.loc[summary["sd"] == 0, ["ess_bulk", "rhat", "mcse_mean"]] = np.nan
    return summary


def _haplotypes_table(
    problem: Problem, params: PartitionParameters, remoteness: np.ndarray, names: np.ndarray
) -> pd.DataFrame:
    # [draws, 1]
    baseline = haplotype_log_odds(params, remoteness[:, :1]).reshape(-1, 1).astype(float)
    blocks = []
    for start in range(0, len(names), _BLOCK):
        log_odds = haplotype_log_odds(params, remoteness[:, start : start + _BLOCK])
        log_rr = log_odds.reshape(len(baseline), -1) - baseline
        interval = np.quantile(log_rr, [0.025, 0.975], axis=0)
        blocks.append([log_rr.mean(axis=0), log_rr.std(axis=0, ddof=1), *interval])
    mean, sd, low, high = np.concatenate(blocks, axis=1)

    phases = problem.phases
    case = problem.case
    control = ~case
    return pd.DataFrame(
        {
            "haplotype": names,
            "frequency": phases.frequency,
            "log_rr": mean,
            "log_rr_sd": sd,
            "log_rr_q2.5": low,
            "log_rr_q97.5": high,
            "log_odds": mean + baseline.mean(),
            "frequency_cases": phases.copies(case / (2 * case.sum())),
            "frequency_controls": phases.copies(control / (2 * control.sum())),
            "rank": np.arange(1, len(names) + 1),
        }
    )


def _clusters_table(params: PartitionParameters, cap: int) -> pd.DataFrame:
    counts = np.bincount(np.ravel(params.n_clusters), minlength=cap + 1)[1:]
    return pd.DataFrame(
        {
            "n_clusters": np.arange(1, cap + 1),
            "prior": prior_of_clusters(cap),
            "posterior": counts / counts.sum(),
        }
    )


def _snps_table(markers: Markers, frequency: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "locus": markers.names,
            "chrom": markers.chrom,
            "cm": markers.cm,
            "bp": np.nan if markers.bp is None else markers.bp,
            "allele1": [labels[0] for labels in markers.alleles],
            "allele2": [labels[1] for labels in markers.alleles],
            "allele2_frequency": frequency,
        }
    )


def _people_table(problem: Problem, ids: np.ndarray) -> pd.DataFrame:
    phases = problem.phases
    return pd.DataFrame(
        {
            "id": ids,
            "case": problem.case.astype(int),
            "phases": np.diff(phases.offsets),
            "culled": phases.culled,
        }
    )


def _phases_table(phases: Phases, ids: np.ndarray, names: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "id": ids[phases.person],
            "haplotype1": names[phases.first],
            "haplotype2": names[phases.second],
            "probability": phases.probability,
        }
    )


def _linkage_table(distance: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(
        dendrograms.average_linkage(distance), columns=["left", "right", "distance", "size"]
    )
    return table.astype({"left": int, "right": int, "size": int})


def _similarity_tree(
    together: np.ndarray, haplotypes: list[str], sharing: np.ndarray, ids: list[str]
) -> xr.DataTree:
    matrices = {
        "same_cluster": (("haplotype", "other_haplotype"), together),
        "sharing": (("id", "other_id"), sharing),
    }
    coords = {"haplotype": haplotypes, "other_haplotype": haplotypes, "id": ids, "other_id": ids}
    return xr.DataTree(xr.Dataset(matrices, coords=coords))


def _posterior_tree(
    problem: Problem, posterior: PartitionPosterior, remoteness: np.ndarray, names: np.ndarray
) -> xr.DataTree:
    """The draws in ArviZ's groups, with the risks of the first haplotypes, which have ``names``."""
    traces = posterior.traces
    dims = ("chain", "draw")
    n_chains, n_draws = traces["mu"].shape
    coords = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}

    scalars = {name: (dims, traces[name]) for name in _SCALARS if name in traces}
    draws = xr.Dataset(scalars, coords={**coords, "haplotype": names.tolist()})
    log_odds = haplotype_log_odds(posterior.draws.parameters, remoteness[:, : len(names)])
    draws["log_odds"] = ((*dims, "haplotype"), log_odds)
    draws["log_rr"] = ((*dims, "haplotype"), log_odds - log_odds[..., :1])
    covariates = problem.design.names
    if covariates:
        beta = np.stack([traces[f"beta[{name}]"] for name in covariates], axis=-1)
        draws["beta"] = ((*dims, "covariate"), beta)
        draws = draws.assign_coords(covariate=list(covariates))
    stats = xr.Dataset({"total_log_likelihood": (dims, traces["log_likelihood"])}, coords=coords)
    return xr.DataTree.from_dict({"posterior": draws, "sample_stats": stats})
