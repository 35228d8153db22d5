"""A simulated study in the files of a biobank: PLINK genotypes, and tables of frequencies and traits."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxmix
from benchmarks.common.dense_files import write_bed
from jaxmix.data import MISSING
from jaxmix.io.admixmap_write import write_freqs

_BP_A_CM = 1_000_000  # what jaxmix assumes of a file with no map
_MARKERS_AT_ONCE = 200
_MISSING_COPIES = 3  # as ``write_bed`` takes them


def write_biobank(folder: Path, design: dict[str, Any]) -> dict[str, Any]:
    """Simulate a study of SNPs, and leave its truth in truth.npz. Returns ``read_study``'s arguments."""
    truth = jaxmix.simulate_study(**design)
    study = truth.study
    markers = study.genotypes.markers

    def copies(start: int) -> np.ndarray:
        calls = study.genotypes.calls[:, start : start + _MARKERS_AT_ONCE]
        counted = np.where(calls[..., 0] == MISSING, _MISSING_COPIES, calls[..., 0] + calls[..., 1])
        return np.ascontiguousarray(counted.T, np.uint8)

    # The marker's number keeps apart two that would round to one base pair.
    bp = np.round(markers.cm * _BP_A_CM).astype(int) + np.arange(1, len(markers) + 1)
    sites = list(zip(markers.chrom, bp, strict=True))
    blocks = map(copies, range(0, len(markers), _MARKERS_AT_ONCE))
    inputs = {
        "genotypes": write_bed(folder / "study.bed", blocks, list(study.ids), sites),
        f"{study.freqs.kind}_freqs": folder / "freqs.txt",
        "phenotypes": folder / "traits.tsv",
        "outcome": "case",
        "select": "off",
    }
    write_freqs(study.freqs, markers, folder / "freqs.txt", with_alleles=False)
    (outcome,) = study.traits.outcomes
    traits = pd.DataFrame({"id": study.ids, "case": outcome.values.astype(int)})
    traits.to_csv(folder / "traits.tsv", sep="\t", index=False)
    np.savez(
        folder / "truth.npz",
        alpha=truth.alpha,
        tau=truth.tau,
        admixture=truth.admixture.mean(1),
        allele_freqs=truth.allele_freqs,
        locus=truth.locus,
    )
    return inputs
