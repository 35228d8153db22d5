"""The three sources of subset estimates (a study, a table, ``.Q`` files), each made into a panel."""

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
from jaxmix.io.decode import FilePath
from jaxmix.io.source import chromosome
from jaxmix.methods.reliability import align, subsets
from jaxmix.methods.reliability.estimate_files import read_estimates, read_ids, read_q_files
from jaxmix.methods.reliability.panel import SubsetEstimates, from_study, screen
from jaxmix.methods.reliability.subset_file import read_subset_list
from jaxmix.methods.reliability.subsets import Subsets

SubsetChoice = str | int | Sequence[float] | Mapping[str, Sequence[str]] | FilePath


class EstimateSource(NamedTuple):
    """A screened panel, and what is known of where it came from."""

    panel: SubsetEstimates
    details: dict[str, dict[str, Any]]  # further columns of the table of subsets, each by subset
    markers: Subsets | None = None  # if the estimates were made here

    def detail_columns(self) -> dict[str, list[Any]]:
        """For the subsets that survived the screening."""
        return {
            column: [values[name] for name in self.panel.subsets]
            for column, values in self.details.items()
        }


def from_markers(
    study: Study, choice: SubsetChoice, *, proportional: bool, log: Log
) -> EstimateSource:
    if study.freqs.kind == "unknown":
        raise InputError(
            "subset estimates need ancestral allele frequencies, since frequencies fitted to the same "
            "people would make the subsets agree by construction; give --prior-freqs, --fixed-freqs, "
            "--historic-freqs or --reference in place of --populations, or start from --estimates or "
            ".Q files"
        )
    if len(study.populations) < 2:
        raise InputError(
            "with one population ancestry has no variance; give frequencies for two or more"
        )

    markers = study.genotypes.markers
    split = _split(markers, choice, proportional=proportional, log=log)
    path = _path_of(choice)
    empty = [name for name, members in split.items() if len(members) == 0]
    if empty:
        raise InputError(
            f"subset(s) {some(empty)} are empty: none of their markers is in the study "
            f"({some(markers.names, 3)}); mend the names, or remove the subset",
            path,
        )
    if not split:
        raise InputError("no subset is listed; give two or more", path)
    is_unused = subsets.subset_labels(len(markers), list(split.values())) < 0
    log.drop("marker", "on the X or not listed, so in no subset", markers.names[is_unused])
    sizes = {name: len(members) for name, members in split.items()}
    return EstimateSource(screen(from_study(study, split), path), {"markers": sizes}, split)


def _path_of(choice: SubsetChoice) -> str | None:
    """The file that ``choice`` names, if it names one."""
    if isinstance(choice, os.PathLike) or (isinstance(choice, str) and choice != "chromosome"):
        return os.fspath(choice)
    return None


def is_listing(choice: SubsetChoice) -> bool:
    """Whether it lists each subset's markers, and is not a rule for splitting them."""
    return isinstance(choice, Mapping) or _path_of(choice) is not None


def _split(markers: Markers, choice: Any, *, proportional: bool, log: Log) -> Subsets:
    if isinstance(choice, Real):
        any_count = -np.iinfo(int).max  # ``by_count`` explains why one is too small
        return subsets.by_count(
            markers, whole_number("subsets", choice, any_count), proportional=proportional
        )
    if proportional:
        raise InputError(
            "--proportional sizes N subsets as 1 : 2 : ... : N; give it with --subsets N"
        )
    if is_listing(choice):
        return subsets.listed(markers, _listing(choice, log), log, source=_path_of(choice))
    if isinstance(choice, str):
        return subsets.by_chromosome(markers)
    return subsets.by_shares(markers, numbers("each share in subsets", choice, 0))


def _listing(choice: Mapping[str, Any] | FilePath, log: Log) -> dict[str, list[str]]:
    if isinstance(choice, Mapping):
        return {
            str(subset): list(map(str, np.atleast_1d(members)))
            for subset, members in choice.items()
        }
    if not os.path.exists(choice):
        raise InputError(
            f"subsets is {str(choice)!r}, which is no file; give 'chromosome', a number, shares such "
            "as 1,2,3,4, or a file of marker and subset"
        )
    return read_subset_list(choice, log)


def from_table(estimates: FilePath | pd.DataFrame, log: Log) -> EstimateSource:
    if not isinstance(estimates, str | os.PathLike | pd.DataFrame):
        raise InputError(
            "estimates must be a file or a data frame, with columns id, subset and one a population"
        )
    name = "estimates" if isinstance(estimates, pd.DataFrame) else os.fspath(estimates)
    return EstimateSource(screen(read_estimates(estimates, log), name), {})


def from_q_files(
    files: FilePath | Sequence[FilePath],
    *,
    ids: FilePath | Sequence[str] | np.ndarray | None,
    populations: Sequence[str] | None,
    weights: Sequence[float] | None,
    log: Log,
) -> EstimateSource:
    paths = _matching_paths(files)
    panel = read_q_files(paths, _checked_ids(ids, log), log)
    orders = align.align_columns(panel.values)
    panel = replace(panel, values=np.take_along_axis(panel.values, orders[None], axis=2))
    if populations is not None:
        n_columns = len(panel.populations)
        if len(populations) != n_columns or len(set(populations) - {""}) < n_columns:
            raise InputError(
                f"{n_columns} columns need as many distinct names, not {some(populations)}",
                paths[0],
            )
        panel = replace(panel, populations=tuple(map(str, populations)))
    if weights is not None:
        checked = numbers("each weight of a .Q file (none can be negative)", weights, 0, ends="[)")
        if len(checked) != len(paths):
            raise InputError(
                f"{len(checked)} weights for {len(paths)} .Q files; give one for each, in their order"
            )
        panel = replace(panel, weights=checked)

    file_columns = [",".join(map(str, order + 1)) for order in orders]
    details = {
        "file": dict(zip(panel.subsets, paths, strict=True)),
        "file_columns": dict(zip(panel.subsets, file_columns, strict=True)),
    }
    panel = screen(panel, paths[0] if len(paths) == 1 else None)
    doubtful = align.doubtful_alignments(panel.values)
    if doubtful.any():
        panel = panel.warn(
            f"the columns of subset(s) {some(panel.subsets[doubtful])} fit the others about as well in "
            "another order; the best order was taken, which can overstate reliability. Run ADMIXTURE "
            "supervised, or on larger subsets"
        )
    return EstimateSource(panel, details)


def ids_by_order(study: Study, log: Log) -> np.ndarray:
    """The people of ``.Q`` files that come with no IDs of their own."""
    log.warn(
        f"A .Q file has no IDs, so its rows are taken in the order of the genotypes "
        f"({some(study.ids, 3)}). Give --q-ids the fam file that it was made from, to be sure."
    )
    return study.ids


def _matching_paths(files: FilePath | Sequence[FilePath]) -> list[str]:
    """Patterns are expanded. One that matches nothing stays, for the reader to report."""
    patterns = [files] if isinstance(files, str | os.PathLike) else files
    paths = []
    for given in patterns:
        pattern = os.fspath(given)
        matches = [] if os.path.exists(pattern) else sorted(glob.glob(pattern))
        paths += matches or [pattern]
    if not paths:
        raise InputError("q_files is empty; give one .Q file for each of two or more subsets")
    return paths


def _checked_ids(ids: FilePath | Sequence[str] | np.ndarray | None, log: Log) -> np.ndarray | None:
    if ids is None:
        return None
    if isinstance(ids, str | os.PathLike):
        return read_ids(ids, log)
    names = np.array(ids, str)
    if len(set(names)) < len(names):
        raise InputError("the IDs for the .Q files are not distinct; give one for each row")
    return names


def markers_of_outside_subsets(
    markers: Markers, names: np.ndarray, choice: SubsetChoice, log: Log
) -> Subsets:
    """Which genotyped markers went into estimates made elsewhere: as listed, or by chromosome."""
    if is_listing(choice):
        split = _split(markers, choice, proportional=False, log=log)
        absent = [name for name in names if name not in split]
        if absent:
            raise InputError(
                f"the list of subsets lacks {some(absent)}; name the subsets as in the estimates ({some(names)})"
            )
        return split

    split = {name: np.flatnonzero(markers.chrom == chromosome(name)) for name in names}
    if all(chromosome(name).isdigit() or len(members) > 0 for name, members in split.items()):
        message = (
            "the subsets' names are read as chromosomes, to keep each tested SNP out of its own "
            "ancestry estimate; if they are not, list their markers with --subsets FILE"
        )
        if all(name.isdigit() for name in names):  # "chr1" is plainly a chromosome; "1" may not be
            log.warn(message)
        else:
            log.note(message)
        return split

    log.warn(
        "it is not known which markers each subset used, so a tested SNP is not kept out of its "
        "ancestry estimate, and the corrected tests hold only for SNPs in no subset; list the "
        "subsets' markers with --subsets FILE"
    )
    return {name: np.array([], int) for name in names}
