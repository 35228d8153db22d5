"""Finding again the local ancestry that a scan tested, and reading one region of it."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxmix.ancestry import LocalAncestry
from jaxmix.ancestry.datasets import ancestry_of_dataset
from jaxmix.ancestry.readers.region import read_region
from jaxmix.association import sources
from jaxmix.association.copies import RowFile
from jaxmix.association.explain.ancestry import RegionAncestry
from jaxmix.association.explain.origin import Origin
from jaxmix.association.explain.target import loci_in
from jaxmix.association.model_inputs import ModelInputs
from jaxmix.data import InputError
from jaxmix.data.provenance import Log
from jaxmix.io.filters import Region
from jaxmix.mapping.result import Fit, as_fit
from jaxmix.results.run_record import checksum


def find_ancestry(origin: Origin, given: Any, chrom: str) -> list[Any]:
    """A fit, its folder or a dataset; or files."""
    if given is not None:
        return sources.listed(given)
    if origin.kind == "fit":
        return [origin.folder or origin.result]
    run = origin.result.run
    source = run["source"]
    names = [source["fit"]] if source["fit"] else source["files"].get(chrom)
    if not names:
        raise InputError(
            "the scan's ancestry was in memory, and is not kept with it; give that fit or dataset "
            "as ancestry=, or a saved copy with --ancestry",
            origin.folder,
        )
    paths = [_still_there(name, source["directory"]) for name in names]
    for name, path in zip(names, paths, strict=True):
        if not source["fit"] and checksum(path) != run["inputs"][name]:
            raise InputError("this has changed since it was scanned; scan it again", path)
    return paths


def _still_there(name: str, directory: str) -> Path:
    """The scan's working directory may have moved, with all that was in it."""
    for path in (Path(directory) / name, Path(name)):
        if path.exists():
            return path
    raise InputError(
        "the ancestry that was scanned is no longer here; give its place with --ancestry",
        Path(directory) / name,
    )


def read_region_ancestry(
    origin: Origin, given: list[Any], region: Region, inputs: ModelInputs, file: RowFile, log: Log
) -> RegionAncestry:
    """Of the people of ``inputs``, from what ``find_ancestry`` gave."""
    loci = loci_in(origin, region, with_neighbours=True)
    first = min(region.first, int(origin.bp[loci[0]]))
    last = max(region.last, int(origin.bp[loci[-1]]))
    if all(isinstance(item, str | os.PathLike) and not sources.is_fit(item) for item in given):
        rows = read_region(
            given,
            Region(region.chrom, first, last),
            inputs.ids,
            origin.populations,
            log,
            ancestries=origin.result.run.get("source", {}).get("ancestries"),
        )
        return RegionAncestry.of_rows(rows, inputs.admixture, file)

    log.progress("local ancestry", 0)
    names = origin.loci.names[np.sort(loci)].tolist()
    if len(given) == 1 and isinstance(given[0], xr.Dataset):
        source = _of_dataset(given[0], names)
    else:
        source = _of_fit(origin, given, names)
    return RegionAncestry.of_source(source, inputs.ids, origin.populations, inputs.admixture, file)


def _of_dataset(dataset: xr.Dataset, names: list[str]) -> LocalAncestry:
    is_wanted = np.isin(ancestry_of_dataset(dataset).positions.names, names)
    if is_wanted.sum() < len(names) or "bp" not in dataset.variables:
        raise InputError("this dataset lacks the loci of the peak; give the one that was scanned")
    return ancestry_of_dataset(dataset.isel(locus=is_wanted))


def _of_fit(origin: Origin, given: list[Any], names: list[str]) -> LocalAncestry:
    # These load NumPyro and the models, which ancestry from files can do without.
    from jaxmix.mapping.fitted import FittedModel
    from jaxmix.mapping.local_ancestry import fitted_ancestry

    is_the_origin = origin.kind == "fit" and given == [origin.folder or origin.result]
    fit: Fit | None = as_fit(origin.result if is_the_origin else given[0])
    if fit is None or len(given) > 1:
        raise InputError("the ancestry must be one fit or dataset, or else files of local ancestry")
    fitted = FittedModel.of(fit, fit.study)
    if origin.result.run.get("from_fit", fitted.digest) != fitted.digest:
        raise InputError(
            "this is not the fit that was scanned; give that one with --ancestry, or scan this",
            given[0] if isinstance(given[0], str | os.PathLike) else None,
        )
    return fitted_ancestry(fitted, loci=names)
