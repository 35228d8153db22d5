"""Damaged copies of every kind of input, each of which must be read or refused."""
