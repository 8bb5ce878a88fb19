"""`PolyZonotope`: the set

    { center + Σ_i (Π_k α_k ** exponents[i, k]) · dependent[i] + Σ_j β_j · independent[j] }

over all α_k and β_j in [−1, 1]. The dependent factor α_k is the same number in every set that has a
column k in its exponents. The independent factors β are anonymous, as in a zonotope.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, Ints
from dse.errors import DseError
from dse.sets.zonotope import Zonotope, left_multiply, pick, relu_band, stacked


@dataclass(frozen=True, eq=False, init=False)
class PolyZonotope:
    """A set of vectors or matrices that need not be convex.

    >>> x = PolyZonotope([1.0], dependent=[[0.5]], exponents=[[1]])  # 1 + α/2
    >>> x.exact_plus(x.scale(-1)).bounds()
    (array([0.]), array([0.]))
    >>> x.plus(x.scale(-1)).bounds()
    (array([-1.]), array([1.]))
    """

    center: Floats  # of any shape
    dependent: Floats  # (monomial, *shape)
    exponents: Ints  # (monomial, factor); rows are distinct, and none is zero
    independent: Floats  # (generator, *shape)

    def __init__(
        self,
        center: ArrayLike,
        dependent: ArrayLike = (),
        exponents: ArrayLike = (),
        independent: ArrayLike = (),
    ) -> None:
        """Generators of the same monomial are merged."""
        middle = np.asarray(center, dtype=np.float64)
        generators, powers = stacked(dependent, middle.shape, "dependent generators"), np.asarray(exponents)
        if powers.shape == (0,):
            powers = powers.reshape(0, 0)
        if (
            powers.ndim != 2
            or len(powers) != len(generators)
            or (powers < 0).any()
            or (powers % 1 != 0).any()
        ):
            raise DseError("the exponents need a row of whole numbers from 0 up for each dependent generator")
        generators, powers = _merged(generators, powers.astype(np.int64))
        if len(powers) and not powers[0].any():
            middle, generators, powers = middle + generators[0], generators[1:], powers[1:]
        self._fill(middle, generators, powers, stacked(independent, middle.shape, "independent generators"))

    def _fill(self, *values: Any) -> None:
        for name, value in zip(("center", "dependent", "exponents", "independent"), values, strict=True):
            object.__setattr__(self, name, value)

    def _with(self, free: Zonotope, dependent: Floats, rows: Any = slice(None)) -> "PolyZonotope":
        """A set over some of this one's monomials, which therefore need no merging."""
        result = object.__new__(PolyZonotope)
        result._fill(free.center, dependent, self.exponents[rows], free.generators)
        return result

    @classmethod
    def from_zonotope(cls, zonotope: Zonotope) -> "PolyZonotope":
        return cls(zonotope.center, independent=zonotope.generators)

    @classmethod
    def from_bounds(cls, lower: ArrayLike, upper: ArrayLike, first_factor: int = 0) -> "PolyZonotope":
        """A box, whose entry i, in row-major order, has the dependent factor `first_factor + i`."""
        box = Zonotope.from_bounds(lower, upper)
        factors = np.eye(box.center.size, first_factor + box.center.size, first_factor, dtype=np.int64)
        return cls(box.center, box.generators, factors[box.radius.ravel() != 0])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.center.shape

    @property
    def factors(self) -> int:
        return int(self.exponents.shape[1])

    @property
    def _free(self) -> Zonotope:
        return Zonotope(self.center, self.independent)

    def evaluate(self, dependent_factors: ArrayLike, independent_factors: ArrayLike | None = None) -> Floats:
        """The points for α (..., factor) and β (..., generator), which defaults to zero: (..., *shape)."""
        alpha = np.asarray(dependent_factors, dtype=np.float64)
        if not alpha.ndim or alpha.shape[-1] < self.factors:
            raise DseError(f"the set has {self.factors} dependent factors, and needs a value for each")
        monomials = np.prod(alpha[..., None, : self.factors] ** self.exponents, axis=-1)
        free = self.center if independent_factors is None else self._free.evaluate(independent_factors)
        return free + np.tensordot(monomials, self.dependent, (-1, 0))

    def to_zonotope(self) -> Zonotope:
        """An enclosure that treats each monomial as a factor of its own."""
        return self._released(np.ones(len(self.dependent), bool))._free

    def bounds(self) -> tuple[Floats, Floats]:
        """A box around the set. It is the smallest one if every monomial is a single factor."""
        return self.to_zonotope().bounds()

    def __getitem__(self, index: Any) -> "PolyZonotope":
        return self._with(self._free[index], pick(self.dependent, index))

    def affine_map(self, matrix: ArrayLike, offset: ArrayLike = 0.0) -> "PolyZonotope":
        """{ matrix @ X + offset }, exactly."""
        return self._with(self._free.affine_map(matrix, offset), left_multiply(matrix, self.dependent))

    def scale(self, factor: ArrayLike, offset: ArrayLike = 0.0) -> "PolyZonotope":
        """{ factor · X + offset }, entry by entry, exactly."""
        return self._with(
            self._free.scale(factor, offset), self.dependent * np.broadcast_to(factor, self.shape)
        )

    def widen(self, radius: ArrayLike) -> "PolyZonotope":
        """The Minkowski sum with the box ±radius."""
        return self._with(self._free.widen(radius), self.dependent)

    def exact_plus(self, other: "PolyZonotope") -> "PolyZonotope":
        """{ X(α) + Y(α) }: both sets take the same dependent factors, so that terms can cancel."""
        return self._sum(other, 0)

    def plus(self, other: "PolyZonotope") -> "PolyZonotope":
        """The Minkowski sum. The other set's dependent factors are numbered on from this one's."""
        return self._sum(other, self.factors)

    def _sum(self, other: "PolyZonotope", shift: int) -> "PolyZonotope":
        free, factors = self._free.plus(other._free), max(self.factors, shift + other.factors)
        exponents = np.concatenate(
            [_placed(self.exponents, 0, factors), _placed(other.exponents, shift, factors)]
        )
        return PolyZonotope(
            free.center, np.concatenate([self.dependent, other.dependent]), exponents, free.generators
        )

    def product(self, other: "PolyZonotope") -> "PolyZonotope":
        """{ X(α) @ Y(α) }. Exact, except that a box encloses the products of an independent generator
        with another generator."""
        if not 0 < len(self.shape) <= 2 or not 0 < len(other.shape) <= 2 or self.shape[-1] != other.shape[0]:
            raise DseError(f"sets of the shapes {self.shape} and {other.shape} cannot be multiplied")
        factors = max(self.factors, other.factors)
        left, right = (np.concatenate([part.center[None], part.dependent]) for part in (self, other))
        powers = [np.pad(_placed(part.exponents, 0, factors), [(1, 0), (0, 0)]) for part in (self, other)]
        dependent = _pairs(left, right)
        exponents = (powers[0][:, None] + powers[1]).reshape(len(dependent), factors)
        independent = np.concatenate(
            [_pairs(self.independent, right[:1]), _pairs(left[:1], other.independent)]
        )
        left_free, right_free = self._free.radius, other._free.radius
        radius = left_free @ (np.abs(other.dependent).sum(axis=0) + right_free)
        radius = radius + np.abs(self.dependent).sum(axis=0) @ right_free
        return PolyZonotope(np.zeros(dependent.shape[1:]), dependent, exponents, independent).widen(radius)

    def relu(self) -> "PolyZonotope":
        """An enclosure of max(X, 0) that holds for each α, with a new generator per entry of either sign."""
        slope, lift = relu_band(*self.bounds())
        return self.scale(slope, lift).widen(lift)

    def limit_degree(self, degree: int) -> "PolyZonotope":
        """An enclosure in which the monomials of a higher degree have become independent generators."""
        return self._released(self.exponents.sum(axis=1) > degree)

    def reduce(self, dependent: int, independent: int | None = None) -> "PolyZonotope":
        """Order reduction: an enclosure with at most so many generators of each kind.

        The shortest dependent generators become independent ones, and `Zonotope.reduce` limits those.
        """
        if dependent < 0:
            raise DseError("the number of dependent generators cannot be negative")
        lengths = (self.dependent**2).sum(axis=tuple(range(1, self.dependent.ndim)))
        released = np.ones(len(lengths), bool)
        released[np.argsort(-lengths, kind="stable")[:dependent]] = False
        result = self._released(released)
        return (
            result
            if independent is None
            else result._with(result._free.reduce(independent), result.dependent)
        )

    def _released(self, released: Any) -> "PolyZonotope":
        # A monomial with only even powers lies in [0, 1].
        even = (self.exponents[released] % 2 == 0).all(axis=1)
        generators = self.dependent[released]
        generators[even] /= 2
        free = Zonotope(generators[even].sum(axis=0), generators).plus(self._free)
        return self._with(free, self.dependent[~released], ~released)


def _placed(exponents: Ints, first: int, factors: int) -> Ints:
    placed = np.zeros((len(exponents), factors), np.int64)
    placed[:, first : first + exponents.shape[1]] = exponents
    return placed


def _pairs(left: Floats, right: Floats) -> Floats:
    """left[i] @ right[j] for all pairs, with j running fastest."""
    products = np.moveaxis(np.tensordot(left, right, (-1, 1)), left.ndim - 1, 1)
    return products.reshape(len(left) * len(right), *products.shape[2:])


def _merged(generators: Floats, exponents: Ints) -> tuple[Floats, Ints]:
    """Sum the generators of equal monomials. The constant, if there is one, comes first."""
    if not len(exponents):
        return generators, exponents
    order = np.lexsort([*exponents.T[::-1], exponents.sum(axis=1)])
    exponents = exponents[order]
    first = np.flatnonzero(np.r_[True, (exponents[1:] != exponents[:-1]).any(axis=1)])
    return np.add.reduceat(generators[order], first), exponents[first]
