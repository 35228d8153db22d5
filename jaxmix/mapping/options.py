"""The options of ``fit``, checked once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from jaxmix.data import InputError, Study
from jaxmix.data.arguments import number, one_of, optional_whole_number, whole_number
from jaxmix.data.trait_checks import check_regressions
from jaxmix.models.priors import Priors
from jaxmix.scores.catalogue import extra_test_names, refuse_tests_of_alleles
from jaxmix.scores.means import check_column_names

_ENGINES = ("auto", "nuts", "fast")
_MOST_ITERATIONS = 10**7
_MOST_POSITIONS = 200_000  # of a grid over the whole genome
_FINEST_GRID_CM = 1e-3


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """What ``fit`` was asked for; its docstring explains each. None leaves a length to the engine."""

    engine: str
    chains: int | None
    warmup: int | None
    draws: int | None
    max_draws: int | None
    seed: int
    priors: Priors | None
    mating: str
    gamete_tau: bool
    tests: str | Sequence[str]
    grid_cm: float | None

    def checked(self, study: Study) -> FitOptions:
        """The same options as plain Python values, if they are sound and suit the study."""
        if not isinstance(study, Study):
            raise InputError(
                f"fit takes a Study, not a {type(study).__name__}; make one with read_study"
            )
        if not isinstance(self.priors, Priors | None):
            raise InputError(f"priors is a {type(self.priors).__name__}; give a jaxmix.Priors")
        check_regressions(study.traits)
        check_column_names(study.populations, self.gamete_tau)
        if study.dense is not None:
            refuse_tests_of_alleles(self.tests)
        return replace(
            self,
            engine=one_of("engine", self.engine, _ENGINES),
            chains=_length("chains", self.chains, least=1),
            warmup=_length("warmup", self.warmup, least=1),
            draws=_length("draws", self.draws, least=4),
            max_draws=_length("max_draws", self.max_draws, least=4),
            grid_cm=_grid_spacing(self.grid_cm, study),
            seed=whole_number("seed", self.seed, 0),
            gamete_tau=bool(self.gamete_tau),
        )

    def fixed_settings(self) -> dict[str, Any]:
        """Those that a resumed run may not change, as a checkpoint and run.json record them."""
        extra_tests, _ = extra_test_names(self.tests)
        return {
            "engine": self.engine,
            "seed": self.seed,
            "warmup": self.warmup,
            "priors": asdict(self.priors or Priors()),
            "mating": self.mating,
            "gamete_tau": self.gamete_tau,
            "tests": extra_tests,
            "grid_cm": self.grid_cm,
        }


def _length(name: str, value: int | None, least: int) -> int | None:
    return optional_whole_number(name, value, least, _MOST_ITERATIONS)


def _grid_spacing(grid_cm: float | None, study: Study) -> float | None:
    if grid_cm is None:
        return None
    # The distance to the first locus of a chromosome is infinite.
    genome_cm = 100 * np.nan_to_num(study.loci.morgans, posinf=0).sum()
    return number("grid_cm", grid_cm, max(genome_cm / _MOST_POSITIONS, _FINEST_GRID_CM))
