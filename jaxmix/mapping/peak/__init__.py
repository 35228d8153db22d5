"""The effect and position of one locus, from a fit."""
