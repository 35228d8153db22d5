"""Simulated data of the CYP2D6 shape: what is found, in what time and memory, and how fast beside plain NumPy."""

import argparse

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import to_tree

from benchmarks.common.haplotypes_data import Sample, cyp2d6_shape
from benchmarks.common.haplotypes_numpy import THIN, Chain
from benchmarks.common.processes import peak_gb, timed
from benchmarks.common.verdicts import verdict
from jaxmix.data import Genotypes, Markers
from jaxmix.inference import diagnostics
from jaxmix.methods.haplotypes.covariates import make_design
from jaxmix.methods.haplotypes.em import estimate_phases
from jaxmix.methods.haplotypes.lookup import Leaves
from jaxmix.methods.haplotypes.result import HaplotypeFit
from jaxmix.methods.haplotypes.run import fit_haplotypes
from jaxmix.methods.haplotypes.sampling import SWEEP, WITH_ARCHIVE, Problem, watched_haplotypes
from jaxmix.methods.haplotypes.value_moves import PRIOR_MOVES

PAPER_ITERATIONS = 1_100_000
LEAST_MATCH = 0.9  # Jaccard index of a true group and the clade most like it


def analyse(sample: Sample, case: np.ndarray, *, quick: bool) -> tuple[HaplotypeFit, float]:
    """The result and its CPU seconds, compilation and Bayes factor included."""
    n_people, n_snps, _ = sample.calls.shape
    markers = Markers(
        names=np.array([f"snp{j}" for j in range(n_snps)]),
        chrom=np.full(n_snps, "22"),
        cm=np.linspace(0, 0.89, n_snps),
        alleles=(("0", "1"),) * n_snps,
        joined=np.zeros(n_snps, bool),
    )
    genotypes = Genotypes(
        np.arange(n_people).astype(str), markers, sample.calls, np.zeros(n_people, np.int8)
    )
    phenotypes = pd.DataFrame({"id": genotypes.ids, "poor": case.astype(int)})
    length = {"draws": 500} if quick else {}
    result, seconds = timed(
        fit_haplotypes, genotypes, phenotypes=phenotypes, outcome="poor", **length
    )
    print(f"{result!r}\n{seconds:.0f} CPU seconds")
    return result, seconds


def best_clade(result: HaplotypeFit, of: Leaves, members: set[str]) -> float:
    """The largest Jaccard index of ``members`` and any clade of the tree."""
    linkage, labels = result.dendrogram(of)
    _, nodes = to_tree(linkage, rd=True)
    clades = ({labels[leaf] for leaf in node.pre_order()} for node in nodes)
    return max(len(clade & members) / len(clade | members) for clade in clades)


def check_haplotypes(result: HaplotypeFit, sample: Sample, *, mislabelled: bool) -> None:
    gametes = sample.gametes.transpose(0, 2, 1).reshape(sample.variant.size, -1)
    spelt = np.array(["".join(map(str, gamete)) for gamete in gametes])
    usual_variant = (
        pd.Series(sample.variant.ravel()).groupby(spelt).agg(lambda variants: variants.mode()[0])
    )
    _, leaves = result.dendrogram("haplotypes")
    common = result.haplotypes.set_index("haplotype").loc[leaves]
    common["variant"] = usual_variant.reindex(common.index).fillna(0).astype(int)
    risks = common.groupby("variant")["log_rr"].agg(["size", "min", "max"])
    print(
        f"\nLog relative risks of the common haplotypes, by the variant they truly carry\n{risks.round(2)}"
    )

    verdict(result.p_association > 0.999, f"probability of association {result.p_association:.4f}")
    variants = [1] if mislabelled else risks.index[1:]
    for variant in variants:
        match = best_clade(result, "haplotypes", set(common.index[common["variant"] == variant]))
        above = risks.at[variant, "min"] > risks.at[0, "max"]
        text = f"variant {variant}: {'all' if above else 'not all'} above the haplotypes without one; clade {match:.2f}"
        verdict(above and match >= LEAST_MATCH, text)


def check_cases(
    result: HaplotypeFit, sample: Sample, case: np.ndarray, *, mislabelled: bool
) -> None:
    ones = (sample.variant == 1).sum(axis=1)
    twos = (sample.variant == 2).sum(axis=1)
    groups = {"1/1": ones == 2, "any copy of 1": ones > 0}
    if not mislabelled:
        groups["1/2"] = (ones == 1) & (twos == 1)
    for name, group in groups.items():
        members = set(np.flatnonzero(group & case).astype(str))
        match = best_clade(result, "cases", members)
        verdict(match >= LEAST_MATCH, f"the {len(members)} cases with {name}: clade {match:.2f}")


def compare_with_numpy(
    result: HaplotypeFit, seconds: float, sample: Sample, numpy_seconds: float
) -> None:
    problem = Problem(
        estimate_phases(sample.calls), sample.case, make_design(np.zeros((len(sample.case), 0)), [])
    )
    watched = watched_haplotypes(problem)
    chains = [Chain(problem, np.random.default_rng(seed)) for seed in range(4)]
    runs = [chain.run(numpy_seconds / 4, watched) for chain in chains]
    length = min(map(len, runs))
    # A tenth is burn-in, as in the paper.
    draws = np.array([run[length // 10 : length] for run in runs])
    names = ["n_clusters", "log_likelihood", *(f"log_rr[{j + 1}]" for j in watched)]
    table = result.summary.set_index("parameter").loc[names, ["mean", "rhat"]]
    table["ess/s"] = result.summary.set_index("parameter")["ess_bulk"] / seconds
    table["numpy mean"] = draws.mean(axis=(0, 1))
    table["numpy rhat"] = diagnostics.rhat(draws)
    table["numpy ess/s"] = diagnostics.ess(draws) / numpy_seconds
    print(
        f"\nEffective draws a CPU second; NumPy made 4 x {THIN * length:,} iterations\n{table.round(3).to_string()}"
    )
    slowest = table["ess/s"].min() / table["numpy ess/s"].min()
    typical = table["ess/s"].median() / table["numpy ess/s"].median()
    verdict(
        slowest >= 20,
        f"{slowest:.0f} times NumPy for the slowest quantity (target 20); {typical:.0f} for the median",
    )

    # The two are compared by their evaluations of the likelihood.
    per_iteration = sum(chain.evaluations for chain in chains) / (THIN * sum(map(len, runs)))
    sweep = SWEEP | WITH_ARCHIVE
    per_sweep = sum(sweep.values()) - sum(sweep.get(move.__name__, 0) for move in PRIOR_MOVES)
    made = (
        result.run["sampling"]["sweeps"]
        * result.run["settings"]["chains"]
        * per_sweep
        / per_iteration
    )
    needed = seconds * PAPER_ITERATIONS / made
    text = f"the untempered chains made the proposals of {made / 1e6:.2f} million of the paper's iterations"
    verdict(needed <= 300, f"{text}: {needed:.0f} CPU seconds for 1.1 million (target 300)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short chains, which do not converge")
    parser.add_argument("--seed", type=int, default=1, help="of the simulated data")
    parser.add_argument("--numpy-seconds", type=float, default=120)
    parser.add_argument("--only", choices=["recessive", "mislabelled"])
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    sample = cyp2d6_shape(rng)

    if args.only != "mislabelled":
        result, seconds = analyse(sample, sample.case, quick=args.quick)
        check_haplotypes(result, sample, mislabelled=False)
        check_cases(result, sample, sample.case, mislabelled=False)
        verdict(
            result.run["sampling"]["converged"] and seconds <= 300,
            "the diagnostics pass within 300 CPU seconds",
        )
        compare_with_numpy(result, seconds, sample, 2 if args.quick else args.numpy_seconds)
    if args.only != "recessive":
        print("\nWith 41 controls mislabelled as cases")
        case = sample.case.copy()
        case[rng.choice(np.flatnonzero(~case), 41, replace=False)] = True
        result, _ = analyse(sample, case, quick=args.quick)
        check_haplotypes(result, sample, mislabelled=True)
        check_cases(result, sample, case, mislabelled=True)
    peak = peak_gb()
    verdict(peak < 2, f"peak memory {peak:.2f} GB (target 2)")


if __name__ == "__main__":
    main()
