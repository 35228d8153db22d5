"""Haplotype association from unphased genotypes by Bayesian partition (Morris 2005).

``run`` has the stages. ``region`` cuts windows of SNPs, which ``em`` or ``phase_file`` phases.
``model`` has the prior and the likelihood, ``partition_moves`` and ``value_moves`` the proposals,
and ``kernel`` the compiled sweep that ``sampling`` drives. ``scan`` weighs each window's
``evidence``, and ``tables`` describes the best.
"""
