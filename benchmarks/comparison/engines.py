"""jaxmix's two engines."""

from typing import Any

import jaxmix
from benchmarks.comparison.answer import Answer, Context
from benchmarks.comparison.replicate import Replicate


def _fitted(data: Replicate, context: Context, engine: str, chains: int) -> Answer:
    length: dict[str, Any] = {"chains": chains, "warmup": context.draws // 2, "draws": context.draws // chains}
    fit = jaxmix.fit(
        data.study(), engine=engine, seed=context.seed, progress=False, **(length if context.draws else {})
    )
    name = data.populations[data.population]
    tables = (fit.tables.get(test) for test in ("affected_only", "ancestry_association"))
    cases, both = (None if table is None else table["z"][table["population"] == name].to_numpy() for table in tables)
    local = fit.local_ancestry(probabilities=True, draws=32)
    return Answer(cases, both, local["copies"].to_numpy(), local["count_probability"].to_numpy().argmax(axis=-1))


def exact(data: Replicate, context: Context) -> Answer:
    return _fitted(data, context, "auto", chains=1)


def fast(data: Replicate, context: Context) -> Answer:
    return _fitted(data, context, "fast", chains=2)
