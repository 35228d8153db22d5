"""``jaxmix.fit``: fitting the admixture model, and testing every locus."""

from __future__ import annotations

import os
import time
from collections.abc import Sequence

import jax
import numpy as np

from jaxmix.copying.checks import check
from jaxmix.copying.run import with_emissions
from jaxmix.data import InputError, Study
from jaxmix.data.arguments import number
from jaxmix.inference import devices
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.inference.interrupts import Interrupted
from jaxmix.inference.memory import estimate_device_bytes, require_device_memory, require_memory
from jaxmix.io.forks import refuse_forked_jax
from jaxmix.io.progress import progress_bar
from jaxmix.mapping.analysis import Analysis
from jaxmix.mapping.exact import run_exact
from jaxmix.mapping.options import FitOptions
from jaxmix.mapping.result import Fit
from jaxmix.mapping.resuming import Resumption, open_checkpoints
from jaxmix.models import ModelData, prepare, rough
from jaxmix.models.data import checked_priors
from jaxmix.models.priors import Priors
from jaxmix.models.values import Values, starting_values
from jaxmix.scores.base import Findings

_FEWEST_CHAINS = 2
_MOST_CHAINS = 16


def fit(
    study: Study,
    *,
    engine: str = "auto",
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    max_draws: int | None = None,
    seed: int = 0,
    priors: Priors | None = None,
    mating: str = "assortative",
    gamete_tau: bool = False,
    tests: str | Sequence[str] = (),
    grid_cm: float | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    checkpoint_seconds: float = 300,
    resume: bool = False,
    memory_gb: float | None = None,
    progress: bool = True,
) -> Fit:
    """Fit the admixture model to a study, and test each locus for an effect of ancestry on the trait.

    Local ancestry is never called. It is summed out, so its uncertainty is in every test. By
    default the run goes on until its diagnostics pass; one that stops short says so in
    ``Fit.converged`` and ``Fit.warnings``.

    Of a study that was read with ``dense=True``, each window's emissions are first worked out by
    copying haplotypes, unless an earlier fit has left them; see docs/dense.md.

    Args:
        study: The genotypes, allele frequencies and traits, from ``read_study``,
            ``Study.from_arrays`` or ``simulate_study``.
        engine: "auto" is an exact sampler made for this model. "nuts" is exact too, and slower.
            "fast" is a Laplace approximation for very large studies; docs/fast-engine.md says what
            the next four arguments mean for it.
        chains: How many to run. By default one for each core, from 2 to 16; on a GPU, 4.
        warmup: The iterations of each chain that are thrown away. By default 128, doubled while the
            chains drift, and longer if the scans need control variates; 500 for NUTS.
        draws: The draws of each chain. By default the run goes on until its diagnostics pass.
        max_draws: The cap on such a run. By default from 2,000 for a large study to 50,000 for a
            small one; 2,000 for NUTS.
        seed: Of the random numbers.
        priors: Priors to use in the place of the defaults.
        mating: "assortative" gives a person one admixture vector, and "random" one for each gamete.
        gamete_tau: Give each admixture vector its own tau, the rate of ancestry's change along it.
        tests: The names of extra tests and predictive checks (docs/tests-and-checks.md), or "all"
            for each that the study allows.
        grid_cm: Test ancestry between the loci too, at this spacing in cM.
        checkpoints: A folder in which to save the run at intervals, and when it is interrupted.
        checkpoint_seconds: The time between checkpoints.
        resume: Go on from the checkpoint in that folder, if there is one.
        memory_gb: Refuse a study that needs more than this. By default the machine's memory.
        progress: Show a progress bar, on a terminal or in a notebook.

    Returns:
        The posterior, each person's admixture, the scans and their peaks.

    Raises:
        InputError: An argument is out of range; the engine or a test does not suit the study; the
            study needs more memory than there is; or the checkpoint belongs to another run.
        KeyboardInterrupt: The run was stopped by Ctrl-C or SIGTERM. With ``checkpoints`` it was
            saved first.

    Example:
        >>> simulation = jaxmix.simulate_study(
        ...     people=200, loci=60, chromosomes=3, morgans=2.0, risk_ratio=6.0, covariate_effects=[0.5], seed=1
        ... )
        >>> fit = jaxmix.fit(simulation.study, chains=2, seed=1, progress=False)
        >>> fit.converged
        True
        >>> fit.affected_only.shape[0]  # a row for each locus and ancestry
        120

    References:
        Hoggart, Shriver, Kittles, Clayton and McKeigue (2004). Design and analysis of admixture
        mapping studies. American Journal of Human Genetics 74: 965-978.
    """
    refuse_forked_jax()
    began = time.perf_counter()
    options = FitOptions(
        engine=engine,
        chains=chains,
        warmup=warmup,
        draws=draws,
        max_draws=max_draws,
        seed=seed,
        priors=priors,
        mating=mating,
        gamete_tau=gamete_tau,
        tests=tests,
        grid_cm=grid_cm,
    ).checked(study)
    is_fast = options.engine == "fast"
    if is_fast:
        # Only here, since no other engine needs its many modules, or optax.
        from jaxmix.mapping.fast import refuse_unsuited, run_fast, warn_if_slow

        refuse_unsuited(study, options)
    settings = options.fixed_settings()
    resumption = open_checkpoints(
        checkpoints, study, settings, seconds=checkpoint_seconds, resume=resume
    )
    n_chains = _number_of_chains(options.chains, resumption, in_pairs=is_fast)
    limit_gb = None if memory_gb is None else number("memory_gb", memory_gb, 0)
    require_memory(study, n_chains, limit_gb, fast=is_fast, extra_tests=bool(settings["tests"]))
    if gpus := devices.accelerators():
        require_device_memory(study, n_chains, gpus)
    notices = warn_if_slow(study, options) if is_fast else Findings()

    use_compilation_cache()
    copying = Findings()
    if study.dense is not None:
        checked_priors(study, priors, mating)  # now, and not after the long work
        study, copying = _copy_haplotypes(study, progress)
    with jax.enable_x64(True), progress_bar(progress and devices.is_leader()) as report:
        data = prepare(
            study,
            priors=priors,
            mating=mating,
            gamete_tau=options.gamete_tau,
            mesh=devices.people_mesh(),
        )
        analysis = Analysis.of(study, data, options)
        starts = _starting_points(study, data, n_chains, options.seed)
        if devices.is_leader():
            resumption.clear_earlier_run()

        run_engine = run_fast if is_fast else run_exact
        try:
            finished = run_engine(analysis, starts, options, resumption, report)
        except Interrupted as stop:  # no result will say that a checkpoint could not be written
            message = "; ".join([str(stop), *resumption.warnings])
            raise Interrupted(message, stop.signal_number) from None

        report("summarising", 1)
        settings |= {
            "chains": n_chains,
            "draws": finished.schedule.draws,
            "max_draws": finished.schedule.max_draws,
            "resumed": resumption.saved is not None,
        }
        of_checkpoints = Findings(
            facts={"checkpoint": resumption.digest}, warnings=resumption.warnings
        )
        earlier = notices + of_checkpoints + copying
        return analysis.result(finished, settings, earlier, began=began)


def _copy_haplotypes(study: Study, progress: bool) -> tuple[Study, Findings]:
    """A dense study with its emissions, and what their checks found."""
    began = time.perf_counter()
    with progress_bar(progress and devices.is_leader()) as report:
        study, reused = with_emissions(study, report)
    tables, facts, warnings = check(study)
    facts |= {"emissions_reused": reused, "seconds": round(time.perf_counter() - began, 2)}
    return study, Findings(tables, facts={"dense": facts}, warnings=warnings)


def usual_chains() -> int:
    """One for each core, or as many as a GPU runs side by side."""
    if devices.accelerators():
        return devices.chains_abreast()
    return int(np.clip(devices.cores(), _FEWEST_CHAINS, _MOST_CHAINS))


def describe_device_memory(study: Study, chains: int) -> str | None:
    """None if the fit runs on the CPU."""
    gpus = devices.accelerators()
    if gpus is None:
        return None
    needed = estimate_device_bytes(study, chains, gpus)
    return (
        f"GPU memory: a fit needs about {needed / 1e9:.1f} GB on each, "
        f"and JAX may use {gpus.bytes_each / 1e9:.1f} GB"
    )


def _number_of_chains(asked: int | None, resumption: Resumption, *, in_pairs: bool) -> int:
    """As many as the checkpoint has, or were asked for, or suit the machine."""
    if asked is not None and in_pairs:
        asked += asked % 2
    if resumption.chains is not None:
        if asked not in (None, resumption.chains):
            assert resumption.checkpoints is not None
            raise InputError(
                f"this run has {resumption.chains} chains; resume it with as many",
                resumption.checkpoints.folder,
            )
        return resumption.chains
    if asked is not None:
        return asked
    # More would not help where they take turns: on several CPU devices, or in the fast engine on a GPU.
    take_turns = in_pairs if devices.accelerators() else jax.device_count() > 1
    if take_turns:
        return _FEWEST_CHAINS
    usual = usual_chains()
    return usual - usual % 2 if in_pairs else usual


def _starting_points(study: Study, data: ModelData, n_chains: int, seed: int) -> list[Values]:
    """One for each chain, scattered about rough estimates that ignore linkage."""
    rng = np.random.default_rng(seed)
    shares = rough.mean_admixture(study)
    freqs = rough.starting_freqs(study, rng)
    return [starting_values(data, shares, freqs, rng) for _ in range(n_chains)]
