"""Verdicts with mismatch: a proved bound of each pattern's chance to fail (docs/mathematics.md)."""
