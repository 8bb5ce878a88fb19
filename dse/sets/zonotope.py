"""`Zonotope`: the set { center + Σ_j β_j · generators[j] : every β_j in [−1, 1] }."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats
from dse.errors import DseError


@dataclass(frozen=True, eq=False, init=False)
class Zonotope:
    """A convex set of vectors or matrices. Its factors β are anonymous: no two sets share one.

    >>> square = Zonotope.from_bounds([-1, -1], [1, 1])
    >>> square.affine_map([[1, 1], [1, -1]], [0, 10]).bounds()
    (array([-2.,  8.]), array([ 2., 12.]))
    """

    center: Floats  # of any shape
    generators: Floats  # (generator, *shape)

    def __init__(self, center: ArrayLike, generators: ArrayLike = ()) -> None:
        middle = np.asarray(center, dtype=np.float64)
        object.__setattr__(self, "center", middle)
        object.__setattr__(self, "generators", stacked(generators, middle.shape, "generators"))

    @classmethod
    def from_bounds(cls, lower: ArrayLike, upper: ArrayLike) -> "Zonotope":
        """The box between two arrays, with a generator for each entry that is not fixed."""
        low, high = np.broadcast_arrays(np.asarray(lower, np.float64), np.asarray(upper, np.float64))
        if (low > high).any():
            raise DseError("a lower bound is above its upper bound")
        return cls((high + low) / 2, box_generators((high - low) / 2))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.center.shape

    @property
    def radius(self) -> Floats:
        return np.abs(self.generators).sum(axis=0)

    def bounds(self) -> tuple[Floats, Floats]:
        """The smallest box around the set."""
        return self.center - self.radius, self.center + self.radius

    def evaluate(self, factors: ArrayLike) -> Floats:
        """The points for β = factors (..., generator): (..., *shape)."""
        return self.center + np.tensordot(np.asarray(factors, np.float64), self.generators, (-1, 0))

    def __getitem__(self, index: Any) -> "Zonotope":
        return Zonotope(self.center[index], pick(self.generators, index))

    def affine_map(self, matrix: ArrayLike, offset: ArrayLike = 0.0) -> "Zonotope":
        """{ matrix @ X + offset }, exactly."""
        center = left_multiply(matrix, self.center[None])[0]
        return Zonotope(center + np.asarray(offset), left_multiply(matrix, self.generators))

    def scale(self, factor: ArrayLike, offset: ArrayLike = 0.0) -> "Zonotope":
        """{ factor · X + offset }, entry by entry, exactly."""
        gain = np.broadcast_to(factor, self.shape)
        return Zonotope(self.center * gain + np.broadcast_to(offset, self.shape), self.generators * gain)

    def plus(self, other: "Zonotope") -> "Zonotope":
        """The Minkowski sum: each point of this set plus each point of the other."""
        if self.shape != other.shape:
            raise DseError(f"sets of the shapes {self.shape} and {other.shape} cannot be added")
        return Zonotope(self.center + other.center, np.concatenate([self.generators, other.generators]))

    def widen(self, radius: ArrayLike) -> "Zonotope":
        """The Minkowski sum with the box ±radius."""
        box = box_generators(np.broadcast_to(np.asarray(radius, np.float64), self.shape))
        return Zonotope(self.center, np.concatenate([self.generators, box]))

    def relu(self) -> "Zonotope":
        """An enclosure of max(X, 0), with a new generator for each entry that can have either sign."""
        slope, lift = relu_band(*self.bounds())
        return self.scale(slope, lift).widen(lift)

    def reduce(self, generators: int) -> "Zonotope":
        """An enclosure with at most so many generators, of which a box takes one for each entry.

        The generators that a box covers with least loss go into it: those whose 1-norm is nearest their
        largest entry (Girard's rule).
        """
        if len(self.generators) <= generators:
            return self
        if generators < self.center.size:
            raise DseError(f"a set with {self.center.size} entries needs at least that many generators")
        sizes = np.abs(self.generators).reshape(len(self.generators), -1)
        order = np.argsort(sizes.max(axis=1) - sizes.sum(axis=1), kind="stable")
        kept, boxed = np.split(order, [generators - self.center.size])
        return Zonotope(self.center, self.generators[kept]).widen(np.abs(self.generators[boxed]).sum(axis=0))


def relu_band(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Slope and lift, so that max(x, 0) is slope · x + lift ± lift from `lower` to `upper`."""
    crossing = (lower < 0) & (upper > 0)
    slope = np.where(crossing, upper / np.where(crossing, upper - lower, 1.0), lower >= 0)
    # Bounds that are not numbers must not pass for a dead entry.
    slope = np.where(np.isnan(lower) | np.isnan(upper), np.nan, slope)
    return slope, np.where(crossing, -slope * lower / 2, 0.0)


def box_generators(radius: Floats) -> Floats:
    entries = np.flatnonzero(radius != 0)
    generators = np.zeros((len(entries), radius.size))
    generators[np.arange(len(entries)), entries] = radius.ravel()[entries]
    return generators.reshape(len(entries), *radius.shape)


def stacked(arrays: ArrayLike, shape: tuple[int, ...], name: str) -> Floats:
    stack = np.asarray(arrays, dtype=np.float64)
    if stack.shape == (0,):
        return np.zeros((0, *shape))
    if not stack.ndim or stack.shape[1:] != shape:
        raise DseError(f"the {name} have shape {stack.shape}, but each must have the center's shape {shape}")
    return stack


def pick(stack: Floats, index: Any) -> Floats:
    """Index each array of a stack."""
    entries = np.arange(np.prod(stack.shape[1:], dtype=int)).reshape(stack.shape[1:])
    return stack.reshape(len(stack), entries.size)[:, entries[index]]


def left_multiply(matrix: ArrayLike, stack: Floats) -> Floats:
    """matrix @ each array of a stack."""
    factor = np.asarray(matrix, dtype=np.float64)
    if factor.ndim != 2 or stack.shape[1:2] != factor.shape[1:]:
        raise DseError(f"a matrix of shape {factor.shape} cannot map a set of shape {stack.shape[1:]}")
    return np.moveaxis(np.tensordot(factor, stack, (1, 1)), 0, 1)
