"""Estimated kinship finds first- and second-degree pairs among admixed people, and makes none of
unrelated people who share an ancestry.

Three-generation families are hidden among unrelated people whose admixture varies widely. Beside
jaxmix stand the usual genetic relationship matrix, which ignores admixture, and with --plink2 the
KING-robust estimator. The part "fit" runs a whole fit, and "size" times large studies.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import run_program, timed
from benchmarks.common.verdicts import verdict
from jaxmix.data.provenance import Log
from jaxmix.kinship.estimate import kinship_of_files
from jaxmix.kinship.files import read_kinship
from jaxmix.kinship.matrix import relationship_matrix
from jaxmix.kinship.pairs import LEAST_OF_THIRD_DEGREE, Kinship
from jaxmix.kinship.search import find_relatives
from jaxmix.mapping.relatives import check_relatives
from tests.kinship.pedigrees import (
    FAMILY,
    Cohort,
    array_freqs,
    as_dict,
    informative_freqs,
    pedigree_kinship,
    simulate_cohort,
    write_bed,
)

_PARTS = ("pedigrees", "fit", "size")
_MISSING = 0.02  # of the calls
_LEAST_SHARE_OF_SECOND_DEGREE = 0.9
_MOST_SHARE_OF_A_FIT = 0.03
_MATRIX_SECONDS = 1

Pairs = dict[tuple[int, int], float]


class Design(NamedTuple):
    name: str
    draw_freqs: Callable[[np.random.Generator, int, int], np.ndarray]
    n_markers: int
    n_ancestries: int
    n_studies: int
    options: dict[str, Any]


_DESIGNS = (
    Design("array, 3 ancestries", array_freqs, 20_000, 3, 2, {"founder_haplotypes": 30}),
    Design("1,500 markers, 2 ancestries", informative_freqs, 1500, 2, 5, {}),
    Design("1,500 markers, 3 ancestries", informative_freqs, 1500, 3, 5, {}),
    Design("1,500 markers, recent admixture", informative_freqs, 1500, 2, 5, {"generations": 2}),
)


def estimated_admixture(cohort: Cohort, freqs: np.ndarray) -> np.ndarray:
    """By least squares on the same markers, which is rougher than what a fit gives."""
    copies = np.ma.masked_less(cohort.genotypes.copies(), 0).astype(np.float32)
    filled = copies.filled(copies.mean(axis=0).data)
    shares = (filled @ np.linalg.pinv(2 * freqs).T.astype(np.float32)).clip(0)
    return shares / shares.sum(axis=1, keepdims=True)


def ignoring_admixture(cohort: Cohort, cutoff: float) -> Pairs:
    """Half of GCTA's relationship matrix."""
    copies = np.ma.masked_less(cohort.genotypes.copies(), 0).astype(np.float32)
    freqs = copies.mean(axis=0).data.astype(np.float32) / 2
    common = np.minimum(freqs, 1 - freqs) >= 0.05
    freqs = freqs[common]
    scores = ((copies[:, common] - 2 * freqs) / np.sqrt(2 * freqs * (1 - freqs))).filled(0)
    kinship = np.triu(scores @ scores.T, 1) / (2 * common.sum() * (1 - _MISSING) ** 2)
    return {(i, j): kinship[i, j] for i, j in np.argwhere(kinship >= cutoff).tolist()}


def king(plink2: Path, folder: Path, ids: np.ndarray, cutoff: float) -> Pairs:
    flags = ["--make-king-table", "--king-table-filter", cutoff, "--threads", 1, "--memory", 1000]
    run_program([plink2, "--bfile", "study", *flags, "--out", "king"], folder)
    return as_dict(read_kinship(folder / "king.kin0", ids, Log()))


def outcomes(cohort: Cohort, found: Pairs) -> pd.DataFrame:
    """A row for each pair that is related or was found, with its true and estimated kinship."""
    pairs = cohort.truth.keys() | found.keys()
    rows = [(cohort.truth.get(pair, 0), found.get(pair, np.nan)) for pair in pairs]
    return pd.DataFrame(rows, columns=["truth", "estimate"])


def summary(pairs: pd.DataFrame) -> dict[str, float]:
    row = {"false pairs": (pairs.truth == 0).sum()}
    for degree, name in enumerate(("first", "second", "third"), start=1):
        estimates = pairs.estimate[pairs.truth == 0.5 ** (degree + 1)]
        row[f"{name} found"] = estimates.notna().mean()
        row[f"{name} mean"] = estimates.mean()
    return row


def one_study(
    rng: np.random.Generator, design: Design, n_people: int, plink2: Path | None
) -> dict[str, pd.DataFrame]:
    """The outcomes of each method. The others are cut off at the least kinship that jaxmix keeps."""
    freqs = design.draw_freqs(rng, design.n_markers, design.n_ancestries)
    cohort = cohort_of(rng, freqs, n_people, **design.options)
    ids = cohort.genotypes.ids
    log = Log()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_bed(folder / "study", cohort.genotypes)
        admixture = estimated_admixture(cohort, freqs)
        found = {"jaxmix": as_dict(kinship_of_files(folder / "study.bed", ids, admixture, log))}
        cutoff = max(min(found["jaxmix"].values()), LEAST_OF_THIRD_DEGREE)
        found["ignoring admixture"] = ignoring_admixture(cohort, cutoff)
        if plink2 is not None:
            found["KING-robust"] = king(plink2, folder, ids, cutoff)
    return {method: outcomes(cohort, pairs) for method, pairs in found.items()}


def cohort_of(rng: np.random.Generator, freqs: np.ndarray, n_people: int, **options: Any) -> Cohort:
    """Nearly a quarter of the people are in families."""
    families = n_people // 40
    unrelated = n_people - families * len(FAMILY)
    return simulate_cohort(
        rng, freqs, families=families, unrelated=unrelated, missing=_MISSING, **options
    )


def pedigrees(rng: np.random.Generator, quick: bool, plink2: Path | None) -> None:
    n_people = 600 if quick else 2000
    rows = {}
    for design in _DESIGNS:
        n_studies = 1 if quick else design.n_studies
        studies = [one_study(rng, design, n_people, plink2) for _ in range(n_studies)]
        for method in studies[0]:
            pairs = pd.concat([study[method] for study in studies])
            rows[f"{design.name} x {n_studies}", method] = summary(pairs)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"Studies of {n_people:,} people:\n{table.round(3).to_string()}")
    ours = table.xs("jaxmix", level=1)
    verdict(
        (ours["false pairs"] == 0).all()
        and (ours["first found"] == 1).all()
        and (ours["second found"] >= _LEAST_SHARE_OF_SECOND_DEGREE).all(),
        "estimated kinship finds first- and second-degree pairs among admixed people, and makes "
        "none of unrelated people who share an ancestry",
    )


def whole_fit(rng: np.random.Generator, quick: bool) -> None:
    """With the fast engine, beside which the check is longest."""
    freqs = informative_freqs(rng, 1500, 2)
    cohort = cohort_of(rng, freqs, 200 if quick else 2000)
    markers = cohort.genotypes.markers
    study = jaxmix.Study.from_arrays(
        cohort.genotypes.calls, chrom=markers.chrom, cm=markers.cm, fixed_freqs=freqs
    )
    fit, fit_seconds = timed(jaxmix.fit, study, engine="fast", progress=False)
    admixture = fit.admixture[fit.populations].to_numpy()
    _, seconds = timed(check_relatives, study, admixture, exact_draws=None)

    found = summary(
        outcomes(cohort, as_dict(read_kinship(fit.tables["relatives"], study.ids, Log())))
    )
    print(*fit.warnings, sep="\n")
    verdict(
        found["false pairs"] == 0 and found["first found"] == 1,
        f"a fit of {len(study.ids):,} people finds {found['first found']:.0%} of the first degree, "
        f"{found['second found']:.0%} of the second, and {found['false pairs']} false pairs",
    )
    verdict(
        seconds < _MOST_SHARE_OF_A_FIT * fit_seconds,
        f"the check takes {seconds:.2f} of the fit's {fit_seconds:.0f} CPU seconds",
    )


def size(rng: np.random.Generator, quick: bool) -> None:
    n_people = 2000 if quick else 10_000
    for n_markers in (2500, 20_000):
        copies = rng.integers(3, size=(n_markers, n_people), dtype=np.int8)
        admixture = rng.dirichlet([1, 1], n_people)
        search, seconds = timed(find_relatives, np.arange(n_people), copies, admixture)
        print(
            f"{n_people:,} strangers at {n_markers:,} SNPs: {seconds:.1f} CPU seconds, a cut-off of "
            f"{search.cutoff:.3f}, and {search.kinship.in_words()}"
        )

    family = np.triu(pedigree_kinship(FAMILY), 1)
    one, other = np.nonzero(family)
    members = rng.permutation(100_000)[: 20_000 // len(FAMILY) * len(FAMILY)].reshape(
        -1, len(FAMILY)
    )
    # So much noise makes many families need mending.
    coefficient = family[one, other] * rng.uniform(0.4, 1.6, (len(members), len(one)))
    kinship = Kinship.of_pairs(
        np.arange(100_000), members[:, one].ravel(), members[:, other].ravel(), coefficient.ravel()
    )
    _, seconds = timed(relationship_matrix, kinship, Log(), largest_family=100)
    verdict(
        seconds < _MATRIX_SECONDS,
        f"the matrix of 100,000 people, a fifth of them in families, takes {seconds:.2f} CPU seconds",
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--part", choices=_PARTS, help="by default all")
    parser.add_argument("--plink2", type=Path, help="the program, for its KING-robust estimator")
    parser.add_argument("--quick", action="store_true", help="one small study of each design")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.part in (None, "pedigrees"):
        pedigrees(np.random.default_rng(args.seed), args.quick, args.plink2)
    if args.part in (None, "fit"):
        whole_fit(np.random.default_rng(args.seed), args.quick)
    if args.part in (None, "size"):
        size(np.random.default_rng(args.seed), args.quick)


if __name__ == "__main__":
    main()
