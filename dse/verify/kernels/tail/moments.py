"""Bound E exp(−rate · λ · δ) for a weighted sum of one layer's nodes, by a pass back to the inputs.

Given the layers before it, a layer's draws integrate out, and their excess widens their variance. That leaves
a curve for each front. Its line gives the front an adjoint of its own, and its loss against the line is taken
at its largest. Only in the first layer, where inputs are fixed, is the loss averaged.
"""

import math

from dse.arrays import Floats, Ints
from dse.verify.kernels.compiled import inlined, kernel, small
from dse.verify.kernels.lanes import LANES, filled, load, store, summed
from dse.verify.kernels.rows import clear
from dse.verify.kernels.tail.arrays import (
    BINS,
    HIGH,
    LAST_VARIANCE,
    LOSS,
    LOW,
    MEAN_HARM,
    MOST_HARM,
    RATE,
    VARIANCE,
    WIDENED,
    Tables,
    Work,
)
from dse.verify.kernels.tail.curves import bend_of, bound_losses, choose_slope, find_harm, trace_curve

LEAST_SIGMA_NA = 1e-90  # keeps a rate finite
MOST_TILT = 0.8  # of the rate at which a front's excess makes the expectation infinite
PIECES_PER_LOSS, MOST_PIECES = 15.0, 6.0
ROOT_TWO_PI = math.sqrt(2 * math.pi)


@small
def hazard(sigmas: float) -> float:
    """Near the best rate, times σ, for a Gaussian lead that is so many σ from zero."""
    return 0.5 * (sigmas + math.sqrt(sigmas * sigmas + 8 / math.pi))


@small
def rate_for(work: Work, sigmas: float) -> float:
    """After `pull_back`: the rate that moves the draws by so many σ, which an excess makes easier."""
    slope_na = math.sqrt(work.totals[VARIANCE]) + 2 * work.totals[MEAN_HARM] * sigmas
    return sigmas / max(slope_na, 2 * work.totals[MOST_HARM] * sigmas / MOST_TILT, LEAST_SIGMA_NA)


@small
def need_of(tables: Tables, work: Work) -> float:
    """After `pull_back`: the sum is below −m with a chance ≤ exp(rate · (need − m)).

    The last layer's draws blur the sum, and that saves a factor on Chernoff's bound. A single layer saves
    more, in `Risk`.
    """
    rate = work.totals[RATE]
    blur = rate * math.sqrt(work.totals[LAST_VARIANCE])
    saving = math.log(max(blur * ROOT_TWO_PI, 1.0)) if len(tables.knots_na) > 1 else 0.0
    return work.totals[LOSS] - (min(saving, 0.5 * blur * blur) if tables.skewed else saving) / rate


@kernel
def aim_focus(tables: Tables, work: Work, rate: float, share: float) -> None:
    """Move the first layer's focus by a `share` of the way to where the last sum's failures are likeliest."""
    for node in range(tables.layer_start[1], tables.layer_start[2]):
        kept = (1 - share) * work.focus_na[node] if share < 1 else 0.0
        work.focus_na[node] = kept + (share * _drift(tables, work, node, rate) if rate else 0.0)


@small
def _drift(tables: Tables, work: Work, node: int, rate: float) -> float:
    row, total = work.covariance[node - tables.layer_start[1]], filled(0.0)
    for at in range(0, len(row), LANES):
        total = total + load(row, at)
    return -rate * summed(total)


@kernel
def pull_back(tables: Tables, work: Work, top: int, nodes: Ints, weights: Floats, rate: float) -> None:
    """Fill `work.totals` for Σ weight · δ[node] on the layer `top`. With a rate of zero, LOSS is left out.

    Within the windows, the expectation is at most exp(rate · LOSS). VARIANCE is about that of the sum, which
    the excess makes WIDENED. The draws of the layer `top` alone give the latter at least LAST_VARIANCE. The
    HARMs are the mean excess that a front's cells take off the sum: its mean by variance, and its largest.
    """
    start, totals = tables.layer_start, work.totals
    clear(work.adjoint)
    clear(work.added)
    for summand, node in enumerate(nodes):
        work.adjoint[node] += weights[summand]
    for row in range(len(work.covariance)):
        clear(work.covariance[row])
    for total in range(len(totals)):
        totals[total] = 0.0
    totals[RATE] = rate
    for layer in range(top, -1, -1):
        fixed, averaged = layer == 0 and not tables.inputs_vary, layer == 1 and not tables.inputs_vary
        for node in range(start[layer + 1], start[layer + 2]):
            find_harm(work, node, fixed and top > 0)
        before, added, widest = totals[WIDENED], totals[WIDENED] - totals[VARIANCE], 1.0
        for front in range(tables.bias_start[layer], tables.bias_start[layer + 1]):
            widest = max(widest, _pull_fixed(tables, work, front, rate, fixed))
        for front in range(start[1] if fixed else 0):
            widest = max(widest, _pull_fixed(tables, work, front, rate, fixed))
        least = totals[WIDENED] - before
        for front in range(start[layer + 1] if fixed else start[layer], start[layer + 1]):
            harm_na = _harm_of(tables, work, front)
            widening = _widening(harm_na, rate)
            most, low = trace_curve(tables, work, layer, front, rate * widening)
            _count(work, most, harm_na, widening)
            least += widening * low
            if layer > 0 and work.segments[front]:
                work.adjoint[front] = choose_slope(work, front, averaged)
                if rate and not averaged:
                    totals[LOSS] += _largest_loss(work, front)
        if layer == top:
            totals[LAST_VARIANCE] = least
        if rate and fixed and top > 0:
            added = max(totals[WIDENED] - totals[VARIANCE] - added, 0.0)
            totals[LOSS] += _first_layer_loss(tables, work, rate, widest, added)
    totals[LOSS] += 0.5 * rate * totals[WIDENED]
    totals[MEAN_HARM] /= max(totals[VARIANCE], LEAST_SIGMA_NA)
    if not 2 * rate * totals[MOST_HARM] < 1:  # the expectation is infinite
        totals[LOSS], totals[LAST_VARIANCE] = math.inf, 0.0


@small
def _harm_of(tables: Tables, work: Work, front: int) -> float:
    """The mean of what the excess of its cells takes off the sum. What it adds is left out."""
    harm_na = 0.0
    for cell in range(tables.cell_start[front], tables.cell_start[front + 1]):
        node = tables.cell_target[cell]
        harm_na += work.harm[LOW, node] * work.shift_na[LOW, cell]
        harm_na += work.harm[HIGH, node] * work.shift_na[HIGH, cell]
    return harm_na


@small
def _widening(harm_na: float, rate: float) -> float:
    """The factor on a front's variance. Where there is none, `pull_back` gives up in the end."""
    return 1 / (1 - 2 * rate * harm_na) if 2 * rate * harm_na < 1 else 1.0


@small
def _count(work: Work, variance: float, harm_na: float, widening: float) -> None:
    """Add a front to the totals. −log(1 − y) ≤ y / √(1 − y) spares a logarithm."""
    totals = work.totals
    totals[LOSS] += harm_na * math.sqrt(widening)
    totals[VARIANCE] += variance
    totals[WIDENED] += widening * variance
    totals[MEAN_HARM] += harm_na * variance
    totals[MOST_HARM] = max(totals[MOST_HARM], harm_na)


@kernel
def _pull_fixed(tables: Tables, work: Work, front: int, rate: float, covariance: bool) -> float:
    """Count a front with a fixed current; if asked, in `work.covariance` too. Returns its widening."""
    total, inputs = filled(0.0), tables.layer_start[1]
    cells = range(tables.cell_start[front], tables.cell_start[front + 1])
    harm_na = _harm_of(tables, work, front)
    widening = _widening(harm_na, rate)
    for at in range(0, len(tables.is_own), LANES):
        own, together = load(tables.is_own, at), filled(0.0)
        for cell in cells:
            alone = filled(work.adjoint[tables.cell_target[cell]]) * load(work.deviation[cell], at)
            together, total = together + alone, total + own * alone * alone
        together = (filled(1.0) - own) * together
        total = total + together * together
        if covariance:
            for cell in cells:
                node, deviation = tables.cell_target[cell], load(work.deviation[cell], at)
                draw = together + own * filled(work.adjoint[node]) * deviation
                row = work.covariance[node - inputs]
                store(row, at, load(row, at) + deviation * draw)
                work.added[node] += (widening - 1) * summed(deviation * deviation)
    _count(work, summed(total), harm_na, widening)
    return widening


@inlined
def _largest_loss(work: Work, front: int) -> float:
    half = BINS // 2
    for index in range(half):
        inner, outer = index / half, (index + 1) / half
        below, above = work.window_na[LOW, front], work.window_na[HIGH, front]
        work.edges_na[LOW, index], work.edges_na[HIGH, index] = -outer * below, -inner * below
        work.edges_na[LOW, half + index], work.edges_na[HIGH, half + index] = inner * above, outer * above
    return bound_losses(work, front, work.quiet_na[LOW, front], work.quiet_na[HIGH, front], False)


@inlined
def _first_layer_loss(tables: Tables, work: Work, rate: float, widest: float, added: float) -> float:
    """The decoupling inequality charges each node for its correlations, by a higher rate of its own.

    The excess widens no front's variance by more than `widest`, and has `added` to that of the sum.
    """
    nodes, loss = range(tables.layer_start[1], tables.layer_start[2]), 0.0
    for node in nodes:
        varies = work.segments[node] > 0 and work.variance[node] > 0
        work.bend[node] = bend_of(work, node, _drift(tables, work, node, rate)) if varies else 0.0
    cover_covariance(tables, work, work.bend, work.cover)
    for node in nodes:
        if work.bend[node] == 0:
            continue
        drift, sigma = _drift(tables, work, node, rate), work.rough_sigma[node]
        wider = work.added[node] / work.variance[node]
        doubt = rate * math.sqrt(wider * added)  # of the drift, in σ
        if not abs(drift) + doubt < math.inf:
            return math.inf
        for end in (LOW, HIGH):
            for index in range(BINS):
                outward, edge = 2 * end - 1, tables.bin_edges[end, index]
                edge = edge * (math.sqrt(1 + wider) if outward * edge > 0 else 1.0) + outward * doubt
                edge = max(drift + sigma * edge, -work.window_na[LOW, node])
                work.edges_na[end, index] = min(edge, work.window_na[HIGH, node])
        # x⁰ is one current, whatever the draws. Where it matters which, each piece of its range is tried.
        low, high = work.quiet_na[LOW, node], work.quiet_na[HIGH, node]
        pieces, worst = (
            int(min(1 + PIECES_PER_LOSS * rate * work.bend[node] * (high - low), MOST_PIECES)),
            -math.inf,
        )
        for piece in range(pieces):
            ends = low + (high - low) * piece / pieces, high - (high - low) * (pieces - 1 - piece) / pieces
            largest = bound_losses(work, node, ends[0], ends[1], tables.skewed)
            own_rate, mean = rate * widest * work.cover[node] / work.variance[node], 0.0
            for index in range(BINS):
                mean += tables.bin_mass[index] * math.exp(own_rate * (work.loss_na[index] - largest))
            average = math.log(mean) / own_rate
            worst = max(worst, largest + average if average < 0 else largest)
        loss += worst
    return loss


@kernel
def cover_covariance(tables: Tables, work: Work, weights: Floats, cover: Floats) -> None:
    """A diagonal above the covariance of the first-layer nodes with a weight, by Gershgorin's theorem."""
    start = tables.layer_start
    for node in range(start[1], start[2]):
        cover[node] = 0.0
    for first, end in ((start[0], start[1]), (tables.bias_start[0], tables.bias_start[1])):
        for front in range(first, end):
            cells, total = range(tables.cell_start[front], tables.cell_start[front + 1]), 0.0
            for cell in cells:
                total += work.shared_na[cell] * weights[tables.cell_target[cell]]
            for cell in cells:
                node, shared = tables.cell_target[cell], work.shared_na[cell]
                cover[node] += shared * max(total - shared * weights[node], 0.0)
    for node in range(start[1], start[2]):
        cover[node] = work.variance[node] + (cover[node] / weights[node] if weights[node] > 0 else 0.0)
