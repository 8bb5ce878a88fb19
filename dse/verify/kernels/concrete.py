"""Exact currents: of the first layer for fixed inputs, and of the chip that a bound points to."""

import math

from dse.arrays import Floats
from dse.verify.kernels.compiled import kernel
from dse.verify.kernels.layout import (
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
from dse.verify.kernels.terms import add_scaled, dot, fill_terms, segment_of, variance_at


@kernel
def spread_at(circuit: Circuit, line: int, current: float) -> tuple[float, float, float]:
    """A cell's remainder, its mismatch variance, and the part of that which it has alone."""
    remainder = circuit.remainder[line, OFFSET] + circuit.remainder[line, SLOPE] * current
    if not circuit.mismatch.shape[2]:
        return remainder, 0.0, 0.0
    own = circuit.mismatch[line, OFFSET, 0] + circuit.mismatch[line, SLOPE, 0] * current
    return remainder, variance_at(circuit.mismatch[line], current), own * own


@kernel
def sum_first_layer(circuit: Circuit, inputs_na: Floats, terms: Floats, spread: Floats, row: Floats) -> None:
    """Add what one pattern's input cells deliver to terms (node, term) and spread (node, 3)."""
    for front in range(len(inputs_na)):
        current = inputs_na[front]
        segment = segment_of(circuit.knots_na[0], current)
        for group in range(circuit.group_start[front], circuit.group_start[front + 1]):
            line = circuit.group_line[group] + segment
            for term in range(len(row)):
                row[term] = circuit.terms[line, OFFSET, term] + circuit.terms[line, SLOPE, term] * current
            remainder, variance, own = spread_at(circuit, line, current)
            for cell in range(circuit.cell_start[group], circuit.cell_start[group + 1]):
                node = circuit.cell_target[cell] - len(inputs_na)
                add_scaled(terms[node], 1.0, row)
                spread[node, REMAINDER] += remainder
                spread[node, VARIANCE] += variance
                spread[node, OWN_VARIANCE] += own


@kernel
def run_chip(circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, pattern: int) -> None:
    """The currents of the chip at `work.corner`, its nodes pushed by `work.sign`, go in `work.guess`."""
    start, terms, currents, spread = circuit.layer_start, work.chip_terms, work.guess, work.chip_spread
    fill_terms(circuit, work.corner, terms)
    for front in range(start[1] if setting.inputs_vary else 0):
        currents[front] = work.corner[circuit.exponents.shape[1] + front]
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
            segment = segment_of(circuit.knots_na[min(layer, 1)], current)
            for group in range(circuit.group_start[front], circuit.group_start[front + 1]):
                line = circuit.group_line[group] + segment
                table, value = circuit.terms[line], 0.0
                for term in range(len(terms)):
                    value += (table[OFFSET, term] + table[SLOPE, term] * current) * terms[term]
                remainder, variance, own = spread_at(circuit, line, current)
                for cell in range(circuit.cell_start[group], circuit.cell_start[group + 1]):
                    node = circuit.cell_target[cell]
                    currents[node] += value
                    spread[node, REMAINDER] += remainder
                    spread[node, VARIANCE] += variance
                    spread[node, OWN_VARIANCE] += own
        for node in range(start[layer + 1], start[layer + 2]):
            push = spread[node, REMAINDER]
            if spread[node, OWN_VARIANCE] > 0:  # else no draw of its own cells could move the node
                push += setting.mismatch_sigma * math.sqrt(spread[node, VARIANCE])
            currents[node] += work.sign[node] * push
