"""Running a study from ADMIXMAP's options, and writing ADMIXMAP's result files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmix.admixmap import estimates, folder, inputs, known, parameters, record, replay, scores, settings
from jaxmix.admixmap.options import Options, parse
from jaxmix.admixmap.text import Files
from jaxmix.data import InputError, Study
from jaxmix.inference import devices
from jaxmix.mapping.result import Fit
from jaxmix.mapping.run import fit as fit_study
from jaxmix.models.data import prepare, study_layout
from jaxmix.scores.catalogue import EXTRA_TESTS


class AdmixmapJob(NamedTuple):
    """Checked input, for which nothing has been run or written."""

    options: Options
    study: Study
    arguments: dict[str, Any]  # of ``fit``
    folder: Path


def plan(arguments: Sequence[str]) -> AdmixmapJob:
    """``arguments`` are what would follow ``admixmap`` on the command line."""
    options = parse(arguments)
    length, results = settings.run_length(options), folder.check(options)
    study = inputs.read_study(options)
    model = settings.model(options, study)
    settings.drop_impossible(options, study)
    tests = _extra_tests(options, study, model)
    if options.on("warnings-are-errors") and (warnings := study.provenance.warnings):
        raise options.error("warnings-are-errors", settings.in_its_words(" ".join(warnings)))
    return AdmixmapJob(options, study, {**model, **length, "tests": tests}, results)


def _extra_tests(options: Options, study: Study, model: dict[str, Any]) -> list[str]:
    """Those that are asked for and that the study allows."""
    wanted = {name: test.ours for name, test in known.TESTS.items() if test.ours and options.on(name)}
    if wanted:
        with jax.enable_x64(True):
            data = prepare(study, **model)
            for name, ours in wanted.items():
                if isinstance(why := EXTRA_TESTS[ours](study, data), str):
                    options.drop(name, settings.in_its_words(why))
    return [ours for name, ours in wanted.items() if name in options]


def result_files(options: Options, fit: Fit, warnings: Sequence[str] = ()) -> Files:
    """Each file's lines, by its name."""
    study, draws = fit.study, parameters.kept_draws(fit)
    options = record.with_length(options, fit)
    expected, residuals, of_outcomes = parameters.regression(fit, draws)
    mean = parameters.posterior_mean(fit, draws, *estimates.gamete_means(fit, draws))
    made = estimates.files(options, fit, draws, expected)
    devices.use_compilation_cache()
    with jax.enable_x64(True):
        layout, by_draw = study_layout(study.genotypes, len(fit.populations)), None
        deviance = -2 * (replay.log_likelihoods(layout, draws) + of_outcomes)
        at_mean = -2 * (replay.log_likelihoods(layout, mean) + parameters.regression(fit, mean)[2]).item()
        if any(map(options.on, known.ANCESTRY_TESTS)):
            by_draw = replay.by_draw(layout, draws, scores.cases(study), residuals[..., :1].sum(-1))
        if "x_log_odds" in draws:
            on_x = replay.admixture_on_x(draws, np.exp(mean["log_admixture"][0]))
            made["IndAdmixPosteriorMeansXChr.txt"] = estimates.means_table(fit, on_x)
    made["args.txt"] = record.arguments(options, fit)
    made["LocusTable.txt"] = estimates.locus_table(study.loci, inputs.map_unit(options))
    made[options.text("logfile")] = record.log(fit, deviance, at_mean, options.log.provenance.notes, warnings)
    kept = parameters.Kept(parameters.kept_places(fit), deviance)
    return {**made, **parameters.files(options, fit, kept), **scores.files(options, fit, by_draw)}


def run_admixmap(arguments: Sequence[str], tell: Callable[[str], None]) -> tuple[AdmixmapJob, Fit]:
    """Fit and write. ``tell`` is given each note and warning as soon as it is known."""
    try:
        job = plan(arguments)
        said = job.options.log.provenance
        early = [*said.warnings, *map(settings.in_its_words, job.study.provenance.warnings)]
        for line in (*said.notes, *(f"Warning: {warning}" for warning in early)):
            tell(line)
        fit = fit_study(job.study, checkpoints=job.folder / folder.OWN_FOLDER, **job.arguments)
    except InputError as error:
        raise InputError(settings.in_its_words(str(error))) from None
    fit.save(job.folder / folder.OWN_FOLDER)
    late = [warning for warning in map(settings.in_its_words, fit.warnings) if warning not in early]
    late += folder.write(job.folder, result_files(job.options, fit, early + late), (said + job.study.provenance).files)
    for warning in late:
        tell(f"Warning: {warning}")
    return job, fit
