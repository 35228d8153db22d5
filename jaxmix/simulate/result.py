"""A simulated study beside its truth."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxmix import __version__
from jaxmix.data import InputError, Study
from jaxmix.io.admixmap_write import write_admixmap_study
from jaxmix.io.atomic import listed_files, replacing_files
from jaxmix.io.tsv import write_tsv


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What ``simulate_study`` returns. The truth's populations are in the order of ``study.populations``."""

    study: Study
    admixture: np.ndarray  # [people, 2, populations], of each gamete
    ancestry: np.ndarray  # int8 [people, loci, 2]; a male's second copy of the X is -2
    allele_freqs: np.ndarray  # [states, populations], in the ancestors of the study
    panel_freqs: np.ndarray  # the same in the populations that the reference panel was drawn from
    alpha: np.ndarray  # in the source population; cases differ from it if risk depends on ancestry
    tau: float
    gamete_tau: np.ndarray  # [people, 2]
    coefficients: Mapping[str, float]  # intercept, covariates, populations but the first, "ancestry" and "allele"
    locus: int | None  # index of the risk locus in ``study.loci``; None if no locus has an effect
    settings: Mapping[str, Any]

    def __repr__(self) -> str:
        study, loci = self.study, self.study.loci
        size = f"{len(study.ids):,} people ({self.settings['design']}), {len(loci):,} loci"
        risk = "no risk locus"
        if self.locus is not None:
            j = self.locus
            risk = f"risk locus {loci.names[j]} (chromosome {loci.chrom[j]}, {loci.cm[j]:.1f} cM)"
        return f"Simulated {size}, ancestries {', '.join(study.populations)}; {risk}"

    def save(self, directory: str | os.PathLike[str]) -> dict[str, Any]:
        """Write the study in ADMIXMAP's formats and the truth beside it, replacing an earlier simulation as one set.

        Returns the arguments with which ``read_study`` reads it back.
        """
        directory, study, loci = Path(directory), self.study, self.study.loci
        populations = list(study.populations)
        admixture = pd.DataFrame(self.admixture.mean(axis=1), columns=populations)
        admixture.insert(0, "id", study.ids)
        freqs = pd.DataFrame(self.allele_freqs, columns=populations)
        freqs.insert(0, "locus", np.repeat(loci.names, loci.n_states))
        earlier = listed_files(directory / "truth.json")
        with replacing_files(directory, obsolete=earlier) as staging:
            written = write_admixmap_study(study, staging)
            for path in written.values():
                if (directory / path.name).exists() and path.name not in earlier:
                    message = "this is not from a simulation, and would be lost; save to another folder"
                    raise InputError(message, directory / path.name)
            write_tsv(admixture, staging / "true_admixture.tsv")
            write_tsv(freqs, staging / "true_allele_freqs.tsv")
            arrays = ("admixture", "ancestry", "allele_freqs", "panel_freqs", "gamete_tau")
            np.savez_compressed(staging / "truth.npz", **{name: getattr(self, name) for name in arrays})
            record = {
                "versions": {"jaxmix": __version__, "numpy": np.__version__},
                "populations": populations,
                "alpha": self.alpha.tolist(),
                "tau": self.tau,
                "coefficients": dict(self.coefficients),
                "locus": None if self.locus is None else str(loci.names[self.locus]),
                "settings": dict(self.settings),
                "files": sorted(path.name for path in staging.iterdir()),
            }
            (staging / "truth.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")

        arguments: dict[str, Any] = {name: directory / path.name for name, path in written.items()}
        if study.freqs.kind == "unknown":
            arguments["populations"] = len(populations)
        if study.traits.outcomes:
            arguments["outcome"] = study.traits.outcomes[0].name
        flags = {"all_affected": study.traits.all_affected, "phased": study.genotypes.phased}
        return arguments | {name: True for name, on in flags.items() if on}
