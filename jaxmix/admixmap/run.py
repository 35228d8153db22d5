"""Running a study from ADMIXMAP's options, and writing ADMIXMAP's result files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmix.admixmap import (
    estimates,
    folder,
    inputs,
    known,
    parameters,
    record,
    replay,
    scores,
    settings,
)
from jaxmix.admixmap.options import Options, parse
from jaxmix.admixmap.settings import in_admixmap_words
from jaxmix.admixmap.text import Files
from jaxmix.data import InputError, Study
from jaxmix.inference.cache import use_compilation_cache
from jaxmix.io.write_errors import RESUME, writing_to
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


def run_admixmap(arguments: Sequence[str], tell: Callable[[str], None]) -> tuple[AdmixmapJob, Fit]:
    """Fit and write. ``tell`` is given each note and warning as soon as it is known."""
    try:
        job = plan(arguments)
        of_options = job.options.log.provenance
        of_study = job.study.provenance
        early_warnings = [*of_options.warnings, *map(in_admixmap_words, of_study.warnings)]
        for note in of_options.notes:
            tell(note)
        for warning in early_warnings:
            tell(f"Warning: {warning}")
        fit = fit_study(job.study, checkpoints=job.folder / folder.FIT_FOLDER, **job.arguments)
    except InputError as error:
        raise InputError(in_admixmap_words(str(error))) from None
    with writing_to(job.folder, then=RESUME):
        fit.save(job.folder / folder.FIT_FOLDER)

    fit_warnings = map(in_admixmap_words, fit.warnings)
    late_warnings = [warning for warning in fit_warnings if warning not in early_warnings]
    files = result_files(job.options, fit, early_warnings + late_warnings)
    with writing_to(job.folder, then=RESUME):
        late_warnings += folder.write(job.folder, files, inputs=(of_options + of_study).files)
    for warning in late_warnings:
        tell(f"Warning: {warning}")
    return job, fit


def plan(arguments: Sequence[str]) -> AdmixmapJob:
    """The job of ``arguments``, which are what would follow ``admixmap`` on the command line."""
    options = parse(arguments)
    length = settings.run_length(options)
    results_folder = folder.check(options)
    study = inputs.study_from(options)
    model = settings.model(options, study)
    settings.drop_impossible(options, study)
    tests = _extra_tests(options, study, model)
    warnings = study.provenance.warnings
    if options.on("warnings-are-errors") and warnings:
        raise options.error("warnings-are-errors", in_admixmap_words(" ".join(warnings)))
    return AdmixmapJob(options, study, {**model, **length, "tests": tests}, results_folder)


def _extra_tests(options: Options, study: Study, model: dict[str, Any]) -> list[str]:
    """The tests that are asked for and that the study allows. The others are dropped."""
    wanted = {}
    for option, test in known.TESTS.items():
        if test.name_in_fit is not None and options.on(option):
            wanted[option] = test.name_in_fit
    if not wanted:
        return []

    allowed = []
    with jax.enable_x64(True):
        data = prepare(study, **model)
        for option, name in wanted.items():
            test_or_reason = EXTRA_TESTS[name](study, data)
            if isinstance(test_or_reason, str):
                options.drop(option, in_admixmap_words(test_or_reason))
            else:
                allowed.append(name)
    return allowed


def result_files(options: Options, fit: Fit, warnings: Sequence[str] = ()) -> Files:
    """Each file's lines, by its name. ``warnings`` go in the log."""
    study = fit.study
    options = record.with_length(options, fit)
    draws = parameters.kept_draws(fit)
    regression = parameters.regression(fit, draws)
    mean = parameters.posterior_mean(fit, draws, *estimates.gamete_means(fit, draws))
    regression_at_mean = parameters.regression(fit, mean)
    files = estimates.files(options, fit, draws, regression.expected)

    use_compilation_cache()
    with jax.enable_x64(True):
        layout = study_layout(study.genotypes, len(fit.populations))
        deviance = -2 * (replay.log_likelihoods(layout, draws) + regression.log_likelihood)
        at_mean = -2 * (replay.log_likelihoods(layout, mean) + regression_at_mean.log_likelihood)
        scans = None
        if any(options.on(name) for name in known.ANCESTRY_TESTS):
            first_residuals = regression.residuals[..., :1].sum(-1)  # zero with no outcome
            scans = replay.by_draw(layout, draws, scores.cases(study), first_residuals)
        if "x_log_odds" in draws:
            on_x = replay.admixture_on_x(draws, np.exp(mean["log_admixture"][0]))
            files["IndAdmixPosteriorMeansXChr.txt"] = estimates.means_table(fit, on_x)

    notes = options.log.provenance.notes
    files["args.txt"] = record.arguments(options, fit)
    files["LocusTable.txt"] = estimates.locus_table(study.loci, inputs.map_unit(options))
    files[options.text("logfile")] = record.log(fit, deviance, at_mean.item(), notes, warnings)
    files |= parameters.files(options, fit, parameters.Kept(parameters.kept_places(fit), deviance))
    files |= scores.files(options, fit, scans)
    return files
