"""The static current that a design's nominal chip draws from its supply."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.cell.model import CellModel, Stage
from dse.network.design import Design
from dse.network.evaluate import node_currents
from dse.network.wiring import wire

BASIS_ENTRIES_AT_ONCE = 4_000_000
PARTS = ("fronts", "cells", "bias_fronts", "bias_cells")


def supply_currents_na(design: Design, cell: CellModel, inputs_na: Floats) -> Floats:
    """(pattern, input) → (pattern,). NaN for a cell without cost data."""
    return part_currents_na(design, cell, inputs_na).sum(axis=(1, 2))


def part_currents_na(design: Design, cell: CellModel, inputs_na: Floats) -> Floats:
    """(pattern, input) → (pattern, wiring, part): what each layer's `PARTS` draw."""
    wirings = wire(design)
    drawn = np.zeros((len(inputs_na), len(wirings), len(PARTS)))
    tables = []
    for index, wiring in enumerate(wirings):
        stage = cell.stage(wiring.stage, wiring.size)
        tables.append((stage, _table(stage, wiring.has_front, wiring.source, wiring.register)))
        if wiring.bias_register is not None and cell.bias is not None:
            bias, built = cell.stage("bias", wiring.size), wiring.bias_register != 0
            built |= wiring.storage != "wired"
            fronts = np.ones(wiring.bias_fronts, dtype=bool)
            table = _table(bias, fronts, wiring.bias_front[built], wiring.bias_register[built])
            drawn[:, index, 2:] = bias.basis(wiring.bias_reference_na) @ table.sum(axis=0)
    batch = max(1, BASIS_ENTRIES_AT_ONCE // max(table[..., 0].size for _, table in tables))
    for start in range(0, len(drawn), batch):
        currents = node_currents(design, cell, inputs_na[start : start + batch])
        for index, (stage, table) in enumerate(tables):
            drawn[start : start + batch, index, :2] = np.tensordot(stage.basis(currents[index]), table, 2)
    return drawn


def _table(stage: Stage, has_front: np.ndarray, front: Ints, register: Ints) -> Floats:
    """(front, basis, 2): what each front draws, and what all its cells do."""
    table = np.zeros((len(has_front), 1 + len(stage.knots_na), 2))
    if stage.cost is None:
        return table + np.nan
    table[has_front, :, 0] = stage.cost.front_supply
    np.add.at(table[..., 1], front, stage.cost.cell_supply[register])
    return table
