"""What was read, in words and in files: the work of ``jaxmix check``."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxmix.data import (
    FEMALE,
    MALE,
    MISSING,
    Genotypes,
    InputError,
    Markers,
    Outcome,
    Study,
    Traits,
)
from jaxmix.data.errors import some
from jaxmix.data.freqs import KIND_IN_WORDS
from jaxmix.inference.memory import estimate_bytes
from jaxmix.io.atomic import replacing_files
from jaxmix.io.machine import machine_bytes
from jaxmix.io.reference_freqs import marker_table
from jaxmix.io.tsv import write_tsv
from jaxmix.results.run_record import dropped_table


def _people_line(genotypes: Genotypes) -> str:
    line = f"People: {len(genotypes):,}"
    if genotypes.sex.any():
        line += (
            f" ({(genotypes.sex == MALE).sum():,} male, {(genotypes.sex == FEMALE).sum():,} female)"
        )
    return line


def _markers_line(markers: Markers) -> str:
    loci = markers.loci
    gaps_cm = 100 * loci.morgans[np.isfinite(loci.morgans)]
    n_chromosomes = len(loci) - len(gaps_cm)
    counts = f"Markers: {len(markers):,} in {len(loci):,} loci on {n_chromosomes:,} chromosomes"
    if not len(gaps_cm):
        return f"{counts}; unlinked"
    return f"{counts}; {gaps_cm.sum():,.0f} cM, median gap {np.median(gaps_cm):.2f} cM"


def _calls_line(genotypes: Genotypes) -> str:
    # A person at a time, so as to make no second array as large as the calls.
    n_missing = sum(np.count_nonzero(calls[:, 0] == MISSING) for calls in genotypes.calls)
    share_missing = n_missing / (len(genotypes) * len(genotypes.markers))
    return f"Calls: {share_missing:.2%} missing, {'phased' if genotypes.phased else 'unphased'}"


def _outcome_line(outcome: Outcome) -> str:
    known = outcome.values[~np.isnan(outcome.values)]
    if outcome.binary:
        summary = f"{known.sum():,.0f} cases, {len(known) - known.sum():,.0f} controls"
    else:
        summary = f"quantitative, mean {known.mean():.4g}, sd {known.std(ddof=1):.4g}"
    return f"Outcome: {outcome.name} ({summary}; {len(outcome.values) - len(known):,} missing)"


def _trait_lines(traits: Traits) -> list[str]:
    lines = [_outcome_line(outcome) for outcome in traits.outcomes]
    if not lines:
        lines.append(f"Outcome: {traits.outcomes_in_words()}")
    if traits.covariate_names:
        lines.append(f"Covariates: {some(traits.covariate_names, 30)}")
    return lines


def describe(study: Study) -> list[str]:
    """Lines that count what was kept and dropped, and say what was assumed."""
    markers = _markers_line(study.genotypes.markers)
    source = f"frequencies: {KIND_IN_WORDS[study.freqs.kind]}"
    if study.dense is not None:
        markers = f"{markers} (each is the middle SNP of a window)"
        source = "haplotypes are copied from the panel"
    return [
        _people_line(study.genotypes),
        markers,
        _calls_line(study.genotypes),
        f"Ancestries: {', '.join(study.populations)} ({source})",
        *_trait_lines(study.traits),
        *study.provenance.dropped_lines(),
        *study.provenance.notes,
    ]


def describe_memory(study: Study, chains: int, fast: bool = False) -> str:
    needed = estimate_bytes(study, chains, fast)
    available = machine_bytes()
    line = f"Memory: a fit needs about {needed / 1e9:.1f} GB, and this machine has {available / 1e9:.1f} GB"
    if needed > available:
        line += ": too little, so use fewer markers or chains"
    return line


def save_lists(study: Study, directory: Path) -> None:
    """Write ``markers.tsv`` and ``dropped.tsv``, the latter even if nothing was dropped."""
    nothing_dropped = pd.DataFrame(columns=["kind", "name", "reason"])
    tables = {"markers": marker_table(study), "dropped": nothing_dropped} | dropped_table(
        study.provenance
    )
    holds_results = (directory / "run.json").exists()
    if holds_results and any((directory / f"{name}.tsv").exists() for name in tables):
        raise InputError(
            "this folder holds results, whose lists would be replaced; choose another --out",
            directory,
        )
    with replacing_files(directory) as staging:
        for name, table in tables.items():
            write_tsv(table, staging / f"{name}.tsv")
