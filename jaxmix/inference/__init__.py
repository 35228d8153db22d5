"""Engines, devices and checkpoints. Nothing here knows a file format or a particular test."""
