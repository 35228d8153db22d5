"""Small data sets. They share two padded shapes, one with covariates and one without, and so two compilations."""

import numpy as np
import pandas as pd
from scipy.special import expit

from jaxmix.data import Genotypes, Markers
from jaxmix.methods.haplotypes.layout import Shape

PLAIN = Shape(haplotypes=64, units=128, extra_pairs=128)
WITH_COVARIATES = Shape(haplotypes=64, units=256, extra_pairs=128)


def gametes_of(spellings, frequency, n_people, rng):
    """[people, SNPs, 2], and which haplotype each copy is."""
    haplotypes = np.array([[int(allele) for allele in text] for text in spellings], np.int8)
    chosen = rng.choice(len(haplotypes), size=(n_people, 2), p=frequency)
    return haplotypes[chosen].transpose(0, 2, 1).copy(), chosen


def outcomes(log_odds, rng):
    return rng.random(len(log_odds)) < expit(log_odds)


def as_genotypes(calls, *, chrom="1", alleles=("A", "G"), phased=False):
    n, m = calls.shape[:2]
    markers = Markers(
        names=np.array([f"s{j + 1}" for j in range(m)]),
        chrom=np.broadcast_to(np.array(chrom), m),
        cm=np.arange(m) * 0.01,
        alleles=(alleles,) * m,
        joined=np.zeros(m, bool),
        bp=1000 * np.arange(1, m + 1),
    )
    return Genotypes(
        np.array([f"p{i + 1}" for i in range(n)]), markers, calls, np.zeros(n, np.int8), phased
    )


def phenotypes_of(case):
    return pd.DataFrame({"id": [f"p{i + 1}" for i in range(len(case))], "ill": case.astype(int)})


def write_study(folder, calls, case):
    """As ADMIXMAP tables; returns the flags that name them."""
    names = [f"s{j + 1}" for j in range(calls.shape[1])]
    phenotypes = phenotypes_of(case)
    cells = [[f"{a + 1},{b + 1}" for a, b in person] for person in np.sort(calls, axis=2)]
    tables = {
        "genotypes": pd.DataFrame(cells, phenotypes["id"], names).reset_index(),
        "loci": pd.DataFrame(
            {"locus": names, "alleles": 2, "cM": ["NA"] + ["0.01"] * (len(names) - 1)}
        ),
        "phenotypes": phenotypes,
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.txt", sep="\t", index=False)
    return [f"--{name}={folder / name}.txt" for name in tables]


def assert_mean(by_lane, expected, other_error=0.0):
    """Independent lanes agree with ``expected`` to 4.5 standard errors, which are small enough to mean something."""
    by_lane = np.asarray(by_lane, float)
    error = np.hypot(by_lane.std(axis=0, ddof=1) / np.sqrt(len(by_lane)), other_error)
    mean = by_lane.mean(axis=0)
    assert np.all(np.abs(mean - expected) <= 4.5 * error + 1e-9), (mean, expected, error)
    assert np.all(error < 0.03 * np.maximum(np.abs(expected), 1))
