"""Finding the float32 products of a program that a GPU would round.

Unless a product asks for the highest precision, an A100 or H100 makes it in TF32, which keeps 10
bits of each factor. A CPU ignores the request, so only the lowered program shows what is missing.
Nothing here compiles, or needs a GPU.
"""

import re

import jax

_PRODUCT = re.compile(r"stablehlo\.(dot_general|dot|convolution)\b")


def products(function, *args, **kwargs):
    """The lines that hold a product, in the program that a CUDA device would be given.

    ``function`` may be jitted already, and then keeps its static arguments. A gradient has products
    of its own, so pass ``jax.value_and_grad`` of a density.
    """
    jitted = function if hasattr(function, "trace") else jax.jit(function)
    text = jitted.trace(*args, **kwargs).lower(lowering_platforms=("cuda",)).as_text()
    return [line.strip() for line in text.splitlines() if _PRODUCT.search(line)]


def is_rounded(product):
    """Whether a line from ``products`` has a float32 factor, and lacks the highest precision."""
    factor_types = product.rsplit(" : ", 1)[1].split("->")[0]
    return "f32>" in factor_types and product.count("HIGHEST") < 2


def assert_full_precision(function, *args, **kwargs):
    """The program has products, and a GPU would round none of them."""
    found = products(function, *args, **kwargs)
    assert found, "the program has no product to check"
    rounded = [product for product in found if is_rounded(product)]
    assert not rounded, f"{len(rounded)} of {len(found)} would be TF32:\n" + "\n".join(rounded)
