"""The approximate engine: the mode of the marginal posterior, and a Laplace approximation there.

Ancestry and each person's admixture are integrated out by simulation, so the mode is over the
population-level parameters and the allele frequencies alone. docs/fast-engine.md has the method.

``engine`` runs rounds of four stages, whose sizes are in ``lengths``: ``optimiser`` climbs to the
mode, ``record`` draws admixture there, ``laplace`` finds the covariance (through ``blocks`` and
``elimination``) and averages over the ``regressions``, and ``sample`` draws from the approximation.
"""
