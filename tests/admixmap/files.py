"""A tiny study in ADMIXMAP's formats, and readers of its results."""

import csv
import io
import re

import numpy as np
import pandas as pd

_GENOTYPE_ROWS = [f'p{i} "1,{1 + i % 2}" "2,{1 + i % 3 // 2}" "1,2"\n' for i in range(8)]

FILES = {
    "loci.txt": "Locus N cM\na 2 NA\nb 2 5\nc 2 NA\n",
    "genotypes.txt": "id a b c\n" + "".join(_GENOTYPE_ROWS),
    "prior.txt": "Locus A B\n" + "".join(f"{locus} 30 10\n{locus} 10 30\n" for locus in "abc"),
    "outcomes.txt": "ill height\n1 1.5\n0 1.6\n1 1.9\n0 1.7\nNA 1.8\n1 1.4\n0 1.3\n0 1.65\n",
    "covariates.txt": "age sex\n30 0\n40 1\nNA 0\n50 0\n20 1\n60 1\n35 1\n45 0\n",
    "options.txt": "genotypesfile=genotypes.txt\nlocusfile=loci.txt\npriorallelefreqfile=prior.txt\n",
}

_R_ARRAY = r"structure\(.Data=c\((.*)\),.Dim = c\((.*)\),.Dimnames=list\((.*)\)\)"


def table(lines):
    return pd.read_csv(io.StringIO("\n".join(lines)), sep="\t")


def dget(lines):
    """An R array's cells as strings, last index first, and the first names that it has."""
    data, dim, dimnames = re.fullmatch(_R_ARRAY, "".join(lines)).groups()
    cells = next(csv.reader([data], escapechar="\\"))
    shape = [int(size) for size in reversed(dim.split(","))]
    first_names = re.search(r"\bc\((.*?)\)", dimnames)[1]
    return np.array(cells).reshape(shape), re.findall(r'"(.*?)"', first_names)
