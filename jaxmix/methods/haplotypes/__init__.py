"""Haplotype association from unphased genotypes by Bayesian partition (Morris 2005), on plain arrays."""
