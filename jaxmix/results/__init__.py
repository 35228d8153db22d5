"""Result types, and saving and loading them."""
