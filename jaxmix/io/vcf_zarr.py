"""VCF Zarr stores, as bio2zarr and sgkit write them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError, Markers
from jaxmix.data.checks import check_unique
from jaxmix.io.source import (
    GenotypeFile,
    ReadCalls,
    blame_file,
    check_allele_counts,
    listed_markers,
    needs_extra,
    require_phase,
    unknown_sex,
)

_Arrays = dict[str, Any]  # of zarr, which is optional

_NEEDED = (
    "call_genotype",
    "sample_id",
    "contig_id",
    "variant_contig",
    "variant_position",
    "variant_allele",
)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """Turn the many errors that zarr raises for a damaged store into one."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, IndexError, TypeError, KeyError) as error:
        raise InputError(
            f"this is not a whole VCF Zarr store ({error}); convert or copy it again", path
        ) from None


def _whole(array: Any) -> np.ndarray:
    return np.asarray(array[:])


def _strings(array: Any) -> list[str]:
    """The items of an array, flattened, whether it stores text or bytes."""
    items = _whole(array).ravel().tolist()
    return [item.decode() if isinstance(item, bytes) else str(item) for item in items]


def _open_arrays(path: Path) -> _Arrays:
    try:
        import zarr
    except ImportError:
        raise needs_extra("zarr", path) from None

    with _reporting_damage(path):
        store = (
            zarr.storage.ZipStore(path, mode="r")
            if path.is_file()
            else zarr.storage.LocalStore(path)
        )
        arrays = dict(zarr.open_group(store, mode="r").arrays())
    absent = [name for name in _NEEDED if name not in arrays]
    if absent:
        raise InputError(
            f"this is not a VCF Zarr store with genotypes: it lacks {', '.join(absent)}", path
        )
    return arrays


def _check_shape(shape: tuple[int, ...], n_markers: int, n_people: int, path: Path) -> None:
    if shape not in [(n_markers, n_people, 1), (n_markers, n_people, 2)]:
        raise InputError(
            f"call_genotype has shape {shape}, not {n_markers} variants, {n_people} samples and "
            "1 or 2 alleles; the arrays are mismatched, or the calls polyploid",
            path,
        )


def _markers(arrays: _Arrays, bp: np.ndarray) -> Markers:
    contigs = np.array(_strings(arrays["contig_id"]), dtype=object)
    # Each marker has a row of labels, which is padded with empty ones.
    labels = _strings(arrays["variant_allele"])
    width = arrays["variant_allele"].shape[1]
    label_rows = (labels[start : start + width] for start in range(0, len(labels), width))
    return listed_markers(
        names=_strings(arrays["variant_id"]) if "variant_id" in arrays else ["."] * len(bp),
        chrom=contigs[_whole(arrays["variant_contig"])],
        bp=bp,
        alleles=(tuple(filter(None, row)) for row in label_rows),
    )


def _call_reader(arrays: _Arrays, ids: np.ndarray, markers: Markers, path: Path) -> ReadCalls:
    chunk_length = arrays["call_genotype"].chunks[0]
    ploidy = arrays["call_genotype"].shape[2]

    @lru_cache(maxsize=2)  # the latest chunk of calls, and that of their phase
    def chunk(name: str, number: int) -> np.ndarray:
        with _reporting_damage(path):
            return np.asarray(arrays[name][number * chunk_length : (number + 1) * chunk_length])

    def rows(name: str, index: np.ndarray) -> np.ndarray:
        chunk_of, row_in_chunk = np.divmod(index, chunk_length)
        blocks = [
            chunk(name, number)[row_in_chunk[chunk_of == number]] for number in np.unique(chunk_of)
        ]
        return np.concatenate(blocks)

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        calls = np.full((len(index), len(ids), 2), HAPLOID, np.int8)
        calls[..., :ploidy] = rows("call_genotype", index)
        np.maximum(calls[..., 0], MISSING, out=calls[..., 0])
        names = markers.names[index]
        beyond_alleles = calls.reshape(len(index), -1).max(axis=1) >= markers.n_alleles[index]
        if beyond_alleles.any():
            raise InputError(
                f"{names[beyond_alleles][0]} has a call beyond its alleles; convert the file again",
                path,
            )
        if phased:
            has_phase = np.zeros(calls.shape[:2], bool)
            if "call_genotype_phased" in arrays:
                has_phase = rows("call_genotype_phased", index) > 0
            require_phase(calls, has_phase, names, ids, path)
        return calls

    return read


def open_zarr(path: Path) -> GenotypeFile:
    """A store in a folder or a zip file."""
    arrays = _open_arrays(path)
    with _reporting_damage(path):
        ids = np.array(_strings(arrays["sample_id"]))
        bp = _whole(arrays["variant_position"])
        _check_shape(arrays["call_genotype"].shape, len(bp), len(ids), path)
        markers = _markers(arrays, bp)
    check_unique(ids.tolist(), "sample ID", blame_file(path))
    check_allele_counts(markers, path)
    read = _call_reader(arrays, ids, markers, path)
    return GenotypeFile(
        str(path), ids, unknown_sex(len(ids)), markers, read=read, blame=blame_file(path)
    )
