"""Bayesian admixture mapping in JAX and NumPyro.

Start with ``read_study`` or ``simulate_study``, and give the study to ``fit``. ``jaxmix.plot``
draws results, ``jaxmix.models`` holds the NumPyro models, and ``jaxmix.hmm`` the likelihood of one
person.
"""

import lazy_loader as _lazy_loader

from jaxmix.io import forks as _forks  # noqa: F401  # it must be watching before any fork
from jaxmix.io.collector import collector_paused as _collector_paused

__version__ = "0.1.0"

# __init__.pyi lists the public names. Each is imported on first use, so that `import jaxmix` and
# `jaxmix --help` do not load JAX.
_imported, _, _names = _lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _collector_paused()(_imported)

# `from jaxmix import *` leaves the modules out, as a user's own `plot` or `models` would be lost.
__all__ = [name for name in _names if name not in ("hmm", "models", "plot")]


def __dir__() -> list[str]:
    return [*_names, "__version__"]
