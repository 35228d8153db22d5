"""Keeping programs on disk, so that a later fit need neither trace nor compile them.

JAX keeps what XLA has compiled, but finds it by tracing and lowering the function again, which
takes about a second for a fit. So the lowered programs are kept too, by ``jax.export``.
"""

from __future__ import annotations

import hashlib
import os
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax import export
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_path

MOST_BYTES = 250 * 10**6  # in our own folder: the programs of about 300 shapes of study

_WORTH_CACHING_SECONDS = 0.05  # of compilation
_DIGEST_BYTES = 32
# Settings of JAX and of the environment that change what a function is traced to.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_default_matmul_precision",
)
_VARIABLES = ("JAXMIX_PLAIN_LOOPS",)


def use_compilation_cache() -> None:
    """Keep programs in the user's cache folder, if it is writable and JAX has no other."""
    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    folder = user_cache_path("jaxmix") / "programs"
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        prune(folder, MOST_BYTES)
        compilation_cache.set_cache_dir(str(folder))
        compilation_cache.reset_cache()
        jax.config.update("jax_persistent_cache_min_compile_time_secs", _WORTH_CACHING_SECONDS)
        # An entry that a full disk cuts short costs only the time to compile it again.
        warnings.filterwarnings("ignore", "Error (writing|reading) persistent compilation cache")


def prune(folder: Path, most_bytes: int) -> None:
    """Delete the files that have gone unused for longest, until the rest fit.

    JAX's own bound needs a lock on the folder, on which the jobs of a cluster would queue.
    """
    files = []
    for path in folder.iterdir():
        with suppress(OSError):  # another process may be pruning too
            status = path.stat()
            files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > most_bytes:
            with suppress(OSError):
                path.unlink()


def remembered(function: Callable[..., Any], returns: Iterable[type] = ()) -> Callable[..., Any]:
    """``function``, traced only if no process has traced it for such arguments. Jit the result.

    It must depend on nothing but its positional arguments and the package's code. ``returns`` are
    the classes of the named tuples in its result.
    """
    for named_tuple in returns:
        _make_serialisable(named_tuple)

    @wraps(function)
    def from_disk_if_there(*args: Any) -> Any:
        folder = _folder()
        leaves, structure = jax.tree.flatten(args)
        if folder is None or not _is_all_ours(structure):
            return function(*args)
        path = folder / f"traced-{function.__name__}-{_key(function, structure, leaves)}"
        serialised = _read(path)
        if serialised is None:
            of_leaves = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
            serialised = export.export(of_leaves)(*map(_shape_of, leaves)).serialize()
            _write(path, serialised)
        # A fresh program is read back too, so that JAX's cache knows it again in a later process.
        return export.deserialize(serialised).call(*leaves)

    return from_disk_if_there


@cache
def _make_serialisable(named_tuple: type) -> None:
    name = f"{named_tuple.__module__}.{named_tuple.__qualname__}"
    export.register_namedtuple_serialization(named_tuple, serialized_name=name)


def _folder() -> Path | None:
    """That of JAX's cache, if it is a local one. Programs for several devices are not kept."""
    name = jax.config.values["jax_compilation_cache_dir"]
    is_on = bool(name) and jax.config.values["jax_enable_compilation_cache"]
    if not is_on or "://" in name or jax.device_count() > 1:
        return None
    return Path(name)


def _is_all_ours(structure: Any) -> bool:
    """Whether a pytree has no class of a user's, whose methods could change unnoticed."""
    node = structure.node_data()
    if node is None:  # a leaf
        return True
    package = node[0].__module__.partition(".")[0]
    return package in ("builtins", "jaxmix") and all(map(_is_all_ours, structure.children()))


def _shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
    of_leaf = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(of_leaf.shape, of_leaf.dtype, weak_type=of_leaf.weak_type)


def _stamp_of_code() -> str:
    """Changes if any module of the package does."""
    modules = sorted(Path(__file__).parents[1].rglob("*.py"))
    digest = hashlib.sha256()
    for module in modules:
        digest.update(module.read_bytes())
    return digest.hexdigest()


# Taken now, since the files may be upgraded while a notebook still runs the code that it imported.
_CODE = _stamp_of_code()


def _key(function: Callable[..., Any], structure: Any, leaves: list[Any]) -> str:
    import numpyro  # only here, since a scan has no use for it

    parts = [
        _CODE,
        [library.__version__ for library in (jax, jaxlib, numpyro)],
        f"{function.__module__}.{function.__qualname__}",
        structure,  # which shows the classes of the arguments, and their static fields
        [_shape_of(leaf) for leaf in leaves],
        jax.default_backend(),
        [getattr(jax.config, name) for name in _SETTINGS],
        [os.environ.get(name) for name in _VARIABLES],
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _read(path: Path) -> bytearray | None:
    """None if the file is absent or damaged."""
    try:
        contents = path.read_bytes()
    except OSError:
        return None
    digest = contents[:_DIGEST_BYTES]
    serialised = contents[_DIGEST_BYTES:]
    if hashlib.sha256(serialised).digest() != digest:
        return None
    return bytearray(serialised)


def _write(path: Path, serialised: bytearray) -> None:
    with suppress(OSError):  # a reader would know a part of the file by its digest
        path.write_bytes(hashlib.sha256(serialised).digest() + serialised)
