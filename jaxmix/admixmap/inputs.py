"""The study that ADMIXMAP's options describe.

It is read by ADMIXMAP's rules where they differ from ``read_study``'s.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from jaxmix.admixmap import known
from jaxmix.admixmap.options import Options
from jaxmix.data import InputError, Outcome, Study, Traits
from jaxmix.data.freqs import MAX_POPULATIONS
from jaxmix.data.provenance import Log
from jaxmix.data.trait_checks import make_traits
from jaxmix.io.column_titles import ID_WORDS, title_of
from jaxmix.io.decode import require_file
from jaxmix.io.id_columns import is_row_name
from jaxmix.io.layout import word
from jaxmix.io.missing_codes import warn_of_codes
from jaxmix.io.people import Roster
from jaxmix.io.people_tables import ids_or_order, join
from jaxmix.io.text import read_table
from jaxmix.reading.run import read_study

# ADMIXMAP's name for each unit that the header of a locus file may have.
_UNITS = {"cm": "cM", "centimorgans": "cM", "mb": "Mb", "kb": "kb", "bp": "bp"}

_PEDIGREE_COLUMNS = (5, 6)  # how many columns of a pedigree file come before the loci


def study_from(options: Options) -> Study:
    """The study in the options' files. An option that has nothing to act on is dropped."""
    if "outcomevarfile" not in options:
        for name in ("covariatesfile", "covariatecols", "outcomevarcols"):
            options.drop(name, "there is no outcomevarfile")
    if "historicallelefreqfile" not in options:
        why = "it belongs to the dispersion model, which needs historicallelefreqfile"
        options.drop("etapriorfile", why)
    _require_files(options)

    frequencies = _frequency_arguments(options)
    try:
        study = read_study(
            options.text("genotypesfile"),
            loci=options.text("locusfile"),
            select="off",
            **frequencies,
        )
    except InputError:
        _refuse_pedigrees(options)
        raise
    freqs = replace(study.freqs, populations=_population_labels(options, study))
    return replace(study, freqs=freqs, traits=_traits(options, study))


def map_unit(options: Options) -> str:
    """What ADMIXMAP calls the unit of the locus file."""
    header = read_table(options.text("locusfile"), ragged=True).header
    for name in header[2:]:
        if word(name) in _UNITS:
            return _UNITS[word(name)]
    return "M"


def _require_files(options: Options) -> None:
    for name in known.INPUT_FILES:
        if name not in options:
            continue
        try:
            require_file(options.text(name))
        except InputError as error:
            _, _, without_path = str(error).rpartition(": ")  # the option's value is the path
            raise options.error(name, without_path) from None


def _refuse_pedigrees(options: Options) -> None:
    """Say so if the genotypes could not be read because they are in a pedigree file."""
    try:
        n_columns = read_table(options.text("genotypesfile"), ragged=True).width
        n_loci = len(read_table(options.text("locusfile"), ragged=True))
    except InputError:
        return
    if n_columns - n_loci in _PEDIGREE_COLUMNS:
        raise options.error(
            "genotypesfile",
            f"with {n_columns - n_loci} columns more than there are loci this is a pedigree file, "
            "and pedigrees are not supported; keep unrelated people, with columns for ID, "
            "optionally sex, and each locus",
        ) from None


def _frequency_arguments(options: Options) -> dict[str, Any]:
    """The arguments of ``read_study`` that say what is known of the allele frequencies."""
    given = [name for name in known.FREQUENCY_FILES if name in options]
    fixed = options.on("fixedallelefreqs")
    if len(given) > 1:
        raise options.error(given[1], f"{given[0]} is given too; keep one of them")

    if "allelefreqfile" in options:
        return {"fixed_freqs": options.text("allelefreqfile")}
    if "priorallelefreqfile" in options:
        return {"fixed_freqs" if fixed else "prior_freqs": options.text("priorallelefreqfile")}
    if fixed:
        raise options.error(
            "fixedallelefreqs", "give the frequencies to fix in priorallelefreqfile"
        )
    if "historicallelefreqfile" in options:
        return {
            "historic_freqs": options.text("historicallelefreqfile"),
            "eta_priors": options.text("etapriorfile") or None,
        }
    return {"populations": options.whole("populations", 1, MAX_POPULATIONS)}


def _population_labels(options: Options, study: Study) -> tuple[str, ...]:
    """Those of the frequency file if there is one; otherwise ``poplabels`` if it is given."""
    n_populations = len(study.populations)
    if study.freqs.kind != "unknown":
        asked = options.text("populations")
        if "populations" in options and asked != str(n_populations):
            options.log.warn(
                f"populations={asked} is overruled by the frequency file's {n_populations}."
            )
        options.drop("poplabels", "the frequency file names the populations")
        return study.populations

    labels = tuple(options.words("poplabels"))
    if not labels:
        return study.populations
    if len(labels) != n_populations or len(set(labels)) != n_populations:
        message = f"give a different label to each of the {n_populations} population(s)"
        raise options.error("poplabels", message)
    return labels


def _traits(options: Options, study: Study) -> Traits:
    ids = study.ids.tolist()
    no_traits = Traits.none(len(ids), all_affected=options.on("affectedsonlytest"))
    if "outcomevarfile" not in options:
        return no_traits

    log = Log()
    outcomes = _outcomes(options, ids, log)
    if len(outcomes) == 1 and (outcomes[0].values == 1).all():
        name = outcomes[0].name
        log.warn(f"{name} is 1 for everyone, so all are cases and no regression is fitted.")
        return replace(no_traits, provenance=log.provenance)

    covariates = _covariates(options, ids, log)
    return make_traits(
        study.ids,
        outcomes,
        np.column_stack([no_traits.covariates, *(values for _, values in covariates)]),
        [name for name, _ in covariates],
        log,
        lambda message, _: InputError(message, options.text("outcomevarfile")),
        lambda message, _: InputError(message, options.text("covariatesfile")),
    )


def _outcomes(options: Options, ids: list[str], log: Log) -> list[Outcome]:
    """An outcome is binary only if its values are 0 and 1."""
    outcomes = []
    for name, values in _columns(options, "outcomevarfile", "outcomevarcols", ids, log):
        levels = set(values[~np.isnan(values)].tolist())
        outcomes.append(Outcome(name, values, binary=levels <= {0, 1}))
        if levels == {1, 2}:
            log.warn(
                f"{name} is 1 or 2, so quantitative, as in ADMIXMAP; for controls and cases write 0 and 1."
            )
    return outcomes


def _covariates(options: Options, ids: list[str], log: Log) -> list[tuple[str, np.ndarray]]:
    """Their names and values, with the mean in place of a missing value."""
    if "covariatesfile" not in options:
        return []
    covariates = _columns(options, "covariatesfile", "covariatecols", ids, log)
    for name, values in covariates:
        missing = np.isnan(values)
        if missing.any() and not missing.all():
            values[missing] = values[~missing].mean()
            log.warn(
                f"{missing.sum():,} missing values of {name} are replaced by its mean, as in ADMIXMAP."
            )
    return covariates


def _columns(
    options: Options,
    file_option: str,
    columns_option: str,
    ids: list[str],
    log: Log,
) -> list[tuple[str, np.ndarray]]:
    """The chosen columns' names and values. Rows go by order, unless there is an ID column."""
    table = read_table(options.text(file_option))
    log.add(table.provenance)
    roster = Roster.of_ids(ids, is_admixmap=True)
    asked = options.words(columns_option)
    named = [j for j in range(table.width) if str(j + 1) in asked]
    values_asked = [j for j in named if title_of(table, j) not in ID_WORDS]
    id_columns = ids_or_order(table, roster, log, values_asked)

    # The columns of values, by the number that the option gives them.
    usable = {}
    for column in range(table.width):
        if column not in (id_columns or ()) and not is_row_name(table, column):
            usable[str(column + 1)] = column
    chosen = asked or list(usable)
    if not set(chosen) <= set(usable) or len(set(chosen)) < len(chosen):
        listed = ", ".join(f"{number} ({table.name(column)})" for number, column in usable.items())
        message = f"the columns of {table.path} are {listed}; give some of those numbers, once each"
        raise options.error(columns_option, message)
    if not chosen:
        raise table.error("there are only IDs here; add a column of values")

    row_of_person = join(table, id_columns, roster, ids, log)
    table = replace(table, cells=np.where(table.cells == "#", "NA", table.cells))
    columns = []
    for number in chosen:
        name = table.name(usable[number])
        by_row = table.numbers(usable[number], missing=True)
        values = np.append(by_row, np.nan)[row_of_person]  # a person with no row has row -1
        if (values == -9).any():
            log.warn(
                f"{table.path}: -9 in {name} is a measurement, as in ADMIXMAP; write NA if it is missing."
            )
        warn_of_codes(table, usable[number], np.where(by_row == -9, np.nan, by_row), log)
        columns.append((name, values))
    return columns
