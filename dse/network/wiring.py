"""A design as the chip sees it: for each layer, which cell joins which front to which summing node.

Evaluation, verification, cost and netlists all start here, so they agree on every cell.
"""

import math
from dataclasses import dataclass

import numpy as np

from dse.arrays import Ints
from dse.cell.model import BIAS_BITS, CODES_PER_UNIT, StageName, to_register
from dse.network.design import Design
from dse.network.layers import AveragePool, Conv, Dense, Layer, Shape


@dataclass(frozen=True, eq=False)
class Wiring:
    """One layer: `inputs` fronts, `outputs` summing nodes, and cells sorted by target, then source."""

    stage: StageName
    inputs: int
    outputs: int
    source: Ints  # (cell,)
    target: Ints  # (cell,)
    register: Ints  # (cell,)
    bias_register: Ints | None = None  # (output,); None where the layer has no bias cells
    bias_reference_na: float = 0.0  # a bias cell ideally delivers code/16 of this


def wire(design: Design) -> tuple[Wiring, ...]:
    """A `Wiring` per layer. The final ReLU is one more, of weights 1."""
    wirings = []
    for index, layer in enumerate(design.layers):
        before, after = design.shapes[index : index + 2]
        source, target, codes = _cells(layer, before, after)
        order = np.lexsort((source, target))
        if design.omit_zero_cells:
            order = order[codes[order] != 0]
        bias_register, reference_na = None, 0.0
        if not isinstance(layer, AveragePool):
            bias_register = to_register(np.broadcast_to(layer.bias_codes, after).ravel(), BIAS_BITS)
            reference_na = layer.bias_step * CODES_PER_UNIT * design.unit_current_na
        cells = source[order], target[order], to_register(codes[order])
        stage: StageName = "hidden" if index else "input"
        wirings.append(
            Wiring(stage, math.prod(before), math.prod(after), *cells, bias_register, reference_na)
        )
    if design.final_relu:
        nodes = np.arange(design.outputs)
        ones = np.full_like(nodes, CODES_PER_UNIT)
        wirings.append(Wiring("hidden", design.outputs, design.outputs, nodes, nodes, ones))
    return tuple(wirings)


def _cells(layer: Layer, before: Shape, after: Shape) -> tuple[Ints, Ints, Ints]:
    """Source, target and code of each cell."""
    if isinstance(layer, Dense):
        ends = np.indices(layer.codes.shape)
        return ends[0].ravel(), ends[1].ravel(), layer.codes.ravel()
    if isinstance(layer, Conv):
        y, x, row, column, channel, out = np.indices((*after[:2], *layer.codes.shape)).reshape(6, -1)
        codes: Ints = np.asarray(layer.codes[row, column, channel, out])
        top, _, left, _ = layer.padding
    else:
        y, x, row, column, channel = np.indices((*after[:2], *layer.size, before[2])).reshape(5, -1)
        out, codes, top, left = channel, np.full_like(channel, layer.code), 0, 0
    source_y, source_x = y * layer.stride[0] + row - top, x * layer.stride[1] + column - left
    inside = (source_y >= 0) & (source_y < before[0]) & (source_x >= 0) & (source_x < before[1])
    source = (source_y * before[1] + source_x) * before[2] + channel
    target = (y * after[1] + x) * after[2] + out
    return source[inside], target[inside], codes[inside]
