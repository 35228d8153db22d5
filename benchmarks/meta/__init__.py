"""The benchmarks of ``jaxmix meta``."""
