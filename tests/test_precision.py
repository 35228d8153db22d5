"""The check of ``tests/precision.py`` finds a rounded product wherever it hides."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.precision import assert_full_precision

SQUARE = np.eye(3, dtype=np.float32)


@jax.custom_vjp
def rounded_backwards(x):
    return jnp.matmul(x, x, precision="highest").sum()


rounded_backwards.defvjp(lambda x: (rounded_backwards(x), x), lambda x, slope: (slope * x @ x,))

ROUNDED = {
    "plain": lambda x: x @ x,
    "high is TF32 too": lambda x: jnp.matmul(x, x, precision="high"),
    "in a loop": lambda x: jax.lax.fori_loop(0, 3, lambda _, y: y @ x, x),
    "convolution": lambda x: jnp.convolve(x[0], x[1]),
    "in a gradient": jax.value_and_grad(rounded_backwards),
}


@pytest.mark.parametrize("name", ROUNDED)
def test_a_rounded_product_is_found(name):
    with pytest.raises(AssertionError, match="would be TF32"):
        assert_full_precision(ROUNDED[name], SQUARE)


def test_the_highest_precision_passes_and_so_does_float64():
    assert_full_precision(rounded_backwards, SQUARE)
    assert_full_precision(lambda x: jnp.convolve(x[0], x[1], precision="highest"), SQUARE)
    with jax.enable_x64():
        assert_full_precision(ROUNDED["plain"], SQUARE.astype(float))


def test_a_program_without_products_proves_nothing():
    with pytest.raises(AssertionError, match="no product"):
        assert_full_precision(jnp.exp, SQUARE)
