"""Enclose every node over one box: a polynomial zonotope with a further symbol for each front.

Let a front's current x lie in a range around c, and let θ₀ be the box's centre. A cell delivers

    f(x, θ) = f(x, θ₀) + [f(c, θ) − f(c, θ₀)] + cross term ± remainder(x).

The bracket is a polynomial, and is summed exactly. The cross term is at most the integral from c to x of
the slope's swing, so it shrinks with the square of the box. The rest is piecewise linear in x, and is known
from its values at the knots: a multiple of relu(x), which all cells of the front share, and a small interval.
"""

import math

from dse.verify.kernels.compiled import inlined, kernel
from dse.verify.kernels.layout import (
    OFFSET,
    REMAINDER,
    SLOPE,
    SWING,
    VARIANCE,
    Batch,
    Circuit,
    Setting,
    Workspace,
)
from dse.verify.kernels.terms import add_scaled, clear, dot, learn_line, segment_of, variance_at

LARGEST_NA = 1e100  # below this no product overflows, so no NaN can slip through a minimum
UNDERFLOW_NA = 1e-150  # covers what is lost below the smallest float, even under a square root


@inlined
def enclose_nodes(circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, box: int) -> bool:
    """Whether all currents stay finite."""
    start, pattern = circuit.layer_start, batch.pattern[box]
    symbols, terms = circuit.exponents.shape[1], len(work.centre_terms)
    for node in range(start[1]):
        work.centre[node], work.radius[node] = batch.inputs_na[pattern, node], 0.0
        if setting.inputs_vary:
            low, high = batch.low[box, symbols + node], batch.high[box, symbols + node]
            work.centre[node], work.error[node] = 0.5 * (high + low), 0.5 * (high - low)
            work.radius[node] = work.error[node]
    for layer in range(setting.layers):
        largest = 0.0
        for front in range(start[layer], start[layer + 1]):
            size = abs(work.centre[front]) + work.radius[front]
            if not size < LARGEST_NA:
                return False
            largest = max(largest, size)
        columns = setting.layer_columns[layer]
        for node in range(start[layer + 1], start[layer + 2]):
            polynomial = work.polynomial[node]
            clear(polynomial)
            add_scaled(polynomial, 1.0, circuit.bias_terms[node])
            work.own_error[node] = circuit.bias_spread[node, REMAINDER]
            work.variance[node] = circuit.bias_spread[node, VARIANCE]
            if layer == 0 and not setting.inputs_vary:
                add_scaled(polynomial, 1.0, batch.first_terms[pattern, node - start[1]])
                work.own_error[node] += batch.first_spread[pattern, node - start[1], REMAINDER]
                work.variance[node] += batch.first_spread[pattern, node - start[1], VARIANCE]
            clear(work.local[node])
            clear(work.generators[node, :columns])
            work.local[node, 0] = dot(polynomial, work.centre_terms)
            work.error[node] = 0.0
        if layer > 0 or setting.inputs_vary:
            for front in range(start[layer], start[layer + 1]):
                _pass_front(circuit, setting, work, layer, front)
        for node in range(start[layer + 1], start[layer + 2]):
            magnitude = setting.magnitude[node, OFFSET] + setting.magnitude[node, SLOPE] * largest
            if not magnitude < LARGEST_NA:
                return False
            local, generators, polynomial = work.local[node], work.generators[node], work.polynomial[node]
            for entry in range(len(circuit.shift)):
                local[circuit.shift[entry, 1]] += (
                    work.shift_weight[entry] * polynomial[circuit.shift[entry, 0]]
                )
            add_scaled(generators, 1.0, local[:terms])
            work.own_error[node] += setting.mismatch_sigma * math.sqrt(work.variance[node])
            work.own_error[node] += setting.rounding * magnitude + UNDERFLOW_NA
            work.error[node] += work.own_error[node]
            radius = 0.0
            for generator in generators[1:columns]:
                radius += abs(generator)
            work.centre[node], work.radius[node] = generators[0], radius + work.error[node]
    return True


@kernel
def _pass_front(circuit: Circuit, setting: Setting, work: Workspace, layer: int, front: int) -> None:
    """Add one front's cells to their nodes."""
    centre = work.centre[front]
    low, high = centre - work.radius[front], centre + work.radius[front]
    knots, points = circuit.knots_na[min(layer, 1)], work.points[front]
    first, middle = segment_of(knots, low), segment_of(knots, centre)
    segments = segment_of(knots, high) - first + 1
    points[0], points[segments], work.point_count[front] = low, high, segments + 1
    for point in range(1, segments):
        points[point] = knots[first + point - 1]

    # The shared shape is max(x, floor) = gain · x + lift ± lift.
    floor = 0.0 if layer > 0 else -math.inf
    gain, lift = (1.0 if low >= floor else 0.0), 0.0
    if low < floor < high:
        gain = high / (high - low)
        lift = -0.5 * gain * low
    rise = max(high, floor) - max(low, floor)
    shape_centre, shape_error = gain * centre + lift, gain * work.error[front] + lift
    column = setting.node_column[front]
    inherited = work.generators[front, 1 : setting.layer_columns[layer - 1] if layer > 0 and gain > 0 else 1]

    row, lines = work.row[: len(work.centre_terms)], work.line
    for group in range(circuit.group_start[front], circuit.group_start[front + 1]):
        base = circuit.group_line[group] + first
        for line in range(base, base + segments):
            if not work.line_known[line]:
                learn_line(circuit, setting, work, line)
        value, remainder, doubt = work.value[group], work.remainder[group], work.doubt
        cross, reached = 0.0, centre
        for point in range(middle - first, -1, -1):
            cross += lines[base + point, SWING] * (reached - points[point])
            doubt[point], reached = cross, points[point]
        cross, reached = 0.0, centre
        for point in range(middle - first + 1, segments + 1):
            cross += lines[base + point - 1, SWING] * (points[point] - reached)
            doubt[point], reached = cross, points[point]
        variance = 0.0
        for point in range(segments + 1):
            line, current = base + min(point, segments - 1), points[point]
            value[point] = lines[line, OFFSET] + lines[line, SLOPE] * current
            remainder[point] = circuit.remainder[line, OFFSET] + circuit.remainder[line, SLOPE] * current
            doubt[point] += remainder[point]
            if circuit.mismatch.shape[2]:  # convex on each segment, so largest at a point
                variance = max(variance, variance_at(circuit.mismatch[line], current))

        weight = 0.0
        if rise > 0:
            limit = setting.steepest[base]
            weight = min(max((value[segments] - value[0]) / rise, -limit), limit)
        least, most = math.inf, -math.inf
        for point in range(segments + 1):
            rest = value[point] - weight * max(points[point], floor)
            least, most = min(least, rest - doubt[point]), max(most, rest + doubt[point])
        constant, error = weight * shape_centre + 0.5 * (most + least), 0.5 * (most - least)
        if column < 0:
            error += abs(weight) * shape_error

        terms = circuit.terms[base + middle - first]
        for term in range(len(row)):
            row[term] = terms[OFFSET, term] + terms[SLOPE, term] * centre
        for cell in range(circuit.cell_start[group], circuit.cell_start[group + 1]):
            node = circuit.cell_target[cell]
            generators = work.generators[node]
            add_scaled(work.polynomial[node], 1.0, row)
            add_scaled(generators[1:], weight * gain, inherited)
            generators[0] += constant
            if column >= 0:
                generators[column] += weight * shape_error
            work.error[node] += error
            work.variance[node] += variance
