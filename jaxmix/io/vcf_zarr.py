"""VCF Zarr stores, as bio2zarr and sgkit write them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError, Markers
from jaxmix.data.checks import check_unique
from jaxmix.data.genotypes import heterozygous
from jaxmix.data.markers import MAX_ALLELES
from jaxmix.io.site_quality import IMPUTATION_KEYS, SiteQuality, fails
from jaxmix.io.source import (
    GenotypeFile,
    blame_file,
    check_allele_counts,
    listed_markers,
    needs_extra,
    require_phase,
    unknown_sex,
)
from jaxmix.io.vcf_fields import IMPUTED_FIELDS, READ_FIELDS, PhaseSets, mark_calls_without_reads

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
    except (
        OSError,
        ValueError,
        RuntimeError,
        IndexError,
        TypeError,
        KeyError,
        ArithmeticError,
    ) as error:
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


def _quality(arrays: _Arrays, n_markers: int) -> SiteQuality:
    failed, r2 = SiteQuality.unknown(n_markers)
    if "variant_filter" in arrays and "filter_id" in arrays:
        is_failure = np.array([fails(name) for name in _strings(arrays["filter_id"])], dtype=bool)
        failed = (_whole(arrays["variant_filter"]).astype(bool) & is_failure).any(axis=1)
    for key in IMPUTATION_KEYS:
        array = arrays.get(f"variant_{key}")
        if array is not None and array.dtype.kind == "f":
            least = np.fmin.reduce(_whole(array).reshape(n_markers, -1), axis=1)
            r2 = np.where(np.isnan(r2), least.astype(np.float32), r2)
    return SiteQuality(failed.reshape(n_markers), r2)


class _CallReader:
    def __init__(self, arrays: _Arrays, ids: np.ndarray, markers: Markers, path: Path) -> None:
        self.arrays = arrays
        self.ids = ids
        self.markers = markers
        self.path = path
        self.phase_sets = PhaseSets(ids, path)
        self.chunk_length = arrays["call_genotype"].chunks[0]
        self.latest_chunks: dict[str, tuple[int, np.ndarray]] = {}  # by array, with their numbers

        shape = arrays["call_genotype"].shape[:2]
        by_call = {
            name.removeprefix("call_"): array
            for name, array in arrays.items()
            if name.startswith("call_") and array.shape[:2] == shape
        }
        self.present = [
            name
            for name, array in by_call.items()
            if name in IMPUTED_FIELDS or array.dtype.kind == "i"
        ]

    def _chunk(self, name: str, number: int) -> np.ndarray:
        if name not in self.latest_chunks or self.latest_chunks[name][0] != number:
            start = number * self.chunk_length
            with _reporting_damage(self.path):
                values = np.asarray(self.arrays[name][start : start + self.chunk_length])
            self.latest_chunks[name] = (number, values)
        return self.latest_chunks[name][1]

    def _rows(self, name: str, index: np.ndarray) -> np.ndarray:
        chunk_of, row_in_chunk = np.divmod(index, self.chunk_length)
        blocks = [
            self._chunk(name, number)[row_in_chunk[chunk_of == number]]
            for number in np.unique(chunk_of)
        ]
        return np.concatenate(blocks)

    def _values(self, marker: int, field: str) -> np.ndarray:
        number, row = divmod(marker, self.chunk_length)
        return self._chunk(f"call_{field}", number)[row].reshape(len(self.ids), -1)

    def _require_phase(self, index: np.ndarray, calls: np.ndarray) -> None:
        names = self.markers.names
        has_phase = np.zeros(calls.shape[:2], bool)
        if "call_genotype_phased" in self.arrays:
            has_phase = self._rows("call_genotype_phased", index) > 0
        require_phase(calls, has_phase, names[index], self.ids, self.path)
        if "PS" in self.present:
            for j, own in zip(index.tolist(), calls, strict=True):
                sets = self._values(j, "PS")[:, 0]
                self.phase_sets.check(self.markers.chrom[j], names[j], sets, heterozygous(own))

    def read(self, index: np.ndarray, phased: bool) -> np.ndarray:
        calls = np.full((len(index), len(self.ids), 2), HAPLOID, np.int8)
        written = self._rows("call_genotype", index)
        calls[..., : written.shape[2]] = np.clip(written, HAPLOID, MAX_ALLELES)
        np.maximum(calls[..., 0], MISSING, out=calls[..., 0])
        beyond_alleles = calls.reshape(len(index), -1).max(axis=1) >= self.markers.n_alleles[index]
        if beyond_alleles.any():
            name = self.markers.names[index][beyond_alleles][0]
            raise InputError(
                f"{name} has a call beyond its alleles; convert the file again", self.path
            )
        if any(name in self.present for name in READ_FIELDS):
            for j, own in zip(index.tolist(), calls, strict=True):
                mark_calls_without_reads(own, self.present, partial(self._values, j))
        if phased:
            self._require_phase(index, calls)
        return calls


def open_zarr(path: Path) -> GenotypeFile:
    """A store in a folder or a zip file."""
    arrays = _open_arrays(path)
    with _reporting_damage(path):
        ids = np.array(_strings(arrays["sample_id"]))
        bp = _whole(arrays["variant_position"])
        _check_shape(arrays["call_genotype"].shape, len(bp), len(ids), path)
        if not all(arrays["call_genotype"].chunks):
            raise ValueError("its chunks have a length of 0")
        markers = _markers(arrays, bp)
        quality = _quality(arrays, len(bp))
    check_unique(ids.tolist(), "sample ID", blame_file(path))
    check_allele_counts(markers, path)
    return GenotypeFile(
        str(path),
        ids,
        unknown_sex(len(ids)),
        markers,
        read=_CallReader(arrays, ids, markers, path).read,
        blame=blame_file(path),
        quality=quality,
    )
