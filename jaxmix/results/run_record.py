"""The contents of ``run.json``."""

import hashlib
import json
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from jaxmix import __version__
from jaxmix.data import Provenance

FORMAT_VERSION = 1

RECORD = "run.json"
REPORT = "report.html"  # it is drawn after the record is written, which so does not list it

# What reading a file that is absent, cut short or edited can raise.
DAMAGE = (OSError, ValueError, KeyError, TypeError)

_PACKAGES = ("jax", "jaxlib", "numpyro", "optax", "arviz", "numpy", "scipy", "pandas", "xarray")
_BLOCK_BYTES = 1 << 20


def checksum(path: Path) -> str | None:
    """SHA-256 of a file, or of a folder's files in order; None if it has gone since it was read."""
    if not path.exists():
        return None
    files = [path]
    if path.is_dir():
        files = sorted(member for member in path.rglob("*") if member.is_file())
    digest = hashlib.sha256()
    for file in files:
        with file.open("rb") as stream:
            while block := stream.read(_BLOCK_BYTES):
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
    """What is needed to judge and repeat a run, with the ``extra`` facts of its analysis.

    Every value must be one that JSON can hold.
    """
    import jax  # only here, so that checking input or opening a result does not load it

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
        "device": {
            "platform": jax.default_backend(),
            "count": jax.device_count(),
            "hosts": jax.process_count(),
        },
        "timings": {name: round(seconds, 3) for name, seconds in timings.items()},
        "warnings": [*provenance.warnings, *warnings],
        "notes": list(provenance.notes),
        "dropped": [
            {"kind": group.kind, "reason": group.reason, "count": len(group.names)}
            for group in provenance.dropped
        ],
        **extra,
    }


def read_record(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_text(encoding="utf-8")))


def record_or_empty(path: Path) -> dict[str, Any]:
    try:
        return read_record(path)
    except DAMAGE:
        return {}


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def input_paths(run: Mapping[str, Any]) -> set[Path]:
    return {Path(name).resolve() for name in run.get("inputs", ())}


def dropped_table(provenance: Provenance) -> dict[str, pd.DataFrame]:
    """The table "dropped", to merge into a result's tables; empty if nothing was dropped."""
    rows = [
        (group.kind, name, group.reason) for group in provenance.dropped for name in group.names
    ]
    if not rows:
        return {}
    return {"dropped": pd.DataFrame(rows, columns=["kind", "name", "reason"])}
