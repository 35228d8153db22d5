"""The three sources of subset estimates (a study, a table, ``.Q`` files), each made into a screened panel."""

from __future__ import annotations

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxmix.data import InputError, Markers, Study
from jaxmix.data.arguments import numbers, whole_number
from jaxmix.data.errors import some
from jaxmix.data.provenance import Log
from jaxmix.io.source import chromosome
from jaxmix.methods.reliability import align, subsets
from jaxmix.methods.reliability.estimate_files import Estimates, read_estimates, read_ids, read_q_files
from jaxmix.methods.reliability.panel import SubsetEstimates, from_study, screen
from jaxmix.methods.reliability.subset_file import read_subset_list
from jaxmix.methods.reliability.subsets import Subsets


class EstimateSource(NamedTuple):
    panel: SubsetEstimates
    about: dict[str, dict[str, Any]]  # further columns of the table of subsets, each by subset
    markers: Subsets | None = None


def from_markers(study: Study, choice: Any, proportional: bool, log: Log) -> EstimateSource:
    if study.freqs.kind == "unknown":
        raise InputError(
            "subset estimates need ancestral allele frequencies, since frequencies fitted to the same people would "
            "make the subsets agree by construction; give --prior-freqs, --fixed-freqs, --historic-freqs or "
            "--reference in place of --populations, or start from --estimates or .Q files"
        )
    if len(study.populations) < 2:
        raise InputError("with one population ancestry has no variance; give frequencies for two or more")
    markers = study.genotypes.markers
    split = _split(markers, choice, proportional, log)
    source = os.fspath(choice) if _is_file(choice) else None
    if empty := [name for name, members in split.items() if len(members) == 0]:
        raise InputError(
            f"subset(s) {some(empty)} are empty: none of their markers is in the study ({some(markers.names, 3)}); "
            "mend the names, or remove the subset",
            source,
        )
    if not split:
        raise InputError("no subset is listed; give two or more", source)
    unused = markers.names[subsets.subset_labels(len(markers), list(split.values())) < 0]
    log.drop("marker", "on the X or not listed, so in no subset", unused)
    sizes = {name: len(members) for name, members in split.items()}
    return EstimateSource(screen(from_study(study, split), source), {"markers": sizes}, split)


def _is_file(choice: Any) -> bool:
    return isinstance(choice, os.PathLike) or (isinstance(choice, str) and choice != "chromosome")


def is_listing(choice: Any) -> bool:
    return isinstance(choice, Mapping) or _is_file(choice)


def _split(markers: Markers, choice: Any, proportional: bool, log: Log) -> Subsets:
    if isinstance(choice, Real):
        return subsets.by_count(markers, whole_number("subsets", choice, -np.iinfo(int).max), proportional)
    if proportional:
        raise InputError("--proportional sizes N subsets as 1 : 2 : ... : N; give it with --subsets N")
    if isinstance(choice, Mapping):
        listing = {str(k): [str(m) for m in np.atleast_1d(members)] for k, members in choice.items()}
        split, warnings = subsets.listed(markers, listing)
    elif _is_file(choice):
        if not os.path.exists(choice):
            raise InputError(
                f"subsets is {str(choice)!r}, which is no file; give 'chromosome', a number, shares such as 1,2,3,4, "
                "or a file of marker and subset"
            )
        split, warnings = subsets.listed(markers, read_subset_list(choice, log), os.fspath(choice))
    else:
        return (
            subsets.by_chromosome(markers)
            if isinstance(choice, str)
            else subsets.by_shares(markers, numbers("each share in subsets", choice, 0))
        )
    for warning in warnings:
        log.warn(warning)
    return split


def from_table(estimates: Any, log: Log) -> EstimateSource:
    if not isinstance(estimates, str | os.PathLike | pd.DataFrame):
        raise InputError("estimates must be a file or a data frame, with columns id, subset and one a population")
    name = "estimates" if isinstance(estimates, pd.DataFrame) else os.fspath(estimates)
    return EstimateSource(screen(_panel(read_estimates(estimates, log)), name), {})


def _panel(estimates: Estimates) -> SubsetEstimates:
    return SubsetEstimates(estimates.ids, estimates.subsets, estimates.populations, estimates.values, estimates.weights)


def from_q_files(
    files: Any, ids: Any, populations: Sequence[str] | None, weights: Sequence[float] | None, log: Log
) -> EstimateSource:
    patterns = [os.fspath(path) for path in ([files] if isinstance(files, str | os.PathLike) else files)]
    paths = [path for p in patterns for path in ([p] if os.path.exists(p) else sorted(glob.glob(p)) or [p])]
    if not paths:
        raise InputError("q_files is empty; give one .Q file for each of two or more subsets")
    if isinstance(ids, str | os.PathLike):
        ids = read_ids(ids, log)
    elif ids is not None and len(set(ids := np.array(ids, str))) < len(ids):
        raise InputError("the IDs for the .Q files are not distinct; give one for each row")
    panel = _panel(read_q_files(paths, ids, log))
    order = align.align_columns(panel.values)
    panel = replace(panel, values=np.take_along_axis(panel.values, order[None], axis=2))
    if populations is not None:
        if len(populations) != len(panel.populations) or len(set(populations) - {""}) < len(populations):
            raise InputError(
                f"{len(panel.populations)} columns need as many distinct names, not {some(populations)}", paths[0]
            )
        panel = replace(panel, populations=tuple(map(str, populations)))
    if weights is not None:
        given = numbers("each weight of a .Q file (none can be negative)", weights, 0, ends="[)")
        if len(given) != len(paths):
            raise InputError(f"{len(given)} weights for {len(paths)} .Q files; give one for each, in their order")
        panel = replace(panel, weights=given)
    about: dict[str, dict[str, Any]] = {
        "file": dict(zip(panel.subsets, paths, strict=True)),
        "file_columns": {name: ",".join(map(str, row + 1)) for name, row in zip(panel.subsets, order, strict=True)},
    }
    panel = screen(panel, paths[0] if len(paths) == 1 else None)
    if (doubtful := align.doubtful_alignments(panel.values)).any():
        panel = panel.warn(
            f"the columns of subset(s) {some(panel.subsets[doubtful])} fit the others about as well in another order; "
            "the best order was taken, which can overstate reliability. Run ADMIXTURE supervised, or on larger subsets"
        )
    return EstimateSource(panel, about)


def markers_of_outside_subsets(markers: Markers, names: np.ndarray, choice: Any, log: Log) -> Subsets:
    """Which genotyped markers went into estimates made elsewhere: from the user's list, or by chromosome names."""
    if is_listing(choice):
        split = _split(markers, choice, False, log)
        if absent := [name for name in names if name not in split]:
            raise InputError(
                f"the list of subsets lacks {some(absent)}; name the subsets as in the estimates ({some(names)})"
            )
        return split
    split = {name: np.flatnonzero(markers.chrom == chromosome(name)) for name in names}
    if all(chromosome(name).isdigit() or len(members) for name, members in split.items()):
        message = "the subsets' names are read as chromosomes, to keep each tested SNP out of its own ancestry estimate"
        bare = all(name.isdigit() for name in names)
        (log.warn if bare else log.note)(message + "; if they are not, list their markers with --subsets FILE")
        return split
    log.warn(
        "it is not known which markers each subset used, so a tested SNP is not kept out of its ancestry estimate, "
        "and the corrected tests hold only for SNPs in no subset; list the subsets' markers with --subsets FILE"
    )
    return {name: np.array([], int) for name in names}
