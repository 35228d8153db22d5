"""Small inputs with known truth."""

import numpy as np
import pandas as pd

from jaxmix import Study


def noisy_estimates(people=80, subsets=4, populations=3, seed=0):
    """Proportions [people, subsets, populations], scattered about each person's own."""
    rng = np.random.default_rng(seed)
    truth = rng.dirichlet([2] * populations, people)
    return np.array([rng.dirichlet(20 * row + 0.5, subsets) for row in truth])


def frame(w, weights=None):
    """The layout of ``--estimates``."""
    person, subset = np.indices(w.shape[:2]).reshape(2, -1)
    columns = dict(zip(("AFR", "EUR", "NAM", "SAS"), w.reshape(len(person), -1).T, strict=False))
    table = pd.DataFrame(
        {"id": [f"p{i}" for i in person], "subset": [f"s{j}" for j in subset], **columns}
    )
    return table if weights is None else table.assign(weight=np.array(weights)[subset])


def unlinked_arrays(people=200, chromosomes=4, each=15, seed=0):
    """True ancestry, and the arguments of ``Study.from_arrays``."""
    rng = np.random.default_rng(seed)
    truth = rng.dirichlet([3, 3], people)
    freqs = rng.uniform([0.7, 0.05], [0.95, 0.3], (chromosomes * each, 2))
    return truth, {
        "genotypes": rng.binomial(2, truth @ freqs.T),
        "chrom": np.repeat(np.arange(1, chromosomes + 1), each),
        "cm": np.tile(np.arange(each) * 10.0, chromosomes),
        "marker_names": [f"m{j}" for j in range(len(freqs))],
        "ids": [f"p{i}" for i in range(people)],
        "fixed_freqs": freqs,
        "populations": ["AFR", "EUR"],
    }


def small_study(**changes):
    return Study.from_arrays(**unlinked_arrays()[1] | changes)
