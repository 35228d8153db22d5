"""Planning a study: power, mapping resolution and marker panels. Plain NumPy."""
