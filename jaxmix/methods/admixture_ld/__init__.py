"""Linkage disequilibrium split into admixture and linkage, and the number of sources (Grote 2007).

Numbers of equations in this folder are those of the paper.
"""
