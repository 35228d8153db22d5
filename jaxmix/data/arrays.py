"""The parts of ``Study.from_arrays``, whose docstring describes the arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxmix.data import checks
from jaxmix.data.checks import blame_arrays
from jaxmix.data.errors import InputError
from jaxmix.data.freqs import FreqKind, FreqPrior, numbered_populations
from jaxmix.data.genotypes import FEMALE, HAPLOID, MALE, MISSING, UNKNOWN_SEX, Genotypes
from jaxmix.data.markers import MAX_ALLELES, Loci, Markers, chromosome_starts
from jaxmix.data.ploidy import make_genotypes
from jaxmix.data.provenance import Log
from jaxmix.data.trait_checks import make_traits
from jaxmix.data.traits import Outcome, Traits

FreqTables = Mapping[FreqKind, ArrayLike | None]  # None for each kind that was not given
Columns = ArrayLike | Mapping[str, ArrayLike]  # or a data frame

# The call for 0, 1 and 2 copies of allele 1. MISSING, as an index, picks the last row.
_CALL_OF_COPIES = np.array([[0, 0], [0, 1], [1, 1], [MISSING, MISSING]], np.int8)


def _array(values: ArrayLike, name: str, dtype: DTypeLike) -> np.ndarray:
    try:
        return np.array(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from None


def _vector(values: ArrayLike, name: str, dtype: DTypeLike, length: int, items: str) -> np.ndarray:
    """A value for each of ``length`` people or markers. A single value stands for all."""
    array = _array(values, name, dtype)
    if array.shape not in ((), (length,)):
        raise InputError(
            f"{name} has shape {array.shape}, but the genotypes have {length} {items}; give one for each"
        )
    return np.broadcast_to(array, length).copy()


def _calls(genotypes: ArrayLike) -> np.ndarray:
    """Int8 calls [people, markers, 2], from alleles or from copies of allele 1."""
    given = np.asarray(genotypes)
    if given.dtype.kind not in "iu":
        given = np.nan_to_num(_array(given, "genotypes", np.float32), nan=MISSING)
    if given.size == 0 or given.ndim < 2 or given.shape[2:] not in ((), (2,)):
        raise InputError(
            f"genotypes has shape {given.shape}; it must be [people, markers] or [people, markers, 2]"
        )
    holds_copies = given.ndim == 2
    low = MISSING if holds_copies else HAPLOID
    high = 2 if holds_copies else MAX_ALLELES - 1
    impossible = np.argwhere((given < low) | (given > high) | (given != np.round(given)))
    if len(impossible):
        place = impossible[0]
        raise InputError(
            f"genotypes{place.tolist()} is {given[tuple(place)]:g}; "
            f"it must be a whole number from 0 to {high}, or -1 or NaN if missing"
        )
    if holds_copies:
        return _CALL_OF_COPIES[given.astype(np.int8)]
    return given.astype(np.int8, order="C")


def _allele_counts(calls: np.ndarray, n_alleles: ArrayLike | None, names: np.ndarray) -> np.ndarray:
    """Each marker's number of alleles: as given, or as many as its calls need."""
    needed = calls.max(axis=0).max(axis=1).astype(int) + 1
    if n_alleles is None:
        return np.maximum(needed, 2)
    counts = _vector(n_alleles, "n_alleles", int, len(names), "markers")
    too_few = np.flatnonzero(needed > counts)
    if len(too_few):
        j = too_few[0]
        raise InputError(
            f"{names[j]} has allele {needed[j] - 1}, beyond its {counts[j]} alleles; number them from 0"
        )
    return counts


def _chromosome_labels(chrom: np.ndarray) -> np.ndarray:
    labels = [label.removeprefix("chr") for label in chrom.tolist()]
    return np.array(["X" if label == "x" else label for label in labels])


def _check_order(markers: Markers) -> None:
    names = markers.names
    starts = chromosome_starts(markers.chrom)
    unplaced = ~np.isfinite(markers.cm)
    if unplaced.any():
        raise InputError(f"the position of {names[unplaced][0]} is not a number")
    backwards = np.flatnonzero(~starts[1:] & (np.diff(markers.cm) < 0))
    if len(backwards):
        j = backwards[0]
        raise InputError(
            f"negative distance from {names[j]} to {names[j + 1]}; sort the markers by position"
        )
    if starts.sum() > len(set(markers.chrom)):
        raise InputError(
            "the markers of one chromosome are not together; sort them by chromosome and position"
        )
    joined_starts = names[starts & markers.joined]
    if len(joined_starts):
        raise InputError(
            f"{joined_starts[0]} starts a chromosome, so it cannot be joined to the previous marker"
        )


def _sex(sex: ArrayLike | None, n_people: int) -> np.ndarray:
    given = UNKNOWN_SEX if sex is None else sex
    codes = np.nan_to_num(_vector(given, "sex", float, n_people, "people"))
    if not np.isin(codes, (UNKNOWN_SEX, MALE, FEMALE)).all():
        raise InputError("sex must be 1 (male), 2 (female) or 0 (unknown)")
    return codes


def genotypes_from_arrays(
    genotypes: ArrayLike,
    *,
    chrom: ArrayLike,
    cm: ArrayLike,
    ids: ArrayLike | None,
    sex: ArrayLike | None,
    marker_names: ArrayLike | None,
    n_alleles: ArrayLike | None,
    joined: ArrayLike | None,
    bp: ArrayLike | None,
    phased: bool,
) -> Genotypes:
    if phased and np.ndim(genotypes) == 2:
        raise InputError("counts of alleles have no phase; give genotypes as [people, markers, 2]")
    calls = _calls(genotypes)
    n_people, n_markers = calls.shape[:2]

    def per_marker(values: ArrayLike, name: str, dtype: DTypeLike) -> np.ndarray:
        return _vector(values, name, dtype, n_markers, "markers")

    if ids is None:
        ids = [f"p{i + 1}" for i in range(n_people)]
    if marker_names is None:
        marker_names = [f"m{j + 1}" for j in range(n_markers)]
    ids = _vector(ids, "ids", str, n_people, "people")
    names = per_marker(marker_names, "marker_names", str)
    checks.check_unique(ids.tolist(), "sample ID", blame_arrays)
    checks.check_unique(names.tolist(), "marker name", blame_arrays)

    counts = _allele_counts(calls, n_alleles, names)
    markers = Markers(
        names=names,
        chrom=_chromosome_labels(per_marker(chrom, "chrom", str)),
        cm=per_marker(cm, "cm", float),
        # A count above the limit is refused below, before it can fill the memory with labels.
        alleles=tuple(tuple(map(str, range(min(count, MAX_ALLELES)))) for count in counts),
        joined=per_marker(False if joined is None else joined, "joined", bool),
        bp=None if bp is None else per_marker(bp, "bp", np.int64),
    )
    _check_order(markers)
    checks.check_states(names.tolist(), counts, markers.joined, blame_arrays)
    return make_genotypes(
        ids, markers, calls, _sex(sex, n_people), phased=phased, log=Log(), blame=blame_arrays
    )


def _by_state(table: ArrayLike, kind: FreqKind, loci: Loci) -> np.ndarray:
    """A table in any of the accepted shapes, as [states, populations]."""
    given = _array(table, f"{kind}_freqs", np.float64)
    values = given
    if kind == "fixed" and values.ndim == 2 and len(values) == len(loci):
        values = np.stack([1 - values, values], axis=2)
    if values.ndim == 3 and len(values) == len(loci) and (loci.n_states == values.shape[2]).all():
        values = values.transpose(0, 2, 1).reshape(-1, values.shape[1])
    n_states = loci.offsets[-1]
    if values.ndim != 2 or len(values) != n_states:
        raise InputError(
            f"{kind}_freqs has shape {given.shape}; it must be [{n_states} states, populations], "
            f"or [{len(loci)} loci, populations, alleles] if all loci have as many alleles"
        )
    return values


def _population_names(
    populations: int | Sequence[str] | None, kind: FreqKind, n_columns: int
) -> list[str]:
    if populations is None:
        populations = n_columns
    if isinstance(populations, int | np.integer):
        populations = numbered_populations(populations)
    if len(populations) != n_columns:
        raise InputError(
            f"{len(populations)} populations are named, but {kind}_freqs has {n_columns}"
        )
    return [str(name) for name in populations]


def freqs_from_arrays(
    markers: Markers,
    tables: FreqTables,
    eta_priors: ArrayLike | None,
    populations: int | Sequence[str] | None,
) -> FreqPrior:
    given = {kind: table for kind, table in tables.items() if table is not None}
    n_populations = int(populations) if isinstance(populations, int | np.integer) else None
    if len(given) > 1 or (not given and n_populations is None):
        raise InputError(
            "give exactly one of prior_freqs, fixed_freqs, historic_freqs, or a number of populations"
        )
    if eta_priors is not None and "historic" not in given:
        raise InputError("eta_priors belong to the dispersion model; give historic_freqs with them")
    if not given and n_populations is not None:
        checks.check_n_populations(n_populations)
        return FreqPrior.unknown(n_populations, markers.loci)

    kind, table = given.popitem()
    values = _by_state(table, kind, markers.loci)
    names = _population_names(populations, kind, values.shape[1])
    freqs = checks.make_freqs(kind, names, values, markers, blame_arrays)
    if eta_priors is None:
        return freqs
    eta_prior = _array(eta_priors, "eta_priors", float)
    checks.check_eta_prior(eta_prior, freqs.populations, blame_arrays)
    return replace(freqs, eta_prior=eta_prior)


def _named_columns(given: Any, stem: str) -> dict[str, ArrayLike]:
    """The columns of a data frame, a mapping or an array. An array's are named after ``stem``."""
    is_frame = hasattr(given, "columns")
    is_mapping = hasattr(given, "keys") and not hasattr(given, "ndim")  # a Series has keys too
    if is_frame or is_mapping:
        return {str(name): given[name] for name in given}
    array = _array(given, stem, float)
    if array.ndim == 2:
        return {f"{stem}{j + 1}": column for j, column in enumerate(array.T)}
    return {stem: array}


def _checked_columns(given: Columns | None, stem: str, n_people: int) -> dict[str, np.ndarray]:
    if given is None:
        return {}
    named = _named_columns(given, stem)
    columns = {
        name: _vector(column, name, float, n_people, "people") for name, column in named.items()
    }
    for name, column in columns.items():
        if np.isinf(column).any():
            raise InputError(f"{name} holds an infinite value; use NaN for a missing one")
    return columns


def traits_from_arrays(
    ids: np.ndarray, outcome: Columns | None, covariates: Columns | None, all_affected: bool
) -> Traits:
    if outcome is None:
        if covariates is not None:
            raise InputError("covariates need an outcome; give one, or leave them out")
        return Traits.none(len(ids), all_affected)
    if all_affected:
        raise InputError("give either an outcome or all_affected, not both")
    outcomes = []
    for name, values in _checked_columns(outcome, "outcome", len(ids)).items():
        seen = set(values[~np.isnan(values)].tolist())
        if seen == {1, 2}:
            raise InputError(
                f"the outcome {name!r} holds only 1 and 2; code controls as 0 and cases as 1"
            )
        outcomes.append(Outcome(name, values, binary=seen <= {0, 1}))
    columns = _checked_columns(covariates, "covariate", len(ids))
    no_columns = np.zeros((len(ids), 0))
    matrix = np.column_stack([no_columns, *columns.values()])
    return make_traits(
        ids,
        outcomes,
        matrix,
        list(columns),
        Log(),
        blame_outcome=blame_arrays,
        blame_covariate=blame_arrays,
    )
