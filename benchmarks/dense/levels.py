"""Both tests with no risk locus, 2,000 cases and panels that have drifted.

Each study is one chromosome. The same tests of the true ancestry are set beside jaxmix's, as a few
Morgans are too few for even their level to be exact.
"""

import shutil
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import jaxmix
from benchmarks.common.verdicts import verdict
from benchmarks.dense.peers import Setting
from benchmarks.dense.studies import Known, coalescent, hapmap, stitched

_CASES = 2000
_CONTROLS = 304
_TESTS = ("affected_only", "ancestry_association")
_LEVELS = (0.05, 0.01)
_DRIFT = 0.03  # the Fst of a coalescent panel from its source

# Founders and panel of each ancestry. In a mosaic, a few dozen founders' haplotypes recur in
# thousands of people, so that whatever the panel makes of one is a bias.
_PAIRINGS = [
    {"AFR": ("LWK", "YRI"), "EUR": ("TSI", "CEU"), "EAS": ("JPT", "CHB")},
    {"AFR": ("YRI", "LWK"), "EUR": ("CEU", "TSI"), "EAS": ("CHD", "JPT")},
]
_MOSAIC_PARTS = 4  # of chromosome 2


def _coalescent_studies(setting: Setting) -> Iterator[Known]:
    for seed in range(100, 102 if setting.quick else 120):
        people = _CASES + _CONTROLS
        yield coalescent(people=people, chromosomes=1, cm=80.0, drift=_DRIFT, panel=60, seed=seed)


def _mosaic_studies(setting: Setting) -> Iterator[Known]:
    sites, of = hapmap(setting.data)
    for number, pairing in enumerate(_PAIRINGS[:1] if setting.quick else _PAIRINGS):
        for part, rows in enumerate(np.array_split(np.arange(len(sites)), _MOSAIC_PARTS)):
            yield stitched(
                sites.iloc[rows].reset_index(drop=True),
                [of[founders][rows] for founders, _ in pairing.values()],
                {name: of[panel][rows] for name, (_, panel) in pairing.items()},
                alpha=(3, 4, 3),
                tau=10,
                people=_CASES + _CONTROLS,
                seed=200 + number * _MOSAIC_PARTS + part,
            )


def true_z(copies: np.ndarray, is_case: np.ndarray, test: str) -> np.ndarray:
    """Each person's overall admixture is taken to be their mean on the chromosome."""
    excess = copies - copies.mean(axis=1, keepdims=True)
    if test == "affected_only":
        return excess[is_case].sum(axis=0) / np.sqrt(np.square(excess[is_case]).sum(axis=0))
    weights = is_case - is_case.mean()
    return np.tensordot(weights, excess, 1) / (np.linalg.norm(weights) * excess.std(axis=0))


def _one_study(known: Known, setting: Setting) -> list[dict[str, float | str]]:
    folder = setting.work / "levels"
    is_case = np.random.default_rng(0).permutation(len(known.ids)) < _CASES
    cases = pd.DataFrame({"id": known.ids, "case": is_case.astype(int)})
    study = jaxmix.read_study(**known.write(folder), phenotypes=cases, dense=True, emissions=folder)
    fit = jaxmix.fit(study, warmup=48, draws=128, progress=False)
    shutil.rmtree(folder)

    truth = known.true_copies(np.flatnonzero(known.sites["name"].isin(study.loci.names)))
    rows = []
    for test in _TESTS:
        table = fit.tables[test]
        row = {
            "test": test,
            "z^2": np.square(table["z"]).mean(),
            "true z^2": np.square(true_z(truth, is_case, test)).mean(),
            "genome-wide": float(table["p_adjusted"].min() <= 0.05),
            "information": table["info_fraction"].mean(),
        }
        rows.append(row | {f"p < {level}": (table["p"] < level).mean() for level in _LEVELS})
    return rows


def _report(design: str, table: pd.DataFrame) -> None:
    for test, rows in table.groupby("test"):
        figures = rows.drop(columns="test").astype(float)
        mean = figures.mean()
        error = figures.sem()
        listed = "; ".join(f"{name} {mean[name]:.3f} (+/- {error[name]:.3f})" for name in figures)
        print(f"{design}, {test}, {len(rows)} studies: {listed}")

        for name, expected in {"z^2": 1, **{f"p < {level}": level for level in _LEVELS}}.items():
            verdict(mean[name] <= expected + 2 * error[name], f"{name} is not above {expected}")
        n_false = int(figures["genome-wide"].sum())
        is_usual = stats.binom.sf(n_false - 1, len(rows), 0.05) > 0.025
        verdict(is_usual, f"{n_false} of {len(rows)} studies have a genome-wide peak")


def run(setting: Setting) -> None:
    for design, studies in (("mosaics", _mosaic_studies), ("coalescent", _coalescent_studies)):
        rows = [row for known in studies(setting) for row in _one_study(known, setting)]
        _report(design, pd.DataFrame(rows))
