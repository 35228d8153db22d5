"""The options of ``fit_admixture_ld``: checked by themselves, and then against the sample."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import get_args

from jaxmix.data import InputError
from jaxmix.data.arguments import number, one_of, optional_whole_number, whole_number
from jaxmix.methods.admixture_ld.permutation import default_permutations
from jaxmix.methods.admixture_ld.sample import Missing, Sample, Unit
from jaxmix.methods.admixture_ld.sequential import largest_rank
from jaxmix.methods.admixture_ld.sources import Rule

_FEWEST_DEFAULT_BOOTSTRAPS = 999


@dataclass(frozen=True, kw_only=True)
class LDSettings:
    """As run.json records them; the docstring of ``fit_admixture_ld`` explains each."""

    drop_unlisted: bool
    markers_per_block: int | None
    unit: Unit
    missing: Missing
    sources: int | None
    rule: Rule
    alpha: float
    max_sources: int
    permutations: int | None
    bootstraps: int | None
    trait_block: str | int | None

    def checked(self) -> LDSettings:
        """The same settings as plain Python values, if each is in its range."""
        one_of("unit", self.unit, get_args(Unit))
        one_of("missing", self.missing, get_args(Missing))
        one_of("rule", self.rule, get_args(Rule))
        return replace(
            self,
            drop_unlisted=bool(self.drop_unlisted),
            markers_per_block=optional_whole_number("markers_per_block", self.markers_per_block, 1),
            sources=optional_whole_number("sources", self.sources, 1),
            alpha=number("alpha", self.alpha, 0, 1),
            max_sources=whole_number("max_sources", self.max_sources, 2),
            permutations=optional_whole_number("permutations", self.permutations, 0),
            bootstraps=optional_whole_number("bootstraps", self.bootstraps, 0),
            trait_block=None if self.trait_block is None else str(self.trait_block),
        )

    def suited_to(self, sample: Sample) -> LDSettings:
        """With the numbers of replicates chosen. Settings that these markers cannot meet are refused."""
        n_blocks = len(sample.block_names)
        if self.sources is not None:
            most = largest_rank(sample.block, self.sources) + 1
            if self.sources > most:
                raise InputError(
                    f"these blocks can show at most {most} sources, not {self.sources}; add markers or ask for fewer"
                )
        if n_blocks > 2 and (self.bootstraps or self.rule == "grote"):
            raise InputError(
                f"the bootstrap and Grote's rule are for two blocks, and there are {n_blocks}; merge the "
                "blocks into two, or leave out --bootstraps and --rule"
            )
        if self.rule == "grote" and (self.bootstraps == 0 or self.sources is not None):
            raise InputError(
                "--rule grote needs bootstraps, and chooses the sources itself; leave out one of the options"
            )

        # The smallest p of n replicates is 1 / (n + 1), and an interval needs that in each tail.
        fewest_permutations = math.ceil(1 / self.alpha) - 1
        fewest_bootstraps = 2 * fewest_permutations + 1
        usual = default_permutations(*sample.values.shape)
        permutations = (
            max(usual, fewest_permutations) if self.permutations is None else self.permutations
        )
        bootstraps = self.bootstraps
        if bootstraps is None:
            bootstraps = (
                max(usual, _FEWEST_DEFAULT_BOOTSTRAPS, fewest_bootstraps) if n_blocks == 2 else 0
            )
        self._require_enough("permutations", permutations, fewest_permutations)
        self._require_enough("bootstraps", bootstraps, fewest_bootstraps)
        return replace(self, permutations=permutations, bootstraps=bootstraps)

    def _require_enough(self, name: str, count: int, needed: int) -> None:
        if 0 < count < needed:
            raise InputError(
                f"{count} {name} are too few for alpha {self.alpha:g}; give --{name} {needed} or more, or 0"
            )
