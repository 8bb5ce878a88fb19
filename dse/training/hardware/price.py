"""What a design's area and supply current are made of, in the terms that training can change.

Areas are laid-out ones where the cell model has a netlist, else gate areas.
"""

import math
from typing import NamedTuple

import numpy as np

from dse.arrays import Floats
from dse.cell.hardware import code_areas_um2, front_area_um2
from dse.cell.model import (
    BIAS_BITS,
    CODES_PER_UNIT,
    MAX_BIAS_CODE,
    MAX_WEIGHT_CODE,
    CellModel,
    StageName,
    to_register,
)
from dse.errors import DseError
from dse.network import AveragePool, Dense, Design
from dse.network.wiring import BIAS_FAN_OUT
from dse.training.compiled.weight_vector import stages_of
from dse.training.hardware.fan_out import zeros_have_cells

WEIGHT_REGISTERS = to_register(np.arange(-MAX_WEIGHT_CODE, MAX_WEIGHT_CODE + 1))
BIAS_REGISTERS = to_register(np.arange(-MAX_BIAS_CODE, MAX_BIAS_CODE + 1), BIAS_BITS)


class Areas(NamedTuple):
    """In µm². A convolution's weight or bias pays for its cells at all positions."""

    weights: list[Floats]  # per layer, (code,): what a weight of that code adds to one of zero
    biases: list[Floats]  # likewise
    channels: Floats  # (layer,): what goes when the layer stops reading one neuron, filter or input
    fixed: float


class Supply(NamedTuple):
    """In unit currents. A rate is the supply current that one more unit of a signal takes."""

    cells: Floats  # (layer, 2): the rates of a positive and of a negative weight of 1
    fronts: Floats  # (layer + 1,): the rate of each layer's fronts, and then of those that the outputs enter
    fixed: float


def no_areas(blank: Design) -> Areas:
    layers = len(blank.layers)
    return Areas(
        [np.zeros(len(WEIGHT_REGISTERS))] * layers,
        [np.zeros(len(BIAS_REGISTERS))] * layers,
        np.zeros(layers),
        1.0,
    )


def check_price(blank: Design, cell: CellModel) -> None:
    if blank.storage is None:
        raise DseError("A price needs the storage 'latch' or 'wired': training changes no other area.")
    if any(front_area_um2(cell, *stage) is None for stage in stages_of(blank)):
        raise DseError(f"A price needs areas, and the cell model '{cell.name}' has none.")


def check_power_price(blank: Design, cell: CellModel) -> None:
    if any(cell.stage(*stage).cost is None for stage in stages_of(blank)):
        raise DseError(f"A power_price needs supply currents, and the cell model '{cell.name}' has none.")


def no_supply(blank: Design) -> Supply:
    return Supply(np.zeros((len(blank.layers), 2)), np.zeros(len(blank.layers) + 1), 1.0)


def supply_of(blank: Design, cell: CellModel) -> Supply:
    """Straight lines through the stages' currents at no signal and at one unit."""
    stages, unit_na = stages_of(blank), blank.unit_current_na
    if cell.periphery is not None and not blank.final_relu:  # the decision stage has a front for each output
        stages.append(("hidden", stages[-1][1]))
    cells, fronts, fixed = [], np.zeros(len(blank.layers) + 1), 1.0
    for index, (name, size) in enumerate(stages):
        stage = cell.stage(name, size)
        assert stage.cost is not None  # see check_power_price
        idle, busy = stage.basis([0.0, unit_na]) / unit_na
        cells.append(stage.cost.cell_supply[to_register([CODES_PER_UNIT, -CODES_PER_UNIT])] @ (busy - idle))
        fronts[index] = stage.cost.front_supply @ (busy - idle)
        fixed += math.prod(blank.shapes[index]) * stage.cost.front_supply @ idle
    return Supply(np.maximum(cells[: len(blank.layers)], 0), np.maximum(fronts, 0), fixed)


def areas_of(blank: Design, cell: CellModel) -> Areas:
    weights, biases, channels = [], [], np.zeros(len(blank.layers))
    # The area that the channels of the last trained layer have taken up so far; at first, the inputs'.
    pending = fixed = 0.0
    for index, (layer, (stage, size)) in enumerate(zip(blank.layers, stages_of(blank), strict=False)):
        before, after = blank.shapes[index : index + 2]
        nodes, positions = math.prod(after), math.prod(after[:-1])
        # A digital input has no front, and each of its bits has a cell of its own.
        bits = blank.input_bits if stage == "digital" else None
        pending += 0.0 if bits else math.prod(before) * (front_area_um2(cell, stage, size) or 0.0)
        if isinstance(layer, AveragePool):
            by_code = _by_register(cell, stage, size, blank, layer.code)[WEIGHT_REGISTERS]
            pending += nodes * math.prod(layer.size) * by_code[MAX_WEIGHT_CODE + layer.code]
            weights.append(np.zeros(len(WEIGHT_REGISTERS)))
            biases.append(np.zeros(len(BIAS_REGISTERS)))
            continue
        by_code = (bits or 1) * _by_register(cell, stage, size, blank, layer.branches)[WEIGHT_REGISTERS]
        by_code[MAX_WEIGHT_CODE] *= zeros_have_cells(blank)
        weights.append(positions * (by_code - by_code[MAX_WEIGHT_CODE]))
        at_zero = positions * layer.codes.size * by_code[MAX_WEIGHT_CODE]
        by_bias, bias_front = np.zeros(len(BIAS_REGISTERS)), 0.0
        if cell.bias is not None:
            by_bias = _by_register(cell, "bias", size, blank, layer.bias_branches)[BIAS_REGISTERS]
            bias_front = (front_area_um2(cell, "bias", size) or 0.0) / BIAS_FAN_OUT
        biases.append(positions * (by_bias - by_bias[MAX_BIAS_CODE]))
        # Cells of zeros go with the neuron that they feed; the outputs' with the one that they read.
        is_last = index == len(blank.layers) - 1
        pending += at_zero * is_last
        if any(not isinstance(each, AveragePool) for each in blank.layers[:index]):
            channels[index] = pending / before[-1]
        elif not index and isinstance(layer, Dense) and not zeros_have_cells(blank):
            channels[index] = pending / blank.inputs
        else:
            fixed += pending
        pending = nodes * (by_bias[MAX_BIAS_CODE] + bias_front) + at_zero * (not is_last)
    return Areas(weights, biases, channels, fixed + pending)


def _by_register(cell: CellModel, stage: StageName, size: str | None, blank: Design, branches: int) -> Floats:
    areas = code_areas_um2(cell, stage, size, blank.storage, branches)
    assert areas is not None  # see check_price
    return areas
