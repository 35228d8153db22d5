"""The parts of ``Study.from_arrays``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxmix.data import checks
from jaxmix.data.checks import blame_arrays
from jaxmix.data.errors import InputError
from jaxmix.data.freqs import FreqKind, FreqPrior
from jaxmix.data.genotypes import HAPLOID, MISSING, Genotypes
from jaxmix.data.markers import MAX_ALLELES, Markers
from jaxmix.data.ploidy import make_genotypes
from jaxmix.data.provenance import Log
from jaxmix.data.trait_checks import make_traits
from jaxmix.data.traits import Outcome, Traits


def _array(values: Any, name: str, dtype: Any) -> np.ndarray:
    try:
        return np.array(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from None


def _vector(values: Any, name: str, length: int, of: str, dtype: Any) -> np.ndarray:
    array = _array(values, name, dtype)
    if array.shape not in ((), (length,)):
        raise InputError(f"{name} has shape {array.shape}, but the genotypes have {length} {of}; give one for each")
    return np.broadcast_to(array, length).copy()


def _calls(genotypes: Any) -> np.ndarray:
    given = np.asarray(genotypes)
    if given.dtype.kind not in "iu":
        given = np.nan_to_num(_array(given, "genotypes", np.float32), nan=MISSING)
    if given.size == 0 or given.ndim < 2 or given.shape[2:] not in ((), (2,)):
        raise InputError(f"genotypes has shape {given.shape}; it must be [people, markers] or [people, markers, 2]")
    low, high = (MISSING, 2) if given.ndim == 2 else (HAPLOID, MAX_ALLELES - 1)
    for place in np.argwhere((given < low) | (given > high) | (given != np.round(given)))[:1]:
        raise InputError(
            f"genotypes{place.tolist()} is {given[tuple(place)]:g}; "
            f"it must be a whole number from 0 to {high}, or -1 or NaN if missing"
        )
    if given.ndim == 3:
        return given.astype(np.int8, order="C")
    return np.array([[0, 0], [0, 1], [1, 1], [MISSING, MISSING]], np.int8)[given.astype(np.int8)]


def _check_order(markers: Markers) -> None:
    names, same = markers.names, markers.chrom[1:] == markers.chrom[:-1]
    starts = np.concatenate([[True], ~same])
    for j in np.flatnonzero(~np.isfinite(markers.cm))[:1]:
        raise InputError(f"the position of {names[j]} is not a number")
    for j in np.flatnonzero(same & (np.diff(markers.cm) < 0))[:1]:
        raise InputError(f"negative distance from {names[j]} to {names[j + 1]}; sort the markers by position")
    if starts.sum() > len(set(markers.chrom)):
        raise InputError("the markers of one chromosome are not together; sort them by chromosome and position")
    for j in np.flatnonzero(starts & markers.joined)[:1]:
        raise InputError(f"{names[j]} starts a chromosome, so it cannot be joined to the previous marker")


def genotypes_from_arrays(
    genotypes: Any,
    chrom: Any,
    cm: Any,
    ids: Any,
    sex: Any,
    names: Any,
    n_alleles: Any,
    joined: Any,
    bp: Any,
    phased: bool,
) -> Genotypes:
    if phased and np.ndim(genotypes) == 2:
        raise InputError("counts of alleles have no phase; give genotypes as [people, markers, 2]")
    calls = _calls(genotypes)
    n, m = calls.shape[:2]
    ids = _vector([f"p{i + 1}" for i in range(n)] if ids is None else ids, "ids", n, "people", str)
    names = _vector([f"m{j + 1}" for j in range(m)] if names is None else names, "marker_names", m, "markers", str)
    checks.check_unique(ids.tolist(), "sample ID", blame_arrays)
    checks.check_unique(names.tolist(), "marker name", blame_arrays)
    seen = calls.max(axis=0).max(axis=1).astype(int) + 1
    counts = np.maximum(seen, 2) if n_alleles is None else _vector(n_alleles, "n_alleles", m, "markers", int)
    for j in np.flatnonzero(seen > counts)[:1]:
        raise InputError(f"{names[j]} has allele {seen[j] - 1}, beyond its {counts[j]} alleles; number them from 0")
    labels = [label.removeprefix("chr") for label in _vector(chrom, "chrom", m, "markers", str).tolist()]
    markers = Markers(
        names=names,
        chrom=np.array(["X" if label == "x" else label for label in labels]),
        cm=_vector(cm, "cm", m, "markers", float),
        alleles=tuple(tuple(map(str, range(min(count, MAX_ALLELES)))) for count in counts),
        joined=_vector(False if joined is None else joined, "joined", m, "markers", bool),
        bp=None if bp is None else _vector(bp, "bp", m, "markers", np.int64),
    )
    _check_order(markers)
    checks.check_states(names.tolist(), counts, markers.joined, blame_arrays)
    sex = np.nan_to_num(_vector(0 if sex is None else sex, "sex", n, "people", float))
    if not np.isin(sex, (0, 1, 2)).all():
        raise InputError("sex must be 1 (male), 2 (female) or 0 (unknown)")
    return make_genotypes(ids, markers, calls, sex, phased, Log(), blame_arrays)


def freqs_from_arrays(
    genotypes: Genotypes, prior: Any, fixed: Any, historic: Any, eta: Any, populations: int | Sequence[str] | None
) -> FreqPrior:
    loci = genotypes.markers.loci
    tables: dict[FreqKind, Any] = {"prior": prior, "fixed": fixed, "historic": historic}
    kinds = [kind for kind, table in tables.items() if table is not None]
    if len(kinds) > 1 or (not kinds and not isinstance(populations, int | np.integer)):
        raise InputError("give exactly one of prior_freqs, fixed_freqs, historic_freqs, or a number of populations")
    if eta is not None and historic is None:
        raise InputError("eta_priors belong to the dispersion model; give historic_freqs with them")
    if not kinds:
        checks.check_n_populations(int(populations))  # type: ignore[arg-type]
        return FreqPrior.unknown(int(populations), loci)  # type: ignore[arg-type]
    kind = kinds[0]
    values = _array(tables[kind], f"{kind}_freqs", np.float64)
    shape = values.shape
    if kind == "fixed" and values.ndim == 2 and len(values) == len(loci):
        values = np.stack([1 - values, values], axis=2)
    if values.ndim == 3 and len(values) == len(loci) and (loci.n_states == values.shape[2]).all():
        values = values.transpose(0, 2, 1).reshape(-1, values.shape[1])
    if values.ndim != 2 or len(values) != loci.offsets[-1]:
        raise InputError(
            f"{kind}_freqs has shape {shape}; it must be [{loci.offsets[-1]} states, populations], "
            f"or [{len(loci)} loci, populations, alleles] if all loci have as many alleles"
        )
    if populations is None or isinstance(populations, int | np.integer):
        populations = [f"Pop{k + 1}" for k in range(values.shape[1] if populations is None else populations)]
    if len(populations) != values.shape[1]:
        raise InputError(f"{len(populations)} populations are named, but {kind}_freqs has {values.shape[1]}")
    freqs = checks.make_freqs(kind, [str(name) for name in populations], values, genotypes.markers, blame_arrays)
    if eta is None:
        return freqs
    return replace(
        freqs, eta_prior=checks.check_eta_prior(_array(eta, "eta_priors", float), freqs.populations, blame_arrays)
    )


def judged(genotypes: Genotypes, freqs: FreqPrior) -> Genotypes:
    """The genotypes, with the warnings that come of setting them beside the frequencies."""
    log = Log(genotypes.provenance)
    checks.warn_of_similar_sources(freqs, genotypes.markers, log)
    checks.check_calls_against_freqs(genotypes, freqs, log)
    return replace(genotypes, provenance=log.provenance)


def _columns(given: Any, what: str, n_people: int) -> dict[str, np.ndarray]:
    if given is None:
        return {}
    if hasattr(given, "columns") or (hasattr(given, "keys") and not hasattr(given, "ndim")):
        named = {str(name): given[name] for name in given}
    elif (array := _array(given, what, float)).ndim == 2:
        named = {f"{what}{j + 1}": column for j, column in enumerate(array.T)}
    else:
        named = {what: array}
    columns = {name: _vector(column, name, n_people, "people", float) for name, column in named.items()}
    for name, column in columns.items():
        if np.isinf(column).any():
            raise InputError(f"{name} holds an infinite value; use NaN for a missing one")
    return columns


def traits_from_arrays(ids: np.ndarray, outcome: Any, covariates: Any, all_affected: bool) -> Traits:
    if outcome is None:
        if covariates is not None:
            raise InputError("covariates need an outcome; give one, or leave them out")
        return Traits.none(len(ids), all_affected)
    if all_affected:
        raise InputError("give either an outcome or all_affected, not both")
    outcomes, log = [], Log()
    for name, values in _columns(outcome, "outcome", len(ids)).items():
        seen = set(values[~np.isnan(values)].tolist())
        if seen == {1, 2}:
            raise InputError(f"the outcome {name!r} holds only 1 and 2; code controls as 0 and cases as 1")
        outcomes.append(Outcome(name, values, seen <= {0, 1}))
    columns = _columns(covariates, "covariate", len(ids))
    matrix = np.column_stack([np.zeros((len(ids), 0)), *columns.values()])
    return make_traits(ids, outcomes, matrix, list(columns), log, blame_arrays, blame_arrays)
