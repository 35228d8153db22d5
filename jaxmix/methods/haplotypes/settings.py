"""The options of ``fit_haplotypes``, and their checks."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from jaxmix.data import InputError
from jaxmix.data.arguments import number, one_of, optional_whole_number, whole_number
from jaxmix.methods.haplotypes.covariates import COVARIATE_PRIORS
from jaxmix.methods.haplotypes.sampling import SamplerSettings
from jaxmix.methods.haplotypes.selection import MAX_SNPS
from jaxmix.methods.haplotypes.similarity import SIMILARITIES, Similarity


@dataclass(frozen=True, kw_only=True)
class HaplotypeSettings:
    """In the order of run.json; the docstring of ``fit_haplotypes`` explains each."""

    covariate_prior: str
    cull: float
    similarity: Similarity
    window: int | None
    step: int | None
    permutations: int
    dendrogram_frequency: float
    sampler: SamplerSettings

    def checked(self) -> HaplotypeSettings:
        """The same settings as plain Python values, if each is in its range."""
        sampler = _checked_sampler(self.sampler)
        one_of("covariate_prior", self.covariate_prior, COVARIATE_PRIORS)
        one_of("similarity", self.similarity, SIMILARITIES)
        checked = replace(
            self,
            cull=number("cull", self.cull, 0, 0.1, "[]"),
            window=optional_whole_number("window", self.window, 1, MAX_SNPS),
            step=optional_whole_number("step", self.step, 1, self.window or math.inf),
            permutations=whole_number("permutations", self.permutations, 0),
            dendrogram_frequency=number(
                "dendrogram_frequency", self.dendrogram_frequency, 0, 1, "[]"
            ),
            sampler=sampler,
        )
        if self.step is not None and self.window is None:
            raise InputError("--step needs --window")
        return checked

    def record(self) -> dict[str, Any]:
        """As run.json has them, with the sampler's among the rest."""
        settings = asdict(self)
        sampler = settings.pop("sampler")
        return settings | sampler


def _checked_sampler(sampler: SamplerSettings) -> SamplerSettings:
    return SamplerSettings(
        chains=whole_number("chains", sampler.chains, 1, 256),
        temperatures=whole_number("temperatures", sampler.temperatures, 1, 32),
        warmup=whole_number("warmup", sampler.warmup, 1),
        draws=optional_whole_number("draws", sampler.draws, 10, 100_000),
        thin=whole_number("thin", sampler.thin, 1, 1_000_000),
        max_sweeps=whole_number("max_sweeps", sampler.max_sweeps, 1),
        max_clusters=whole_number("max_clusters", sampler.max_clusters, 2, 256),
    )
