"""Value and gradient of the likelihood at 2,048 people x 1,500 loci, against the textbook vmapped scan. CPU time."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxmix
from benchmarks.common.verdicts import mark
from jaxmix import hmm
from jaxmix.inference.devices import compiled
from jaxmix.models.data import study_layout

TARGET = 15


def textbook(data: tuple[Array, Array], admixture: Array, tau: Array, freq: Array) -> Array:
    """One person's scan with K x K matrix products, mapped over people and differentiated by JAX."""
    copies, morgans = data
    stay = jnp.where(jnp.isinf(morgans), 0, jnp.exp(-tau * jnp.where(jnp.isinf(morgans), 0, morgans)))

    def person(copies: Array, theta: Array) -> Array:
        def step(filtered: Array, locus: tuple[Array, ...]) -> tuple[Array, Array]:
            count, stay, p = locus
            transition = stay * jnp.eye(len(theta)) + (1 - stay) * theta
            one = jnp.outer(p, 1 - p)
            emission = jnp.stack([jnp.outer(1 - p, 1 - p), one + one.T, jnp.outer(p, p), jnp.ones_like(one)])[count]
            joint = transition.T @ filtered @ transition * emission
            return joint / joint.sum(), jnp.log(joint.sum())

        return jax.lax.scan(step, jnp.outer(theta, theta), (copies, stay, freq))[1].sum()

    return jax.vmap(person)(copies, admixture).sum()


def tiled(layout: hmm.Layout, admixture: Array, tau: Array, freq: Array) -> Array:
    table = jnp.stack([1 - freq, freq], axis=1).reshape(-1, freq.shape[1])
    return hmm.log_likelihood(layout, hmm.Parameters(admixture[:, None], tau, table)).sum()


def best_time(function: Callable[..., Any], arguments: tuple[Any, ...], repeats: int) -> tuple[float, Any]:
    program, times = compiled(function).lower(*arguments).compile(), []
    for _ in range(repeats):
        began = time.process_time()
        result = jax.block_until_ready(program(*arguments))
        times.append(time.process_time() - began)
    return min(times), result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=2048)
    people = parser.parse_args().people
    print("ancestries  textbook  tiled  forward alone (ns a cell)  ratio")
    for alpha in (8, 2), (5, 4, 1):
        truth = jaxmix.simulate_study(people=people, loci=1500, alpha=alpha, missing_calls=0.01)
        study, point = truth.study, (truth.admixture[:, 0], np.array(6.0), truth.allele_freqs[1::2])
        point = jax.device_put(point)
        plain, layout = (study.genotypes.copies(), study.loci.morgans), study_layout(study.genotypes, len(alpha))
        slow, expected = best_time(jax.value_and_grad(textbook, (1, 2, 3)), (jax.device_put(plain), *point), 3)
        fast, found = best_time(jax.value_and_grad(tiled, (1, 2, 3)), (layout, *point), 15)
        forward, _ = best_time(tiled, (layout, *point), 15)
        np.testing.assert_allclose(found[0], expected[0], rtol=1e-5)
        np.testing.assert_allclose(found[1][2], expected[1][2], rtol=1e-3, atol=0.05)
        ns, ratio = 1e9 / (people * 1500), slow / fast
        met = mark(ratio >= TARGET)
        print(f"{len(alpha):10}  {slow * ns:8.0f}  {fast * ns:5.1f}  {forward * ns:25.1f}  {ratio:5.1f}  {met}")


if __name__ == "__main__":
    main()
