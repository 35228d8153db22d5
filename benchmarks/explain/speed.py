"""A peak of 5,000 variants in 10,000 people with relatives, against a mixed model for each variant."""

import sys
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import jaxmix
from benchmarks.cohorts.files import covariates
from benchmarks.common.processes import cpu_seconds, run_program
from benchmarks.common.verdicts import verdict
from jaxmix.association.model_inputs import MODEL_INPUTS, ModelInputs, orthogonal_design
from jaxmix.association.null_model import fit_null_model
from jaxmix.association.random_effects import RandomEffects
from jaxmix.data.provenance import Log
from tests.association.cohorts import ALONE, Cohort, sibship
from tests.association.explain.regions import Snps, write_msp

_SNPS = 5000
_CAUSE = _SNPS // 2
_REFITTED = 20  # evenly spread SNPs, whose mean cost stands for all

_GMMAT = """
suppressMessages({library(GMMAT); library(Matrix)})
people <- read.delim("people.tsv")
cells <- read.delim("relationship.tsv")
kinship <- sparseMatrix(cells$row, cells$column, x = cells$value, dimnames = list(people$id, people$id))
fixed <- c("AFR", grep("^c", names(people), value = TRUE))
snps <- grep("^v", names(people), value = TRUE)
cost <- system.time(for (snp in snps)
  glmmkin(reformulate(c(fixed, snp), "ill"), data = people, id = "id", kins = kinship, family = binomial()))
write((cost[1] + cost[2]) / length(snps), "seconds.txt")
"""


def _own_refit_seconds(inputs: ModelInputs, dosages: np.ndarray) -> float:
    effects = RandomEffects.of(len(inputs.ids), inputs.relationship, inputs.groups)

    def refit(dosage: np.ndarray) -> None:
        terms = np.column_stack([inputs.covariates, dosage])
        design = orthogonal_design(inputs.admixture, terms, [*inputs.covariate_names, "snp"], Log())
        fit_null_model(inputs.outcomes[0], design, effects)

    with threadpool_limits(1, "blas"):
        return float(np.mean([cpu_seconds(refit, dosage) for dosage in dosages]))


def _gmmat_seconds(rscript: str, people: pd.DataFrame, inputs: ModelInputs, folder: Path) -> float:
    people.to_csv(folder / "people.tsv", sep="\t", index=False)
    cells = inputs.relationship.tocoo()
    table = pd.DataFrame({"row": cells.row + 1, "column": cells.col + 1, "value": cells.data})
    table.to_csv(folder / "relationship.tsv", sep="\t", index=False)
    (folder / "call.R").write_text(_GMMAT)
    run_program([rscript, "call.R"], folder, {"OPENBLAS_NUM_THREADS": "1"})
    return float((folder / "seconds.txt").read_text())


def run(options: Namespace, folder: Path) -> None:
    cohort = Cohort({sibship(2): 1000, ALONE: 8000}, loci=1284, chromosomes=4, seed=options.seed)
    frequencies = cohort.rng.beta(0.8, 1.6, (_SNPS, 2)).clip(0.01, 0.99)
    frequencies[_CAUSE] = (0.7, 0.1)
    snps = Snps.drawn(cohort, "1", 76_000_017 + 1600 * np.arange(_SNPS), frequencies)
    table = covariates(cohort)
    liability = cohort.liabilities(1, genetic=0.5)[:, 0] + 0.4 * snps.dosages[_CAUSE]
    traits = cohort.table(ill=(liability + 0.2 * table["c0"] > 1.4) * 1)
    scan = jaxmix.scan(
        write_msp(cohort, folder / "cohort.msp.tsv"),
        phenotypes=traits,
        outcome="ill",
        covariates=table,
        kinship=cohort.kinship(),
    )
    scan.save(folder / "scan", report=False)
    snps.write_bed(folder / "snps.bed")

    command = [sys.executable, "-m", "jaxmix", "explain", "scan", "--genotypes", "snps.bed"]
    with tempfile.TemporaryDirectory() as empty_cache:
        environment = {"JAX_COMPILATION_CACHE_DIR": empty_cache, "JAXMIX_REPORT": "1"}
        ours = run_program([*command, "--out", "explained"], folder, environment)
    explanation = jaxmix.load(folder / "explained")
    assert len(explanation.variants) == _SNPS and explanation.summary["lead"] == f"v{_CAUSE}"
    print(f"jaxmix explain: {ours.cpu_seconds:.1f} CPU seconds, {ours.peak_gb:.1f} GB", flush=True)

    inputs = ModelInputs.of_tree(scan.arrays[MODEL_INPUTS])
    some = snps.take(np.linspace(0, _SNPS - 1, _REFITTED).astype(int))
    people = traits.merge(table).merge(scan.tables["admixture"])
    people = people.assign(**dict(zip(some.sites["name"], some.dosages, strict=True)))
    refits = {
        "GMMAT": _gmmat_seconds(options.rscript, people, inputs, folder),
        "the scan's own code": _own_refit_seconds(inputs, some.dosages),
    }
    for name, seconds in refits.items():
        print(
            f"A refit by {name}: {seconds:.3f} CPU seconds, so {_SNPS * seconds:,.0f} for all, "
            f"{_SNPS * seconds / ours.cpu_seconds:.0f} times as many"
        )
    verdict(_SNPS * refits["GMMAT"] >= 20 * ours.cpu_seconds, "at least 20 times less than GMMAT")
