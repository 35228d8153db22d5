"""HapMap 3 from PLINK files to a scan under default flags, against ADMIXMAP's results on the same people."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmix

_LEVEL = 0.05


def fit_sample(folder: Path, name: str, ancestries: str, model: str | None, **sampler: Any) -> jaxmix.Fit:
    began = time.process_time()
    study = jaxmix.read_study(
        folder / f"{name}.bed",
        reference=folder / "reference.bed",
        reference_labels=folder / "reference-labels.tsv",
        ancestries=ancestries,
        map=folder / "genetic-map-grch37.txt.gz",
        reference_model=model,
        all_affected=True,
    )
    fit = jaxmix.fit(study, **sampler)
    print(f"\n{name}.bed, {time.process_time() - began:.0f} CPU-seconds\n{fit!r}")
    print(fit.summary.round(3).to_string(index=False))
    return fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder of asw.bed, mex.bed, reference.bed, its labels and the map")
    parser.add_argument("admixmap", type=Path, help="folder of ADMIXMAP's results for asw.bed")
    parser.add_argument("--reference-model")
    parser.add_argument("--quick", action="store_true", help="one short chain, and no mex.bed")
    args = parser.parse_args()
    sampler = {"chains": 1, "warmup": 200, "draws": 400} if args.quick else {}

    fit = fit_sample(args.data, "asw", "YRI,CEU", args.reference_model, **sampler)
    means, ours = fit.summary.set_index("parameter")["mean"], fit.admixture.set_index("id")["YRI"]
    theirs = pd.read_csv(args.admixmap / "IndAdmixPosteriorMeans.txt", sep=r"\s+", index_col="ID")["YRI"]
    scan = fit.affected_only.query("population == 'CEU'").set_index("locus")
    their_z = pd.read_csv(args.admixmap / "TestAffectedsOnlyFinal.txt", sep=r"\s+", index_col="Locus")["StdNormal"]
    rows = [
        ("mean African ancestry", ours.mean(), 0.740, 0.770),
        ("tau", means["tau"], 6.6 * 0.85, 6.6 * 1.15),
        ("correlation of admixture with ADMIXMAP's", ours.corr(theirs), 0.98, 1),
        ("least genome-wide p", scan["p_adjusted"].min(), _LEVEL, 1),
    ]
    if not args.quick:
        mex = fit_sample(args.data, "mex", "CEU,CHB,YRI", args.reference_model)
        rows += [("fits that converged", fit.converged + mex.converged, 2, 2)]
        rows += [("mex.bed: share of loci with a z", np.isfinite(mex.affected_only["z"]).mean(), 0.5, 1)]
    table = pd.DataFrame(rows, columns=["figure", "found", "from", "to"])
    table["verdict"] = np.where(table["found"].between(table["from"], table["to"]), "PASS", "MISS")
    print(f"\n{table.round(3).to_string(index=False)}")
    print(f"z correlates with ADMIXMAP's at {scan['z'].corr(their_z):.3f}, over the loci that both kept")
    print("PASS" if (table["verdict"] == "PASS").all() else "MISS")


if __name__ == "__main__":
    main()
