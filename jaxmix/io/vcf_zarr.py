"""VCF Zarr stores, as bio2zarr and sgkit write them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np

from jaxmix.data import HAPLOID, MISSING, InputError
from jaxmix.data.checks import check_unique
from jaxmix.io.source import GenotypeFile, blame_file, check_allele_counts, listed_markers, needs_extra, require_phase

_NEEDED = ("call_genotype", "sample_id", "contig_id", "variant_contig", "variant_position", "variant_allele")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, IndexError, TypeError, KeyError) as error:
        raise InputError(f"this is not a whole VCF Zarr store ({error}); convert or copy it again", path) from None


def _strings(values: np.ndarray) -> list[str]:
    return [value.decode() if isinstance(value, bytes) else str(value) for value in values.ravel().tolist()]


def open_zarr(path: Path) -> GenotypeFile:
    try:
        import zarr
    except ImportError:
        raise needs_extra("zarr", path) from None

    with _reading(path):
        store = zarr.storage.ZipStore(path, mode="r") if path.is_file() else zarr.storage.LocalStore(path)
        arrays = dict(zarr.open_group(store, mode="r").arrays())
        if absent := [name for name in _NEEDED if name not in arrays]:
            raise InputError(f"this is not a VCF Zarr store with genotypes: it lacks {', '.join(absent)}", path)
        ids, contigs, contig, bp, labels = (np.asarray(arrays[name][:]) for name in _NEEDED[1:])
        ids, calls = np.array(_strings(ids)), arrays["call_genotype"]
        if calls.shape not in [(len(bp), len(ids), ploidy) for ploidy in (1, 2)]:
            message = f"call_genotype has shape {calls.shape}, not {len(bp)} variants, {len(ids)} samples and 1 or 2"
            raise InputError(f"{message} alleles; the arrays are mismatched, or the calls polyploid", path)
        flat, width = _strings(labels), labels.shape[1]
        markers = listed_markers(
            _strings(np.asarray(arrays["variant_id"][:])) if "variant_id" in arrays else ["."] * len(bp),
            np.array(_strings(contigs), dtype=object)[contig],
            bp,
            (tuple(filter(None, flat[start : start + width])) for start in range(0, len(flat), width)),
            None,
        )
    check_unique(ids.tolist(), "sample ID", blame_file(path))
    check_allele_counts(markers, path)
    step = calls.chunks[0]

    @lru_cache(maxsize=2)
    def chunk(name: str, number: int) -> np.ndarray:
        with _reading(path):
            return np.asarray(arrays[name][number * step : (number + 1) * step])

    def rows(name: str, index: np.ndarray) -> np.ndarray:
        return np.concatenate([chunk(name, n)[index[index // step == n] % step] for n in np.unique(index // step)])

    def read(index: np.ndarray, phased: bool) -> np.ndarray:
        found = np.full((len(index), len(ids), 2), HAPLOID, np.int8)
        found[..., : calls.shape[2]] = rows("call_genotype", index)
        np.maximum(found[..., 0], MISSING, out=found[..., 0])
        for j in index[found.reshape(len(index), -1).max(axis=1) >= markers.n_alleles[index]][:1]:
            raise InputError(f"{markers.names[j]} has a call beyond its alleles; convert the file again", path)
        if phased:
            known = "call_genotype_phased" in arrays
            has_phase = rows("call_genotype_phased", index) > 0 if known else np.zeros(found.shape[:2], bool)
            require_phase(found, has_phase, markers.names[index], ids, path)
        return found

    return GenotypeFile(str(path), ids, np.zeros(len(ids), np.int8), markers, read, blame_file(path))
