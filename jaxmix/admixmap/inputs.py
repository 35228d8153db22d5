"""The study that ADMIXMAP's options describe, read by ADMIXMAP's rules where they differ from ``read_study``'s."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

import jaxmix
from jaxmix.admixmap import known
from jaxmix.admixmap.options import Options
from jaxmix.data import InputError, Outcome, Study, Traits
from jaxmix.data.freqs import MAX_POPULATIONS
from jaxmix.data.provenance import Log
from jaxmix.data.trait_checks import make_traits
from jaxmix.io import people
from jaxmix.io.decode import require_file
from jaxmix.io.layout import word
from jaxmix.io.text import read_table

_UNITS = {"cm": "cM", "centimorgans": "cM", "mb": "Mb", "kb": "kb", "bp": "bp"}


def read_study(options: Options) -> Study:
    if "outcomevarfile" not in options:
        for name in ("covariatesfile", "covariatecols", "outcomevarcols"):
            options.drop(name, "there is no outcomevarfile")
    if "historicallelefreqfile" not in options:
        options.drop("etapriorfile", "it belongs to the dispersion model, which needs historicallelefreqfile")
    for name in known.INPUT_FILES:
        try:
            if name in options:
                require_file(options.text(name))
        except InputError as error:
            raise options.error(name, str(error).rpartition(": ")[2]) from None
    source = _frequency_source(options)
    try:
        study = jaxmix.read_study(options.text("genotypesfile"), loci=options.text("locusfile"), select="off", **source)
    except InputError:
        _refuse_pedigrees(options)
        raise
    return replace(
        study, freqs=replace(study.freqs, populations=_labels(options, study)), traits=_traits(options, study)
    )


def map_unit(options: Options) -> str:
    """What ADMIXMAP calls the unit of the locus file."""
    header = read_table(options.text("locusfile"), ragged=True).header
    return next((_UNITS[word(name)] for name in header[2:] if word(name) in _UNITS), "M")


def _refuse_pedigrees(options: Options) -> None:
    try:
        width = read_table(options.text("genotypesfile"), ragged=True).width
        extra = width - len(read_table(options.text("locusfile"), ragged=True))
    except InputError:
        return
    if extra in (5, 6):
        raise options.error(
            "genotypesfile",
            f"with {extra} columns more than there are loci this is a pedigree file, and pedigrees are not supported; "
            "keep unrelated people, with columns for ID, optionally sex, and each locus",
        ) from None


def _frequency_source(options: Options) -> dict[str, Any]:
    files, fixed = [name for name in known.FREQUENCY_FILES if name in options], options.on("fixedallelefreqs")
    if len(files) > 1:
        raise options.error(files[1], f"{files[0]} is given too; keep one of them")
    if fixed and files in ([], ["historicallelefreqfile"]):
        raise options.error("fixedallelefreqs", "give the frequencies to fix in priorallelefreqfile")
    if not files:
        return {"populations": options.whole("populations", 1, MAX_POPULATIONS)}
    if files == ["historicallelefreqfile"]:
        return {"historic_freqs": options.text(files[0]), "eta_priors": options.text("etapriorfile") or None}
    return {"fixed_freqs" if fixed or files == ["allelefreqfile"] else "prior_freqs": options.text(files[0])}


def _labels(options: Options, study: Study) -> tuple[str, ...]:
    labels, k = tuple(options.words("poplabels")), len(study.populations)
    if study.freqs.kind != "unknown":
        if "populations" in options and options.text("populations") != str(k):
            options.log.warn(f"populations={options.text('populations')} is overruled by the frequency file's {k}.")
        options.drop("poplabels", "the frequency file names the populations")
    elif labels:
        if not len(labels) == len(set(labels)) == k:
            raise options.error("poplabels", f"give a different label to each of the {k} population(s)")
        return labels
    return study.populations


def _columns(options: Options, file: str, choice: str, ids: list[str], log: Log) -> list[tuple[str, np.ndarray]]:
    """The chosen columns' names and values. Rows go by order, unless a column is named as the ID."""
    table = read_table(options.text(file))
    log.add(table.provenance)
    id_column = table.find(*people.ID_WORDS)
    usable = {str(j + 1): j for j in range(table.width) if j != id_column and not people.is_row_number(table, j)}
    chosen = options.words(choice) or list(usable)
    if not set(chosen) <= set(usable) or len(set(chosen)) < len(chosen):
        listed = ", ".join(f"{number} ({table.name(j)})" for number, j in usable.items())
        raise options.error(choice, f"the columns of {table.path} are {listed}; give some of those numbers, once each")
    if not chosen:
        raise table.error("there are only IDs here; add a column of values")
    rows = people.join(table, id_column, ids, log, ids)
    table = replace(table, cells=np.where(table.cells == "#", "NA", table.cells))
    columns = [(table.name(usable[j]), np.append(table.numbers(usable[j], missing=True), np.nan)[rows]) for j in chosen]
    for name, values in columns:
        if (values == -9).any():
            log.warn(f"{table.path}: -9 in {name} is a measurement, as in ADMIXMAP; write NA if it is missing.")
    return columns


def _traits(options: Options, study: Study) -> Traits:
    ids, log = study.ids.tolist(), Log()
    everyone = Traits.none(len(ids), all_affected=options.on("affectedsonlytest"))
    if "outcomevarfile" not in options:
        return everyone
    outcomes = []
    for name, values in _columns(options, "outcomevarfile", "outcomevarcols", ids, log):
        seen = set(values[~np.isnan(values)].tolist())
        outcomes.append(Outcome(name, values, seen <= {0, 1}))
        if seen == {1, 2}:
            log.warn(f"{name} is 1 or 2, so quantitative, as in ADMIXMAP; for controls and cases write 0 and 1.")
    if len(outcomes) == 1 and (outcomes[0].values == 1).all():
        log.warn(f"{outcomes[0].name} is 1 for everyone, so all are cases and no regression is fitted.")
        return replace(everyone, provenance=log.provenance)

    columns = _columns(options, "covariatesfile", "covariatecols", ids, log) if "covariatesfile" in options else []
    for name, values in columns:
        if 0 < (gaps := np.isnan(values)).sum() < len(ids):
            values[gaps] = values[~gaps].mean()
            log.warn(f"{gaps.sum():,} missing values of {name} are replaced by its mean, as in ADMIXMAP.")
    return make_traits(
        study.ids,
        outcomes,
        np.column_stack([everyone.covariates, *(values for _, values in columns)]),
        [name for name, _ in columns],
        log,
        lambda message, _: InputError(message, options.text("outcomevarfile")),
        lambda message, _: InputError(message, options.text("covariatesfile")),
    )
