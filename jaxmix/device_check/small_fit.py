"""A default fit of a small study, which tries the sampler and all that lies around the kernels."""

from __future__ import annotations

from jaxmix.device_check.measuring import Run, Timed
from jaxmix.mapping.run import fit
from jaxmix.simulate.run import simulate_study

# Several times what it needs, so that a device on which it cannot converge is not waited for long.
_MOST_DRAWS = 8000


def small_fit() -> Run:
    """Its time is that of one draw, with the draws of all chains counted."""
    study = simulate_study(people=256, loci=192, chromosomes=6, risk_ratio=3, seed=12).study

    def run() -> Timed:
        fitted = fit(study, max_draws=_MOST_DRAWS, progress=False)
        if not fitted.converged:
            raise RuntimeError(fitted.run["stopped"])
        tables = {
            "posterior means": fitted.summary[["mean", "mcse_mean"]],
            "affected-only z": fitted.affected_only[["z", "z_mcse"]],
            "ancestry association z": fitted.ancestry_association[["z", "z_mcse"]],
        }
        length = fitted.run["length"]
        seconds = fitted.run["timings"]["sampling"] / (length["chains"] * length["draws"])
        return Timed({name: table.to_numpy().T for name, table in tables.items()}, seconds)

    return run
