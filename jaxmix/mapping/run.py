"""Fitting the admixture model, and testing every locus."""

from __future__ import annotations

import hashlib
import os
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmix.data import InputError, Study
from jaxmix.data.arguments import number, one_of, whole_number
from jaxmix.data.trait_checks import check_regressions
from jaxmix.inference import devices
from jaxmix.inference.chain import Job
from jaxmix.inference.checkpoint import Checkpoints
from jaxmix.inference.engines import gibbs_engine, nuts_engine
from jaxmix.inference.memory import require_memory
from jaxmix.inference.runner import Sampler, Schedule
from jaxmix.io.progress import progress_bar
from jaxmix.mapping import fast as fit_fast
from jaxmix.mapping.analysis import Analysis
from jaxmix.mapping.result import Fit
from jaxmix.mapping.stored_study import study_to_dataset
from jaxmix.models import prepare, rough
from jaxmix.models.priors import Priors
from jaxmix.models.values import starting_values
from jaxmix.scores.catalogue import choose_tests, extra_test_names
from jaxmix.scores.means import check_column_names

_MOST_CHAINS, _NUTS_WARMUP, _KEPT_DRAWS, _MOST_POSITIONS = 16, 500, 128, 200_000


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
    """Fit the model of Hoggart et al. (2004), and test each locus for an effect of ancestry on the trait.

    Args:
        engine: "auto" (an exact sampler made for this model), "nuts" (exact, and slower) or "fast" (approximate;
            docs/fast-engine.md says what the next four mean for it).
        chains: By default one for each core, from 2 to 16.
        warmup, draws: For each chain. By default the run goes on until its diagnostics pass, or until ``max_draws``.
        max_draws: By default from 2,000 for a large study to 50,000 for a small one; 2,000 for NUTS.
        mating: "assortative" gives a person one admixture vector, and "random" one for each gamete.
        gamete_tau: Give each admixture vector its own tau.
        tests: Names of extra tests and checks, or "all" for each that the study allows.
        grid_cm: Test ancestry between the loci too, at this spacing.
        checkpoints: A folder in which to save the run every ``checkpoint_seconds``, and when it is interrupted.
        resume: Go on from the checkpoint in that folder, if there is one.
        memory_gb: Refuse a study that needs more; by default the machine's memory.
    """
    began = time.perf_counter()
    if not isinstance(study, Study):
        raise InputError(f"fit takes a Study, not a {type(study).__name__}; make one with read_study")
    if not isinstance(priors, Priors | None):
        raise InputError(f"priors is a {type(priors).__name__}; give a jaxmix.Priors")
    check_regressions(study.traits)
    check_column_names(study.populations, gamete_tau)
    one_of("engine", engine, ("auto", "nuts", "fast"))
    for name, value, least in (
        ("chains", chains, 1),
        ("warmup", warmup, 1),
        ("draws", draws, 4),
        ("max_draws", max_draws, 4),
    ):
        if value is not None:
            whole_number(name, value, least, 10**7)
    if resume and checkpoints is None:
        raise InputError("resume needs the folder of the checkpoints; give checkpoints")
    if grid_cm is not None:
        span = 100 * np.nan_to_num(study.loci.morgans, posinf=0).sum()
        grid_cm = number("grid_cm", grid_cm, max(span / _MOST_POSITIONS, 1e-3))
    if engine == "fast":
        fit_fast.refuse_unsuited(study, gamete_tau, grid_cm)
        chains = chains and chains + chains % 2  # they work in pairs
    settings: dict[str, Any] = {
        "engine": engine,
        "seed": whole_number("seed", seed, 0),
        "warmup": warmup and int(warmup),
        "priors": asdict(priors or Priors()),
        "mating": mating,
        "gamete_tau": bool(gamete_tau),
        "tests": extra_test_names(tests)[0],
        "grid_cm": grid_cm,
    }
    saver, saved = None, None
    if checkpoints is not None:
        identity = settings | _digests(study) | {"number of devices": jax.device_count()}
        saver = Checkpoints(Path(checkpoints), identity, number("checkpoint_seconds", checkpoint_seconds, 0))
        saved = saver.newest() if resume else None
    if saved is not None and chains not in (None, saved[0]["chains"]):
        raise InputError(f"this run has {saved[0]['chains']} chains; resume it with as many", checkpoints)
    chains = int(saved[0]["chains"] if saved else chains or _default_chains(in_pairs=engine == "fast"))
    limit_gb = memory_gb if memory_gb is None else number("memory_gb", memory_gb, 0)
    require_memory(study, chains, limit_gb, engine == "fast", bool(settings["tests"]))

    devices.use_compilation_cache()
    with jax.enable_x64(True), progress_bar(progress and devices.is_leader()) as report:
        data = prepare(study, priors=priors, mating=mating, gamete_tau=gamete_tau, mesh=devices.people_mesh())
        analysis = Analysis(study, data, choose_tests(study, data, tests, grid_cm))
        rng = np.random.default_rng(seed)
        shares, freqs = rough.mean_admixture(study), rough.starting_freqs(study, rng)
        starts = [starting_values(data, shares, freqs, rng) for _ in range(chains)]
        if saver and saved is None and devices.is_leader():
            saver.start_afresh()
        if engine == "fast":
            schedule = fit_fast.schedule_of(study, warmup, draws, max_draws)
            run, fast = fit_fast.run_fast(analysis, starts, int(seed), schedule, saver, saved, report)
            settings |= {"chains": chains, "draws": schedule.draws, "max_draws": schedule.max_draws}
            settings["resumed"] = saved is not None
            return analysis.result(run, settings, saver.warnings if saver else [], began, fast)
        nuts = engine == "nuts"
        warmup = warmup or (_NUTS_WARMUP if nuts else None)
        cap = int(max_draws or (2000 if nuts else np.clip(3e10 // (len(study.ids) * len(study.loci)), 2000, 50_000)))
        job = Job(
            data,
            nuts_engine(warmup) if nuts else gibbs_engine(),
            analysis.tests,
            2 * max(2, _KEPT_DRAWS // (2 * chains)),
        )
        schedule = Schedule(warmup and int(warmup), draws and int(draws), cap, study.freqs.kind == "unknown")
        run = Sampler(job, schedule, analysis.shortfall, saver).run(starts, int(seed), saved, report)
        report("summarising", 1)
        settings |= {"chains": chains, "draws": schedule.draws, "max_draws": cap, "resumed": saved is not None}
        return analysis.result(run, settings, saver.warnings if saver else [], began)


def usual_chains() -> int:
    """One for each core."""
    return int(np.clip(devices.cores(), 2, _MOST_CHAINS))


def _default_chains(in_pairs: bool) -> int:
    """Chains share the cores of one CPU. With other devices they take turns, so two are enough."""
    on_cores = jax.default_backend() == "cpu" and jax.device_count() == 1
    return usual_chains() - in_pairs * (usual_chains() % 2) if on_cores else 2


def _digests(study: Study) -> dict[str, str]:
    """What a checkpoint records of the inputs. It is their content that must not change, and not their files."""
    stored = study_to_dataset(study)
    groups = {
        "genotypes": ("calls", "id", "phased"),
        "map": ("marker", "chrom", "cm", "joined", "n_alleles"),
        "allele frequencies": ("freq_table", "eta_prior", "population", "freq_kind"),
        "traits": ("outcomes", "outcome", "binary", "covariates", "covariate", "all_affected"),
    }
    digests = {}
    for group, names in groups.items():
        digest = hashlib.sha256()
        for name in names:
            array = np.asarray(stored[name] if name in stored.variables else stored.attrs.get(name, ""))
            if array.dtype.kind == "f":  # rounded, so that another machine's last bits do not count as a change
                array = np.nan_to_num(array, nan=np.inf).astype(np.float32)
            text = array.dtype.kind in "UO"
            digest.update("\t".join(array.ravel()).encode() if text else np.ascontiguousarray(array).data)
        digests[group] = digest.hexdigest()
    return digests
