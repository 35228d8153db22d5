"""Studies with known truth. Plain NumPy, sharing no code with the models that they test."""
