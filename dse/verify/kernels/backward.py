"""Bound one objective from below, by a pass from the outputs back to the inputs.

With an adjoint λ on a layer's nodes, a front contributes g(x) = Σ λ·f(x, θ₀) − |λ|·remainder(x), summed over
its cells. That is one piecewise-linear function. Any line μ·x + ν under it is sound, and μ is the front's own
adjoint. The line that is taken touches g's convex hull at the current of the presumed worst chip.

The cross terms of `forward` are summed with their signs before they are bounded: over a front's cells, and
their bilinear part over all fronts. Much of them cancels.
"""

import math

from dse.arrays import Floats, Ints
from dse.verify.kernels.arrays import OFFSET, SIGNED, SIZE, SLOPE, Circuit, Setting, Workspace
from dse.verify.kernels.compiled import inlined, kernel
from dse.verify.kernels.forward import LARGEST_NA, LEAST_RISE_NA
from dse.verify.kernels.lanes import LANES, filled, load, store
from dse.verify.kernels.rows import add_scaled, add_sizes, clear, combine, dot, dot_sizes, total_size
from dse.verify.kernels.terms import segment_of


@kernel
def forward_form(setting: Setting, work: Workspace, nodes: Ints, weights: Floats) -> float:
    """Put the objective's generators into `work.form`, and return the error that they leave."""
    clear(work.form)
    error = 0.0
    columns = setting.layer_columns[setting.layers - 1]
    for summand, node in enumerate(nodes):
        add_scaled(work.form, weights[summand], work.generators[node, :columns])
        work.form[0] += weights[summand] * work.centre[node]
        error += abs(weights[summand]) * work.error[node]
    return error


@kernel
def affine_part(circuit: Circuit, setting: Setting, form: Floats, linear: Floats) -> tuple[float, float]:
    """A lower bound of the form that is affine in the box's axes: its constant and its minimum."""
    constant, spread = form[0], 0.0
    for axis in range(len(linear)):
        linear[axis] = form[setting.axis_column[axis]]
        spread += abs(linear[axis])
    terms, symbols = circuit.exponents.shape
    for term in range(1 + symbols, terms):
        constant -= max(-form[term], 0.0) if circuit.term_is_even[term] else abs(form[term])
    constant -= dot_sizes(form, setting.is_own)
    return constant, constant - spread


@kernel
def guess_worst(circuit: Circuit, setting: Setting, work: Workspace) -> None:
    """The fronts' currents where `work.form` is least."""
    start, side = circuit.layer_start, work.worst_side
    for column in range(len(side)):
        side[column] = -1.0 if work.form[column] > 0 else 1.0
    for layer in range(0 if setting.inputs_vary else 1, setting.layers):
        columns = setting.layer_columns[layer - 1] if layer > 0 else 0
        for front in range(start[layer], start[layer + 1]):
            guess = work.centre[front] + dot(side, work.generators[front, :columns])
            if setting.node_column[front] >= 0:
                guess += side[setting.node_column[front]] * work.error[front]
            work.worst_na[front] = guess


@kernel
def backward_form(
    circuit: Circuit, setting: Setting, work: Workspace, nodes: Ints, weights: Floats, slack: Floats
) -> None:
    """Put a lower bound of the objective in `work.form`, and what each axis costs it in `slack`."""
    start, adjoint, form = circuit.layer_start, work.adjoint, work.form
    terms, symbols = circuit.exponents.shape
    for row in (adjoint, form, work.blame):
        clear(row)
    for axis in range(len(slack)):
        slack[axis] = 0.0
    for symbol in range(symbols):
        clear(work.bilinear[symbol])
    for summand, node in enumerate(nodes):
        adjoint[node] += weights[summand]
    for layer in range(setting.layers - 1, -1, -1):
        for node in range(start[layer + 1], start[layer + 2]):
            if not abs(adjoint[node]) < LARGEST_NA:
                form[0] = -math.inf
                return
            if adjoint[node] != 0:
                add_scaled(form, adjoint[node], work.local[node])
                form[0] -= abs(adjoint[node]) * work.own_error[node]
        if layer == 0 and not setting.inputs_vary:
            break
        for front in range(start[layer], start[layer + 1]):
            if not work.point_count[front]:
                continue
            loose = _pull_front(circuit, setting, work, layer, front)
            if layer == 0:
                form[0] += adjoint[front] * work.centre[front]
                form[terms + front] = adjoint[front] * work.radius[front]
                slack[symbols + front] += loose
            elif loose > 0:
                # Most of what earlier fronts add to the range shrinks with the box, so it takes no share.
                generators = work.generators[front, : setting.layer_columns[layer - 1]]
                reach = max(total_size(generators) - dot_sizes(setting.is_own, generators), 0.0)
                share = loose / (work.own_error[front] + reach)
                add_sizes(work.blame, share, generators[: len(work.blame)])
                for axis in range(symbols, len(slack)):
                    slack[axis] += share * abs(generators[setting.axis_column[axis]])
    for first in range(symbols):
        form[0] += min(work.bilinear[first, 1 + first], 0.0)
        slack[first] += 2 * abs(work.bilinear[first, 1 + first])
        for second in range(first):
            size = abs(work.bilinear[first, 1 + second] + work.bilinear[second, 1 + first])
            form[0] -= size
            slack[first] += size
            slack[second] += size
    for term in range(1, terms):
        blame, factor = work.blame[term] + (abs(form[term]) if term > symbols else 0.0), term
        while factor:
            slack[circuit.term_symbol[factor]] += blame
            factor = circuit.term_parent[factor]


@inlined
def _pull_front(circuit: Circuit, setting: Setting, work: Workspace, layer: int, front: int) -> float:
    """Set a front's adjoint, and add the rest of its cells to the form. Returns an estimate of the loss."""
    count, adjoint = work.point_count[front], work.adjoint
    points, curve = work.points[front, :count], work.curve[:count]
    plane = setting.layer_plane[layer] + segment_of(circuit.knots_na[layer], points[0])
    signed, size = work.pull[SIGNED], work.pull[SIZE]
    cells = range(circuit.cell_start[front], circuit.cell_start[front + 1])
    clear(signed)
    clear(size)
    for cell in cells:
        signed[setting.cell_place[cell]] += adjoint[circuit.cell_target[cell]]
        size[setting.cell_place[cell]] += abs(adjoint[circuit.cell_target[cell]])
    limit = dot(size, setting.steepest[layer])
    for point in range(1, count):
        here = plane + point - 1
        lines, remainders, swing = work.line[here], setting.remainders[here], work.line_swing[here]
        offset = dot(signed, lines[OFFSET]) - dot(size, remainders[OFFSET])
        rise = dot(signed, lines[SLOPE]) - dot(size, remainders[SLOPE])
        curve[point - 1], curve[point] = offset + rise * points[point - 1], offset + rise * points[point]
        for at in range(0, work.swing.shape[1], LANES):
            total = filled(0.0)
            if not setting.flat[here]:
                for cell in cells:
                    pull = filled(adjoint[circuit.cell_target[cell]])
                    total = total + pull * load(swing[setting.cell_place[cell]], at)
            store(work.swing[point - 1], at, total)
    loose = _bound_cross(setting, work, layer > 0, front)
    slope = min(max(_hull_slope(points, curve, work.worst_na[front]), -limit), limit)
    least, most = math.inf, -math.inf
    for point in range(count):
        rest = curve[point] - slope * points[point]
        least, most = min(least, rest), max(most, rest)
    adjoint[front] += slope
    work.form[0] += least
    return loose + most - least


@inlined
def _bound_cross(setting: Setting, work: Workspace, bilinear: bool, front: int) -> float:
    """Share a front's cross term out among the form, the bilinear terms and the front's curve."""
    count, centre, cross, swing = work.point_count[front], work.centre[front], work.cross, work.swing
    points, offset, slope = work.points[front, :count], work.cross_fit[OFFSET], work.cross_fit[SLOPE]
    clear(cross[0])
    for point in range(1, count):  # the integral from the centre: first to the low end, then on
        add_scaled(cross[0], min(points[point - 1], centre) - min(points[point], centre), swing[point - 1])
    for point in range(1, count):
        combine(cross[point], cross[point - 1], points[point] - points[point - 1], swing[point - 1])

    # Of the linear terms, a straight line in x is taken out. Times x's own linear terms, it is bilinear.
    loose, width = 0.0, points[-1] - points[0]
    if bilinear and width > LEAST_RISE_NA:
        slope, generators = slope[: len(setting.is_symbol)], work.generators[front, : len(setting.is_symbol)]
        for at in range(0, len(slope), LANES):
            climb = load(cross[count - 1], at) - load(cross[0], at)
            store(slope, at, climb * load(setting.is_symbol, at) * filled(1 / width))
        for point in range(count):
            add_scaled(cross[point], centre - points[point], slope)
        for symbol in range(len(work.bilinear)):
            add_scaled(work.bilinear[symbol], slope[1 + symbol], generators)
        rest = max(work.radius[front] - dot_sizes(generators, setting.is_symbol), 0.0)
        add_sizes(work.blame, rest, slope)
        loose = rest * total_size(slope)
        work.form[0] -= loose

    # What is left counts with its mean over the range as a polynomial, and otherwise with its size.
    clear(offset)
    for point in range(count):
        add_scaled(offset, 1 / count, cross[point])
    add_scaled(work.form, 1.0, offset)
    for point in range(count):
        add_scaled(cross[point], -1.0, offset)
        add_sizes(work.blame, 1 / count, cross[point])
        size = total_size(cross[point])
        work.curve[point] -= size
        loose += size / count
    return loose


@kernel
def _hull_slope(points: Floats, curve: Floats, where: float) -> float:
    """The slope of the curve's lower convex hull at `where`."""
    where = min(max(where, points[0]), points[-1])
    lowest, slope = math.inf, 0.0
    for left in range(len(points) - 1):
        for right in range(left + 1, len(points)):
            if points[left] <= where <= points[right] and points[left] < points[right]:
                chord = (curve[right] - curve[left]) / (points[right] - points[left])
                # Where chords meet at an end of the range, a step inwards tells them apart.
                inwards = 1e-6 * (points[0] + points[-1] - 2 * where)
                height = curve[left] + chord * (where + inwards - points[left])
                if height < lowest:
                    lowest, slope = height, chord
    return slope
