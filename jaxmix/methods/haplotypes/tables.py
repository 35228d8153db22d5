"""The tables and labelled arrays of a result."""

from __future__ import annotations

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxmix.data import Markers
from jaxmix.inference import diagnostics
from jaxmix.methods.haplotypes import dendrograms
from jaxmix.methods.haplotypes.model import prior_of_clusters
from jaxmix.methods.haplotypes.sampling import PartitionPosterior, Problem, clusters_of, haplotype_log_odds

MAX_DENDROGRAM_CASES = 3000
_MAX_DENDROGRAM_HAPLOTYPES = 500
_SHARING_DRAWS = 1000
_BLOCK = 512


class HaplotypeFindings(NamedTuple):
    tables: dict[str, pd.DataFrame]
    arrays: dict[str, xr.DataTree]


def spell(haplotypes: np.ndarray, markers: Markers) -> np.ndarray:
    return np.array(["".join(labels[a] for labels, a in zip(markers.alleles, row, strict=True)) for row in haplotypes])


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
    phases, table, p = problem.phases, problem.remoteness(), posterior.draws.parameters
    names = spell(phases.haplotypes, markers)

    n_leaves = int(np.clip((phases.frequency >= dendrogram_frequency).sum(), 2, _MAX_DENDROGRAM_HAPLOTYPES))
    together = dendrograms.same_cluster(clusters_of(p, table[:, :n_leaves]).reshape(-1, n_leaves))
    cases = np.flatnonzero(problem.case)
    if len(cases) > MAX_DENDROGRAM_CASES:
        cases = np.sort(rng.choice(cases, MAX_DENDROGRAM_CASES, replace=False))
    fewer = jax.tree.map(lambda x: x[:, :: -(-p.n_clusters.size // _SHARING_DRAWS)], p)
    sharing = dendrograms.shared_clusters(clusters_of(fewer, table).reshape(-1, len(table)), phases, cases)

    prior = prior_of_clusters(min(max_clusters, len(table)))
    counts = np.bincount(np.ravel(p.n_clusters), minlength=len(prior) + 1)[1:]
    tables = {
        "summary": _summary(posterior),
        "haplotypes": _haplotypes(problem, posterior, table, names),
        "clusters": pd.DataFrame(
            {"n_clusters": np.arange(1, len(prior) + 1), "prior": prior, "posterior": counts / counts.sum()}
        ),
        "snps": _snps(markers, phases.frequency @ phases.haplotypes),
        "people": pd.DataFrame(
            {"id": ids, "case": problem.case.astype(int), "phases": np.diff(phases.offsets), "culled": phases.culled}
        ),
        "phases": pd.DataFrame(
            {
                "id": ids[phases.person],
                "haplotype1": names[phases.first],
                "haplotype2": names[phases.second],
                "probability": phases.probability,
            }
        ),
        "haplotype_linkage": _linkage(1 - together),
        "haplotype_leaves": pd.DataFrame({"leaf": np.arange(n_leaves), "haplotype": names[:n_leaves]}),
        "case_linkage": _linkage(2 - sharing),
        "case_leaves": pd.DataFrame({"leaf": np.arange(len(cases)), "id": ids[cases]}),
    }
    similarity = xr.Dataset(
        {"same_cluster": (("haplotype", "other_haplotype"), together), "sharing": (("id", "other_id"), sharing)},
        coords={
            **dict.fromkeys(("haplotype", "other_haplotype"), names[:n_leaves].tolist()),
            **dict.fromkeys(("id", "other_id"), ids[cases].tolist()),
        },
    )
    arrays = {"posterior": _traces(problem, posterior, table, names[:n_leaves]), "similarity": xr.DataTree(similarity)}
    return HaplotypeFindings(tables, arrays)


def _summary(posterior: PartitionPosterior) -> pd.DataFrame:
    summary = diagnostics.summarise(posterior.traces)
    summary.loc[summary["sd"] == 0, ["ess_bulk", "rhat", "mcse_mean"]] = np.nan
    return summary


def _haplotypes(problem: Problem, posterior: PartitionPosterior, table: np.ndarray, names: np.ndarray) -> pd.DataFrame:
    p, phases, case = posterior.draws.parameters, problem.phases, problem.case
    baseline = haplotype_log_odds(p, table[:, :1]).reshape(-1, 1).astype(float)
    parts = []
    for start in range(0, len(table), _BLOCK):
        log_rr = haplotype_log_odds(p, table[:, start : start + _BLOCK]).reshape(len(baseline), -1) - baseline
        parts.append([log_rr.mean(axis=0), log_rr.std(axis=0, ddof=1), *np.quantile(log_rr, [0.025, 0.975], axis=0)])
    mean, sd, low, high = np.concatenate(parts, axis=1)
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
            "frequency_controls": phases.copies(~case / (2 * (~case).sum())),
            "rank": np.arange(1, len(names) + 1),
        }
    )


def _snps(markers: Markers, frequency: np.ndarray) -> pd.DataFrame:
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


def _linkage(distance: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(dendrograms.average_linkage(distance), columns=["left", "right", "distance", "size"])
    return table.astype({"left": int, "right": int, "size": int})


def _traces(problem: Problem, posterior: PartitionPosterior, table: np.ndarray, names: np.ndarray) -> xr.DataTree:
    traces, dims, covariates = posterior.traces, ("chain", "draw"), problem.design.names
    n_chains, n_draws = traces["mu"].shape
    coords = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
    scalars = [name for name in ("p_association", "n_clusters", "mu", "sigma_b", "sigma_c") if name in traces]
    draws = xr.Dataset({name: (dims, traces[name]) for name in scalars}, coords={**coords, "haplotype": names.tolist()})
    log_odds = haplotype_log_odds(posterior.draws.parameters, table[:, : len(names)])
    draws["log_odds"] = (*dims, "haplotype"), log_odds
    draws["log_rr"] = (*dims, "haplotype"), log_odds - log_odds[..., :1]
    if covariates:
        draws["beta"] = (*dims, "covariate"), np.stack([traces[f"beta[{name}]"] for name in covariates], axis=-1)
        draws = draws.assign_coords(covariate=list(covariates))
    stats = xr.Dataset({"total_log_likelihood": (dims, traces["log_likelihood"])}, coords=coords)
    return xr.DataTree.from_dict({"posterior": draws, "sample_stats": stats})
