"""Bound one objective from below, by a pass from the outputs back to the inputs.

With an adjoint λ on a layer's nodes, a front contributes g(x) = Σ λ·f(x, θ₀) − |λ|·doubt(x), summed over its
cells. That is one piecewise-linear function. Any line μ·x + ν under it is sound, and μ is the front's own
adjoint. The line that is taken touches g's convex hull at the current of the presumed worst chip.
"""

import math

from dse.arrays import Floats, Ints
from dse.verify.kernels.compiled import kernel
from dse.verify.kernels.forward import LARGEST_NA
from dse.verify.kernels.layout import Circuit, Setting, Workspace
from dse.verify.kernels.terms import add_scaled, clear


@kernel
def forward_form(setting: Setting, work: Workspace, nodes: Ints, weights: Floats) -> float:
    """Put the objective's generators into `work.form`, and return the error that they leave."""
    clear(work.form)
    error = 0.0
    columns = setting.layer_columns[setting.layers - 1]
    for summand, node in enumerate(nodes):
        add_scaled(work.form, weights[summand], work.generators[node, :columns])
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
    for generator in form[terms + len(linear) - symbols :]:
        constant -= abs(generator)
    return constant, constant - spread


@kernel
def guess_worst(circuit: Circuit, setting: Setting, work: Workspace) -> None:
    """The fronts' currents where `work.form` is least."""
    start, side = circuit.layer_start, work.row
    for column in range(len(side)):
        side[column] = -1.0 if work.form[column] > 0 else 1.0
    side[0] = 0.0
    for layer in range(0 if setting.inputs_vary else 1, setting.layers):
        columns = setting.layer_columns[layer - 1] if layer > 0 else 0
        for front in range(start[layer], start[layer + 1]):
            guess, generators = work.centre[front], work.generators[front]
            for column in range(columns):
                guess += side[column] * generators[column]
            if setting.node_column[front] >= 0:
                guess += side[setting.node_column[front]] * work.error[front]
            work.guess[front] = guess


@kernel
def backward_form(
    circuit: Circuit, setting: Setting, work: Workspace, nodes: Ints, weights: Floats, slack: Floats
) -> None:
    """Put a lower bound of the objective in `work.form`, and what each axis costs it in `slack`."""
    start, adjoint, form = circuit.layer_start, work.adjoint, work.form
    terms, symbols = circuit.exponents.shape
    clear(adjoint)
    clear(form)
    clear(slack)
    for summand, node in enumerate(nodes):
        adjoint[node] += weights[summand]
    all_cross = 0.0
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
            count = work.point_count[front]
            points, curve = work.points[front, :count], work.curve[:count]
            clear(curve)
            cross = limit = 0.0
            for group in range(circuit.group_start[front], circuit.group_start[front + 1]):
                signed = size = 0.0
                for cell in range(circuit.cell_start[group], circuit.cell_start[group + 1]):
                    signed += adjoint[circuit.cell_target[cell]]
                    size += abs(adjoint[circuit.cell_target[cell]])
                if size != 0:
                    for point in range(count):
                        curve[point] += signed * work.value[group, point] - size * work.doubt[group, point]
                    cross += size * work.cross[group]
                    limit += size * setting.steepest[circuit.group_line[group]]
            slope = min(max(_hull_slope(points, curve, work.guess[front]), -limit), limit)
            least, most = math.inf, -math.inf
            for point in range(count):
                rest = curve[point] - slope * points[point]
                least, most = min(least, rest), max(most, rest)
            adjoint[front] = slope
            form[0] += least
            all_cross += cross
            loose = most - least + cross
            if layer == 0:
                form[0] += slope * work.centre[front]
                form[terms + front] = slope * work.radius[front]
                slack[symbols + front] += loose
            elif loose > 0:
                share = loose / work.radius[front]
                for axis in range(len(slack)):
                    slack[axis] += share * abs(work.generators[front, setting.axis_column[axis]])
    total = 0.0
    for symbol in range(symbols):
        total += setting.axis_gain[symbol] * work.width_terms[1 + symbol]
    for symbol in range(symbols if total > 0 else 0):
        slack[symbol] += all_cross * setting.axis_gain[symbol] * work.width_terms[1 + symbol] / total
    for term in range(1 + symbols, terms):
        slack[circuit.term_symbol[term]] += abs(form[term])
        slack[circuit.term_symbol[circuit.term_parent[term]]] += abs(form[term])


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
