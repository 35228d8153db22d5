"""One batch of outcomes, from their null models to their peaks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxmix.association.findings import COLUMNS, Findings, table_of
from jaxmix.association.null_model import Unfittable, fit_null_model
from jaxmix.association.outcome_scan import GenomeFacts, OutcomeScan
from jaxmix.association.score_tests import Tester
from jaxmix.data import Outcome

_BY_POPULATION = ("outcome", "locus", "population")


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that is the same for every outcome."""

    tester: Tester
    genome: GenomeFacts

    def test_batch(self, outcomes: Sequence[Outcome], report: Callable[[float], None]) -> Findings:
        """``report`` is told the share of the batch that is done."""
        tester = self.tester
        rows: dict[str, list[Any]] = {name: [] for name in COLUMNS}
        batch = tester.empty_batch()
        models = {}  # by their slots in the batch
        for slot, outcome in enumerate(outcomes):
            report(slot / len(outcomes) / 2)
            try:
                model = fit_null_model(outcome, tester.design, tester.effects)
            except Unfittable as fault:
                rows["skipped"].append((outcome.name, str(fault)))
                continue
            tester.fill(batch, slot, outcome.values, model)
            # The large arrays are in the batch now.
            models[slot] = model._replace(precision=np.empty(0), explained=np.empty(0))
        scores = tester.scores(batch, lambda share: report(0.5 + share / 2))

        tested = []
        for slot, model in models.items():
            own_scores = jax.tree.map(itemgetter(slot), scores)
            if np.isnan(own_scores.z).all():
                reason = "ancestry does not vary among its people, given the covariates"
                rows["skipped"].append((outcomes[slot].name, reason))
                continue
            tested.append(OutcomeScan(self.genome, tester, outcomes[slot], model, own_scores))
            for name, own_rows in tested[-1].rows().items():
                rows[name] += own_rows
        tables = {name: table_of(name, rows[name]) for name in COLUMNS}
        return Findings(self._dataset(tested), tables)

    def _dataset(self, tested: Sequence[OutcomeScan]) -> xr.Dataset:
        copies = self.tester.copies
        positions = copies.positions
        coords: dict[str, Any] = {
            "outcome": np.array([trait.outcome.name for trait in tested], str),
            "locus": positions.names.astype(str),
            "population": list(copies.populations),
            "chrom": ("locus", positions.chrom.astype(str)),
            "cm": ("locus", positions.cm),
            "flagged": ("locus", self.genome.is_flagged.astype(np.int8)),
        }
        if positions.bp is not None:
            coords["bp"] = ("locus", positions.bp)
        variables = {}
        for name in tested[0].arrays if tested else ():
            values = np.stack([trait.arrays[name] for trait in tested])
            variables[name] = (_BY_POPULATION[: values.ndim], values)
        return xr.Dataset(variables, coords)
