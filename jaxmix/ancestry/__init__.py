"""Local ancestry, whatever inferred it, and the files that hold it."""

from jaxmix.ancestry.local import LocalAncestry, Piece, Positions

__all__ = ["LocalAncestry", "Piece", "Positions"]
