"""Measurement error of ancestry estimates, and association tests corrected for it (Divers et al. 2011)."""
