"""What is worked out from the draws: posterior means, score tests and predictive checks. One module a test."""
