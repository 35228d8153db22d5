"""Where a run keeps its replicates and answers. A file is whole or absent, which is what lets a run resume."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxmix.io.atomic import replacing_file


def data_file(out: Path, scenario: str, number: int) -> Path:
    return out / scenario / str(number) / "replicate.npz"


def answer_file(data: Path, method: str) -> Path:
    return data.parent / "answers" / f"{method}.npz"


def save(path: Path, fields: Mapping[str, Any]) -> None:
    """Fields that are None are left out."""
    with replacing_file(path) as partial:
        np.savez_compressed(
            partial, **{name: value for name, value in fields.items() if value is not None}
        )


def load(path: Path) -> dict[str, Any]:
    with np.load(path) as file:
        return {name: values if values.ndim else values.item() for name, values in file.items()}


def has_answer(path: Path) -> bool:
    """Whether the method has been run, and did not fail."""
    return path.exists() and "error" not in load(path)
