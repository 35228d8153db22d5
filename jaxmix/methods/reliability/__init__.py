"""Measurement error of ancestry estimates, and tests corrected for it (Divers et al. 2011).

``run`` has the stages. ``inputs`` makes a ``panel`` of ancestry estimates from subsets of markers,
``estimators`` finds their error, and ``association`` tests SNPs by ``calibration`` and by the
``latent`` model. As in the paper, X is true ancestry, W its estimate, and pi the subsets' weights.
"""
