"""Cohorts of families whose local ancestry is known. Nothing here uses jaxmix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

POPULATIONS = ("AFR", "EUR", "AMR")
CHROMOSOME_CM = 160.0


@dataclass(frozen=True)
class Family:
    """A pedigree. Each member's parents come before it, and a founder has None."""

    parents: tuple
    households: tuple  # of each member; None for one who is not in the study

    @property
    def studied(self):
        return [member for member, household in enumerate(self.households) if household is not None]

    @cached_property
    def relationship(self):
        """Twice the kinship of the members who are studied, by the textbook's recursion."""
        matrix = np.eye(len(self.parents))
        for member, parents in enumerate(self.parents):
            if parents is not None:
                shared = matrix[list(parents), :member].mean(axis=0)
                matrix[member, :member] = matrix[:member, member] = shared
        return matrix[np.ix_(self.studied, self.studied)]


ALONE = Family((None,), (0,))
# Grandparents; their three children, each with a spouse; and two grandchildren from each couple.
THREE_GENERATIONS = Family(
    parents=(*[None] * 5, *[(0, 1)] * 3, *[(2, 5)] * 2, *[(3, 6)] * 2, *[(4, 7)] * 2),
    households=(0, 0, 1, 2, 3, 1, 2, 3, 1, 1, 2, 2, 3, 3),
)


def sibship(size):
    return Family((None, None, *[(0, 1)] * size), (None, None, *[0] * size))


class Cohort:
    """``families`` gives the number of each kind. Their members are in that order."""

    def __init__(self, families, *, loci, chromosomes, alpha=(2, 8), tau=7.0, seed=0):
        self.families = families
        self.tau = tau
        self.rng = np.random.default_rng(seed)
        self.populations = POPULATIONS[: len(alpha)]
        self.chromosomes = chromosomes
        self.cm = np.linspace(0, CHROMOSOME_CM, loci // chromosomes)
        # A family's founders resemble each other, as spouses do.
        self._admixture = {}
        for kind, count in families.items():
            of_family = self.rng.dirichlet(alpha, count)
            draws = self.rng.gamma(
                20 * of_family + 1e-3, size=(len(kind.parents), *of_family.shape)
            )
            self._admixture[kind] = draws / draws.sum(axis=-1, keepdims=True)

        sizes = np.repeat([len(kind.studied) for kind in families], list(families.values()))
        self.family = np.repeat(np.arange(len(sizes)), sizes)
        within = [
            np.tile([kind.households[m] for m in kind.studied], n) for kind, n in families.items()
        ]
        self.household = np.unique(10 * self.family + np.concatenate(within), return_inverse=True)[
            1
        ]
        self.ids = np.array([f"p{person}" for person in range(len(self.family))])

    def __len__(self):
        return len(self.ids)

    def chromosome(self):
        """A new one: the ancestry of each gamete, [loci, people, 2]."""
        by_kind = []
        for kind in self.families:
            members = []
            for member, parents in enumerate(kind.parents):
                if parents is None:
                    members.append(self._founders(self._admixture[kind][member]))
                else:
                    members.append(np.stack([self._meiosis(members[p]) for p in parents], axis=-1))
            studied = np.stack([members[member] for member in kind.studied], axis=2)
            by_kind.append(studied.reshape(len(self.cm), -1, 2))
        return np.concatenate(by_kind, axis=1)

    def _founders(self, admixture):
        edges = admixture.cumsum(axis=1)[:, None, :-1]
        shape = (len(admixture), 2)
        gametes = np.empty((len(self.cm), *shape), np.int8)
        for locus, cm in enumerate(np.diff(self.cm, prepend=-np.inf)):
            fresh = (self.rng.random(shape)[..., None] > edges).sum(axis=-1)
            stays = self.rng.random(shape) < np.exp(-self.tau * cm / 100)
            gametes[locus] = np.where(stays, gametes[locus - 1], fresh)
        return gametes

    def _meiosis(self, parent):
        recombination = -np.expm1(-2 * np.diff(self.cm, prepend=-np.inf) / 100) / 2
        switches = self.rng.random(parent.shape[:2]) < recombination[:, None]
        return np.where(np.logical_xor.accumulate(switches), parent[..., 0], parent[..., 1])

    @cached_property
    def gametes(self):
        """The ancestry of each, [loci, people, 2]."""
        return np.concatenate([self.chromosome() for _ in range(self.chromosomes)])

    @cached_property
    def copies(self):
        """[people, loci, populations]."""
        codes = range(len(self.populations))
        counts = [(self.gametes == k).sum(axis=-1, dtype=np.int8) for k in codes]
        return np.stack(counts, axis=1).transpose(2, 0, 1)

    @property
    def admixture(self):
        return self.copies.mean(axis=1) / 2

    @cached_property
    def loci(self):
        chrom = np.repeat(np.arange(1, self.chromosomes + 1), len(self.cm)).astype(str)
        cm = np.tile(self.cm, self.chromosomes)
        names = [f"m{locus}" for locus in range(len(cm))]
        return pd.DataFrame(
            {"locus": names, "chrom": chrom, "cm": cm, "bp": (cm * 1e6).astype(int) + 1}
        )

    def dataset(self, copies=None):
        coords = {
            name: ("locus", self.loci[name].to_numpy()) for name in ("locus", "chrom", "cm", "bp")
        }
        coords |= {"id": self.ids, "population": list(self.populations)}
        values = self.copies if copies is None else copies
        return xr.Dataset({"copies": (("id", "locus", "population"), values)}, coords)

    def _by_kind(self):
        """Each kind of family with its people, [families, members]."""
        start = 0
        for kind, count in self.families.items():
            people = start + np.arange(count * len(kind.studied)).reshape(count, -1)
            start += people.size
            yield kind, people

    def kinship(self):
        tables = []
        for kind, people in self._by_kind():
            first, second = np.nonzero(np.triu(kind.relationship, 1))
            columns = {
                "id1": self.ids[people[:, first].ravel()],
                "id2": self.ids[people[:, second].ravel()],
                "kinship": np.tile(kind.relationship[first, second] / 2, len(people)),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def relationship(self):
        """Dense, for small cohorts."""
        matrix = np.zeros((len(self), len(self)))
        for kind, people in self._by_kind():
            matrix[people[:, :, None], people[:, None]] = kind.relationship
        return matrix

    def liabilities(self, n_traits, *, genetic=0.0, household=0.0):
        """[people, traits] of variance 1, with these shares from genes and from households."""
        total = np.sqrt(1 - genetic - household) * self.rng.normal(size=(len(self), n_traits))
        for kind, people in self._by_kind():
            noise = self.rng.normal(size=(*people.shape, n_traits))
            total[people] += np.sqrt(genetic) * np.linalg.cholesky(kind.relationship) @ noise
        of_households = self.rng.normal(size=(self.household.max() + 1, n_traits))
        return total + np.sqrt(household) * of_households[self.household]

    def cases(self, log_odds):
        return (self.rng.random(np.shape(log_odds)) < special.expit(log_odds)).astype(float)

    def table(self, values=None, **columns):
        """Phenotypes. The columns of ``values`` are named t0, t1 and so on."""
        numbered = {} if values is None else {f"t{t}": column for t, column in enumerate(values.T)}
        return pd.DataFrame({"id": self.ids, **numbered, **columns})


def highest(liabilities, n_cases):
    """The people with the highest liabilities are the cases."""
    return (liabilities >= np.sort(liabilities, axis=0)[-n_cases]).astype(np.int8)


def write_tractor(folder, cohort, chromosomes):
    """A file for each ancestry, from each chromosome's copies [loci, people, populations] in turn."""
    paths = [folder / f"cohort.anc{k}.hapcount.txt" for k in range(len(cohort.populations))]
    header = "\t".join(["CHROM", "POS", "ID", "REF", "ALT", *cohort.ids])
    for path in paths:
        path.write_text(header + "\n")
    loci = cohort.loci.itertuples()
    for copies in chromosomes:
        sites = [
            f"{row.chrom}\t{row.bp}\t{row.locus}\tA\tG"
            for _, row in zip(copies, loci, strict=False)
        ]
        for k, path in enumerate(paths):
            cells = np.full((len(copies), len(cohort), 2), ord("\t"), np.uint8)
            cells[..., 1] = ord("0") + copies[..., k]
            with path.open("ab") as file:
                file.writelines(
                    site.encode() + row.tobytes() + b"\n"
                    for site, row in zip(sites, cells, strict=True)
                )
    return paths
