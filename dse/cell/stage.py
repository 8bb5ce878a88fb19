"""`Stage`: the tables of one front and its cell, indexed by register. `dse.cell.model` has the formula."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from dse.arrays import Floats, Ints, check_number, freeze_floats, freeze_ints
from dse.errors import DseError

StageName = Literal["input", "hidden", "bias", "digital"]
STAGES: tuple[StageName, ...] = get_args(StageName)
WEIGHT_BITS = 6
BIAS_BITS = 8
MAX_WEIGHT_CODE = 31
MAX_BIAS_CODE = 127
CODES_PER_UNIT = 16
PROBES = (0.02, 0.1, 0.4)  # of the largest valid current: where weights are looked at
BIAS_FAN_OUT = 16  # a layer gets a front for every so many bias cells
# The effects that a stage can have. Each is at 1 with: a switch in every branch, as a cell has unless it is
# wired; the most cells on the front; mismatch, which offsets the next front's node and the mean.
SWITCHES, FAN_OUT, OFFSET = EFFECTS = "switches", "fan_out", "offset"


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
    """Device mismatch: adds b(I) · (front[r] @ u + own[r] · v + shift[r] · w²) to a cell's output.

    u and v are standard normal. All cells on one front share its u; each cell has its own v. w is their sum
    along `Stage.skew_axes`, so the last term shifts the mean and skews the tail. Without `shift`, mismatch is
    Gaussian. The tables are those of the chip and the conditions on which mismatch is largest.
    """

    front: Floats  # (register, basis, front symbol)
    own: Floats  # (register, basis)
    shift: Floats | None = None  # (register, basis)

    def __post_init__(self) -> None:
        freeze_floats(self, "own", (None, None))
        if self.shift is not None:
            freeze_floats(self, "shift", self.own.shape)
        freeze_floats(self, "front", (*self.own.shape, None))


@dataclass(frozen=True, eq=False)
class Effect:
    """What a load does to a cell, at an amount x from 0 to 1. Each table starts with (register, basis).

    `reach` is the part of the stage's remainder that covers every x. Where the design gives x, the output
    changes by x · (change @ the first monomials + shared @ ε), to within x · misfit.
    """

    reach: Floats
    misfit: Floats | None = None
    change: Floats | None = None
    shared: Floats | None = None

    def __post_init__(self) -> None:
        freeze_floats(self, "reach", (None, None))
        for name, more in ("misfit", ()), ("change", (None,)), ("shared", (None,)):
            if getattr(self, name) is not None:
                freeze_floats(self, name, (*self.reach.shape, *more))
        if (self.change is None) != (self.misfit is None):
            raise DseError("an effect has both a change and a misfit, or neither")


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
    effects: Mapping[str, Effect] = field(default_factory=dict)
    wired_load: Floats | None = (
        None  # (register,): how much a wired cell loads its front, a whole one being 1
    )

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
        if self.shift[:, 0].any() and (self.directions < 0).any():
            raise DseError("a stage with hinges on negative currents has no shift at 0 nA")
        if self.wired_load is not None:
            freeze_floats(self, "wired_load", table[:1])
        for name, effect in self.effects.items():
            if name not in EFFECTS or effect.reach.shape != table:
                raise DseError(f"the effect '{name}' does not fit the stage")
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

    @property
    def nodes_na(self) -> Floats:
        """(node,): the knots, and the range's end past each side's last. Between, tables are straight."""
        ends = []
        for side, end in zip((-1, 1), self.range_na, strict=True):
            if len(knots := self.knots_na[self.directions == side]):
                ends.append(end if knots.max() < side * end < np.inf else side * (knots.max() + 1))
        return np.unique(np.r_[self.directions * self.knots_na, ends])

    def at_nodes(self, table: Floats) -> Floats:
        """(register, basis, ...) → (register, node, ...)."""
        return np.asarray(np.einsum("nb,rb...->rn...", self.basis(self.nodes_na), table))

    def from_nodes(self, values: Floats) -> Floats:
        """The inverse of `at_nodes`."""
        return np.asarray(np.einsum("bn,rn...->rb...", np.linalg.pinv(self.basis(self.nodes_na)), values))

    def bound_from_nodes(self, values: Floats) -> Floats:
        """As `from_nodes` for (register, node) from 0 up, but nowhere negative, not even past the range."""
        values = values + 1e-5 * values.max(axis=1, keepdims=True) + 1e-9  # survives rounding to 7 digits
        values[:, -1] = np.maximum(values[:, -1], 1.001 * values[:, -2])
        if (self.directions < 0).any():
            values[:, 0] = np.maximum(values[:, 0], 1.001 * values[:, 1])
        return self.from_nodes(values)

    def loaded(
        self, registers: Ints, amounts: Mapping[str, tuple[ArrayLike, ArrayLike]], absent: int = 0
    ) -> "Stage":
        """A row for each of `registers`, with each effect's amount from a low to a high end; else 0 to 1.

        An end is one number, or (row,). `absent` masks the branches that a cell with switches lacks.
        """
        coefficients, shared, remainder = (
            t[registers] for t in (self.coefficients, self.shared, self.remainder)
        )
        sign = registers & len(self.remainder) // 2
        for name, effect in self.effects.items():
            low, high = (np.asarray(end, np.float64).reshape(-1, 1) for end in amounts.get(name, (0.0, 1.0)))
            if effect.change is None or effect.misfit is None:
                remainder -= (1 - high) * effect.reach[registers]
                continue
            middle = (low + high) / 2
            remainder += middle * effect.misfit[registers] - (1 - high + middle) * effect.reach[registers]
            for total, change in (coefficients, effect.change), (shared, effect.shared):
                if change is not None:
                    total[..., : change.shape[2]] += middle[..., None] * change[registers]
                if change is not None and name == SWITCHES and absent:
                    # What those branches would leak is the difference between having them off and on.
                    total[:, 0, : change.shape[2]] += change[sign | absent, 0] - change[sign, 0]
            if name == SWITCHES and absent:
                remainder[:, 0] += effect.misfit[sign | absent, 0] + effect.misfit[sign, 0]
        if (mismatch := self.mismatch) is not None:
            shift = None if mismatch.shift is None else mismatch.shift[registers]
            mismatch = Mismatch(mismatch.front[registers], mismatch.own[registers], shift)
        tables = coefficients, shared, remainder
        return Stage(self.knots_na, self.directions, *tables, self.range_na, mismatch, fan_out=self.fan_out)

    def with_symbols(self, change: Callable[[Floats], Floats]) -> "Stage":
        """With every table of the shared symbols, (register, basis, symbol), put through `change`."""
        effects = {
            name: effect if effect.shared is None else replace(effect, shared=change(effect.shared))
            for name, effect in self.effects.items()
        }
        return replace(self, shared=change(self.shared), effects=effects)

    @property
    def shift(self) -> Floats:
        """(register, basis): that of its mismatch, or zero."""
        shift = None if self.mismatch is None else self.mismatch.shift
        return np.zeros_like(self.remainder) if shift is None else shift

    @cached_property
    def deviations(self) -> Floats:
        """(register, basis, own and front symbols): the current for one σ of each draw of mismatch."""
        if self.mismatch is None:
            return np.zeros((*self.remainder.shape, 0))
        return np.dstack([self.mismatch.own, self.mismatch.front])

    @cached_property
    def skew_axes(self) -> Floats:
        """(register, positive or negative hinges, own and front symbols): unit vectors, or zero.

        They are the mix of draws that moves a cell's gain at a middling current.
        """
        reach_na = self.knots_na.max() or self.range_na[1]
        axes = self.basis(np.array([1, self.directions.min()]) * reach_na / 4) @ self.deviations
        with np.errstate(over="ignore"):
            return axes / np.maximum(np.linalg.norm(axes, axis=2, keepdims=True), 1e-150)

    def nominal_weights(self, current_na: float) -> Floats:
        """(code,): the weights of the codes −31 to 31 at an input current."""
        registers = to_register(np.arange(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE + 1))
        return self.coefficients[registers, :, 0] @ self.basis(current_na) / current_na
