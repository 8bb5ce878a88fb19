"""The bound over a box of chips, without mismatch."""
