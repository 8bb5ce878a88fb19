"""The tail bound of one weighted sum of one layer's nodes. The network must have its mismatch tables.

δ is what the draws add to a node, and x⁰ its current without them. All is about the chips on which each
earlier node's δ stays within its window.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, ndtr

from dse.arrays import Floats, Ints
from dse.verify.box.flattening import Network
from dse.verify.box.region_tables import term_reach
from dse.verify.kernels.arrays import SLOPE
from dse.verify.kernels.tail.arrays import BINS
from dse.verify.kernels.tail.moments import MOST_PIECES, PIECES_PER_LOSS
from dse.verify.mismatch.bound import BIN_EDGES
from dse.verify.reference.fronts import Front, fronts_of
from dse.verify.region import Region


@dataclass(frozen=True, eq=False)
class Curve:
    """A front's part in the sum: on each segment, its slope is `slopes` ± `swings` on every chip."""

    points: Floats  # (segment + 1,)
    slopes: Floats  # (segment,)
    swings: Floats  # (segment,)

    def limits(self, line: float, spill_na: Floats) -> tuple[float, float]:
        """The slopes, down and up from zero, at which a node's excess is charged: all but short segments'."""
        long = np.diff(self.points) > spill_na.mean()
        slopes = np.r_[0.0, line, (self.slopes - self.swings)[long], (self.slopes + self.swings)[long]]
        return float(slopes.min()), float(slopes.max())

    def loss(
        self,
        line: float,
        quiet: Floats,
        bins: Floats,
        limits: tuple[float, float] = (-math.inf, math.inf),
        spill_na: ArrayLike = (0.0, 0.0),
    ) -> Floats:
        """(bin,): the most that it falls behind a line, from an x⁰ in `quiet` to x⁰ + δ, for δ in a bin.

        Slopes past the `limits` count on a way that is longer by `spill_na`, downwards and upwards.
        """
        total, steep = np.zeros((2, bins.shape[1]))
        for side, spill in zip((-1, 1), np.asarray(spill_na), strict=True):  # down is up in a mirror
            (low, high), (start, end) = np.sort(side * quiet), np.sort(side * _pairs(self.points), axis=0)
            near, far = np.maximum(np.sort(side * bins, axis=0), 0.0)[..., None]
            whole = side * (line - self.slopes) + self.swings
            pace = np.clip(whole, *np.sort(side * (line - np.array(limits))))
            steeper, pace = np.maximum(whole - pace, 0.0), np.where(end > low, pace, 0.0)
            most = np.minimum(_overlap(start, end, low, high + far), far)
            least = np.minimum(_overlap(start, end, low, low + near), _overlap(start, end, high, high + near))
            total += np.minimum(np.where(pace > 0, most, least) @ pace, max(pace.max(), 0.0) * far[:, 0])
            further = np.maximum((side * bins).max(axis=0) + spill, 0.0)[:, None]
            steep = np.maximum(
                steep, np.minimum(_overlap(start, end, low, high + further), further) @ steeper
            )
        return np.asarray(total + steep)


def need_na(
    network: Network,
    region: Region,
    quiet_na: Floats,
    window_na: Floats,
    spill_na: Floats,
    adjoint: Floats,
    rate: float,
    lines: Floats | None = None,
    bends: Floats | None = None,
) -> float:
    """The sum `adjoint` · δ is at most −m with a chance of at most exp(rate · (need − m)).

    `quiet_na` encloses x⁰, and `window_na` says how far δ goes down and up, and `spill_na` a first-layer
    node's excess: each (2, node). `adjoint` (node,) has weights on one layer.
    The free choices, each (node,), are the slopes of the fronts' `lines`, and the
    first layer's weights in the decoupling. By default they are the mean slopes, and 1.
    """
    circuit, fixed, adjoint = network.circuit, not np.any(region.input_radius_na), adjoint.copy()
    top = int(np.searchsorted(circuit.layer_start, np.flatnonzero(adjoint)[0], side="right")) - 2
    slopes = circuit.terms[:, SLOPE, : len(circuit.exponents)]
    swings = np.abs(slopes[:, 1:]) @ term_reach(network, region)[1:] + np.abs(circuit.remainder[:, SLOPE])
    loss, blur, added = 0.0, 0.0, 0.0
    curves: dict[int, Curve] = {}
    widenings: list[float] = []  # of the first layer's bias fronts, then of its inputs' fronts

    def counted(layer: int, targets: Ints, shifts_na: Floats, variance: float) -> float:
        """Add a front whose cells' shifts are (cell, point). Returns the factor on its variance."""
        nonlocal loss, added
        ends = [
            curves[at].limits(adjoint[at], spill_na[:, at]) if at in curves else [adjoint[at]] * 2
            for at in targets
        ]
        harm_na = sum(
            max(most, 0) * max(-shift.min(), 0) + max(-least, 0) * max(shift.max(), 0)
            for (least, most), shift in zip(ends, shifts_na, strict=True)
        )
        if 2 * rate * harm_na >= 1:
            loss = math.inf
            return 1.0
        widening = 1 / (1 - 2 * rate * harm_na)
        loss += harm_na * math.sqrt(widening) + rate / 2 * widening * variance
        if layer == 0:
            widenings.append(widening)
            added += (widening - 1) * variance
        return float(widening)

    for layer in range(top, -1, -1):
        for nodes, draws in _bias_fronts(network, layer):
            biases = float(_variance(adjoint[nodes], draws))
            blur += (
                counted(layer, nodes, network.skew.bias_shift[nodes, None], biases) * biases * (layer == top)
            )
        for node in fronts_of(network, layer):
            low, high = quiet_na[:, node] + np.array([-1, 1]) * window_na[:, node]
            front = Front.over(network, layer, node, low, high)
            points, pulls = front.points, adjoint[front.targets]

            # Its cells' draws integrate out to a variance, which is convex between the points.
            variance = _variance(pulls, front.at(circuit.mismatch, points))
            most = np.interp(np.clip(points, *quiet_na[:, node]), points, variance).max()
            widening = counted(layer, front.targets, front.at(network.skew.line_shift, points), most)
            blur += widening * _least_variance(pulls, front, circuit.mismatch) * (layer == top)
            if layer == 0 or high == low:
                continue
            chords = np.diff(variance) / np.maximum(np.diff(points), 1e-300)
            curve = Curve(
                points,
                pulls @ slopes[front.lines, 0] - rate / 2 * widening * chords,
                np.abs(pulls) @ swings[front.lines],
            )
            adjoint[node] = (
                np.average(curve.slopes, weights=np.diff(points)) if lines is None else lines[node]
            )
            if layer == 1 and fixed:
                curves[node] = curve
            else:
                edges = np.interp(
                    np.arange(BINS + 1), [0, BINS / 2, BINS], [-window_na[0, node], 0, window_na[1, node]]
                )
                loss += curve.loss(adjoint[node], quiet_na[:, node], _pairs(edges)).max()
    if curves and loss < math.inf:
        bends = np.ones(network.nodes) if bends is None else bends
        loss += _averaged_loss(
            network, quiet_na, window_na, spill_na, adjoint, rate, curves, bends, widenings, added
        )
    saving = math.log(max(rate * math.sqrt(2 * math.pi * blur), 1.0)) * (len(network.wirings) > 1)
    if network.skewed:
        saving = min(saving, rate**2 * blur / 2)
    return loss - saving / rate


def _averaged_loss(
    network: Network,
    quiet_na: Floats,
    window_na: Floats,
    spill_na: Floats,
    adjoint: Floats,
    rate: float,
    curves: dict[int, Curve],
    bends: Floats,
    widenings: Sequence[float],
    added: float,
) -> float:
    """The first layer's δ is Gaussian but for its excess, which has widened its fronts' variances by
    `widenings`, and `added` to that of the sum. The lines shift its mean, and decoupling parts its nodes."""
    covariance, sizes = np.zeros((2, network.nodes, network.nodes))
    inputs = [Front.over(network, 0, node, *quiet_na[:, node]) for node in fronts_of(network, 0)]
    fronts = [(front.targets, front.at(network.circuit.mismatch, front.points[:1])[:, 0]) for front in inputs]
    wider = np.zeros(network.nodes)
    for (nodes, draws), widening in zip(_bias_fronts(network, 0) + fronts, widenings, strict=True):
        shared = np.linalg.norm(draws[:, 1:], axis=1)
        covariance[np.ix_(nodes, nodes)] += np.diag(draws[:, 0] ** 2) + draws[:, 1:] @ draws[:, 1:].T
        sizes[np.ix_(nodes, nodes)] += np.diag(draws[:, 0] ** 2) + np.outer(shared, shared)
        wider[nodes] += (widening - 1) * (draws**2).sum(axis=1)
    drift, total = -rate * covariance @ adjoint, 0.0
    for node, curve in curves.items():
        if not bends[node]:  # allowed only for a curve that is its line
            continue
        variance, quiet = covariance[node, node], quiet_na[:, node]
        own_rate = rate * max(widenings) * (sizes[node] @ bends) / bends[node] / variance
        ends = np.stack([_pairs(BIN_EDGES), _pairs(BIN_EDGES) * math.sqrt(1 + wider[node] / variance)])
        doubt = rate * math.sqrt(wider[node] / variance * added)
        bins = np.stack([ends[:, 0].min(axis=0) - doubt, ends[:, 1].max(axis=0) + doubt])
        bins = np.clip(drift[node] + math.sqrt(variance) * bins, -window_na[0, node], window_na[1, node])
        pieces = int(min(1 + PIECES_PER_LOSS * rate * bends[node] * np.ptp(quiet), MOST_PIECES))
        limits = curve.limits(adjoint[node], spill_na[:, node]) if network.skewed else (-math.inf, math.inf)
        losses = [
            curve.loss(adjoint[node], np.array(piece), bins, limits, spill_na[:, node])
            for piece in pairwise(np.linspace(quiet[0], quiet[1], pieces + 1))
        ]
        total += logsumexp(own_rate * np.array(losses), b=np.diff(ndtr(BIN_EDGES)), axis=1).max() / own_rate
    return total


def _bias_fronts(network: Network, layer: int) -> list[tuple[Ints, Floats]]:
    """For each, its cells' nodes and their deviations (cell, symbol)."""
    nodes, front = network.layer_nodes(layer), network.wirings[layer].bias_front
    return [(nodes[front == each], network.bias_mismatch[nodes[front == each]]) for each in np.unique(front)]


def _variance(pulls: Floats, deviations: Floats) -> Floats:
    """Of Σ pull · deviation · draw over a front's cells (cell, ..., symbol). Symbol 0 is each cell's own."""
    own, shared = deviations[..., 0], deviations[..., 1:]
    return np.asarray(np.tensordot(pulls**2, own**2, 1) + (np.tensordot(pulls, shared, 1) ** 2).sum(axis=-1))


def _least_variance(pulls: Floats, front: Front, table: Floats) -> float:
    """On each segment it is a parabola, which three values give."""
    start, end = _pairs(front.points)
    left, middle, right = (_variance(pulls, front.at(table, x)) for x in (start, (start + end) / 2, end))
    lowest = 0.5 - (right - left) / np.maximum(4 * (left - 2 * middle + right), 1e-300)
    return float(_variance(pulls, front.at(table, start + np.clip(lowest, 0, 1) * (end - start))).min())


def _pairs(points: Floats) -> Floats:
    return np.stack([points[:-1], points[1:]])


def _overlap(start: Floats, end: Floats, low: float, high: Floats) -> Floats:
    return np.maximum(np.minimum(end, high) - np.maximum(start, low), 0.0)
