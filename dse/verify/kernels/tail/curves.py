"""One front's part in a weighted sum of nodes: a piecewise-linear curve of its current, and a line for it.

The curve is Σ λ · f(x) over the front's cells, less rate/2 times the variance that their draws give the sum.
"""

import math

from dse.arrays import Floats
from dse.verify.kernels.arrays import OFFSET, SLOPE
from dse.verify.kernels.compiled import inlined, kernel, small
from dse.verify.kernels.forward import LARGEST_NA, LEAST_RISE_NA
from dse.verify.kernels.lanes import LANES, filled, greater, lesser, load, store, summed
from dse.verify.kernels.rows import add_scaled, clear
from dse.verify.kernels.tail.arrays import BINS, HIGH, LOW, Tables, Work
from dse.verify.kernels.terms import segment_of

LEAST_BEND = 1e-6
BLUR = 1.5  # σ: a slope that is averaged so far to each side is near the expected one


@kernel
def find_points(tables: Tables, work: Work, layer: int, front: int) -> tuple[int, int]:
    """Fill the front's `work.points`. Returns the first of their segments, and how many there are."""
    knots, points = tables.knots_na[layer], work.points[front]
    low = work.quiet_na[LOW, front] - work.window_na[LOW, front]
    high = work.quiet_na[HIGH, front] + work.window_na[HIGH, front]
    first = segment_of(knots, low)
    segments = max(segment_of(knots, high) - first, 0) + 1
    points[0], points[segments] = low, high
    for point in range(1, segments):
        points[point] = knots[first + point - 1]
    return first, segments


@inlined
def trace_curve(tables: Tables, work: Work, layer: int, front: int, rate: float) -> tuple[float, float]:
    """Fill the front's slopes and swings. Returns the largest variance at x⁰, and the least in its window."""
    cells = 0
    for cell in range(tables.cell_start[front], tables.cell_start[front + 1]):
        if work.adjoint[tables.cell_target[cell]] != 0:
            work.lines[cells], work.pulls[cells] = (
                tables.cell_line[cell],
                work.adjoint[tables.cell_target[cell]],
            )
            cells += 1
    work.segments[front] = 0
    if not cells:
        return 0.0, 0.0
    first, segments = find_points(tables, work, layer, front)
    points, low, high = work.points[front], work.quiet_na[LOW, front], work.quiet_na[HIGH, front]
    most, least, size = 0.0, math.inf, 0.0
    for segment in range(segments):
        start, width = points[segment], points[segment + 1] - points[segment]
        slope = swing = 0.0
        for cell in range(cells):
            line = work.lines[cell] + first + segment
            slope += work.pulls[cell] * tables.slope[line]
            swing += abs(work.pulls[cell]) * tables.swing[line]
        constant, linear, square = _variance(tables, work, cells, first + segment, start)
        chord = 2 * linear + square * width  # the variance is convex, so its chord lies above it
        if start <= high and low <= points[segment + 1]:
            at = min(high - start, width) if chord > 0 else max(low - start, 0.0)
            most = max(most, constant + chord * at)
        at = min(max(-linear / square, 0.0), width) if square > 0 else 0.0
        least = min(least, constant + (2 * linear + square * at) * at)
        work.slope[front, segment], work.swing[front, segment] = slope - 0.5 * rate * chord, swing
        size += abs(work.slope[front, segment]) + swing + math.sqrt(constant)
    if not size < LARGEST_NA:
        return math.inf, 0.0
    if points[segments] > tables.off_below_na[layer]:
        work.segments[front] = segments
    return most, max(least, 0.0)


@inlined
def _variance(
    tables: Tables, work: Work, cells: int, segment: int, start: float
) -> tuple[float, float, float]:
    """a, b and c: the draws of a front and its cells give the sum a + 2 b h + c h², at x = start + h."""
    zero = filled(0.0)
    constant, linear, square = zero, zero, zero
    for at in range(0, len(tables.is_own), LANES):
        own = load(tables.is_own, at)
        values, slopes = zero, zero
        for cell in range(cells):
            line, pull = tables.deviation[work.lines[cell] + segment], filled(work.pulls[cell])
            slope = pull * load(line[SLOPE], at)
            value = pull * load(line[OFFSET], at) + filled(start) * slope
            values, slopes = values + value, slopes + slope
            constant = constant + own * value * value
            linear = linear + own * value * slope
            square = square + own * slope * slope
        shared = filled(1.0) - own
        constant = constant + shared * values * values
        linear = linear + shared * values * slopes
        square = square + shared * slopes * slopes
    return summed(constant), summed(linear), summed(square)


@inlined
def choose_slope(work: Work, front: int, averaged: bool) -> float:
    """The slope of the front's line. Any is sound; this one suits an `averaged` loss, or the largest."""
    points, segments = work.points[front], work.segments[front]
    centre = 0.5 * (work.quiet_na[LOW, front] + work.quiet_na[HIGH, front])
    radius = work.quiet_na[HIGH, front] - centre
    if averaged:
        centre = min(max(centre + work.focus_na[front], points[0]), points[segments])
        radius = max(radius, BLUR * work.rough_sigma[front])
    elif _mean_slope(work, front, points[0], centre) > _mean_slope(work, front, centre, points[segments]):
        radius = math.inf  # a concave curve lies above its chord, and a convex one above its tangent
    else:
        radius = max(radius, 0.05 * work.window_na[HIGH, front])
    return _mean_slope(work, front, centre - radius, centre + radius)


@kernel
def _mean_slope(work: Work, front: int, low: float, high: float) -> float:
    points, rise, run = work.points[front], 0.0, 0.0
    for segment in range(work.segments[front]):
        width = max(min(points[segment + 1], high) - max(points[segment], low), 0.0)
        rise += width * work.slope[front, segment]
        run += width
    return rise / run if run > LEAST_RISE_NA else work.slope[front, 0]


@inlined
def find_harm(work: Work, node: int, on_curve: bool) -> None:
    """Fill the node's `work.harm`: by its line, or by the steepest slopes of its curve.

    A rectifier's knee has short segments with steep slopes. They are left to `bound_losses`.
    """
    least = most = work.adjoint[node]
    short_na = 0.5 * (work.spill_na[LOW, node] + work.spill_na[HIGH, node])
    for segment in range(work.segments[node] if on_curve else 0):
        if work.points[node, segment + 1] - work.points[node, segment] > short_na:
            least = min(least, work.slope[node, segment] - work.swing[node, segment])
            most = max(most, work.slope[node, segment] + work.swing[node, segment])
    work.harm[LOW, node], work.harm[HIGH, node] = max(most, 0.0), max(-least, 0.0)


@inlined
def bend_of(work: Work, front: int, drift: float) -> float:
    """How far the curve's slope is from the line's, discounted by the distance from the likeliest current."""
    points, sigma, bend = work.points[front], work.rough_sigma[front], LEAST_BEND
    low, high = work.quiet_na[LOW, front] + drift, work.quiet_na[HIGH, front] + drift
    for segment in range(work.segments[front]):
        distance = max(points[segment] - high, low - points[segment + 1], 0.0) / sigma
        size = abs(work.slope[front, segment] - work.adjoint[front]) + work.swing[front, segment]
        bend = max(
            bend, size * min((points[segment + 1] - points[segment]) / sigma, 1.0) / (1 + distance**2 / 3)
        )
    return bend


@kernel
def bound_losses(work: Work, front: int, low: float, high: float, spills: bool) -> float:
    """Fill `work.loss_na` for the bins of `work.edges_na` and x⁰ from `low` to `high`. Returns the largest.

    From x⁰ to x⁰ + δ, the curve falls behind its line at a steady pace on each segment. A segment that loses
    counts with the most that the way can have of it, and one that gains with the least.

    If it `spills`, the bins leave the node's excess out. `work.harm` has paid for that up to some slope. What
    a segment is steeper counts on a way that is longer by the excess's window.
    """
    clear(work.loss_na)
    clear(work.steep_na)
    for side in (1.0, -1.0):
        _add_side(work, front, side, _ordered(low, high, side), spills)
    add_scaled(work.loss_na, 1.0, work.steep_na)
    largest = -math.inf
    for loss in work.loss_na:
        largest = max(largest, loss)
    return largest


@inlined
def _add_side(work: Work, front: int, side: float, quiet: tuple[float, float], spills: bool) -> None:
    """The part of each bin on one side of δ = 0. Currents are mirrored, so that the way leads upwards."""
    points, zero = work.points[front], filled(0.0)
    low, high = quiet
    ahead = HIGH if side > 0 else LOW
    most = work.harm[ahead, front] + side * work.adjoint[front] if spills else math.inf
    least = side * work.adjoint[front] - work.harm[1 - ahead, front] if spills else -math.inf
    for at in range(0, BINS, LANES):
        one, other = filled(side) * load(work.edges_na[LOW], at), filled(side) * load(work.edges_na[HIGH], at)
        near, far = greater(lesser(one, other), zero), greater(greater(one, other), zero)
        further = greater(greater(one, other) + filled(work.spill_na[ahead, front]), zero)
        loss, steep, fastest = zero, zero, 0.0
        for segment in range(work.segments[front]):
            start, end = _ordered(points[segment], points[segment + 1], side)
            if end <= low:
                continue
            pace = side * (work.adjoint[front] - work.slope[front, segment]) + work.swing[front, segment]
            if pace > most:
                way = lesser(_overlap(start, end, low, filled(high) + further), further)
                steep = steep + filled(pace - most) * way
            pace = min(max(pace, least), most)
            fastest = max(fastest, pace)
            if pace > 0:
                way = lesser(_overlap(start, end, low, filled(high) + far), far)
            else:
                way = lesser(
                    _overlap(start, end, low, filled(low) + near),
                    _overlap(start, end, high, filled(high) + near),
                )
            loss = loss + filled(pace) * way
        store(work.loss_na, at, load(work.loss_na, at) + lesser(loss, filled(fastest) * far))
        store(work.steep_na, at, greater(load(work.steep_na, at), steep))


@small
def _ordered(low: float, high: float, side: float) -> tuple[float, float]:
    return (low, high) if side > 0 else (-high, -low)


@small
def _overlap(start: float, end: float, low: float, high: Floats) -> Floats:
    return greater(lesser(high, filled(end)) - filled(max(start, low)), filled(0.0))
