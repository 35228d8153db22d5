"""What was read, in words and in files."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxmix.data import FEMALE, MALE, MISSING, InputError, Outcome, Study
from jaxmix.data.errors import some
from jaxmix.inference.memory import estimate_bytes, machine_bytes
from jaxmix.io.atomic import replacing_files
from jaxmix.io.reference_freqs import marker_table
from jaxmix.io.tsv import write_tsv
from jaxmix.results.run_record import dropped_table

_FREQUENCIES = {
    "fixed": "fixed",
    "prior": "Dirichlet prior",
    "historic": "dispersion model",
    "unknown": "unknown, to be estimated",
}


def _outcome(outcome: Outcome) -> str:
    known = outcome.values[~np.isnan(outcome.values)]
    if outcome.binary:
        found = f"{known.sum():,.0f} cases, {len(known) - known.sum():,.0f} controls"
    else:
        found = f"quantitative, mean {known.mean():.4g}, sd {known.std(ddof=1):.4g}"
    return f"Outcome: {outcome.name} ({found}; {len(outcome.values) - len(known):,} missing)"


def describe(study: Study) -> list[str]:
    """The counts of what was kept and dropped, and what was assumed."""
    genotypes, loci, traits = study.genotypes, study.loci, study.traits
    missing = sum(np.count_nonzero(calls[:, 0] == MISSING) for calls in genotypes.calls) / genotypes.calls[..., 0].size
    sexes = f" ({(genotypes.sex == MALE).sum():,} male, {(genotypes.sex == FEMALE).sum():,} female)"
    gaps = 100 * loci.morgans[np.isfinite(loci.morgans)]
    spacing = f"; {gaps.sum():,.0f} cM, median gap {np.median(gaps):.2f} cM" if len(gaps) else "; unlinked"
    return [
        f"People: {len(genotypes):,}{sexes if genotypes.sex.any() else ''}",
        f"Markers: {len(genotypes.markers):,} in {len(loci):,} loci on {len(loci) - len(gaps):,} chromosomes{spacing}",
        f"Calls: {missing:.2%} missing, {'phased' if genotypes.phased else 'unphased'}",
        f"Ancestries: {', '.join(study.populations)} (frequencies: {_FREQUENCIES[study.freqs.kind]})",
        *(map(_outcome, traits.outcomes)),
        *([] if traits.outcomes else [f"Outcome: {'everyone is a case' if traits.all_affected else 'none'}"]),
        *([f"Covariates: {some(traits.covariate_names, 30)}"] if traits.covariate_names else []),
        *study.provenance.dropped_lines(),
        *study.provenance.notes,
    ]


def describe_memory(study: Study, chains: int) -> str:
    needed, limit = estimate_bytes(study, chains), machine_bytes()
    verdict = "" if needed <= limit else ": too little, so use fewer markers or chains"
    return f"Memory: a fit needs about {needed / 1e9:.1f} GB, and this machine has {limit / 1e9:.1f} GB{verdict}"


def save_lists(study: Study, directory: Path) -> None:
    """Write ``markers.tsv`` and ``dropped.tsv``."""
    tables = {"markers": marker_table(study), "dropped": pd.DataFrame(columns=["kind", "name", "reason"])}
    if (directory / "run.json").exists() and any((directory / f"{name}.tsv").exists() for name in tables):
        raise InputError("this folder holds results, whose lists would be replaced; choose another --out", directory)
    with replacing_files(directory) as staging:
        for name, table in (tables | dropped_table(study.provenance)).items():
            write_tsv(table, staging / f"{name}.tsv")
