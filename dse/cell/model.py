"""`CellModel`: what one cell delivers into the next summing node, for every register value and chip.

With b(I) = [1, relu(d_1·I − t_1), …, relu(d_K·I − t_K)], the hinge basis of a stage, register r delivers

    I_out = b(I) · (coefficients[r] @ monomials(z) + shared[r] @ ε + remainder[r] · η)

z holds the dominant process parameters, in σ from nominal, and then the conditions, each from −1 to 1 over
its range. ε in [−1, 1]^S holds the residual symbols that all cells of a chip share. η in [−1, 1] is each
cell's own residual, which also covers the tolerances and every load. Entry 0 of the basis is the leak.
`Stage.loaded` gives tighter tables for the loads that a design has.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dse.arrays import Floats, Ints, check_number, freeze_ints
from dse.cell.periphery import Periphery
from dse.cell.quantities import CONDITIONS, SUPPLY, TEMPERATURE, TOLERANCES, Span, check_tolerances
from dse.cell.stage import (
    BIAS_BITS,
    CODES_PER_UNIT,
    MAX_BIAS_CODE,
    MAX_WEIGHT_CODE,
    STAGES,
    SWITCHES,
    WEIGHT_BITS,
    Effect,
    Mismatch,
    Stage,
    StageCost,
    StageName,
    hinge_basis,
    to_code,
    to_register,
)
from dse.errors import DseError, suggest
from dse.files import digest_of

__all__ = [
    "BIAS_BITS", "CODES_PER_UNIT", "MAX_BIAS_CODE", "MAX_WEIGHT_CODE", "SUPPLY", "TEMPERATURE", "WEIGHT_BITS",
    "CellModel", "Mismatch", "Parameter", "Size", "Stage", "StageCost", "StageName", "hinge_basis",
    "monomial_exponents", "monomials", "to_code", "to_register",
]  # fmt: skip

_UNSTATED: tuple[tuple[str, object], ...] = (
    ("kind", "gaussian"),
    ("shift", None),
    ("effects", {}),
    ("wired_load", None),
)


def monomial_exponents(parameters: int, degree: int) -> Ints:
    """(monomial, parameter) exponents up to a total degree, by rising degree: the constant comes first."""
    rows = [row for row in product(range(degree + 1), repeat=parameters) if sum(row) <= degree]
    return np.array(sorted(rows, key=lambda row: (sum(row), [-power for power in row])), dtype=np.int64)


def monomials(exponents: Ints, z: ArrayLike) -> Floats:
    """(..., parameter) → (..., monomial)."""
    return np.prod(np.asarray(z, dtype=np.float64)[..., None, :] ** exponents, axis=-1)


@dataclass(frozen=True)
class Parameter:
    """A process parameter of the kit, or a condition. Its value is `nominal + sigma · z`.

    A condition is a range: `nominal` is its middle and `sigma` its half-width, so z runs from −1 to 1.
    """

    name: str
    nominal: float
    sigma: float
    kind: Literal["gaussian", "range"] = "gaussian"

    def __post_init__(self) -> None:
        check_number(self.nominal, f"the nominal value of {self.name}")
        check_number(self.sigma, f"the σ of {self.name}", above=0.0)
        if self.kind != "gaussian" and (self.kind != "range" or self.name not in CONDITIONS):
            raise DseError(f"a parameter is gaussian, or a range named {' or '.join(CONDITIONS)}")

    @classmethod
    def spanning(cls, name: str, low: float, high: float) -> "Parameter":
        return cls(name, (low + high) / 2, (high - low) / 2, "range")

    def at(self, z: float) -> float:
        """Rounded, so that a range's ends are the numbers that it was given."""
        return round(self.nominal + self.sigma * float(z), 12)


@dataclass(frozen=True, eq=False)
class Size:
    """The stages of one size of a cell, and the `values` of its netlist's sizing parameters."""

    values: Mapping[str, float]
    input: Stage
    hidden: Stage
    bias: Stage | None = None
    digital: Stage | None = None

    @property
    def stages(self) -> dict[StageName, Stage]:
        return {name: stage for name in STAGES if (stage := getattr(self, name)) is not None}


@dataclass(frozen=True, eq=False)
class CellModel:
    """A fitted cell. `input` passes both signs, `hidden` rectifies, and `bias` serves the bias cells.

    A bias cell's input is its layer's reference current. Without a `bias` stage biases are ideal.
    A `digital` cell's input is the current that its bit stands for, or 0 nA if that is off.
    The model holds for dominant parameters within `valid_sigma`; nothing beyond that is verified.
    A cell with `sizes` has those stages for each, and its own are those of `default_size`.
    """

    name: str
    form: str
    parameters: tuple[Parameter, ...]  # the process, then the conditions
    exponents: Ints  # (monomial, parameter); row 0 is the constant
    input: Stage
    hidden: Stage
    bias: Stage | None = None
    valid_sigma: float = 3.0
    supply_v: float | None = None  # the nominal one
    sensitivity: Mapping[str, float] = field(default_factory=dict)  # share of the variance, largest first
    quality: Mapping[str, Any] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    source: Mapping[str, str] | None = None  # the texts of the `settings` and `netlist`, if simulated here
    temperature_c: float | None = None  # where it holds, if temperature is no parameter; None is unknown
    sizes: Mapping[str, Size] = field(default_factory=dict)
    default_size: str | None = None
    covers_builds: bool = False  # whether wired cells and those with fewer branches are among its samples
    dynamics: Mapping[str, Any] = field(default_factory=dict)  # timing and noise, as JSON
    narrowed_from: str | None = None  # the hash of the model that this one narrows or corrects
    tolerances: Mapping[str, float] = field(default_factory=dict)  # those that its remainders cover
    corrected: bool = False  # whether its mismatch was widened by rule, for being of an older format
    digital: Stage | None = None
    periphery: Mapping[str, Periphery] | None = None  # by size, or under "" for a cell without sizes

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not self.process:
            raise DseError("a cell model needs a name and at least one process parameter")
        ranges = [parameter.name for parameter in self.parameters[len(self.process) :]]
        if self.is_range[: len(self.process)].any() or len(set(ranges)) < len(ranges):
            raise DseError("the conditions must follow the process parameters, each once")
        freeze_ints(self, "exponents", (None, len(self.parameters)), 0, 8)
        if self.exponents[0].any() or len(np.unique(self.exponents, axis=0)) != len(self.exponents):
            raise DseError("the monomials must be distinct, with the constant first")
        check_number(self.valid_sigma, "valid_sigma", above=0.0)
        check_tolerances(self.tolerances)
        if self.supply_v is not None:
            check_number(self.supply_v, "supply_v", above=0.0)
        if self.temperature_c is not None:
            check_number(self.temperature_c, "temperature_c", above=-273.15)
        if self.sizes or self.default_size is not None:
            if self.default_size is None or self.default_size not in self.sizes:
                raise DseError(f"the default size {self.default_size!r} is none of the sizes")
            own = Size(self.sizes[self.default_size].values, *(getattr(self, name) for name in STAGES))
            object.__setattr__(self, "sizes", {**self.sizes, self.default_size: own})
        if any(size.stages.keys() != self.stages.keys() for size in self.sizes.values()):
            raise DseError("the sizes disagree on whether there is a bias stage or a digital one")
        if self.periphery is not None and set(self.periphery) != set(self.sizes or [""]):
            raise DseError("the periphery needs its figures for every size")
        for _, name, stage in self.all_stages():
            registers = 1 << (BIAS_BITS if name == "bias" else WEIGHT_BITS)
            if stage.coefficients.shape[::2] != (registers, len(self.exponents)):
                raise DseError(f"the {name} stage needs {registers} registers and a term per monomial")
            shared = [stage.shared, *(effect.shared for effect in stage.effects.values())]
            if any(table is not None and table.shape[2] != self.shared_symbols for table in shared):
                raise DseError("the stages disagree on the number of shared residual symbols")
            if name == "hidden" and (stage.directions < 0).any():
                raise DseError("the hidden stage rectifies, so it has no hinge on negative currents")

    @property
    def stages(self) -> dict[StageName, Stage]:
        """Those of the default size."""
        return Size({}, self.input, self.hidden, self.bias, self.digital).stages

    def stage(self, name: StageName, size: str | None = None) -> Stage:
        """The stage `name` of a `size`; None is the default size."""
        if name == "digital" and self.digital is None:
            raise DseError(f"The cell model '{self.name}' has no digital stage, so its inputs are analog.")
        if size is None:
            return self.stages[name]
        if size not in self.sizes:
            known = f"Its sizes are {', '.join(self.sizes)}. {suggest(size, self.sizes)}"
            raise DseError(
                f"The cell model '{self.name}' has no size '{size}'. "
                + (known if self.sizes else "It has one size only.")
            )
        return self.sizes[size].stages[name]

    def periphery_of(self, size: str | None = None) -> Periphery | None:
        """None for a cell that makes cores."""
        self.stage("hidden", size)
        return None if self.periphery is None else self.periphery[size or self.default_size or ""]

    def all_stages(self) -> Iterator[tuple[str | None, StageName, Stage]]:
        """Size, name and tables of every stage. A cell without sizes has the one size None."""
        sizes: list[str | None] = [*self.sizes]
        for size in sizes or [None]:
            yield from ((size, name, self.stage(name, size)) for name in self.stages)

    def with_stages(self, change: Callable[[Stage], Stage], **changes: Any) -> "CellModel":
        """A model in which every stage of every size has gone through `change`."""

        def changed(owner: "CellModel | Size") -> dict[str, Any]:
            return {name: change(stage) for name, stage in owner.stages.items()}

        sizes = {name: replace(size, **changed(size)) for name, size in self.sizes.items()}
        changes.setdefault("narrowed_from", None)
        return replace(self, **changes, sizes=sizes, **changed(self))

    @property
    def process(self) -> tuple[Parameter, ...]:
        """The Gaussian parameters."""
        return tuple(parameter for parameter in self.parameters if parameter.kind == "gaussian")

    @property
    def is_range(self) -> NDArray[np.bool_]:
        """(parameter,)"""
        return np.array([parameter.kind == "range" for parameter in self.parameters])

    def radius(self, sigma: float) -> Floats:
        """(parameter,): how far z reaches at a σ level. Every level has all conditions."""
        return np.where(self.is_range, 1.0, float(sigma))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """(count, parameter): chips of the process, at conditions that are uniform over their ranges."""
        process = rng.standard_normal((count, len(self.process)))
        return np.hstack([process, rng.uniform(-1, 1, (count, int(self.is_range.sum())))])

    def conditions(self, z: ArrayLike) -> dict[str, float | None]:
        """The temperature and the supply at z (parameter,); None where the model does not say."""
        found = {TEMPERATURE: self.temperature_c, SUPPLY: self.supply_v}
        pairs = zip(self.parameters, np.asarray(z).tolist(), strict=True)
        return found | {
            parameter.name: parameter.at(at) for parameter, at in pairs if parameter.kind == "range"
        }

    @property
    def temperature_range_c(self) -> Span | None:
        return self.ranges[TEMPERATURE]

    @property
    def supply_range_v(self) -> Span | None:
        return self.ranges[SUPPLY]

    @property
    def ranges(self) -> dict[str, Span | None]:
        """What it covers of each condition; None where it does not say."""
        lows, highs = (self.conditions(side * self.radius(0)) for side in (-1, 1))
        pairs = {name: (lows[name], highs[name]) for name in CONDITIONS}
        return {name: None if a is None or b is None else (a, b) for name, (a, b) in pairs.items()}

    @property
    def tolerance_ranges(self) -> dict[str, Span]:
        """What it covers of each tolerance. Of one that it does not state, only 0."""
        return {name: (0.0 - (most := self.tolerances.get(name, 0.0)), most) for name in TOLERANCES}

    @property
    def shared_symbols(self) -> int:
        return int(self.hidden.shared.shape[2])

    @property
    def covers_switches(self) -> bool:
        """Whether cells that are not wired are among its samples."""
        return self.hidden.wired_load is None or SWITCHES in self.hidden.effects

    @property
    def signed_inputs(self) -> bool:
        return self.input.range_na[0] < 0

    @property
    def has_mismatch(self) -> bool:
        return all(stage.mismatch is not None for _, name, stage in self.all_stages() if name != "bias")

    @cached_property
    def sha256(self) -> str:
        """Hash of `behaviour`. What is measured of the same fit later, such as its timing, does not count."""
        # Older formats hash their tables as text, which takes a second for those that have effects.
        return self.narrowed_from or digest_of(
            self.behaviour(_table_digest) if self.hidden.effects else self.behaviour()
        )

    def behaviour(self, table: Callable[[NDArray[Any]], Any] = np.ndarray.tolist) -> dict[str, Any]:
        """The fitted numbers, as JSON values. `table` gives those of an array."""
        body = {
            "valid_sigma": float(self.valid_sigma),
            "supply_v": self.supply_v,
            "parameters": [_plain(parameter, table) for parameter in self.parameters],
            "exponents": self.exponents.tolist(),
            "stages": _plain(self.stages, table),
        }
        if self.tolerances:
            body["tolerances"] = dict(self.tolerances)
        if self.periphery:
            body["periphery"] = _plain(self.periphery, table)
        if self.sizes:
            body["default_size"] = self.default_size
            body["sizes"] = {
                name: {"values": dict(size.values)}
                | ({} if name == self.default_size else {"stages": _plain(size.stages, table)})
                for name, size in self.sizes.items()
            }
        return body

    def table(
        self, stage: StageName, z: ArrayLike, shared: ArrayLike | None = None, size: str | None = None
    ) -> Floats:
        """Leak and gains of chips z (..., parameter), ε (..., shared symbol): (..., register, basis)."""
        tables = self.stage(stage, size)
        gains = np.tensordot(monomials(self.exponents, z), tables.coefficients, (-1, -1))
        return gains if shared is None else gains + np.tensordot(np.asarray(shared), tables.shared, (-1, -1))

    def without_residual(self) -> "CellModel":
        """The bare polynomial model. It no longer contains the samples: use it for comparisons only."""

        def bare(stage: Stage) -> Stage:
            none = 0 * stage.remainder
            effects = {
                n: Effect(none, none, e.change) for n, e in stage.effects.items() if e.change is not None
            }
            return replace(stage, shared=stage.shared[..., :0], remainder=none, effects=effects)

        return self.with_stages(bare, name=f"{self.name} (no residual)")


def _table_digest(table: NDArray[Any]) -> list[Any]:
    return [table.shape, hashlib.sha256(table.astype("<f8").tobytes()).hexdigest()]


def _plain(value: Any, table: Callable[[NDArray[Any]], Any]) -> Any:
    if is_dataclass(value):
        entries = {field.name: _plain(getattr(value, field.name), table) for field in fields(value)}
        # Designs name a model by its hash, so what older formats lacked must not change that.
        entries.pop("fan_out", None)
        return {key: item for key, item in entries.items() if (key, item) not in _UNSTATED}
    if isinstance(value, Mapping):
        return {key: _plain(item, table) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return table(value) if isinstance(value, np.ndarray) else value.tolist()
    if isinstance(value, tuple):  # a range; JSON has no infinity
        return [None if math.isinf(end) else end for end in value]
    return value
