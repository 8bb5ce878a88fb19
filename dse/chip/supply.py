"""The static current that a design's nominal chip draws from its supply."""

import math
from collections.abc import Sequence

import numpy as np

from dse.arrays import Floats
from dse.cell.model import CellModel
from dse.chip.parts import Parts
from dse.chip.periphery import chip_parts
from dse.network.design import Design
from dse.network.evaluate import node_currents

NODE_CURRENTS_AT_ONCE = 300_000  # of one layer; each takes a row of its stage's basis


def supply_currents_na(design: Design, cell: CellModel, inputs_na: Floats) -> Floats:
    """(pattern, input) → (pattern,). NaN for a cell without cost data."""
    return part_currents_na(design, cell, chip_parts(design, cell), inputs_na).sum(axis=1)


def part_currents_na(design: Design, cell: CellModel, parts: Sequence[Parts], inputs_na: Floats) -> Floats:
    """(pattern, input) → (pattern, parts)."""
    drawn = np.zeros((len(inputs_na), len(parts)))
    batch = max(1, NODE_CURRENTS_AT_ONCE // max(design.lines, *map(math.prod, design.shapes)))
    for start in range(0, len(drawn), batch):
        nodes_na = node_currents(design, cell, inputs_na[start : start + batch])
        for index, each in enumerate(parts):
            drawn[start : start + batch, index] = each.supply_na(cell, nodes_na)
    return drawn
