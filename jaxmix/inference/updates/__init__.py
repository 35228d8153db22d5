"""The steps of a sweep, one module for each group of parameters."""
