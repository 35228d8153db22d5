"""Linkage disequilibrium split into admixture and linkage, and the number of sources (Grote 2007)."""
