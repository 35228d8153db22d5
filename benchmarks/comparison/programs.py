"""Other people's programs, run from the paths that the user gives."""

import gzip
from dataclasses import replace

import numpy as np

from benchmarks.common.admixmap_runs import z_scores
from benchmarks.common.processes import run_program
from benchmarks.comparison.answer import Answer, Context
from benchmarks.comparison.regression import on_dosage
from benchmarks.comparison.replicate import Replicate
from jaxmix.io.admixmap_write import write_admixmap_study

_ADMIXMAP_FILES = {
    "genotypes": "genotypesfile",
    "loci": "locusfile",
    "prior_freqs": "priorallelefreqfile",
    "historic_freqs": "historicallelefreqfile",
    "phenotypes": "outcomevarfile",
}
_UNLINKED_CM = 200


def admixmap(data: Replicate, context: Context) -> Answer:
    """The same model and loci as jaxmix, with ADMIXMAP's own priors."""
    if data.dispersion:  # its dispersion model aborts on a count of 0
        data = replace(data, counts=np.maximum(data.counts, 0.5))
    written = write_admixmap_study(data.study(), context.folder)
    results = context.folder / "results"
    options: dict[str, object] = {_ADMIXMAP_FILES[name]: path.name for name, path in written.items()}
    options |= {"affectedsonlytest": 1, "ancestryassociationtest": int(data.has_controls), "locusancestryprobs": 1}
    options |= {"resultsdir": results.name, "numannealedruns": 0, "displaylevel": 0, "seed": context.seed}
    if context.draws:
        options |= {"burnin": context.draws // 2, "samples": context.draws // 2 + context.draws, "every": 1}
    flags = [f"--{name}={value}" for name, value in options.items()]
    run_program([context.programs["admixmap"], *flags], context.folder, {"OMP_NUM_THREADS": "1"})

    def z(table: str) -> np.ndarray:
        scores = z_scores(results, table)
        if len(data.populations) == 2:  # only the second is written
            return scores.to_numpy() * (1 if data.population else -1)
        return scores.xs(data.populations[data.population], level="Population").to_numpy()

    listed = (results / "LocusAncestryPosteriorProbs.txt").read_text().split("c(")[1].split(")")[0]
    chances = np.array(listed.split(","), float).reshape(*data.true_copies.shape, 3)
    both = z("TestAncestryAssocFinal.txt") if data.has_controls else None
    return Answer(z("TestAffectedsOnlyFinal.txt"), both, chances @ np.arange(3))


def _with_lone_snps_joined(data: Replicate) -> Replicate:
    """FLARE reads a chromosome as haplotypes, so the paper's 200 unlinked markers go far apart on one."""
    lone = np.bincount(data.snp_chrom)[data.snp_chrom] == 1
    chrom = np.where(lone, data.snp_chrom[lone.argmax()], data.snp_chrom)
    cm = np.where(lone, _UNLINKED_CM * np.cumsum(lone), data.snp_cm)
    return replace(data, snp_chrom=chrom, snp_cm=cm)


def flare(data: Replicate, context: Context) -> Answer:
    """Regression on FLARE's ancestry probabilities. It gets every SNP, and the true phase."""
    folder = context.folder
    _with_lone_snps_joined(data).write_vcfs(folder)
    (folder / "panel.txt").write_text((folder / "labels.tsv").read_text().partition("\n")[2])
    files = ["ref=reference.vcf", "ref-panel=panel.txt", "gt=study.vcf", "map=map.txt", "out=flare"]
    options = ["probs=true", "array=true", "min-maf=0", "nthreads=1", f"seed={context.seed}"]
    run_program(["java", "-XX:+UseSerialGC", "-jar", context.programs["flare"], *files, *options], folder)
    wanted = {f"s{j}" for j in data.loci}
    found = []
    with gzip.open(folder / "flare.anc.vcf.gz", "rt") as lines:
        for line in lines:
            if not line.startswith("#") and line.split("\t", 3)[2] in wanted:
                columns = line.split()
                places = [columns[8].split(":").index(name) for name in ("ANP1", "ANP2")]
                found.append([[cell.split(":")[at].split(",") for at in places] for cell in columns[9:]])
    return on_dosage(data, np.array(found, float).sum(axis=2).swapaxes(0, 1))
