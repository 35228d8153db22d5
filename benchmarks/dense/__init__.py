"""The dense model against the truth, and against Beagle followed by FLARE."""
