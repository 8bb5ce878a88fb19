"""For one pattern, the window that each hidden node's δ rarely leaves, from the first layer on.

A rough pass gives each cell one slope and adds up what that leaves. It is exact for the first layer, but for
the excess. A later node can get a narrower window from `moments`, at the price of four passes back.
"""

import math

from dse.verify.kernels.arrays import OFFSET, SLOPE
from dse.verify.kernels.compiled import inlined, kernel, small
from dse.verify.kernels.forward import LARGEST_NA
from dse.verify.kernels.lanes import LANES, filled, load, store, summed
from dse.verify.kernels.tail.arrays import HIGH, LARGEST, LOW, SQUARES, SUM, Tables, Work
from dse.verify.kernels.tail.curves import find_points
from dse.verify.kernels.tail.moments import aim_focus, cover_covariance, need_of, pull_back, rate_for
from dse.verify.kernels.terms import segment_of


@inlined
def find_windows(tables: Tables, work: Work, closely: bool) -> float:
    """Returns a bound of the chance that a front leaves the model's range; infinity after an overflow."""
    start, layers, stray = tables.layer_start, len(tables.knots_na), 0.0
    for layer in range(layers):
        _pass_roughly(tables, work, layer)
        for node in range(start[layer + 1], start[layer + 2]):
            if not work.rough_sigma[node] + work.rough_error[node] < LARGEST_NA:
                return math.inf
            if layer < layers - 1:
                stray += (
                    _later_window(tables, work, layer, node, closely)
                    if layer
                    else _first_window(tables, work, node)
                )
        if layer == 0 and layers > 1:
            _cover_roughly(tables, work)
    return stray


@inlined
def _pass_roughly(tables: Tables, work: Work, layer: int) -> None:
    start = tables.layer_start
    for node in range(start[layer + 1], start[layer + 2]):
        work.variance[node] = work.rough_inherited[node] = work.rough_error[node] = 0.0
        for side in (LOW, HIGH):
            for part in (SUM, SQUARES, LARGEST):
                work.excess_na[part, side, node] = 0.0
    for front in range(tables.bias_start[layer], tables.bias_start[layer + 1]):
        _add_fixed(tables, work, front)
    for front in range(start[layer], start[layer + 1]):
        if layer > 0 or tables.inputs_vary:
            _add_varying(tables, work, layer, front)
            continue
        current = work.quiet_na[LOW, front]
        segment = segment_of(tables.knots_na[0], current)
        for cell in range(tables.cell_start[front], tables.cell_start[front + 1]):
            shift_na = _shift_at(tables, tables.cell_line[cell] + segment, current)
            work.shift_na[LOW, cell], work.shift_na[HIGH, cell] = max(-shift_na, 0.0), max(shift_na, 0.0)
            line = tables.deviation[tables.cell_line[cell] + segment]
            for at in range(0, len(tables.is_own), LANES):
                store(
                    work.deviation[cell], at, load(line[OFFSET], at) + filled(current) * load(line[SLOPE], at)
                )
        _add_fixed(tables, work, front)
    for node in range(start[layer + 1], start[layer + 2]):
        work.rough_sigma[node] = math.sqrt(work.rough_inherited[node] ** 2 + work.variance[node])
        work.rough_error[node] += max(
            _excess_window(tables, work, LOW, node), _excess_window(tables, work, HIGH, node)
        )


@small
def _shift_at(tables: Tables, line: int, current_na: float) -> float:
    return tables.shift[line, OFFSET] + tables.shift[line, SLOPE] * current_na


@small
def _add_excess(tables: Tables, work: Work, cell: int) -> None:
    for side in (LOW, HIGH):
        node, shift_na = tables.cell_target[cell], work.shift_na[side, cell]
        work.excess_na[SUM, side, node] += shift_na
        work.excess_na[SQUARES, side, node] += shift_na * shift_na
        work.excess_na[LARGEST, side, node] = max(work.excess_na[LARGEST, side, node], shift_na)


@small
def _excess_window(tables: Tables, work: Work, side: int, node: int) -> float:
    """A node's cells are on different fronts, so its excess is a weighted sum of independent χ²."""
    sums, far = work.excess_na, -tables.excess_log_risk
    spread_na = math.sqrt(far * sums[SQUARES, side, node]) + far * sums[LARGEST, side, node]
    return sums[SUM, side, node] + 2 * spread_na


@kernel
def _add_fixed(tables: Tables, work: Work, front: int) -> None:
    for cell in range(tables.cell_start[front], tables.cell_start[front + 1]):
        whole, shared = filled(0.0), filled(0.0)
        for at in range(0, len(tables.is_own), LANES):
            square = load(work.deviation[cell], at) * load(work.deviation[cell], at)
            whole, shared = whole + square, shared + (filled(1.0) - load(tables.is_own, at)) * square
        work.variance[tables.cell_target[cell]] += summed(whole)
        work.shared_na[cell] = math.sqrt(summed(shared))
        _add_excess(tables, work, cell)


@inlined
def _add_varying(tables: Tables, work: Work, layer: int, front: int) -> None:
    first, segments = find_points(tables, work, layer, front)
    points, reach = work.points[front], max(work.window_na[LOW, front], work.window_na[HIGH, front])
    for cell in range(tables.cell_start[front], tables.cell_start[front + 1]):
        least, most, variance, below_na, above_na = math.inf, -math.inf, 0.0, 0.0, 0.0
        for point in range(segments + 1):  # the variance is convex on each segment, so largest at a point
            line = tables.cell_line[cell] + first + min(point, segments - 1)
            least = min(least, tables.slope[line] - tables.swing[line])
            most = max(most, tables.slope[line] + tables.swing[line])
            shift_na, square = _shift_at(tables, line, points[point]), filled(0.0)
            below_na, above_na = max(below_na, -shift_na), max(above_na, shift_na)
            for at in range(0, len(tables.is_own), LANES):
                rows = tables.deviation[line]
                value = load(rows[OFFSET], at) + filled(points[point]) * load(rows[SLOPE], at)
                square = square + value * value
            variance = max(variance, summed(square))
        work.shift_na[LOW, cell], work.shift_na[HIGH, cell] = below_na, above_na
        _add_excess(tables, work, cell)
        node, gain = tables.cell_target[cell], abs(0.5 * (most + least))
        work.variance[node] += variance
        work.shared_na[cell] = math.sqrt(variance)
        work.rough_error[node] += 0.5 * (most - least) * reach + gain * work.rough_error[front]
        if layer == 1:  # under the cover, first-layer nodes add up as independent ones do
            part = gain * gain * work.rough_cover[front]
            work.rough_inherited[node] = math.sqrt(work.rough_inherited[node] ** 2 + part)
        else:
            work.rough_inherited[node] += gain * work.rough_sigma[front]


@inlined
def _cover_roughly(tables: Tables, work: Work) -> None:
    for node in range(tables.layer_start[1], tables.layer_start[2]):
        on = work.quiet_na[HIGH, node] + work.window_na[HIGH, node] > tables.off_below_na[1]
        work.inverse_sigma[node] = 1 / work.rough_sigma[node] if on and work.rough_sigma[node] > 0 else 0.0
    cover_covariance(tables, work, work.inverse_sigma, work.rough_cover)


@inlined
def _first_window(tables: Tables, work: Work, node: int) -> float:
    sigma, stray = work.rough_sigma[node], 0.0
    for side in (LOW, HIGH):
        excess_na = _excess_window(tables, work, side, node)
        work.spill_na[side, node] = excess_na
        work.window_na[side, node] = tables.first_sigmas * sigma + excess_na
        room = _room(tables, work, side, node) - excess_na
        if room < tables.first_sigmas * sigma:
            stray += 0.5 * math.erfc(room / (sigma * math.sqrt(2))) if room > 0 else 1.0
    return stray


@inlined
def _later_window(tables: Tables, work: Work, layer: int, node: int, closely: bool) -> float:
    sigmas, stray = math.sqrt(-2 * tables.deep_log_risk), 0.0
    rough = work.rough_error[node] + sigmas * work.rough_sigma[node]
    closely &= work.quiet_na[HIGH, node] + rough > tables.off_below_na[layer + 1]
    work.one_node[0] = node
    for side in (LOW, HIGH):
        window, room = rough, _room(tables, work, side, node)
        log_risk = -0.5 * (max(room - work.rough_error[node], 0.0) / work.rough_sigma[node]) ** 2
        if closely:
            work.one_weight[0] = 1.0 if side == LOW else -1.0
            aim_focus(tables, work, 0.0, 1.0)
            pull_back(tables, work, layer, work.one_node, work.one_weight, 0.0)
            rate = rate_for(work, sigmas)
            aim_focus(tables, work, rate, 1.0)
            pull_back(tables, work, layer, work.one_node, work.one_weight, rate)
            need = need_of(tables, work)
            if need - tables.deep_log_risk / rate < window:
                window, log_risk = max(need - tables.deep_log_risk / rate, 0.0), rate * (need - room)
        work.window_na[side, node] = window
        if room < window:
            stray += math.exp(log_risk) if log_risk < 0 else 1.0
    return stray


@kernel
def _room(tables: Tables, work: Work, side: int, node: int) -> float:
    """How far δ may go to one side before the node's front can leave the model's range."""
    return (2 * side - 1) * (tables.range_na[side, node] - work.quiet_na[side, node])
