"""A study as labelled arrays. It is saved with its fit, so that later work needs the fit alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxmix.data import FreqPrior, Genotypes, Markers, Outcome, Provenance, Study, Traits
from jaxmix.data.dense import DenseData, SharedError
from jaxmix.io.dense_files import emissions_of
from jaxmix.report.content import count
from jaxmix.results.base import Result
from jaxmix.results.trees import OWN_FOLDER


def study_of(fit: Result) -> Study:
    """With the warnings from its reading, so that another fit of it shows them too."""
    provenance = Provenance(warnings=tuple(fit.run.get("study_warnings", ())))
    return study_from_dataset(fit.arrays["study"].to_dataset(), provenance)


def study_to_dataset(study: Study) -> xr.Dataset:
    """All of the study but its provenance, which run.json holds."""
    genotypes = study.genotypes
    markers = genotypes.markers
    traits = study.traits
    variables: dict[str, Any] = {
        "calls": (("id", "marker", "copy"), genotypes.calls),
        "sex": ("id", genotypes.sex),
        "chrom": ("marker", _text(markers.chrom)),
        "cm": ("marker", markers.cm),
        "joined": ("marker", markers.joined.astype(np.int8)),  # netCDF has no booleans
        "n_alleles": ("marker", markers.n_alleles),
        "allele_label": (
            "allele",
            _text([label for labels in markers.alleles for label in labels]),
        ),
        "freq_table": (("state", "population"), study.freqs.values),
    }
    coords = {
        "id": _text(study.ids),
        "marker": _text(markers.names),
        "population": _text(study.populations),
    }
    if markers.bp is not None:
        variables["bp"] = ("marker", markers.bp)
    if study.freqs.eta_prior is not None:
        variables["eta_prior"] = (("population", "shape_and_rate"), study.freqs.eta_prior)
    if traits.outcomes:
        coords["outcome"] = _text([outcome.name for outcome in traits.outcomes])
        variables["outcomes"] = (
            ("outcome", "id"),
            np.array([outcome.values for outcome in traits.outcomes]),
        )
        variables["binary"] = (
            "outcome",
            np.array([outcome.binary for outcome in traits.outcomes], np.int8),
        )
    if traits.covariate_names:
        coords["covariate"] = _text(traits.covariate_names)
        variables["covariates"] = (("id", "covariate"), traits.covariates)
    attrs = {
        "freq_kind": study.freqs.kind,
        "phased": int(genotypes.phased),
        "all_affected": int(traits.all_affected),
    }
    dataset = xr.Dataset(variables, coords, attrs)
    if study.dense is not None:
        _add_dense(dataset, study.dense)
    dataset.calls.encoding = {"zlib": True, "complevel": 1}
    return dataset


def _add_dense(dataset: xr.Dataset, dense: DenseData) -> None:
    """Its SNPs and emissions stay in files of their own, to which this points."""
    dataset.attrs |= {OWN_FOLDER: str(dense.folder), "dense_digest": dense.digest}
    dataset["dense_row"] = ("id", dense.rows)
    error = dense.shared_error
    if error is not None:
        dims = ("marker", "population", "other_population")
        figures = error._asdict()
        covariance = figures.pop("covariance")
        dataset["shared_error"] = (dims, covariance, figures)


def dense_of(dataset: xr.Dataset) -> DenseData | None:
    if "dense_digest" not in dataset.attrs:
        return None
    error = None
    if "shared_error" in dataset:
        error = SharedError(dataset["shared_error"].to_numpy(), **dataset["shared_error"].attrs)
    folder = Path(dataset.attrs[OWN_FOLDER])
    return DenseData(folder, dataset.attrs["dense_digest"], dataset["dense_row"].to_numpy(), error)


def study_from_dataset(dataset: xr.Dataset, provenance: Provenance | None = None) -> Study:
    """The inverse of ``study_to_dataset``."""
    arrays = {str(name): variable.to_numpy() for name, variable in dataset.variables.items()}
    genotypes = Genotypes(
        ids=_text(arrays["id"]),
        markers=_markers(arrays),
        calls=arrays["calls"],
        sex=arrays["sex"],
        phased=bool(dataset.attrs["phased"]),
        provenance=provenance or Provenance(),
    )
    freqs = FreqPrior(
        kind=dataset.attrs["freq_kind"],
        populations=tuple(map(str, arrays["population"])),
        values=arrays["freq_table"],
        eta_prior=arrays.get("eta_prior"),
    )
    traits = _traits(arrays, all_affected=bool(dataset.attrs["all_affected"]))

    dense = dense_of(dataset)
    if dense is not None and dense.shared_error is not None:  # it has been fitted
        genotypes = replace(genotypes, emissions=emissions_of(dense))
    return Study(genotypes, freqs, traits, dense)


def _markers(arrays: dict[str, np.ndarray]) -> Markers:
    labels_by_marker = np.split(_text(arrays["allele_label"]), np.cumsum(arrays["n_alleles"])[:-1])
    return Markers(
        names=_text(arrays["marker"]),
        chrom=_text(arrays["chrom"]),
        cm=arrays["cm"],
        alleles=tuple(tuple(labels.tolist()) for labels in labels_by_marker),
        joined=arrays["joined"].astype(bool),
        bp=arrays.get("bp"),
    )


def _traits(arrays: dict[str, np.ndarray], all_affected: bool) -> Traits:
    outcomes = tuple(
        Outcome(str(name), arrays["outcomes"][i], bool(arrays["binary"][i]))
        for i, name in enumerate(arrays.get("outcome", ()))
    )
    return Traits(
        outcomes=outcomes,
        covariates=arrays.get("covariates", np.zeros((len(arrays["id"]), 0))),
        covariate_names=tuple(map(str, arrays.get("covariate", ()))),
        all_affected=all_affected,
    )


def _text(names: ArrayLike) -> np.ndarray:
    return np.array(names, dtype=str)


def people_in_words(fit: Result) -> str:
    """Their number, with the cases and controls if there is one binary outcome."""
    n_people = fit.run["size"]["people"]
    stored = fit.arrays["study"]
    if stored.attrs["all_affected"]:
        return count(n_people, "case")
    people = count(n_people, "person", "people")
    if "binary" not in stored or stored["binary"].sum() != 1:
        return people
    status = stored["outcomes"].isel(outcome=int(stored["binary"].to_numpy().argmax()))
    n_cases, n_controls = (int((status == value).sum()) for value in (1, 0))
    return f"{people} ({count(n_cases, 'case')} and {count(n_controls, 'control')})"
