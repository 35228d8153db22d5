"""Ancestry as sparse markers would show it. Nothing here uses jaxmix."""

import numpy as np
import xarray as xr

from tests.association.cohorts import Cohort

FREQS = np.array([0.85, 0.15])  # of each marker's allele, in the two ancestries


def inferred_copies(cohort: Cohort, share_typed: float = 0.4) -> xr.Dataset:
    """The dataset of posterior mean copies, at a random share of the cohort's loci.

    The cohort has two ancestries, and gets new chromosomes. Phase and admixture are taken as known.
    """
    gametes = np.stack([cohort.chromosome() for _ in range(cohort.chromosomes)], axis=1)
    is_typed = cohort.rng.random(gametes.shape[:2]) < share_typed  # [loci, chromosomes]
    has_allele = cohort.rng.random(gametes.shape) < FREQS[gametes]
    odds = np.where(has_allele, FREQS[0] / FREQS[1], (1 - FREQS[0]) / (1 - FREQS[1]))
    odds[~is_typed] = 1
    share = (gametes == 0).mean(axis=(0, 1, 3)).clip(0.01, 0.99)[:, None]
    stays = np.exp(-cohort.tau * (cohort.cm[1] - cohort.cm[0]) / 100)

    def given_those_before(evidence: np.ndarray) -> np.ndarray:
        """The odds of the first ancestry at each locus."""
        predicted = np.empty(evidence.shape)
        chance = share
        for locus, own in enumerate(evidence):
            predicted[locus] = chance / (1 - chance)
            updated = predicted[locus] * own
            chance = stays * updated / (1 + updated) + (1 - stays) * share
        return predicted

    posterior = given_those_before(odds) * odds * given_those_before(odds[::-1])[::-1]
    posterior *= (1 - share) / share
    first = (posterior / (1 + posterior)).sum(axis=-1).transpose(2, 1, 0).reshape(len(cohort), -1)
    dataset = cohort.dataset(np.stack([first, 2 - first], axis=-1))
    return dataset.isel(locus=is_typed.T.ravel())
