"""What a design costs on a cell: transistors, gate area and static power (docs/training.md)."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.model import CellModel, Stage
from dse.network.design import Design
from dse.network.evaluate import node_currents
from dse.network.patterns import Patterns
from dse.network.wiring import wire

BASIS_ENTRIES_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Cost:
    """Figures that the cell model has no data for are None. Supply and power are means over patterns."""

    weight_cells: int
    bias_cells: int
    transistors: int | None = None
    area_um2: float | None = None
    supply_na: float | None = None
    power_uw: float | None = None

    def metrics(self) -> dict[str, float]:
        return {name: float(value) for name, value in asdict(self).items() if value is not None}


def cost(design: Design, cell: CellModel, patterns: Patterns | None = None) -> Cost:
    """The cost of the nominal chip. Power depends on the signals, so it needs `patterns`."""
    wirings = wire(design)
    weight_cells = sum(len(wiring.register) for wiring in wirings)
    bias_cells = sum(wiring.outputs for wiring in wirings if wiring.bias_register is not None)
    transistors, area_um2 = 0, 0.0
    for _, stage, fronts, _, register in _banks(design, cell):
        if stage.cost is None:
            return Cost(weight_cells, bias_cells)
        transistors += fronts * stage.cost.front_transistors + len(register) * stage.cost.cell_transistors
        area_um2 += fronts * stage.cost.front_area_um2 + len(register) * stage.cost.cell_area_um2
    supply_na = power_uw = None
    if patterns is not None:
        supply_na = float(supply_currents_na(design, cell, patterns.inputs_na).mean())
        power_uw = None if cell.supply_v is None else supply_na * cell.supply_v / 1000
    return Cost(weight_cells, bias_cells, int(transistors), area_um2, supply_na, power_uw)


def supply_currents_na(design: Design, cell: CellModel, inputs_na: Floats) -> Floats:
    """(pattern, input) → (pattern,): what the nominal chip draws. NaN for a cell without cost data."""
    total = np.zeros(len(inputs_na))
    drawn = []  # per bank: what each front and all its cells draw, (front, basis)
    for signal, stage, fronts, source, register in _banks(design, cell):
        if stage.cost is None:
            return total + np.nan
        table = np.tile(stage.cost.front_supply, (fronts, 1))
        np.add.at(table, source, stage.cost.cell_supply[register])
        drawn.append((signal, stage, table))
    batch = max(1, BASIS_ENTRIES_AT_ONCE // max(table.size for _, _, table in drawn))
    for start in range(0, len(total), batch):
        currents = node_currents(design, cell, inputs_na[start : start + batch])
        for signal, stage, table in drawn:
            basis = stage.basis(currents[signal] if isinstance(signal, int) else signal)
            total[start : start + batch] += np.tensordot(basis, table, 2)
    return total


def _banks(design: Design, cell: CellModel) -> Iterator[tuple[int | Floats, Stage, int, Ints, Ints]]:
    """Each group of fronts with its cells: signal (a layer's index, or a fixed current), stage, number
    of fronts, and each cell's front and register."""
    for index, wiring in enumerate(wire(design)):
        yield index, cell.stages[wiring.stage], wiring.inputs, wiring.source, wiring.register
        if wiring.bias_register is not None and cell.bias is not None:
            reference = np.array([wiring.bias_reference_na])
            yield reference, cell.bias, 1, np.zeros_like(wiring.bias_register), wiring.bias_register
