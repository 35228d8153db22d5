"""Haplotype association from unphased genotypes by Bayesian partition (Morris 2005).

``run`` has the stages. ``region`` cuts windows of SNPs, which ``em`` or ``phase_file`` phases.
``model`` has the prior and the likelihood; ``partition_moves``, ``revisit`` and ``value_moves`` have
the proposals; and ``kernel`` is the compiled sweep that ``sampling`` drives. The ``archive`` and the
``bonus`` are what a run learns from its own draws. ``scan`` weighs each window's ``evidence``, and
``tables`` describes the best.
"""
