"""A study as labelled arrays, saved with its fit so that local ancestry can be worked out from the fit alone."""

import numpy as np
import xarray as xr

from jaxmix.data import FreqPrior, Genotypes, Markers, Outcome, Study, Traits


def _text(names: object) -> np.ndarray:
    return np.array(names, dtype=str)


def study_to_dataset(study: Study) -> xr.Dataset:
    genotypes, markers, traits = study.genotypes, study.genotypes.markers, study.traits
    variables = {
        "calls": (("id", "marker", "copy"), genotypes.calls),
        "sex": ("id", genotypes.sex),
        "chrom": ("marker", _text(markers.chrom)),
        "cm": ("marker", markers.cm),
        "joined": ("marker", markers.joined.astype(np.int8)),
        "n_alleles": ("marker", markers.n_alleles),
        "allele_label": ("allele", _text([label for labels in markers.alleles for label in labels])),
        "freq_table": (("state", "population"), study.freqs.values),
    }
    coords = {"id": _text(study.ids), "marker": _text(markers.names), "population": _text(study.populations)}
    if markers.bp is not None:
        variables["bp"] = ("marker", markers.bp)
    if study.freqs.eta_prior is not None:
        variables["eta_prior"] = (("population", "shape_and_rate"), study.freqs.eta_prior)
    if traits.outcomes:
        coords["outcome"] = _text([outcome.name for outcome in traits.outcomes])
        variables["outcomes"] = (("outcome", "id"), np.array([outcome.values for outcome in traits.outcomes]))
        variables["binary"] = ("outcome", np.array([outcome.binary for outcome in traits.outcomes], np.int8))
    if traits.covariate_names:
        coords["covariate"] = _text(traits.covariate_names)
        variables["covariates"] = (("id", "covariate"), traits.covariates)
    flags = {"freq_kind": study.freqs.kind, "phased": int(genotypes.phased), "all_affected": int(traits.all_affected)}
    dataset = xr.Dataset(variables, coords, flags)
    dataset.calls.encoding = {"zlib": True, "complevel": 1}
    return dataset


def study_from_dataset(dataset: xr.Dataset) -> Study:
    arrays = {str(name): variable.to_numpy() for name, variable in dataset.variables.items()}
    labels = np.split(_text(arrays["allele_label"]), np.cumsum(arrays["n_alleles"])[:-1])
    alleles, joined = tuple(tuple(own.tolist()) for own in labels), arrays["joined"].astype(bool)
    markers = Markers(_text(arrays["marker"]), _text(arrays["chrom"]), arrays["cm"], alleles, joined, arrays.get("bp"))
    ids, flags = _text(arrays["id"]), dataset.attrs
    outcomes = tuple(
        Outcome(str(name), arrays["outcomes"][i], bool(arrays["binary"][i]))
        for i, name in enumerate(arrays.get("outcome", ()))
    )
    covariates, names = arrays.get("covariates", np.zeros((len(ids), 0))), tuple(map(str, arrays.get("covariate", ())))
    populations = tuple(map(str, arrays["population"]))
    return Study(
        Genotypes(ids, markers, arrays["calls"], arrays["sex"], bool(flags["phased"])),
        FreqPrior(flags["freq_kind"], populations, arrays["freq_table"], arrays.get("eta_prior")),
        Traits(outcomes, covariates, names, bool(flags["all_affected"])),
    )
