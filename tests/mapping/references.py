"""Two studies outside the project, and checks of a fit against other programs' results on them.

``data`` is the folder that holds data/ and reference/.
"""

import numpy as np
import pandas as pd

Checks = list[tuple[str, bool]]  # what was found, and whether it passes


def _admixmap_inputs(folder):
    return {
        "genotypes": folder / "genotypes.txt",
        "loci": folder / "loci.txt",
        "prior_freqs": folder / "priorallelefreqs.txt",
    }


def valley_inputs(data):
    folder = data / "data/san-luis-valley"
    traits = {"phenotypes": folder / "outcomevars.txt", "covariates": folder / "covariates2std.txt"}
    return {**_admixmap_inputs(folder), **traits, "outcome": "DiabBaseline"}


def paper_inputs(data):
    return {**_admixmap_inputs(data / "data/paper-simulation"), "all_affected": True}


def valley_checks(fit, data) -> Checks:
    """Against a plain float64 Gibbs sampler."""
    folder = data / "reference/san-luis-valley"
    exact = pd.read_csv(folder / "exact-summary.tsv", sep="\t", index_col=0)
    ours = fit.summary.set_index("parameter").loc[exact.index]
    error = np.hypot(ours.mcse_mean, exact.sd / np.sqrt(exact.ess_bulk))
    gap = ((ours["mean"] - exact["mean"]) / error).abs()
    rare = ours.loc["mean_admixture[WAfr]"]

    scan = pd.read_csv(folder / "exact-affected-only.tsv", sep="\t").query("population != 'WAfr'")
    scan = scan.merge(fit.affected_only, on=["locus", "population"], suffixes=("_exact", ""))
    z_gap = (scan.z - scan.z_exact).abs()
    withheld = scan.z.isna()

    people = pd.read_csv(folder / "exact-admixture.tsv", sep="\t")[fit.populations]
    person_gap = np.abs(people.to_numpy() - fit.admixture[fit.populations].to_numpy()).max()
    return [
        (
            f"largest gap in a mean: {gap.max():.1f} Monte Carlo errors, for {gap.idxmax()}",
            gap.max() < 3.5,
        ),
        (
            f"West African share {rare['mean']:.4f} (sd {rare.sd:.4f}, {rare.ess_bulk:.0f} effective draws)",
            True,
        ),
        (
            f"largest gap in z: {z_gap.max():.3f}; {withheld.sum()} of {len(scan)} withheld",
            z_gap.max() < 0.15,
        ),
        (f"largest gap in a person's admixture: {person_gap:.3f}", True),
    ]


def paper_checks(fit, data) -> Checks:
    """Against ADMIXMAP, and the simulation's truth."""
    theirs = pd.read_csv(data / "reference/paper-simulation/TestAffectedsOnlyFinal.txt", sep="\t")
    scan = fit.affected_only.query("population == 'AFR'").reset_index()
    tau = fit.summary.set_index("parameter").loc["tau"]
    top = scan.loc[scan.z.abs().idxmax()]
    gap = (scan.z + theirs.StdNormal).abs()  # ADMIXMAP prints the other ancestry's
    information = scan.query("chrom in ('1', '2') and 30 <= cm <= 70").info_fraction.mean()
    excluded = scan.query("chrom == '2'").exclude_above.max()
    return [
        (f"tau {tau['mean']:.2f} (sd {tau.sd:.2f})", abs(tau["mean"] - 6) < 2 * tau.sd),
        (
            f"peak at {top.locus}, z {top.z:.2f}",
            top.locus in ("m50", "m51") and abs(top.z - 5.1) < 0.2,
        ),
        (
            f"largest gap in z: {gap.max():.3f}; {gap.isna().sum()} withheld",
            gap.max(skipna=False) < 0.2,
        ),
        (f"information in mid-chromosome {information:.1%}", abs(information - 0.78) < 0.02),
        (
            f"a risk ratio above {excluded:.2f} is excluded along the second chromosome",
            abs(excluded - 2.1) < 0.1,
        ),
    ]
