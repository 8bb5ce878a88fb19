"""A design as the chip sees it: for each layer, which cell joins which front to which summing node.

Evaluation, verification, cost and netlists all start here, so they agree on every cell.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Ints
from dse.cell.circuit.build import FULL, WIRED, Build, Storage
from dse.cell.model import (
    BIAS_BITS,
    CODES_PER_UNIT,
    MAX_BIAS_CODE,
    MAX_WEIGHT_CODE,
    StageName,
    to_code,
    to_register,
)
from dse.cell.stage import BIAS_FAN_OUT
from dse.network.design import Design
from dse.network.layers import AveragePool, Conv, Dense, Layer, Shape
from dse.network.references import Mirror, mirror_for

# The gate lines of a bit get a front for so much weight of one sign. More fronts recover sooner from the
# inputs' switching and match better, and draw more.
WEIGHT_A_FRONT, LEAST_WEIGHT = 24.0, 0.5
NO_MIRROR = Mirror(1.0, 1, exact=False)


@dataclass(frozen=True, eq=False)
class Wiring:
    """One layer: `inputs` signals, `outputs` summing nodes, and cells sorted by target, then source."""

    stage: StageName
    inputs: int
    outputs: int
    source: Ints  # (cell,)
    target: Ints  # (cell,)
    register: Ints  # (cell,)
    bias_register: Ints | None = None  # (output,); None where the layer has no bias cells
    bias_reference_na: float = 0.0  # a bias cell ideally delivers code/16 of this
    size: str | None = None  # of its fronts, cells and bias cells
    storage: Storage | None = None
    branches: int = MAX_WEIGHT_CODE
    bias_branches: int = MAX_BIAS_CODE
    omit_idle_fronts: bool = False  # only the chip's inputs can do without: a summing node would float
    line_na: tuple[float, ...] = ()  # what each bit of a digital input stands for; its `inputs` are bits
    mirror: Mirror = NO_MIRROR  # that of the whole design, if its cell has a periphery

    @property
    def bit(self) -> Ints:
        """(cell,): which bit of a digital input switches it."""
        return self.source % max(len(self.line_na), 1)

    @property
    def line_fronts(self) -> int:
        """How many fronts in parallel drive the gate lines that the cells of one bit share."""
        if not self.line_na or not len(codes := to_code(self.register[self.bit == 0])):
            return 0
        if self.storage == "wired":
            weight = max(codes[codes > 0].sum(), -codes[codes < 0].sum()) / CODES_PER_UNIT
        else:
            most = MAX_WEIGHT_CODE if self.storage is None else self.branches
            weight = len(codes) * max(most / CODES_PER_UNIT, LEAST_WEIGHT)
        return max(1, math.ceil(weight / WEIGHT_A_FRONT))

    @property
    def cells_on_front(self) -> Ints:
        """(input,)"""
        return np.bincount(self.source, minlength=self.inputs)

    @property
    def has_front(self) -> NDArray[np.bool_]:
        """(input,)"""
        return (self.cells_on_front > 0) | (not self.omit_idle_fronts)

    @property
    def fan_out(self) -> int:
        """The most cells on one front."""
        return int(self.cells_on_front.max())

    @property
    def bias_front(self) -> Ints:
        """(output,): the front of each bias cell. Each of them takes a reference current of its own."""
        return np.arange(self.outputs) // BIAS_FAN_OUT

    @property
    def bias_fronts(self) -> int:
        return 0 if self.bias_register is None else math.ceil(self.outputs / BIAS_FAN_OUT)

    @property
    def build(self) -> Build:
        """What is built of a weight's cell."""
        return self._build(self.branches, MAX_WEIGHT_CODE)

    @property
    def bias_build(self) -> Build:
        return self._build(self.bias_branches, MAX_BIAS_CODE)

    def _build(self, branches: int, most: int) -> Build:
        if self.storage == "wired":
            return WIRED
        return FULL if self.storage is None or branches == most else Build("latch", branches)


def wire(design: Design) -> tuple[Wiring, ...]:
    """A `Wiring` per layer. The final ReLU is one more, of weights 1."""
    wirings = []
    for index, layer in enumerate(design.layers):
        before, after = design.shapes[index : index + 2]
        source, target, codes = _cells(layer, before, after)
        line_na = () if index else tuple(design.line_currents_na.tolist())
        if bits := len(line_na):
            source = (source[:, None] * bits + np.arange(bits)).ravel()
            target, codes = target.repeat(bits), codes.repeat(bits)
        order = np.lexsort((source, target))
        if design.omit_zero_cells or design.storage == "wired":
            order = order[codes[order] != 0]
        wiring = Wiring(
            "digital" if bits else "input" if design.signed_inputs and not index else "hidden",
            math.prod(before) * max(bits, 1),
            math.prod(after),
            source[order],
            target[order],
            to_register(codes[order]),
            size=layer.cell_size,
            storage=design.storage,
            branches=layer.code if isinstance(layer, AveragePool) else layer.branches,
            omit_idle_fronts=design.storage is not None and not index,
            line_na=line_na,
        )
        if not isinstance(layer, AveragePool):
            wiring = replace(
                wiring,
                bias_register=to_register(np.broadcast_to(layer.bias_codes, after).ravel(), BIAS_BITS),
                bias_reference_na=layer.bias_step * CODES_PER_UNIT * design.unit_current_na,
                bias_branches=layer.bias_branches,
            )
        wirings.append(wiring)
    if design.final_relu:
        nodes, size = np.arange(design.outputs), design.layers[-1].cell_size
        cells = nodes, nodes, np.full_like(nodes, CODES_PER_UNIT)
        wirings.append(
            Wiring(
                "hidden",
                len(nodes),
                len(nodes),
                *cells,
                size=size,
                storage=design.storage,
                branches=CODES_PER_UNIT,
            )
        )
    fronts = [(wirings[0].line_fronts, current_na) for current_na in wirings[0].line_na]
    fronts += [(each.bias_fronts, each.bias_reference_na) for each in wirings if each.bias_fronts]
    mirror = mirror_for(design.unit_current_na, fronts, design.input_bits is not None)
    return tuple(replace(wiring, mirror=mirror) for wiring in wirings)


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
