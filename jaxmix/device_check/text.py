"""What the command prints, which is meant to be pasted into a report of a bug."""

from __future__ import annotations

import os
import platform
import textwrap
from collections.abc import Mapping
from importlib import metadata

import jax

from jaxmix import __version__
from jaxmix.data.errors import counted
from jaxmix.device_check.catalogue import FIT
from jaxmix.device_check.comparison import Compared, Verdict, passed
from jaxmix.device_check.measuring import Failure
from jaxmix.inference.devices import cores
from jaxmix.io.machine import machine_bytes

_WIDTH = 100
_ROW = "{:<18}{:>11}{:>11}  {:<13}{:<8}{:>11}{:>10}{:>9}  {}"
_MESSAGE_LINES = 8  # XLA's errors can hold a whole program
_SETTINGS = ("XLA_FLAGS", "JAX_PLATFORMS", "NVIDIA_TF32_OVERRIDE", "XLA_PYTHON_CLIENT_MEM_FRACTION")

TITLES = _ROW.format(
    "kernel", "difference", "tolerance", "kind", "verdict", "device ms", "CPU ms", "ratio", "bits"
)


def opening() -> list[str]:
    """The versions, the device and the settings that bear on it."""
    versions = [f"{name} {metadata.version(name)}" for name in ("jax", "jaxlib", "numpyro")]
    python = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    lines = [
        ", ".join([f"jaxmix {__version__}", *versions, python]),
        f"Device: {_device()}",
        f"CPU: {counted(cores(), 'core')}, {machine_bytes() / 1e9:.1f} GB of memory",
        *(f"{name}={os.environ[name]}" for name in _SETTINGS if name in os.environ),
    ]
    if jax.device_count() > 1:
        lines.append(
            f"The kernels run on the first of {jax.device_count()} devices, and the fit on all."
        )
    if jax.default_backend() == "cpu":
        lines += _wrapped(
            "JAX has no GPU here, so this compares the CPU with itself and says nothing of a GPU. "
            "If there is one, install jaxmix's extra [cuda], and see that JAX_PLATFORMS allows it."
        )
    return lines


def _device() -> str:
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return "the CPU"
    runtime = " ".join(device.client.platform_version.split())
    limit = (device.memory_stats() or {}).get("bytes_limit")
    memory = "unknown memory" if limit is None else f"{limit / 1e9:.1f} GB of memory for JAX"
    return f"{device.device_kind} ({runtime}), {memory}"


def row(name: str, verdict: Verdict) -> list[str]:
    """A line of the table, and under it what went wrong."""
    if isinstance(verdict, Failure):
        cells = _ROW.format(name, "", "", "", "FAILED", "", "", "", "")
        message = verdict.message.splitlines()[:_MESSAGE_LINES]
        return [cells.rstrip(), *(f"    {line}" for line in message)]
    cells = _ROW.format(
        name,
        f"{verdict.difference.size:.2g}",
        f"{verdict.tolerance.limit:.2g}",
        verdict.tolerance.name,
        "agrees" if verdict.agrees else "DIFFERS",
        f"{1000 * verdict.device_seconds:.2f}",
        f"{1000 * verdict.cpu_seconds:.2f}",
        f"{verdict.cpu_seconds / verdict.device_seconds:.2f}",
        "same" if verdict.same_bits else "vary",
    )
    if verdict.agrees:
        return [cells]
    return [cells, f"    The largest difference is in: {verdict.difference.array}"]


def closing(verdicts: Mapping[str, Verdict]) -> list[str]:
    """The reasons for the tolerances that were used, and what was found."""
    compared = {name: one for name, one in verdicts.items() if isinstance(one, Compared)}
    tolerances = dict.fromkeys(one.tolerance for one in compared.values())
    reasons = [f"{tolerance.name}: {tolerance.reason}" for tolerance in tolerances]
    findings = [_speeds(compared), _repeats(compared)] if compared else []
    findings.append(_conclusion(verdicts))

    lines = []
    for paragraphs in (reasons, findings):
        if paragraphs:
            lines += ["", *(line for paragraph in paragraphs for line in _wrapped(paragraph))]
    return lines


def _speeds(compared: Mapping[str, Compared]) -> str:
    words = "Times leave out compiling. The ratio is the CPU's time over the device's."
    if FIT not in compared:
        return words
    fit = compared[FIT]
    return (
        f"{words} The fit's time is that of a draw: {1 / fit.device_seconds:,.0f} draws a second "
        f"on the device, and {1 / fit.cpu_seconds:,.0f} on the CPU."
    )


def _repeats(compared: Mapping[str, Compared]) -> str:
    varying = [name for name, one in compared.items() if not one.same_bits]
    if not varying:
        return "Repeated runs on the device gave the same bits."
    return (
        f"Repeated runs on the device gave other bits in {', '.join(varying)}. That is no error, "
        "but a seed will not repeat a run exactly, and nor will --resume. To mend it on a GPU, set "
        "XLA_FLAGS=--xla_gpu_deterministic_ops=true"
    )


def _conclusion(verdicts: Mapping[str, Verdict]) -> str:
    wrong = [name for name, verdict in verdicts.items() if not passed(verdict)]
    if not wrong:
        return f"Everything agrees, in {counted(len(verdicts), 'check')}."
    return (
        f"{len(wrong)} of {counted(len(verdicts), 'check')} differed or failed: {', '.join(wrong)}. "
        "Do not rely on this device for those, and please report all of this output."
    )


def _wrapped(paragraph: str) -> list[str]:
    return textwrap.wrap(paragraph, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
