"""CPU time of the likelihood and its gradient at 2,048 people x 1,500 loci, against a textbook scan."""

import argparse
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmix
from benchmarks.common.processes import timed
from benchmarks.common.verdicts import mark
from jaxmix import hmm
from jaxmix.inference.devices import compiled
from jaxmix.models.data import study_layout

TARGET = 15
LOCI = 1500


def textbook(data: tuple[Array, Array], admixture: Array, tau: Array, freq: Array) -> Array:
    """One person's scan with K x K matrix products, mapped over people and differentiated by JAX."""
    copies, morgans = data
    is_first = jnp.isinf(morgans)  # on its chromosome
    stay = jnp.where(is_first, 0, jnp.exp(-tau * jnp.where(is_first, 0, morgans)))

    def person(copies: Array, theta: Array) -> Array:
        def step(filtered: Array, locus: tuple[Array, ...]) -> tuple[Array, Array]:
            count, stay, p = locus
            transition = stay * jnp.eye(len(theta)) + (1 - stay) * theta
            one = jnp.outer(p, 1 - p)
            # For 0, 1 and 2 copies; a missing call is -1, and so takes the last.
            emissions = jnp.stack(
                [jnp.outer(1 - p, 1 - p), one + one.T, jnp.outer(p, p), jnp.ones_like(one)]
            )
            joint = transition.T @ filtered @ transition * emissions[count]
            return joint / joint.sum(), jnp.log(joint.sum())

        _, by_locus = jax.lax.scan(step, jnp.outer(theta, theta), (copies, stay, freq))
        return by_locus.sum()

    return jax.vmap(person)(copies, admixture).sum()


def tiled(layout: hmm.Layout, admixture: Array, tau: Array, freq: Array) -> Array:
    table = jnp.stack([1 - freq, freq], axis=1).reshape(-1, freq.shape[1])
    return hmm.log_likelihood(layout, hmm.Parameters(admixture[:, None], tau, table)).sum()


def best_time(function: Callable[..., Any], *arguments: Any, calls: int) -> tuple[Any, float]:
    """The result and the least CPU seconds a call, without compilation.

    Several ``calls`` are timed together, since another thread's CPU time is counted only at ticks.
    """
    program = compiled(function).lower(*arguments).compile()

    def run() -> Any:
        return [jax.block_until_ready(program(*arguments)) for _ in range(calls)][-1]

    result, seconds = min((timed(run) for _ in range(3)), key=lambda timing: timing[1])
    return result, seconds / calls


def compare(people: int, alpha: tuple[float, ...]) -> None:
    truth = jaxmix.simulate_study(people=people, loci=LOCI, alpha=alpha, missing_calls=0.01)
    study = truth.study
    point = jax.device_put((truth.admixture[:, 0], np.array(6.0), truth.allele_freqs[1::2]))
    plain_data = jax.device_put((study.genotypes.copies(), study.loci.morgans))
    layout = study_layout(study.genotypes, len(alpha))

    parameters = (1, 2, 3)
    expected, slow = best_time(
        jax.value_and_grad(textbook, parameters), plain_data, *point, calls=1
    )
    found, fast = best_time(jax.value_and_grad(tiled, parameters), layout, *point, calls=30)
    _, forward = best_time(tiled, layout, *point, calls=100)

    expected_value, (_, _, expected_by_freq) = expected
    value, (_, _, by_freq) = found
    np.testing.assert_allclose(value, expected_value, rtol=1e-5)
    np.testing.assert_allclose(by_freq, expected_by_freq, rtol=1e-3, atol=0.05)
    ns = 1e9 / (people * LOCI)
    ratio = slow / fast
    met = mark(ratio >= TARGET)
    print(
        f"{len(alpha):10}  {slow * ns:8.0f}  {fast * ns:5.1f}  {forward * ns:25.1f}  {ratio:5.1f}  {met}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=2048)
    options = parser.parse_args()
    print("ancestries  textbook  tiled  forward alone (ns a cell)  ratio")
    for alpha in [(8, 2), (5, 4, 1)]:
        compare(options.people, alpha)


if __name__ == "__main__":
    main()
