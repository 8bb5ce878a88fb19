"""`CellModel`: what one cell delivers into the next summing node, for every register value and chip.

With b(I) = [1, relu(d_1·I − t_1), …, relu(d_K·I − t_K)], the hinge basis of a stage, register r delivers

    I_out = b(I) · (coefficients[r] @ monomials(z) + shared[r] @ ε + remainder[r] · η)

z holds the dominant process parameters, in σ from nominal. ε in [−1, 1]^S holds the residual symbols that
all cells of a chip share. η in [−1, 1] is each cell's own residual. Entry 0 of the basis is the leak.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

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


def to_register(codes: ArrayLike, bits: int = WEIGHT_BITS) -> Ints:
    """Sign and magnitude: the top bit is set for a negative code."""
    signed = np.asarray(codes, dtype=np.int64)
    return np.abs(signed) + (signed < 0) * (1 << (bits - 1))


def to_code(registers: ArrayLike, bits: int = WEIGHT_BITS) -> Ints:
    sign, magnitude = np.divmod(np.asarray(registers, dtype=np.int64), 1 << (bits - 1))
    return magnitude * (1 - 2 * sign)


def monomial_exponents(parameters: int, degree: int) -> Ints:
    """(monomial, parameter) exponents up to a total degree, by rising degree: the constant comes first."""
    rows = [row for row in product(range(degree + 1), repeat=parameters) if sum(row) <= degree]
    return np.array(sorted(rows, key=lambda row: (sum(row), [-power for power in row])), dtype=np.int64)


def monomials(exponents: Ints, z: ArrayLike) -> Floats:
    """(..., parameter) → (..., monomial)."""
    return np.prod(np.asarray(z, dtype=np.float64)[..., None, :] ** exponents, axis=-1)


def hinge_basis(knots_na: Floats, directions: Ints, currents_na: ArrayLike) -> Floats:
    """(...) → (..., 1 + knot)."""
    currents = np.asarray(currents_na, dtype=np.float64)[..., None]
    return np.concatenate([np.ones_like(currents), np.maximum(directions * currents - knots_na, 0.0)], -1)


@dataclass(frozen=True)
class Parameter:
    """A process parameter of the kit: its value is `nominal + sigma · z`."""

    name: str
    nominal: float
    sigma: float

    def __post_init__(self) -> None:
        check_number(self.nominal, f"the nominal value of {self.name}")
        check_number(self.sigma, f"the σ of {self.name}", above=0.0)


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Device mismatch: adds b(I) · (front[r] @ u + own[r] · v) to a cell's output, u and v standard normal.

    All cells on one front share its u; each cell has its own v.
    """

    front: Floats  # (register, basis, front symbol)
    own: Floats  # (register, basis)

    def __post_init__(self) -> None:
        freeze_floats(self, "own", (None, None))
        freeze_floats(self, "front", (*self.own.shape, None))


@dataclass(frozen=True, eq=False)
class StageCost:
    """What one front and one cell cost. Supply currents are nominal, in nA, over the stage's basis."""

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


@dataclass(frozen=True, eq=False)
class CellModel:
    """A fitted cell. `input` serves the first layer, `hidden` all others, and `bias` the bias cells.

    A bias cell's input is its layer's reference current. Without a `bias` stage biases are ideal.
    The model holds for dominant parameters within `valid_sigma`; nothing beyond that is verified.
    """

    name: str
    form: str
    parameters: tuple[Parameter, ...]
    exponents: Ints  # (monomial, parameter); row 0 is the constant
    input: Stage
    hidden: Stage
    bias: Stage | None = None
    valid_sigma: float = 3.0
    supply_v: float | None = None
    sensitivity: Mapping[str, float] = field(default_factory=dict)  # share of the variance, largest first
    quality: Mapping[str, Any] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    source: Mapping[str, str] | None = (
        None  # the texts of the `settings` and the `netlist`, if simulated here
    )

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not self.parameters:
            raise DseError("a cell model needs a name and at least one process parameter")
        freeze_ints(self, "exponents", (None, len(self.parameters)), 0, 8)
        if self.exponents[0].any() or len(np.unique(self.exponents, axis=0)) != len(self.exponents):
            raise DseError("the monomials must be distinct, with the constant first")
        check_number(self.valid_sigma, "valid_sigma", above=0.0)
        if self.supply_v is not None:
            check_number(self.supply_v, "supply_v", above=0.0)
        for name, stage in self.stages.items():
            registers = 1 << (BIAS_BITS if name == "bias" else WEIGHT_BITS)
            if stage.coefficients.shape[::2] != (registers, len(self.exponents)):
                raise DseError(f"the {name} stage needs {registers} registers and a term per monomial")
            if stage.shared.shape[2] != self.shared_symbols:
                raise DseError("the stages disagree on the number of shared residual symbols")
        if (self.hidden.directions < 0).any():
            raise DseError("the hidden stage rectifies, so it has no hinge on negative currents")

    @property
    def stages(self) -> dict[StageName, Stage]:
        weights: dict[StageName, Stage] = {"input": self.input, "hidden": self.hidden}
        return weights if self.bias is None else {**weights, "bias": self.bias}

    @property
    def shared_symbols(self) -> int:
        return int(self.hidden.shared.shape[2])

    @property
    def signed_inputs(self) -> bool:
        return self.input.range_na[0] < 0

    @property
    def has_mismatch(self) -> bool:
        return self.input.mismatch is not None and self.hidden.mismatch is not None

    @cached_property
    def sha256(self) -> str:
        """Hash of the numbers that results depend on; name, quality and provenance do not count."""
        from dse.cell.file import behaviour_digest

        return behaviour_digest(self)

    def table(self, stage: StageName, z: ArrayLike, shared: ArrayLike | None = None) -> Floats:
        """Leak and gains of chips z (..., parameter), ε (..., shared symbol): (..., register, basis)."""
        tables = self.stages[stage]
        gains = np.tensordot(monomials(self.exponents, z), tables.coefficients, (-1, -1))
        return gains if shared is None else gains + np.tensordot(np.asarray(shared), tables.shared, (-1, -1))

    def without_residual(self) -> "CellModel":
        """The bare polynomial model. It no longer contains the samples: use it for comparisons only."""
        bare: dict[str, Any] = {
            name: replace(stage, shared=stage.shared[..., :0], remainder=np.zeros_like(stage.remainder))
            for name, stage in self.stages.items()
        }
        return replace(self, name=f"{self.name} (no residual)", **bare)
