"""From the region's variants and ancestry to the tables of an explanation."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd

from jaxmix.association.explain import effects
from jaxmix.association.explain.agreement import evenly_spread
from jaxmix.association.explain.ancestry import RegionAncestry
from jaxmix.association.explain.credible import Causes, causes
from jaxmix.association.explain.regression import OutcomeModel
from jaxmix.association.explain.target import Target
from jaxmix.association.explain.variants import Variants
from jaxmix.data import InputError
from jaxmix.data.provenance import Log

_TILE = 32  # variants; the same for every region, so that one compiled program serves a study
_MOST_POSITIONS = 64  # at which ancestry stands for an untyped cause

_Tree = TypeVar("_Tree")


class Explained(NamedTuple):
    variants: pd.DataFrame
    ancestry: pd.DataFrame  # its tests along the region
    causes: Causes
    lead: int  # the row of the likeliest variant
    ancestry_z: float  # at the peak, in these people


class PeakAnalysis(NamedTuple):
    """Everything has the same people, in the same order."""

    target: Target
    populations: tuple[str, ...]
    model: OutcomeModel
    variants: Variants
    ancestry: RegionAncestry
    loci_bp: np.ndarray  # of the tests in the region, in order

    def run(self, log: Log) -> Explained:
        population = self.populations.index(self.target.population)
        at_peak = self.ancestry.copies_at(np.array([self.target.bp]))[0, population]

        def of_variants(places: np.ndarray) -> tuple[effects.Alone, effects.ByAncestry]:
            log.progress("testing the variants", places[0] / len(self.variants))
            terms = self._ancestry_terms(places)
            alone = effects.alone(self.model, np.asarray(terms.dosage), at_peak)
            return alone, effects.by_ancestry(self.model, terms)

        alone, by_ancestry = _over_tiles(of_variants, len(self.variants))
        if np.isneginf(alone.log_bayes_factor).all():
            raise InputError("every variant in the region follows from the covariates")
        lead = int(alone.log_bayes_factor.argmax())
        lead_dosage = np.asarray(self._ancestry_terms(np.full(_TILE, lead)).dosage)[0]

        bp = np.union1d(evenly_spread(self.loci_bp, _MOST_POSITIONS - 1), [self.target.bp])
        copies = self.ancestry.copies_at(bp)
        # Two ancestries are one test.
        tested = [population] if len(self.populations) == 2 else range(len(self.populations))
        of_ancestries = {k: self._each_alone(copies[:, k], lead_dosage) for k in tested}
        given_lead = _over_tiles(
            lambda places: effects.alone(self.model, lead_dosage, copies[places, population]),
            len(bp),
        )
        found = causes(
            alone.log_bayes_factor,
            alone.other_log_bayes_factor,
            np.concatenate([each.log_bayes_factor for each in of_ancestries.values()]),
        )
        own = of_ancestries[population]
        along = {"bp": bp, "z": own.z, "p": own.p, "z_given_lead": given_lead.other_z}
        return Explained(
            variants=self._table(alone, by_ancestry, found, self._r2_with(lead_dosage)),
            ancestry=pd.DataFrame(along),
            causes=found,
            lead=lead,
            ancestry_z=float(own.z[bp == self.target.bp][0]),
        )

    def _ancestry_terms(self, places: np.ndarray) -> effects.AncestryTerms:
        return effects.compiled_ancestry_terms(
            self.variants.copies(places),
            self.variants.order(places),
            self.ancestry.pairs_at(self.variants.bp(places)),
            effects.statuses_of(self.model),
        )

    def _each_alone(self, terms: np.ndarray, other: np.ndarray) -> effects.Alone:
        return _over_tiles(lambda rows: effects.alone(self.model, terms[rows], other), len(terms))

    def _r2_with(self, lead_dosage: np.ndarray) -> np.ndarray:
        """A missing call counts as the mean."""
        lead = lead_dosage - lead_dosage.mean()
        means = 2 * self.variants.table["frequency"].to_numpy(np.float32)

        def of_tile(places: np.ndarray) -> np.ndarray:
            centred = self.variants.copies(places) - means[places, None]
            np.copyto(centred, 0, where=np.isnan(centred))
            return (centred @ lead) ** 2 / np.einsum("vn,vn->v", centred, centred) / (lead @ lead)

        return np.minimum(_over_tiles(of_tile, len(self.variants)), 1)

    def _table(
        self, alone: effects.Alone, by_ancestry: effects.ByAncestry, found: Causes, r2: np.ndarray
    ) -> pd.DataFrame:
        listed = self.variants.table
        columns = {
            "variant": listed["variant"],
            "chrom": self.target.region.chrom,
            "bp": listed["bp"],
            "p": alone.p,
            "ancestry_z_given": alone.other_z,
            "probability": found.probability,
            "in_credible_set": found.in_set.astype(int),
        }
        for k, name in enumerate(self.populations):
            columns[f"effect_{name}"] = by_ancestry.effect[:, k]
            columns[f"se_{name}"] = by_ancestry.se[:, k]
        columns |= {
            "p_heterogeneity": by_ancestry.p_heterogeneity,
            "penalised": by_ancestry.is_penalised.any(axis=1).astype(int),
            **{name: listed[name] for name in ("ref", "alt", "call_rate", "frequency")},
            **{
                f"frequency_{name}": by_ancestry.frequency[:, k]
                for k, name in enumerate(self.populations)
            },
            "z": alone.z,
            "effect": alone.effect,
            "se": alone.se,
            "log10_bayes_factor": np.where(np.isnan(alone.effect), np.nan, alone.log_bayes_factor)
            / np.log(10),
            "r2_with_lead": r2,
        }
        return pd.DataFrame(columns)


def _over_tiles(of_tile: Callable[[np.ndarray], _Tree], n_rows: int) -> _Tree:
    """The arrays that ``of_tile`` gives for some rows, end to end. Repeats fill up the last tile."""
    tiles = [
        of_tile(np.minimum(start + np.arange(_TILE), n_rows - 1))
        for start in range(0, n_rows, _TILE)
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:n_rows], *tiles)
