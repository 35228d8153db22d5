"""The contents of ``run.json``."""

import hashlib
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmix import __version__
from jaxmix.data import Provenance

FORMAT_VERSION = 1

_PACKAGES = ("jax", "jaxlib", "numpyro", "optax", "arviz", "numpy", "scipy", "pandas", "xarray")


def checksum(path: Path) -> str | None:
    """SHA-256 of a file, or of a folder's files in order; None if it has gone since it was read."""
    if not path.exists():
        return None
    digest = hashlib.sha256()
    for part in sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]:
        with part.open("rb") as stream:
            while block := stream.read(1 << 20):
                digest.update(block)
    return digest.hexdigest()


def run_record(
    analysis: str,
    *,
    seed: int | None,
    settings: Mapping[str, Any],
    provenance: Provenance,
    timings: Mapping[str, float],
    warnings: Sequence[str] = (),
    **extra: Any,
) -> dict[str, Any]:
    """What is needed to judge and repeat a run. Every value must be one that JSON can hold."""
    import jax

    return {
        "format_version": FORMAT_VERSION,
        "analysis": analysis,
        "versions": {
            "jaxmix": __version__,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _PACKAGES},
        },
        "seed": seed,
        "settings": dict(settings),
        "inputs": {name: checksum(Path(name)) for name in provenance.files},
        "device": {"platform": jax.default_backend(), "count": jax.device_count(), "hosts": jax.process_count()},
        "timings": {name: round(seconds, 3) for name, seconds in timings.items()},
        "warnings": [*provenance.warnings, *warnings],
        "notes": list(provenance.notes),
        "dropped": [{"kind": d.kind, "reason": d.reason, "count": len(d.names)} for d in provenance.dropped],
        **extra,
    }


def dropped_table(provenance: Provenance) -> dict[str, pd.DataFrame]:
    """The table ``dropped`` (kind, name, reason) to merge into a result's tables; empty if nothing was dropped."""
    rows = [(d.kind, name, d.reason) for d in provenance.dropped for name in d.names]
    return {"dropped": pd.DataFrame(rows, columns=["kind", "name", "reason"])} if rows else {}
