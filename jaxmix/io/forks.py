"""Refusing to use JAX in a process that was forked after JAX had started, where it would hang.

A fork copies JAX's queues of work but not the threads that empty them. ``import jaxmix`` imports
this module, so that it sees every later fork, and it does not import JAX.
"""

import os
import sys

_jax_has_lost_its_threads = False


def refuse_forked_jax() -> None:
    """Call this before an analysis first uses JAX."""
    if _jax_has_lost_its_threads:
        raise RuntimeError(
            "this process was forked after JAX had started, so JAX would hang in it. Start workers "
            'with "spawn" instead, as in multiprocessing.get_context("spawn").Pool()'
        )


def _note_fork() -> None:
    global _jax_has_lost_its_threads
    # Every public way to ask whether JAX has started would start it. The private function for that
    # takes a lock, which another thread may have held at the fork.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _jax_has_lost_its_threads = bool(getattr(bridge, "_backends", None))


if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(after_in_child=_note_fork)
