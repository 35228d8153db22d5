"""The two exact samplers behind one interface. They compile once for each shape of study."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from jaxmix.inference.cache import remembered
from jaxmix.inference.devices import abreast, committed, compiled, to_host
from jaxmix.inference.gibbs import GibbsState, StructuredGibbs
from jaxmix.inference.metropolis import Tuning
from jaxmix.models import ModelData, study_model
from jaxmix.models.values import Values, from_sites, to_sites

_FIRST_STEP_SIZE = 0.01
_MAX_TREE_DEPTH = (7, 10)  # in warm-up, and after it


class EngineStep(NamedTuple):
    state: Any  # the engine's own
    values: Values
    statistics: dict[str, Array]  # for ArviZ's ``sample_stats``


class Engine(NamedTuple):
    start: Callable[[ModelData, Values, Array], Any]  # the array is a random key
    # Of several chains at once, given their states. The flag says that this is warm-up.
    step: Callable[[ModelData, list[Any], bool], list[EngineStep]]


def _whole_on_each_device(data: ModelData, tree: Any) -> Any:
    """A step's input and output must be placed alike, or the next step would be compiled again."""
    mesh = data.layout.mesh
    if mesh is None:
        return tree
    return jax.lax.with_sharding_constraint(tree, NamedSharding(mesh, PartitionSpec()))


@cache
def gibbs_engine() -> Engine:
    kernel = StructuredGibbs()

    def in_place(data: ModelData, state: GibbsState) -> GibbsState:
        """People are split over the devices, and everything else is whole on each."""
        rest = _whole_on_each_device(data, state._replace(z=None))  # type: ignore[arg-type]
        return rest._replace(z=state.z.kept_in_place(data))

    def start(data: ModelData, values: Values, key: Array) -> GibbsState:
        """Not jitted, since it only fills a few small arrays. The values are already in place."""
        no_warmup = jax.device_put(np.int32(0))  # a program would be compiled to convert an int
        state = kernel.init(
            key, num_warmup=no_warmup, init_params=values, model_args=(data,), model_kwargs={}
        )
        rest = to_host(state._replace(z=None))  # type: ignore[arg-type]
        return committed(jax.tree.map(data.whole, rest))._replace(z=values)

    @compiled
    @partial(remembered, returns=[GibbsState, Values, Tuning])
    def sweep(data: ModelData, states: list[GibbsState], warming: Array) -> list[GibbsState]:
        def of_chain(state: GibbsState) -> GibbsState:
            # The length of warm-up is not known in advance, so it is extended a sweep at a time.
            state = state._replace(warmup=jnp.where(warming, state.sweep + 1, state.warmup))
            return kernel.sample(state, (data,), {})

        return [in_place(data, state) for state in abreast(of_chain, states)]

    def step(data: ModelData, states: list[GibbsState], warming: bool) -> list[EngineStep]:
        return [EngineStep(state, state.z, statistics={}) for state in sweep(data, states, warming)]

    return Engine(start, step)


@cache
def nuts_engine(warmup: int) -> Engine:
    """NumPyro's NUTS, which counts its own ``warmup`` and so ignores a step's flag."""
    init, sample = hmc(
        potential_fn_gen=lambda data: partial(potential_energy, study_model, (data,), {})
    )

    def in_place(data: ModelData, state: HMCState) -> HMCState:
        # A weak type that a step made strong would have the next step compiled again.
        strongly_typed = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)
        return _whole_on_each_device(data, strongly_typed)

    def start(data: ModelData, values: Values, key: Array) -> HMCState:
        state = init(
            unconstrain_fn(study_model, (data,), {}, to_sites(data, values)),
            warmup,
            step_size=_FIRST_STEP_SIZE,
            trajectory_length=None,
            max_tree_depth=_MAX_TREE_DEPTH,
            model_args=(data,),
            rng_key=key,
        )
        return in_place(data, state)

    def step(data: ModelData, states: list[HMCState], _: Array) -> list[EngineStep]:
        moved = abreast(lambda state: sample(state, (data,)), states)
        return [described(data, in_place(data, state)) for state in moved]

    def described(data: ModelData, state: HMCState) -> EngineStep:
        sites = constrain_fn(study_model, (data,), {}, state.z)
        statistics = {
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "energy": state.energy,
            "acceptance_rate": state.accept_prob,
        }
        return EngineStep(state, from_sites(data, sites).kept_in_place(data), statistics)

    return Engine(compiled(start), compiled(step))
