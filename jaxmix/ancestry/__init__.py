"""Local ancestry, and the files that hold it."""
