"""The two exact samplers behind one interface. Every function is compiled once for a shape of study."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from jaxmix.inference.devices import compiled
from jaxmix.inference.gibbs import GibbsState, StructuredGibbs
from jaxmix.models import ModelData, study_model
from jaxmix.models.values import Values, from_sites, to_sites


class EngineStep(NamedTuple):
    state: Any
    values: Values
    statistics: dict[str, Array]  # for ArviZ's ``sample_stats``


class Engine(NamedTuple):
    start: Callable[[ModelData, Values, Array], Any]
    step: Callable[[ModelData, Any, bool], EngineStep]  # the flag says that this is warm-up


def _in_place(data: ModelData, state: Any) -> Any:
    """Hold what is not in ``Values`` whole on every device, so that a step's input and output are placed alike."""
    if (mesh := data.layout.mesh) is None:
        return state
    return jax.lax.with_sharding_constraint(state, jax.NamedSharding(mesh, jax.sharding.PartitionSpec()))


@cache
def gibbs_engine() -> Engine:
    kernel = StructuredGibbs()

    def settled(data: ModelData, state: GibbsState) -> GibbsState:
        return _in_place(data, state._replace(z=None))._replace(z=state.z.kept_in_place(data))  # type: ignore[arg-type]

    def start(data: ModelData, values: Values, key: Array) -> GibbsState:
        return settled(data, kernel.init(key, 0, values, (data,), {}))

    def sweep(data: ModelData, state: GibbsState, warming: Array) -> GibbsState:
        state = state._replace(warmup=jnp.where(warming, state.sweep + 1, state.warmup))
        return settled(data, kernel.sample(state, (data,), {}))

    compiled_sweep = compiled(sweep)

    def step(data: ModelData, state: GibbsState, warming: bool) -> EngineStep:
        state = compiled_sweep(data, state, warming)
        return EngineStep(state, state.z, {})

    return Engine(compiled(start), step)


@cache
def nuts_engine(warmup: int) -> Engine:
    init, sample = hmc(potential_fn_gen=lambda data: partial(potential_energy, study_model, (data,), {}))

    def strong(data: ModelData, state: Any) -> Any:
        return _in_place(data, jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), state))

    def start(data: ModelData, values: Values, key: Array) -> Any:
        point = unconstrain_fn(study_model, (data,), {}, to_sites(data, values))
        options = {"step_size": 0.01, "trajectory_length": None, "max_tree_depth": (7, 10), "model_args": (data,)}
        return strong(data, init(point, warmup, rng_key=key, **options))

    def step(data: ModelData, state: Any, _: Array) -> EngineStep:
        state = strong(data, sample(state, (data,)))
        values = from_sites(data, constrain_fn(study_model, (data,), {}, state.z)).kept_in_place(data)
        statistics = {"diverging": state.diverging, "n_steps": state.num_steps, "energy": state.energy}
        return EngineStep(state, values, statistics | {"acceptance_rate": state.accept_prob})

    return Engine(compiled(start), compiled(step))
