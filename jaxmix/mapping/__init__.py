"""Admixture mapping (Hoggart et al. 2004): ``fit``, and what is done with a fit."""
