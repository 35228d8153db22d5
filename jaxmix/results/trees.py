"""A result's trees of labelled arrays: their files, and digests of their content."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from jaxmix.io.netcdf import write_netcdf

# A tree of arrays with this attribute has more files beside it. In memory the attribute says where
# they are, so that a folder can be moved.
OWN_FOLDER = "folder"

# Worked out from the rest of a dense study, with rounding errors that depend on the machine.
_NOT_INPUT = "shared_error"


def write_tree(tree: xr.DataTree, path: Path) -> None:
    if OWN_FOLDER in tree.attrs:
        tree = tree.copy(deep=False)
        tree.attrs = {**tree.attrs, OWN_FOLDER: "."}
    write_netcdf(tree, path)


def read_tree(path: Path) -> xr.DataTree:
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        tree.load()
    if OWN_FOLDER in tree.attrs:
        tree.attrs[OWN_FOLDER] = str(path.absolute().parent)
    return tree


def fit_digests(arrays: Mapping[str, xr.DataTree]) -> dict[str, str]:
    """What tells a fit's "study" from another, and the "fit" itself. Saving changes neither."""
    study = _digest(arrays["study"])
    return {"study": study, "fit": _digest(arrays["thinned_draws"], start=study)}


def _digest(tree: xr.DataTree, start: str = "") -> str:
    parts = {**tree.attrs, **tree.to_dataset().variables}
    digest = hashlib.sha256(start.encode())
    for name in sorted(set(map(str, parts)) - {OWN_FOLDER, _NOT_INPUT}):
        digest.update(name.encode())
        digest.update(content_bytes(np.asarray(parts[name])))
    return digest.hexdigest()[:16]


def content_bytes(array: np.ndarray) -> bytes | memoryview:
    """What a digest of an array is taken from."""
    if array.dtype.kind in "UO":
        return "\t".join(array.ravel()).encode()
    if array.dtype.kind == "f":
        # Rounded, so that another machine's last bits do not count as a change. NaN has many forms.
        array = np.nan_to_num(array, nan=np.inf).astype(np.float32)
    return np.ascontiguousarray(array).data
