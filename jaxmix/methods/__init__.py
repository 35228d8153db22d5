"""Related methods, one paper to a folder. None imports another."""
