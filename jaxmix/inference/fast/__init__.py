"""The approximate engine: the mode of the marginal posterior, and a Laplace approximation around it.

Ancestry and each person's admixture are integrated out by simulation, so the mode is over the population-level
parameters and the allele frequencies alone. docs/fast-engine.md has the method.
"""
