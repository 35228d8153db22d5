"""Running the checks on both sides in turn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import jax

from jaxmix.device_check import text
from jaxmix.device_check.catalogue import CHECKS, chosen_names
from jaxmix.device_check.comparison import compare, passed
from jaxmix.device_check.measuring import measure
from jaxmix.device_check.reference import Reference
from jaxmix.io.forks import refuse_forked_jax


def check_device(only: Sequence[str] | None, show: Callable[[str], None]) -> bool:
    """Whether every check agrees. Each row is shown at once, since a device may crash at the next."""
    names = chosen_names(only)
    refuse_forked_jax()
    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:  # the second, if a back end is not installed
        cause = str(error) or "it has no back end of those that JAX_PLATFORMS names"
        show(f"FAILED: JAX {jax.__version__} could not start its device: {cause}")
        return False
    show("\n".join([*text.opening(), "", text.TITLES]))

    verdicts = {}
    with TemporaryDirectory() as folder, closing(Reference(Path(folder))) as reference:
        for name in names:
            check = CHECKS[name]
            verdicts[name] = compare(measure(check), reference.measure(name), check.tolerance)
            show("\n".join(text.row(name, verdicts[name])))
    show("\n".join(text.closing(verdicts)))
    return all(passed(verdict) for verdict in verdicts.values())
