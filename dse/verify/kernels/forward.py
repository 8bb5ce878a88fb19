"""Enclose every node over one box: a polynomial zonotope with a further symbol for each front.

Let a front's current x lie in a range around c, and let θ₀ be the box's centre. A cell delivers

    f(x, θ) = f(x, θ₀) + [f(c, θ) − f(c, θ₀)] + cross term ± remainder(x).

The bracket is a polynomial, and is summed exactly. The cross term is at most the integral from c to x of
the slope's swing, so it shrinks with the square of the box. The rest is piecewise linear in x, and is known
from its values at the knots: a multiple of relu(x), which all cells of the front share, and a small interval.
"""

import math

from dse.arrays import Floats
from dse.verify.kernels.arrays import (
    CONSTANT,
    ERROR,
    OFFSET,
    REMAINDER,
    SLOPE,
    SWING,
    VARIANCE,
    WEIGHT,
    Batch,
    Circuit,
    Setting,
    Workspace,
)
from dse.verify.kernels.compiled import inlined, small
from dse.verify.kernels.lanes import LANES, Lanes, filled, greater, lesser, load, sizes, store
from dse.verify.kernels.rows import add_line, add_scaled, clear, dot, total_size
from dse.verify.kernels.terms import add_shifted, learn_plane, segment_of, variance_at

LEAST_RISE_NA = 1e-200  # its inverse is finite
LARGEST_NA = 1e100  # below this no product overflows, so no NaN can slip through a minimum
UNDERFLOW_NA = 1e-150  # covers what is lost below the smallest float, even under a square root


@inlined
def enclose_nodes(circuit: Circuit, setting: Setting, work: Workspace, batch: Batch, box: int) -> bool:
    """Whether all currents stay finite."""
    start, pattern = circuit.layer_start, batch.pattern[box]
    symbols = circuit.exponents.shape[1]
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
            work.centre[node] = work.error[node] = 0.0
        if layer > 0 or setting.inputs_vary:
            for front in range(start[layer], start[layer + 1]):
                _pass_front(circuit, setting, work, layer, front)
        for node in range(start[layer + 1], start[layer + 2]):
            magnitude = setting.magnitude[node, OFFSET] + setting.magnitude[node, SLOPE] * largest
            if not magnitude < LARGEST_NA:
                return False
            generators = work.generators[node, :columns]
            add_shifted(work.local[node], work.polynomial[node], work.shifted)
            add_scaled(generators, 1.0, work.local[node])
            work.centre[node] += generators[0]
            generators[0] = 0.0
            work.own_error[node] += setting.mismatch_sigma * math.sqrt(work.variance[node])
            work.own_error[node] += setting.rounding * magnitude + UNDERFLOW_NA
            work.error[node] += work.own_error[node]
            work.radius[node] = total_size(generators) + work.error[node]
    return True


@inlined
def _pass_front(circuit: Circuit, setting: Setting, work: Workspace, layer: int, front: int) -> None:
    """Add one front's cells to their nodes."""
    centre = work.centre[front]
    low, high = centre - work.radius[front], centre + work.radius[front]
    knots, points = circuit.knots_na[layer], work.points[front]
    first, middle = segment_of(knots, low), segment_of(knots, centre)
    segments = segment_of(knots, high) - first + 1
    points[0], points[segments], work.point_count[front] = low, high, segments + 1
    for point in range(1, segments):
        points[point] = knots[first + point - 1]

    plane = setting.layer_plane[layer] + first
    for segment in range(segments):
        if not work.plane_known[plane + segment]:
            learn_plane(circuit, setting, work, plane + segment)
    cells = range(circuit.cell_start[front], circuit.cell_start[front + 1])
    if circuit.mismatch.shape[2]:
        for cell in cells:
            variance = 0.0
            for point in range(segments + 1):  # it is convex on each segment, so largest at a point
                line = circuit.cell_line[cell] + first + min(point, segments - 1)
                variance = max(variance, variance_at(circuit.mismatch[line], points[point]))
            work.variance[circuit.cell_target[cell]] += variance
    if segments == 1 and setting.flat[plane]:
        # A rectifier that is off only leaks. Its cells count like bias cells, and no bound comes back to it.
        work.point_count[front] = 0
        for cell in cells:
            node, place = circuit.cell_target[cell], setting.cell_place[cell]
            add_scaled(work.polynomial[node], 1.0, circuit.terms[circuit.cell_line[cell] + first, OFFSET])
            work.local[node, 0] += work.line[plane, OFFSET, place]
            work.own_error[node] += setting.remainders[plane, OFFSET, place]
        return

    # The shared shape is max(x, floor) = gain · x + lift ± lift.
    floor = 0.0 if layer > 0 else -math.inf
    gain, lift = (1.0 if low >= floor else 0.0), 0.0
    if low < floor < high:
        gain = high / (high - low)
        lift = -0.5 * gain * low
    shape_centre, shape_error = gain * centre + lift, gain * work.error[front] + lift
    column = setting.node_column[front]
    inherited = work.generators[front, : setting.layer_columns[layer - 1] if layer > 0 and gain > 0 else 0]
    _fit_shape(setting, work, layer, plane, points[: segments + 1], centre, floor)
    for cell in cells:
        node, place = circuit.cell_target[cell], setting.cell_place[cell]
        weight, line = work.rule[WEIGHT, place], circuit.terms[circuit.cell_line[cell] + middle]
        add_line(work.polynomial[node], line[OFFSET], centre, line[SLOPE])
        add_scaled(work.generators[node], weight * gain, inherited)
        work.centre[node] += work.rule[CONSTANT, place] + weight * shape_centre
        work.error[node] += work.rule[ERROR, place]
        if column >= 0:
            work.generators[node, column] += weight * shape_error
        else:
            work.error[node] += abs(weight) * shape_error


@inlined
def _fit_shape(
    setting: Setting, work: Workspace, layer: int, plane: int, points: Floats, centre: float, floor: float
) -> None:
    """`work.rule`: all but a cell's polynomial is weight · max(x, floor) + constant ± error."""
    last = len(points) - 1
    rise = max(points[last], floor) - max(points[0], floor)
    per_rise, zero, half = filled(1 / rise if rise > LEAST_RISE_NA else 0.0), filled(0.0), filled(0.5)
    for at in range(0, work.rule.shape[1], LANES):
        below = zero  # the integral of the slope's swing from the low end to the centre
        for segment in range(last):
            width = min(points[segment + 1], centre) - min(points[segment], centre)
            below = below + filled(width) * load(work.line[plane + segment, SWING], at)
        top = _on_line(work.line[plane + last - 1], at, points[last])
        climb = top - _on_line(work.line[plane], at, points[0])
        limit = load(setting.steepest[layer], at)
        weight = lesser(greater(climb * per_rise, zero - limit), limit)
        least, most, cross = filled(math.inf), filled(-math.inf), zero - below
        for point in range(last + 1):
            here, current = plane + min(point, last - 1), points[point]
            if point:
                swing = load(work.line[plane + point - 1, SWING], at)
                cross = cross + filled(current - points[point - 1]) * swing
            rest = _on_line(work.line[here], at, current) - weight * filled(max(current, floor))
            doubt = sizes(cross) + _on_line(setting.remainders[here], at, current)
            least, most = lesser(least, rest - doubt), greater(most, rest + doubt)
        store(work.rule[WEIGHT], at, weight)
        store(work.rule[CONSTANT], at, half * (most + least))
        store(work.rule[ERROR], at, half * (most - least))


@small
def _on_line(lines: Floats, at: int, current: float) -> Lanes:
    return load(lines[OFFSET], at) + load(lines[SLOPE], at) * filled(current)
