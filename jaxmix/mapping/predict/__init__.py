"""The admixture of new people, from a fit."""
