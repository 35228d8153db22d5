"""Benchmarks of ``jaxmix explain``."""
