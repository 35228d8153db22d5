"""What is worked out from the draws: posterior means, score tests and predictive checks.

``moments`` has the mathematics that every score test shares, and ``catalogue`` lists the tests.
"""
