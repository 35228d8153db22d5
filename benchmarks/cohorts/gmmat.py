"""Variance components and z in families with households, against the R package GMMAT."""

from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.processes import run_program
from benchmarks.common.verdicts import verdict
from tests.association.cohorts import THREE_GENERATIONS, Cohort, sibship

_TOLERANCE = 1e-3

_CALL = """
suppressMessages(library(GMMAT))
people <- read.delim("people.tsv")
kinship <- as.matrix(read.table("relationship.txt"))
home <- 1 * outer(people$home, people$home, "==")
dimnames(kinship) <- dimnames(home) <- list(people$id, people$id)
for (trait in c("level", "ill")) {
  null <- glmmkin(reformulate(c("age", "admixture"), trait), data = people, id = "id",
    kins = list(kinship, home), family = if (trait == "ill") binomial() else gaussian(), tol = 1e-8)
  write(null$theta, paste0(trait, ".variances"))
  glmm.score(null, infile = "copies.tsv", outfile = paste0(trait, ".scores"), infile.ncol.skip = 1,
    infile.ncol.print = 1, infile.header.print = "locus", select = match(people$id, null$id_include, 0))
}
"""


def run(options: Namespace, folder: Path) -> None:
    cohort = Cohort(
        {THREE_GENERATIONS: 50, sibship(3): 60}, loci=220, chromosomes=22, seed=options.seed
    )
    age = cohort.rng.normal(size=len(cohort))
    liability = cohort.liabilities(2, genetic=0.7, household=0.15) + age[:, None] / 2
    people = cohort.table(
        age=age, home=cohort.household, level=liability[:, 0], ill=(liability[:, 1] > 0.5) * 1.0
    )
    for outcome in ("level", "ill"):
        people.loc[cohort.rng.random(len(cohort)) < 0.05, outcome] = np.nan
    scan = jaxmix.scan(
        cohort.dataset(),
        phenotypes=people,
        all_outcomes=True,
        covariate_names="age",
        kinship=cohort.kinship(),
        groups="home",
        progress=False,
    )

    people["admixture"] = cohort.admixture[:, 0]
    people.to_csv(folder / "people.tsv", sep="\t", index=False, na_rep="NA")
    np.savetxt(folder / "relationship.txt", cohort.relationship(), fmt="%g")
    copies = pd.DataFrame(cohort.copies[:, :, 0].T, index=cohort.loci["locus"])
    copies.to_csv(folder / "copies.tsv", sep="\t", header=False)
    (folder / "call.R").write_text(_CALL)
    run_program([options.rscript, "call.R"], folder)

    variances = scan.tables["variance_components"].set_index(["outcome", "component"])["variance"]
    for outcome in ("level", "ill"):
        theirs = dict(
            zip(
                ("residual", "kinship", "home"),
                np.loadtxt(folder / f"{outcome}.variances"),
                strict=True,
            )
        )
        variance_gap = max(abs(ours - theirs[name]) for name, ours in variances[outcome].items())
        scores = pd.read_csv(folder / f"{outcome}.scores", sep="\t")
        z = scan.association["z"].sel(outcome=outcome, population="AFR").to_numpy()
        z_gap = np.abs(z - scores["SCORE"] / np.sqrt(scores["VAR"])).max()
        verdict(
            max(variance_gap, z_gap) < _TOLERANCE,
            f"{outcome}: the variances {variances[outcome].round(3).to_dict()} are within "
            f"{variance_gap:.0e} of GMMAT's, and {len(z)} z within {z_gap:.0e}",
        )
