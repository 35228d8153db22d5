"""HapMap's African Americans and Mexican Americans, whose shares and dates are roughly known."""

import pandas as pd

import jaxmix
from benchmarks.common.verdicts import verdict
from benchmarks.dense.peers import Setting

# The panel; an ancestry and the range of its share; and the range of generations since admixture.
# HapMap has no Native Americans, for whom East Asians stand.
_POPULATIONS = {
    "ASW": ("AFR=YRI,EUR=CEU", "AFR", (0.70, 0.85), (4, 10)),
    "MEX": ("AFR=YRI,EUR=CEU+TSI,NAM=CHB+CHD", "EUR", (0.40, 0.60), (7, 18)),
}


def run(setting: Setting) -> None:
    folder = setting.data / "hapmap3-chr2"
    labels = pd.read_csv(folder / "labels.tsv", sep="\t", names=["id", "population"])
    for name, (ancestries, judged, shares, dates) in _POPULATIONS.items():
        study = jaxmix.read_study(
            folder / "haplotypes.vcf.gz",
            samples=labels["id"][labels["population"] == name].tolist(),
            reference=folder / "haplotypes.vcf.gz",
            reference_labels=labels,
            ancestries=ancestries,
            map=folder / "plink.map",
            dense=True,
        )
        fit = jaxmix.fit(study, progress=False)
        print(f"{name}: {fit!r}")
        share = fit.admixture[judged].mean()
        tau = fit.summary.set_index("parameter")["mean"]["tau"]
        verdict(shares[0] <= share <= shares[1], f"the share of {judged} is within {shares}")
        verdict(dates[0] <= tau <= dates[1], f"tau is within {dates}")
