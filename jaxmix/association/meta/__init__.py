"""``meta`` and ``summarise``: combining the scans of several cohorts, with no individual data."""
