"""Zonotopes and polynomial zonotopes of vectors and matrices (docs/api.md).

Arithmetic is plain float64, without directed rounding.
"""

from dse.sets.polyzonotope import PolyZonotope
from dse.sets.zonotope import Zonotope

__all__ = ["PolyZonotope", "Zonotope"]
