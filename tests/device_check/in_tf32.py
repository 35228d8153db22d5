"""The ``jaxmix`` command on a device that rounds the factors of float32 products, as TF32 does.

It is run as a process of its own, since JAX would keep the faulty programs for later tests.
"""

import numpy as np
from jax import lax
from jax.extend.core.primitives import dot_general_p

from jaxmix.cli.main import main


def rounded(factor):
    if factor.dtype != np.float32:
        return factor
    return lax.reduce_precision(factor, exponent_bits=8, mantissa_bits=10)


if __name__ == "__main__":
    multiply = dot_general_p.bind
    dot_general_p.bind = lambda *factors, **options: multiply(*map(rounded, factors), **options)
    main()
