"""HapMap 3 from PLINK files to a scan under default flags, against ADMIXMAP's results on the same people.

ADMIXMAP was given frequencies from the panel that also chose its markers, which exaggerates their
differences. The default corrects for that, so a second fit takes ADMIXMAP's own markers and
uncorrected counts.
"""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

import jaxmix
from benchmarks.common.verdicts import mark

_SHORT: dict[str, Any] = {"chains": 1, "warmup": 150, "draws": 500}
_AS_GIVEN: dict[str, Any] = {"reference_model": "prior", "select": "off", "same_strand": True}
_SHARE_RANGE = (0.740, 0.770)
_TAU_RANGE = (6.6 * 0.85, 6.6 * 1.15)


def read(
    folder: Path, name: str = "asw", ancestries: str = "YRI,CEU", **options: Any
) -> jaxmix.Study:
    return jaxmix.read_study(
        folder / f"{name}.bed",
        map=folder / "genetic-map-grch37.txt.gz",
        reference=folder / "reference.bed",
        reference_labels=folder / "reference-labels.tsv",
        ancestries=ancestries,
        all_affected=True,
        **options,
    )


def estimates(label: str, fit: jaxmix.Fit) -> tuple[float, float]:
    summary = fit.summary.set_index("parameter")
    share = summary.loc["mean_admixture[YRI]"]
    tau = summary.loc["tau"]
    figures = (
        f"YRI {share['mean']:.3f} ({share['sd']:.3f})\ttau {tau['mean']:.2f} ({tau['sd']:.2f})"
    )
    print(f"{label:48}{len(fit.study.loci)} loci\t{figures}", flush=True)
    return share["mean"], tau["mean"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "data", type=Path, help="folder of asw.bed, mex.bed, reference.bed, its labels and the map"
    )
    parser.add_argument("admixmap", type=Path, help="folder of ADMIXMAP's results for asw.bed")
    parser.add_argument("--quick", action="store_true", help="one short chain for every fit")
    args = parser.parse_args()
    sampler = _SHORT if args.quick else {}
    their_admixture = pd.read_csv(
        args.admixmap / "IndAdmixPosteriorMeans.txt", sep=r"\s+", index_col="ID"
    )["YRI"]
    their_z = pd.read_csv(
        args.admixmap / "TestAffectedsOnlyFinal.txt", sep=r"\s+", index_col="Locus"
    )["StdNormal"]

    default = jaxmix.fit(read(args.data), **sampler)
    alike = jaxmix.fit(read(args.data, snps=their_z.index.tolist(), **_AS_GIVEN), **_SHORT)
    rows = []
    for label, fit in (("default flags", default), ("ADMIXMAP's input", alike)):
        share, tau = estimates(label, fit)
        scan = fit.affected_only.query("population == 'CEU'").set_index("locus")
        rows += [
            (label, "mean African ancestry", share, *_SHARE_RANGE),
            (label, "tau", tau, *_TAU_RANGE),
            (
                label,
                "correlation of admixture",
                fit.admixture.set_index("id")["YRI"].corr(their_admixture),
                0.98,
                1,
            ),
            (label, "least genome-wide p", scan["p_adjusted"].min(), 0.05, 1),
        ]
        print(f"    z correlates with ADMIXMAP's at {scan['z'].corr(their_z):.3f}")
    mex = jaxmix.fit(read(args.data, "mex", ancestries="CEU,CHB,YRI"), **sampler)
    print(f"mex.bed: {mex!r}", flush=True)

    table = pd.DataFrame(rows, columns=["fit", "figure", "found", "from", "to"])
    is_met = table["found"].between(table["from"], table["to"])
    table["verdict"] = is_met.map(mark)
    print(table.round(3).to_string(index=False))
    print(mark(is_met.all()))


if __name__ == "__main__":
    main()
