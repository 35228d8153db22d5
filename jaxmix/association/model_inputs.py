"""All that the null models are fitted from. A scan saves it, so that ``explain`` has the same model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse

from jaxmix.data import MISSING, Outcome
from jaxmix.data.errors import counted, some
from jaxmix.data.provenance import Log

MODEL_INPUTS = "model_inputs"  # their name among a scan's arrays

_LEAST_RESIDUAL = 1e-5  # of a covariate's sd; one with less left follows from the earlier terms


@dataclass(frozen=True, eq=False)
class ModelInputs:
    """Every array has a row for each person.

    Attributes:
        ids: The people.
        admixture: [people, K].
        covariates: [people, covariates], with no intercept and no NaN.
        covariate_names: A name for each column.
        relationship: Twice the kinship, if the model has it.
        groups: By the name of its column, each person's level, numbered from 0.
        outcomes: Each has its own missing people.
    """

    ids: np.ndarray
    admixture: np.ndarray
    covariates: np.ndarray
    covariate_names: Sequence[str]
    relationship: sparse.csr_array | None
    groups: Mapping[str, np.ndarray]
    outcomes: Sequence[Outcome]

    def take_people(self, people: np.ndarray) -> ModelInputs:
        return replace(
            self,
            ids=self.ids[people],
            admixture=self.admixture[people],
            covariates=self.covariates[people],
            relationship=None
            if self.relationship is None
            else self.relationship[people][:, people],
            groups={
                name: np.unique(level[people], return_inverse=True)[1]
                for name, level in self.groups.items()
            },
            outcomes=[replace(outcome, values=outcome.values[people]) for outcome in self.outcomes],
        )

    def to_tree(self) -> xr.DataTree:
        binary = [outcome for outcome in self.outcomes if outcome.binary]
        measured = [outcome for outcome in self.outcomes if not outcome.binary]
        # A byte for each, since a cohort may have a thousand diagnoses.
        statuses = [np.nan_to_num(o.values, nan=MISSING).astype(np.int8) for o in binary]
        by_person = {
            "covariate": (self.covariate_names, self.covariates.T, float),
            "group": (list(self.groups), list(self.groups.values()), np.int32),
            "binary": ([outcome.name for outcome in binary], statuses, np.int8),
            "quantitative": ([o.name for o in measured], [o.values for o in measured], float),
        }
        dataset = xr.Dataset(
            {"admixture": (("id", "population"), self.admixture)}, {"id": self.ids.astype(str)}
        )
        for kind, (names, rows, dtype) in by_person.items():
            if len(names):
                dataset[f"{kind}_names"] = (kind, np.array(names, str))
                dataset[f"{kind}_values"] = ((kind, "id"), np.array(rows, dtype))
        if self.relationship is not None:
            cells = self.relationship.tocoo()
            dataset["relationship"] = ("cell", cells.data)
            dataset["related"] = (("side", "cell"), np.array(cells.coords))
        return xr.DataTree(dataset)

    @classmethod
    def of_tree(cls, tree: xr.DataTree) -> ModelInputs:
        ids = tree["id"].to_numpy().astype(str)

        def named_rows(kind: str) -> list[tuple[str, np.ndarray]]:
            if f"{kind}_names" not in tree:
                return []
            names = tree[f"{kind}_names"].to_numpy().tolist()
            return list(zip(names, tree[f"{kind}_values"].to_numpy(), strict=True))

        outcomes = [Outcome(name, row, binary=False) for name, row in named_rows("quantitative")]
        for name, row in named_rows("binary"):
            outcomes.append(Outcome(name, np.where(row == MISSING, np.nan, row), binary=True))
        relationship = None
        if "relationship" in tree:
            cells = (tree["relationship"].to_numpy(), tuple(tree["related"].to_numpy()))
            relationship = sparse.csr_array(cells, (len(ids), len(ids)))
        covariates = named_rows("covariate")
        return cls(
            ids=ids,
            admixture=tree["admixture"].to_numpy(),
            covariates=np.reshape([row for _, row in covariates], (-1, len(ids))).T,
            covariate_names=[name for name, _ in covariates],
            relationship=relationship,
            groups=dict(named_rows("group")),
            outcomes=outcomes,
        )


def orthogonal_design(
    admixture: np.ndarray, covariates: np.ndarray, covariate_names: Sequence[str], log: Log
) -> np.ndarray:
    """Orthogonal columns, each with a mean square of 1, that span 1, admixture and the covariates."""
    n_people, n_populations = admixture.shape
    terms = np.column_stack([admixture[:, 1:], covariates])
    terms = terms - terms.mean(axis=0)
    basis = [np.ones(n_people)]
    redundant = []
    for number, term in enumerate(terms.T):
        earlier = np.array(basis)
        residual = term
        for _ in range(2):  # the second time removes the rounding error of the first
            residual = residual - (earlier @ residual / n_people) @ earlier
        # A share's rounding errors are on the scale of 1, however little it varies.
        is_share = number < n_populations - 1
        scale = 1.0 if is_share else term.std()
        if np.ptp(term) > 0 and residual.std() > _LEAST_RESIDUAL * scale:
            basis.append(residual / residual.std())
        elif not is_share:
            redundant.append(covariate_names[number - n_populations + 1])
    if redundant:
        log.warn(
            f"Left out {counted(len(redundant), 'covariate')} as constant, or as following from "
            f"overall admixture and the others: {some(redundant)}."
        )
    # Each column is contiguous, which makes weighting the people several times quicker.
    return np.array(basis).T
