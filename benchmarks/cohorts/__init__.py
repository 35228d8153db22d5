"""Benchmarks of ``jaxmix scan``."""
