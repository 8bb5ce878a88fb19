"""The chips to simulate, and the conditions and errors of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from dse.arrays import Floats
from dse.cell import CellModel
from dse.cell.circuit.placing import CellCircuit, circuit_of
from dse.cell.conditions import RangeLike, as_span
from dse.cell.quantities import (
    QUANTITIES,
    REFERENCE_ERROR,
    SOURCE_DROP,
    SUPPLY,
    TEMPERATURE,
    TOLERANCES,
    Span,
    check_error,
)
from dse.chip.netlist import references
from dse.errors import DseError
from dse.layout.chip import ChipLayout
from dse.network import Design
from dse.signoff.whole_chip import reference_source
from dse.spice.bench import NOMINAL_TEMPERATURE_C, Die
from dse.spice.kit import Kit

_STREAM = 7  # apart from those of characterization, so that no chip here was fitted to


@dataclass(frozen=True)
class Conditions:
    """A run's range of each of QUANTITIES, as (low, high), and the supply that its netlist has."""

    ranges: Mapping[str, Span]
    netlist_supply_v: float

    @classmethod
    def of(
        cls,
        cell: CellModel,
        temperature_c: RangeLike | None = None,
        supply_v: RangeLike | None = None,
        **errors: RangeLike | None,
    ) -> "Conditions":
        """Each is one value or (low, high). None is all that the model covers. `errors` are of TOLERANCES."""
        own_v = circuit_of(cell).supply_v
        typical = {TEMPERATURE: NOMINAL_TEMPERATURE_C, SUPPLY: own_v}
        ranges = {
            name: span or (typical[name],) * 2 for name, span in cell.ranges.items()
        } | cell.tolerance_ranges
        for name, wanted in {TEMPERATURE: temperature_c, SUPPLY: supply_v, **errors}.items():
            if wanted is not None:
                what = f"The {QUANTITIES[name].word}"
                ranges[name] = as_span(wanted, what)
                for end in ranges[name] if name in TOLERANCES else ():
                    check_error(name, end, what)
        if any(ranges[SOURCE_DROP]):
            circuit_of(cell).check_source_rail()
        if any(ranges[REFERENCE_ERROR]) and cell.bias is None:
            raise DseError(
                f"The cell '{cell.name}' has ideal biases, and no reference that could be in error."
            )
        return cls(ranges, own_v)

    @property
    def temperature_range_c(self) -> Span:
        return self.ranges[TEMPERATURE]

    @property
    def supply_range_v(self) -> Span:
        return self.ranges[SUPPLY]

    @property
    def temperature_c(self) -> float | None:
        """None if it varies."""
        return _single(self.temperature_range_c)

    @property
    def supply_v(self) -> float | None:
        """None if it varies."""
        return _single(self.supply_range_v)

    @property
    def typical(self) -> tuple[float, float]:
        """The temperature and the supply that are closest to nominal."""
        return (
            float(np.clip(NOMINAL_TEMPERATURE_C, *self.temperature_range_c)),
            float(np.clip(self.netlist_supply_v, *self.supply_range_v)),
        )

    @property
    def extremes(self) -> list[tuple[float, float]]:
        """The distinct corners of temperature and supply: four, two or one."""
        return list(dict.fromkeys(product(self.temperature_range_c, self.supply_range_v)))

    def within(self, other: "Conditions") -> bool:
        return all(
            low <= self.ranges[name][0] and self.ranges[name][1] <= high
            for name, (low, high) in other.ranges.items()
        )

    def applied(self, die: Die, temperature_c: float, supply_v: float) -> Die:
        shift_v = round(supply_v - self.netlist_supply_v, 12)
        return replace(die, temperature_c=temperature_c, supply_shift_v=shift_v)

    def at(self, die: Die) -> dict[str, float]:
        """A die's temperature and supply."""
        return {
            TEMPERATURE: NOMINAL_TEMPERATURE_C if die.temperature_c is None else die.temperature_c,
            SUPPLY: round(self.netlist_supply_v + die.supply_shift_v, 12),
        }


@dataclass(frozen=True, eq=False)
class Chips:
    names: tuple[str, ...]
    dies: tuple[Die, ...]
    drawn: bool  # from the process and over the conditions, so that their spread and yield mean something
    conditions: Conditions
    drawn_errors: Floats | None = None  # (chip, tolerance). Without, each has the least of its range
    layout: ChipLayout | None = None  # whose wires they have

    @property
    def errors(self) -> list[dict[str, float]]:
        """Each chip's value of each of TOLERANCES."""
        least = [float(np.clip(0.0, *self.conditions.ranges[name])) for name in TOLERANCES]
        rows = [least] * len(self.dies) if self.drawn_errors is None else self.drawn_errors.tolist()
        return [dict(zip(TOLERANCES, row, strict=True)) for row in rows]

    def on(self, design: Design, circuit: CellCircuit, core: bool = False) -> list[Die]:
        """The dies, with their errors as values of the sources of the design's bench."""
        whole = circuit.settings.periphery and not core
        dies, exact = [], [reference_source(design)] if whole else references(design, circuit)
        for die, errors in zip(self.dies, self.errors, strict=True):
            sources = dict.fromkeys(circuit.drops, errors[SOURCE_DROP] / 1000) if errors[SOURCE_DROP] else {}
            if errors[REFERENCE_ERROR]:
                sources |= {source.name: source.value * (1 + errors[REFERENCE_ERROR]) for source in exact}
            dies.append(replace(die, sources=sources))
        return dies

    @property
    def mismatch(self) -> bool:
        return self.dies[0].has_mismatch

    def z(self, kit: Kit, cell: CellModel) -> Floats:
        """(chip, parameter of the model): in σ for the process, and from −1 to 1 over a covered range."""
        process = np.array([die.process for die in self.dies])[:, _columns(kit, cell)]
        ranges = [parameter.name for parameter in cell.parameters if parameter.kind == "range"]
        values = np.c_[process, [[self.conditions.at(die)[name] for name in ranges] for die in self.dies]]
        z = (values - [p.nominal for p in cell.parameters]) / [p.sigma for p in cell.parameters]
        return np.asarray(np.round(z, 9))  # a chip that was placed on a face of the box stays on it

    def at_extremes(self) -> "Chips":
        """Each chip at every corner of the conditions. With mismatch, each of those has its own draws."""
        names, dies = [], []
        for name, die in zip(self.names, self.dies, strict=True):
            for corner, (temperature_c, supply_v) in enumerate(self.conditions.extremes):
                seed = die.mismatch_seed and (*die.mismatch_seed, corner + 1)
                names.append(f"{name} at {temperature_c:g} °C, {supply_v:g} V")
                dies.append(
                    self.conditions.applied(replace(die, mismatch_seed=seed), temperature_c, supply_v)
                )
        errors = self.drawn_errors
        errors = None if errors is None else errors.repeat(len(self.conditions.extremes), axis=0)
        return Chips(tuple(names), tuple(dies), False, self.conditions, errors, self.layout)


def drawn_chips(kit: Kit, count: int, seed: int, mismatch: bool, conditions: Conditions) -> Chips:
    """Conditions and errors are uniform. More chips of one seed begin with the same ones."""
    if count < 1:
        raise DseError(f"The number of samples must be at least 1, not {count}.")
    values = kit.values(np.random.default_rng([seed, _STREAM]).standard_normal((count, len(kit.parameters))))
    low, high = np.transpose([conditions.temperature_range_c, conditions.supply_range_v])
    places = np.random.default_rng([seed, _STREAM, 2]).uniform(low, high, (count, 2)).tolist()
    dies = [
        conditions.applied(Die(row, (seed, _STREAM, chip, 1) if mismatch else None), *places[chip])
        for chip, row in enumerate(values)
    ]
    low, high = np.transpose([conditions.ranges[name] for name in TOLERANCES])
    errors = np.random.default_rng([seed, _STREAM, 3]).uniform(low, high, (count, len(TOLERANCES)))
    return Chips(tuple(str(chip + 1) for chip in range(count)), tuple(dies), True, conditions, errors)


def corner_chips(kit: Kit, names: Sequence[str], conditions: Conditions) -> Chips:
    """The kit's corners, at the typical conditions."""
    dies = [conditions.applied(kit.die(name), *conditions.typical) for name in names]
    return Chips(tuple(names), tuple(dies), False, conditions)


def placed_chip(kit: Kit, cell: CellModel, z: Floats, conditions: Conditions) -> Chips:
    """The chip at z (parameter of the model,), with all other process parameters nominal.

    It keeps z's conditions as far as they are among `conditions`.
    """
    values = kit.nominal.copy()
    values[_columns(kit, cell)] = [p.nominal + p.sigma * at for p, at in zip(cell.process, z, strict=False)]
    wanted, (temperature_c, supply_v) = cell.conditions(z), conditions.typical
    if (wanted_c := wanted[TEMPERATURE]) is not None:
        temperature_c = float(np.clip(wanted_c, *conditions.temperature_range_c))
    if (wanted_v := wanted[SUPPLY]) is not None:
        supply_v = float(np.clip(wanted_v, *conditions.supply_range_v))
    die = conditions.applied(Die(values), temperature_c, supply_v)
    return Chips(("counterexample",), (die,), False, conditions)


def _single(span: Span) -> float | None:
    return span[0] if span[0] == span[1] else None


def _columns(kit: Kit, cell: CellModel) -> list[int]:
    for parameter in cell.process:
        if parameter.name not in kit.parameters:
            raise DseError(f"The cell model's parameter '{parameter.name}' is not one of this process kit's.")
    return [kit.parameters.index(parameter.name) for parameter in cell.process]
