"""`Stage`: the tables of one front and its cell, indexed by register. `dse.cell.model` has the formula."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, Ints, check_number, freeze_floats, freeze_ints
from dse.errors import DseError

StageName = Literal["input", "hidden", "bias"]
WEIGHT_BITS = 6
BIAS_BITS = 8
MAX_WEIGHT_CODE = 31
MAX_BIAS_CODE = 127
CODES_PER_UNIT = 16
PROBES = (0.02, 0.1, 0.4)  # of the largest valid current: where weights are looked at
BIAS_FAN_OUT = 16  # a layer gets a front for every so many bias cells


def to_register(codes: ArrayLike, bits: int = WEIGHT_BITS) -> Ints:
    """Sign and magnitude: the top bit is set for a negative code."""
    signed = np.asarray(codes, dtype=np.int64)
    return np.abs(signed) + (signed < 0) * (1 << (bits - 1))


def to_code(registers: ArrayLike, bits: int = WEIGHT_BITS) -> Ints:
    sign, magnitude = np.divmod(np.asarray(registers, dtype=np.int64), 1 << (bits - 1))
    return magnitude * (1 - 2 * sign)


def hinge_basis(knots_na: Floats, directions: Ints, currents_na: ArrayLike) -> Floats:
    """(...) → (..., 1 + knot)."""
    currents = np.asarray(currents_na, dtype=np.float64)[..., None]
    return np.concatenate([np.ones_like(currents), np.maximum(directions * currents - knots_na, 0.0)], -1)


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Device mismatch: adds b(I) · (front[r] @ u + own[r] · v) to a cell's output, u and v standard normal.

    All cells on one front share its u; each cell has its own v. The tables are those of the chip and the
    conditions on which mismatch is largest.
    """

    front: Floats  # (register, basis, front symbol)
    own: Floats  # (register, basis)

    def __post_init__(self) -> None:
        freeze_floats(self, "own", (None, None))
        freeze_floats(self, "front", (*self.own.shape, None))


@dataclass(frozen=True, eq=False)
class StageCost:
    """What one front and one cell with all its branches cost.

    Supply currents are nominal, in nA, over the stage's basis.
    """

    front_transistors: int
    cell_transistors: int
    front_area_um2: float
    cell_area_um2: float
    front_supply: Floats  # (basis,)
    cell_supply: Floats  # (register, basis)

    def __post_init__(self) -> None:
        for name in ("front_transistors", "cell_transistors", "front_area_um2", "cell_area_um2"):
            check_number(getattr(self, name), name, above=-1.0)
        freeze_floats(self, "front_supply", (None,))
        freeze_floats(self, "cell_supply", (None, len(self.front_supply)))


@dataclass(frozen=True, eq=False)
class Stage:
    """A front and its cell. The tables are those of the module's formula, indexed by register."""

    knots_na: Floats  # (knot,); negative only where a rectifier starts to conduct below 0 nA
    directions: Ints  # (knot,): +1 for a hinge on positive currents, −1 on negative ones
    coefficients: Floats  # (register, basis, monomial)
    shared: Floats  # (register, basis, shared symbol)
    remainder: Floats  # (register, basis); b(I) · remainder[r] is never negative
    range_na: tuple[float, float]  # valid input currents; a rectifying front starts at −inf
    mismatch: Mismatch | None = None
    cost: StageCost | None = None
    fan_out: int | None = None  # the most cells on a front that the samples cover; None is not stated

    def __post_init__(self) -> None:
        freeze_floats(self, "knots_na", (None,))
        freeze_ints(self, "directions", self.knots_na.shape, -1, 1)
        freeze_floats(self, "remainder", (None, 1 + len(self.knots_na)))
        table = self.remainder.shape
        freeze_floats(self, "coefficients", (*table, None))
        freeze_floats(self, "shared", (*table, None))
        if not len(self.knots_na) or (self.directions == 0).any():
            raise DseError("a stage needs knots, each with a direction of +1 or −1")
        if (self.knots_na < 0).any() and (self.directions < 0).any():
            raise DseError("a stage with hinges on negative currents needs knots from 0 nA up")
        low, high = map(float, self.range_na)
        object.__setattr__(self, "range_na", (low, high))
        if not low <= high < np.inf:
            raise DseError(f"the valid range from {low:g} to {high:g} nA is impossible")
        if self.fan_out is not None and (type(self.fan_out) is not int or self.fan_out < 1):
            raise DseError(f"a fan-out is a whole number from 1 up, not {self.fan_out!r}")
        if self.mismatch is not None and self.mismatch.own.shape != table:
            raise DseError("the mismatch tables do not fit the stage")
        if self.cost is not None and self.cost.cell_supply.shape != table:
            raise DseError("the supply-current table does not fit the stage")
        # A piecewise-linear function is non-negative if it is so at its knots and does not fall past them.
        at_knots = self.basis(self.directions * self.knots_na) @ self.remainder.T
        slopes = [self.remainder[:, 1:][:, self.directions == side].sum(axis=1) for side in (1, -1)]
        if min(at_knots.min(), np.min(slopes)) < -1e-12:
            raise DseError("the residual's remainder is negative for some current")

    def basis(self, currents_na: ArrayLike) -> Floats:
        """(...) → (..., basis)."""
        return hinge_basis(self.knots_na, self.directions, currents_na)

    def nominal_weights(self, current_na: float) -> Floats:
        """(code,): the weights of the codes −31 to 31 at an input current."""
        registers = to_register(np.arange(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE + 1))
        return self.coefficients[registers, :, 0] @ self.basis(current_na) / current_na
