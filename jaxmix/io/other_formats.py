"""Naming the genotype files that are not read, so that none is taken for one that is."""

import re
from pathlib import Path

import numpy as np

from jaxmix.data import InputError
from jaxmix.io.decode import first_bytes

_TO_PLINK = "convert it with plink2 --make-pgen or --make-bed"
_TO_VCF = "convert it to VCF"
_FROM_THE_ORIGINAL = "give the PLINK or VCF files from which it was made"

_COMPRESSION_SUFFIXES = (".gz", ".bgz", ".bz2", ".xz")
# These are never anything else.
_SURE_SUFFIXES = (".ped", ".tped", ".bgen", ".gen", ".haps")
# These name a format only if the contents are not understood, since any table may have them.
_LIKELY_SUFFIXES = {
    ".hap": _TO_PLINK,
    ".lgen": _TO_PLINK,
    ".raw": _FROM_THE_ORIGINAL,
    ".traw": _FROM_THE_ORIGINAL,
    ".012": _FROM_THE_ORIGINAL,
    ".geno": "convert it to PLINK files with EIGENSOFT's convertf",
    ".eigenstratgeno": "convert it to PLINK files with EIGENSOFT's convertf",
    ".bgl": _TO_VCF,
    ".gds": _TO_VCF,
}
# How a file starts: what it is then, and what to do.
_STARTS = {
    r"FID\s+IID\s+PAT\s+MAT\s+SEX\s+PHENOTYPE\s": ("PLINK's .raw tables", _FROM_THE_ORIGINAL),
    r"CHR\s+SNP\s+\(C\)M\s+POS\s+COUNTED\s": ("PLINK's .traw tables", _FROM_THE_ORIGINAL),
    r"(\S+[ \t]+){4}[012][ \t]+\S+([ \t]+0)*([ \t]+[ACGT]){6}\s": (".ped files", _TO_PLINK),
    r"rs#?\s+alleles\s+chrom\s": ("HapMap genotype tables", _TO_VCF),
    r"\[Header\]": ("Illumina's final reports", _TO_VCF),
    r"#CHROM\s+POS\s": ("VCF files without ##fileformat", "give it its whole header again"),
}

_LEAST_MARKERS = 10  # to tell counts from haploid alleles
_LEAST_SHARE_OF_EACH = 0.03
_MOST_MISFIT = 0.12  # between the share of ones and that which Hardy and Weinberg predict
_EIGENSTRAT_MISSING = 9
_MOST_GENOTYPE_CODES = 5  # 11, 12, 21, 22 and 0
_LEAST_SHARE_WITH_THREE = 0.25  # of the markers; a haploid's SNPs show two values each

COUNTS_NOT_READ = (
    "this looks like a table of allele counts (0, 1 and 2), which is not read, as it names no "
    f"alleles or positions; {_FROM_THE_ORIGINAL}, or pass the array to Study.from_arrays"
)


def _suffix(path: Path) -> str:
    """The last that is not one of compression."""
    is_compressed = path.suffix.lower() in _COMPRESSION_SUFFIXES
    return (Path(path.stem) if is_compressed else path).suffix.lower()


def refuse_other_formats(path: Path) -> None:
    """By a suffix or a first line that can mean nothing else."""
    if _suffix(path) in _SURE_SUFFIXES:
        raise InputError(f"{_suffix(path)} files are not read; {_TO_PLINK}", path)
    start = first_bytes(path).decode("utf-8-sig", "replace")
    for pattern, (name, mend) in _STARTS.items():
        if re.match(pattern, start):
            raise InputError(f"{name} are not read; {mend}", path)


def unrecognised(path: Path) -> InputError:
    """For a file that shows itself to be of no format that is read."""
    suffix = _suffix(path)
    if suffix in _LIKELY_SUFFIXES:
        return InputError(f"{suffix} files are not read; {_LIKELY_SUFFIXES[suffix]}", path)
    return InputError(
        "the format is not recognised: this is not PLINK, VCF, BCF or VCF Zarr. If it is a "
        "STRUCTURE file, end its name in .str; if it is an ADMIXMAP table, give its locus file "
        "with --loci; and otherwise convert it to VCF",
        path,
    )


def could_be_counts(codes: np.ndarray) -> bool:
    """Whether one number for each person and marker takes just the values 0, 1 and 2."""
    return np.unique(codes[codes >= 0]).tolist() == [0, 1, 2]


def could_be_genotypes(codes: np.ndarray) -> bool:
    """Whether ``codes`` [people, markers] could each stand for a pair of alleles.

    Such are 1, 2 and 3; -1, 0 and 1; or 11, 12 and 22; perhaps with one more for a missing call.
    """
    if codes.max() == 1:  # a haploid's 0 and 1 may have -1 for missing
        return are_counts(codes + 1)
    values = np.unique(codes[codes >= 0])
    if not 3 <= len(values) <= _MOST_GENOTYPE_CODES:
        return False
    n_values = np.sum([(codes == value).any(axis=0) for value in values], axis=0)
    return bool((n_values >= 3).mean() >= _LEAST_SHARE_WITH_THREE)


def are_counts(codes: np.ndarray) -> bool:
    """Whether ``codes`` [people, markers] are in the proportions of a diploid's allele counts.

    They could also be a haploid's alleles 1 and 2, with 0 for missing.
    """
    codes = np.where(codes == _EIGENSTRAT_MISSING, -1, codes)
    if codes.shape[1] < _LEAST_MARKERS or not could_be_counts(codes):
        return False
    counts = np.stack([(codes == value).sum(axis=0) for value in range(3)])
    zeros, ones, twos = counts / np.maximum(counts.sum(axis=0), 1)
    has_each = min(zeros.mean(), twos.mean()) >= _LEAST_SHARE_OF_EACH
    freq = twos + ones / 2
    misfit = np.abs(ones - 2 * freq * (1 - freq))
    # Missing calls are about as common at each marker, while a homozygote's share varies.
    chance_variance = zeros.mean() * (1 - zeros.mean()) / len(codes)
    zeros_vary = zeros.var() > 2 * chance_variance
    return bool(has_each and zeros_vary and np.median(misfit) < _MOST_MISFIT)
