"""Exact currents: of the first layer for fixed inputs, and of the chip that a bound points to."""

import math

from dse.arrays import Floats
from dse.verify.kernels.arrays import (
    OFFSET,
    OWN_VARIANCE,
    REMAINDER,
    SLOPE,
    VARIANCE,
    Batch,
    Circuit,
    Setting,
    Workspace,
)
from dse.verify.kernels.compiled import kernel, small
from dse.verify.kernels.rows import add_line, dot
from dse.verify.kernels.terms import evaluate_plane, fill_terms, segment_of, variance_at


@small
def add_spread(circuit: Circuit, line: int, current: float, spread: Floats) -> None:
    """Add a cell's remainder, its mismatch variance, and the part of that which it has alone."""
    spread[REMAINDER] += circuit.remainder[line, OFFSET] + circuit.remainder[line, SLOPE] * current
    if circuit.mismatch.shape[2]:
        own = circuit.mismatch[line, OFFSET, 0] + circuit.mismatch[line, SLOPE, 0] * current
        spread[VARIANCE] += variance_at(circuit.mismatch[line], current)
        spread[OWN_VARIANCE] += own * own


@kernel
def sum_first_layer(circuit: Circuit, inputs_na: Floats, terms: Floats, spread: Floats) -> None:
    """Add what one pattern's input cells deliver to terms (node, term) and spread (node, 3)."""
    for front in range(len(inputs_na)):
        current = inputs_na[front]
        segment = segment_of(circuit.knots_na[0], current)
        for cell in range(circuit.cell_start[front], circuit.cell_start[front + 1]):
            line, node = circuit.cell_line[cell] + segment, circuit.cell_target[cell] - len(inputs_na)
            add_line(terms[node], circuit.terms[line, OFFSET], current, circuit.terms[line, SLOPE])
            add_spread(circuit, line, current, spread[node])


@kernel
def run_chip(circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, pattern: int) -> None:
    """Fill `work.chip_na` for the chip at `work.chip_corner`, its nodes pushed by `work.chip_sign`."""
    start, terms, currents, spread = circuit.layer_start, work.chip_terms, work.chip_na, work.chip_spread
    fill_terms(circuit, work.chip_corner, terms)
    for plane in range(len(work.chip_known)):
        work.chip_known[plane] = False
    for front in range(start[1] if setting.inputs_vary else 0):
        currents[front] = work.chip_corner[circuit.exponents.shape[1] + front]
    for layer in range(setting.layers):
        summed = layer == 0 and not setting.inputs_vary
        for node in range(start[layer + 1], start[layer + 2]):
            currents[node] = dot(circuit.bias_terms[node], terms)
            if summed:
                currents[node] += dot(batch.first_terms[pattern, node - start[1]], terms)
            for part in range(3):
                spread[node, part] = circuit.bias_spread[node, part]
                if summed:
                    spread[node, part] += batch.first_spread[pattern, node - start[1], part]
        for front in range(start[layer + 1] if summed else start[layer], start[layer + 1]):
            current = currents[front]
            segment = segment_of(circuit.knots_na[layer], current)
            plane = setting.layer_plane[layer] + segment
            lines = work.chip_line[plane]
            if not work.chip_known[plane]:
                evaluate_plane(setting.planes[plane], terms, lines)
                work.chip_known[plane] = True
            for cell in range(circuit.cell_start[front], circuit.cell_start[front + 1]):
                node, place = circuit.cell_target[cell], setting.cell_place[cell]
                currents[node] += lines[OFFSET, place] + lines[SLOPE, place] * current
                add_spread(circuit, circuit.cell_line[cell] + segment, current, spread[node])
        for node in range(start[layer + 1], start[layer + 2]):
            push = spread[node, REMAINDER]
            if spread[node, OWN_VARIANCE] > 0:  # else no draw of its own cells could move the node
                push += setting.mismatch_sigma * math.sqrt(spread[node, VARIANCE])
            currents[node] += work.chip_sign[node] * push
