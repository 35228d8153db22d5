"""The kernels of the ancestry HMM, at the true parameters of a simulated study."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxmix.device_check.measuring import Run, timed, timed_program
from jaxmix.hmm import Layout, Parameters, log_likelihood
from jaxmix.hmm.averaged import Marked, averages, blocks
from jaxmix.hmm.counts import sample_counts
from jaxmix.inference import devices
from jaxmix.models import ModelData, prepare
from jaxmix.models.values import Values
from jaxmix.scores.ancestry import AncestryScan
from jaxmix.simulate.result import Simulation
from jaxmix.simulate.run import simulate_study

_AVERAGED_DRAWS = 4

Simulate = Callable[[], Simulation]


@cache
def snps() -> Simulation:
    """Three ancestries, and SNPs on the autosomes."""
    return simulate_study(people=1000, loci=1000, alpha=(5, 3, 2), missing_calls=0.02, seed=1)


@cache
def x_and_compound() -> Simulation:
    """Two ancestries, men and women on the X, and loci that need tables of patterns."""
    return simulate_study(
        people=1000,
        loci=200,
        chromosomes=3,
        x_loci=40,
        compound=30,
        multiallelic=10,
        missing_calls=0.02,
        seed=2,
    )


def likelihood(simulate: Simulate) -> Run:
    def kernel(layout: Layout, parameters: Parameters) -> dict[str, Array]:
        return {"log-likelihood": log_likelihood(layout, parameters)}

    data, values = _at_the_truth(simulate())
    return timed_program(kernel, data.layout, values.parameters)


def gradient(simulate: Simulate) -> Run:
    def kernel(layout: Layout, parameters: Parameters) -> dict[str, Array]:
        slopes = jax.grad(lambda at: log_likelihood(layout, at).sum())(parameters)
        return {name: slope for name, slope in slopes._asdict().items() if slope is not None}

    data, values = _at_the_truth(simulate())
    # At the truth the slope of tau is what is left of a sum that cancels, and so is mostly rounding.
    parameters = values.parameters._replace(tau=2 * values.tau)
    return timed_program(kernel, data.layout, parameters)


def counts(simulate: Simulate) -> Run:
    def kernel(layout: Layout, parameters: Parameters, key: Array) -> dict[str, Array]:
        drawn = sample_counts(layout, parameters, key)
        return {"alleles": drawn.alleles, "arrivals": drawn.arrivals}

    data, values = _at_the_truth(simulate())
    return timed_program(kernel, data.layout, values.parameters, jax.random.key(0))


def ancestry_scan(simulate: Simulate) -> Run:
    def kernel(scan: AncestryScan, data: ModelData, values: Values) -> dict[str, Array]:
        score, curvature, complete = scan.derivatives(data, values)
        return {"score": score, "curvature": curvature, "complete information": complete}

    simulation = simulate()
    data, values = _at_the_truth(simulation)
    return timed_program(kernel, AncestryScan.of(simulation.study, data), data, values)


def local_ancestry(simulate: Simulate) -> Run:
    def of_block(block: Layout, draws: Parameters, marked: Marked) -> dict[str, Array]:
        found = averages(block, draws, marked)
        return {"ancestry": found.gametes, "dosage": found.dosage}

    simulation = simulate()
    data, values = _at_the_truth(simulation)
    n_states = simulation.study.loci.n_states
    locus = np.repeat(np.arange(len(n_states)), n_states)
    marked = Marked(*jax.device_put((locus, np.arange(len(locus)) % 2 == 1)))
    inputs = [
        (block, _draws_of_block(values.parameters, number, block.n_people), marked)
        for number, block in enumerate(blocks(data.layout))
    ]
    program = devices.compiled(of_block)

    def kernel() -> dict[str, np.ndarray]:
        # The width of a block depends on the device, and so does the padding after the last person.
        by_block = [program(*arguments) for arguments in inputs]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: data.n_people], *by_block)

    return timed(kernel)


def _draws_of_block(parameters: Parameters, number: int, width: int) -> Parameters:
    """Several draws, all alike. The last person also fills any lanes of padding."""
    people = np.arange(number * width, (number + 1) * width)
    admixture: Any = np.take(np.asarray(parameters.admixture), people, axis=0, mode="clip")
    one_draw = parameters._replace(admixture=admixture)
    return jax.device_put(jax.tree.map(lambda x: np.stack([x] * _AVERAGED_DRAWS), one_draw))


def _at_the_truth(simulation: Simulation) -> tuple[ModelData, Values]:
    """The true values, but with effects on the trait and on the X, so that both are exercised."""
    data = prepare(simulation.study)
    effects = np.linspace(0, 0.5, data.n_populations)
    fields = {
        "alpha": simulation.alpha,
        "log_admixture": np.log(simulation.admixture[:, :1]),
        "tau": np.float64(simulation.tau),
        "log_freqs": np.log(simulation.allele_freqs),
        "x_log_odds": effects if data.has_x else None,
        "beta": effects[None],
        "precision": np.ones(1),
    }
    return data, Values(**jax.device_put(fields))
