"""Bound E exp(−rate · λ · δ) for a weighted sum of one layer's nodes, by a pass back to the inputs.

Given the layers before it, a layer's draws are Gaussian, so they integrate out exactly. That leaves a curve
for each front. Its line gives the front an adjoint of its own, and its loss against the line is taken at
its largest. Only the first layer, where inputs are fixed, is exactly Gaussian: there the loss is averaged.
"""

import math

from dse.arrays import Floats, Ints
from dse.verify.kernels.compiled import inlined, kernel, small
from dse.verify.kernels.lanes import LANES, filled, load, store, summed
from dse.verify.kernels.rows import clear
from dse.verify.kernels.tail.arrays import BINS, HIGH, LAST_VARIANCE, LOSS, LOW, VARIANCE, Tables, Work
from dse.verify.kernels.tail.curves import bend_of, bound_losses, choose_slope, trace_curve

LEAST_SIGMA_NA = 1e-90  # keeps a rate finite
PIECES_PER_LOSS, MOST_PIECES = 15.0, 6.0
ROOT_TWO_PI = math.sqrt(2 * math.pi)


@small
def rate_for(sigmas: float, sigma_na: float) -> float:
    """Near the best rate for a Gaussian lead that is so many σ from zero: the normal hazard over σ."""
    return 0.5 * (sigmas + math.sqrt(sigmas * sigmas + 8 / math.pi)) / max(sigma_na, LEAST_SIGMA_NA)


@small
def need_of(work: Work, rate: float) -> float:
    """After `pull_back`: the sum is below −m with a chance ≤ exp(rate · (need − m)).

    The last layer's draws blur the sum, and that saves a factor on Chernoff's bound.
    """
    saving = max(rate * math.sqrt(work.totals[LAST_VARIANCE]) * ROOT_TWO_PI, 1.0)
    return work.totals[LOSS] - math.log(saving) / rate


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
    """Fill `work.totals` for Σ weight · δ[node] on the layer `top`. With a rate of zero, only the variances.

    Within the windows, the expectation is at most exp(rate · LOSS). VARIANCE is about that of the sum, and
    the draws of the layer `top` alone give it at least LAST_VARIANCE.
    """
    start = tables.layer_start
    clear(work.adjoint)
    for summand, node in enumerate(nodes):
        work.adjoint[node] += weights[summand]
    for row in range(len(work.covariance)):
        clear(work.covariance[row])
    loss = variance = 0.0
    for layer in range(top, -1, -1):
        fixed = layer == 0 and not tables.inputs_vary
        least = _pull_fixed(tables, work, tables.bias_start[layer], tables.bias_start[layer + 1], fixed)
        if fixed:
            least += _pull_fixed(tables, work, start[0], start[1], fixed)
        variance += least
        averaged = layer == 1 and not tables.inputs_vary
        for front in range(start[layer + 1] if fixed else start[layer], start[layer + 1]):
            most, low = trace_curve(tables, work, layer, front, rate)
            variance += most
            least += low
            if layer > 0 and work.segments[front]:
                work.adjoint[front] = choose_slope(work, front, averaged)
                if rate and not averaged:
                    loss += _largest_loss(work, front)
        if layer == top:
            work.totals[LAST_VARIANCE] = least
    if rate and top > 0 and not tables.inputs_vary:
        loss += _first_layer_loss(tables, work, rate)
    work.totals[LOSS], work.totals[VARIANCE] = loss + 0.5 * rate * variance, variance


@kernel
def _pull_fixed(tables: Tables, work: Work, first: int, end: int, covariance: bool) -> float:
    """The variance that fronts with fixed currents give the sum; if asked, also their `work.covariance`."""
    total, inputs = filled(0.0), tables.layer_start[1]
    for at in range(0, len(tables.is_own), LANES):
        own = load(tables.is_own, at)
        shared = filled(1.0) - own
        for front in range(first, end):
            cells, together = range(tables.cell_start[front], tables.cell_start[front + 1]), filled(0.0)
            for cell in cells:
                alone = filled(work.adjoint[tables.cell_target[cell]]) * load(work.deviation[cell], at)
                together, total = together + alone, total + own * alone * alone
            together = shared * together
            total = total + together * together
            if covariance:
                for cell in cells:
                    node, deviation = tables.cell_target[cell], load(work.deviation[cell], at)
                    draw = together + own * filled(work.adjoint[node]) * deviation
                    row = work.covariance[node - inputs]
                    store(row, at, load(row, at) + deviation * draw)
    return summed(total)


@inlined
def _largest_loss(work: Work, front: int) -> float:
    half = BINS // 2
    for index in range(half):
        inner, outer = index / half, (index + 1) / half
        below, above = work.window_na[LOW, front], work.window_na[HIGH, front]
        work.edges_na[LOW, index], work.edges_na[HIGH, index] = -outer * below, -inner * below
        work.edges_na[LOW, half + index], work.edges_na[HIGH, half + index] = inner * above, outer * above
    return bound_losses(work, front, work.quiet_na[LOW, front], work.quiet_na[HIGH, front])


@inlined
def _first_layer_loss(tables: Tables, work: Work, rate: float) -> float:
    """The decoupling inequality charges each node for its correlations, by a higher rate of its own."""
    nodes, loss = range(tables.layer_start[1], tables.layer_start[2]), 0.0
    for node in nodes:
        varies = work.segments[node] > 0 and work.variance[node] > 0
        work.bend[node] = bend_of(work, node, _drift(tables, work, node, rate)) if varies else 0.0
    cover_covariance(tables, work, work.bend, work.cover)
    for node in nodes:
        if work.bend[node] == 0:
            continue
        drift, sigma = _drift(tables, work, node, rate), work.rough_sigma[node]
        if not abs(drift) < math.inf:
            return math.inf
        for end in (LOW, HIGH):
            for index in range(BINS):
                edge = max(drift + sigma * tables.bin_edges[end, index], -work.window_na[LOW, node])
                work.edges_na[end, index] = min(edge, work.window_na[HIGH, node])
        # x⁰ is one current, whatever the draws. Where it matters which, each piece of its range is tried.
        low, high = work.quiet_na[LOW, node], work.quiet_na[HIGH, node]
        pieces, worst = (
            int(min(1 + PIECES_PER_LOSS * rate * work.bend[node] * (high - low), MOST_PIECES)),
            -math.inf,
        )
        for piece in range(pieces):
            ends = low + (high - low) * piece / pieces, high - (high - low) * (pieces - 1 - piece) / pieces
            largest = bound_losses(work, node, ends[0], ends[1])
            own_rate, mean = rate * work.cover[node] / work.variance[node], 0.0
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
