"""jaxmix's two engines."""

from typing import Any

import numpy as np

import jaxmix
from benchmarks.comparison.answer import Answer, Context
from benchmarks.comparison.replicate import Replicate


def _fitted(data: Replicate, context: Context, engine: str, chains: int) -> Answer:
    length: dict[str, Any] = {}
    if context.draws:
        length = {"chains": chains, "warmup": context.draws // 2, "draws": context.draws // chains}
    fit = jaxmix.fit(data.study(), engine=engine, seed=context.seed, progress=False, **length)

    def z(test: str) -> np.ndarray | None:
        if test not in fit.tables:
            return None
        table = fit.tables[test]
        return table["z"][table["population"] == data.populations[data.population]].to_numpy()

    local = fit.local_ancestry(probabilities=True, draws=32)
    return Answer(
        affected_only=z("affected_only"),
        case_control=z("ancestry_association"),
        copies=local["copies"].to_numpy(),
        called=local["count_probability"].to_numpy().argmax(axis=-1),
    )


def exact(data: Replicate, context: Context) -> Answer:
    return _fitted(data, context, "auto", chains=1)


def fast(data: Replicate, context: Context) -> Answer:
    return _fitted(data, context, "fast", chains=2)
