"""``explain``: which variant accounts for a peak of a scan or a fit."""
