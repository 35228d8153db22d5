"""Speed and calibration runs; docs/benchmarks.md lists them."""
