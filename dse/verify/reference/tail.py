"""The tail bound of one weighted sum of one layer's nodes. The network must have its mismatch tables.

δ is what the draws add to a node, and x⁰ its current without them. All is about the chips on which each
earlier node's δ stays within its window.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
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

    def loss(self, line: float, quiet: Floats, edges: Floats) -> Floats:
        """(bin,): the most that it falls behind a line, from an x⁰ in `quiet` to x⁰ + δ, for δ in a bin."""
        total = np.zeros(len(edges) - 1)
        for side in (1, -1):  # the way downwards is the way upwards in a mirror
            (low, high), (start, end) = np.sort(side * quiet), np.sort(side * _pairs(self.points), axis=0)
            near, far = np.maximum(np.sort(side * _pairs(edges), axis=0), 0.0)[..., None]
            pace = np.where(end > low, side * (line - self.slopes) + self.swings, 0.0)
            most = np.minimum(_overlap(start, end, low, high + far), far)
            least = np.minimum(_overlap(start, end, low, low + near), _overlap(start, end, high, high + near))
            total += np.minimum(np.where(pace > 0, most, least) @ pace, max(pace.max(), 0.0) * far[:, 0])
        return total


def need_na(
    network: Network,
    region: Region,
    quiet_na: Floats,
    window_na: Floats,
    adjoint: Floats,
    rate: float,
    lines: Floats | None = None,
    bends: Floats | None = None,
) -> float:
    """The sum `adjoint` · δ is at most −m with a chance of at most exp(rate · (need − m)).

    `quiet_na` encloses x⁰, and `window_na` says how far δ goes down and up: each (2, node). `adjoint` (node,)
    has weights on one layer. The free choices, each (node,), are the slopes of the fronts' `lines`, and the
    first layer's weights in the decoupling. By default they are the mean slopes, and 1.
    """
    circuit, fixed, adjoint = network.circuit, not np.any(region.input_radius_na), adjoint.copy()
    top = int(np.searchsorted(circuit.layer_start, np.flatnonzero(adjoint)[0], side="right")) - 2
    slopes = circuit.terms[:, SLOPE, : len(circuit.exponents)]
    swings = np.abs(slopes[:, 1:]) @ term_reach(network, region)[1:] + np.abs(circuit.remainder[:, SLOPE])
    loss, blur, curves = 0.0, 0.0, {}
    for layer in range(top, -1, -1):
        biases = sum(float(_variance(adjoint[nodes], draws)) for nodes, draws in _bias_fronts(network, layer))
        loss += rate / 2 * biases
        blur += biases * (layer == top)
        for node in fronts_of(network, layer):
            low, high = quiet_na[:, node] + np.array([-1, 1]) * window_na[:, node]
            front = Front.over(network, layer, node, low, high)
            points, pulls = front.points, adjoint[front.targets]

            # Its cells' draws integrate out to a variance, which is convex between the points.
            variance = _variance(pulls, front.at(circuit.mismatch, points))
            loss += rate / 2 * np.interp(np.clip(points, *quiet_na[:, node]), points, variance).max()
            blur += _least_variance(pulls, front, circuit.mismatch) * (layer == top)
            if layer == 0 or high == low:
                continue
            chords = np.diff(variance) / np.maximum(np.diff(points), 1e-300)
            curve = Curve(
                points,
                pulls @ slopes[front.lines, 0] - rate / 2 * chords,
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
                loss += curve.loss(adjoint[node], quiet_na[:, node], edges).max()
    if curves:
        bends = np.ones(network.nodes) if bends is None else bends
        loss += _averaged_loss(network, quiet_na, window_na, adjoint, rate, curves, bends)
    return loss - math.log(max(rate * math.sqrt(2 * math.pi * blur), 1.0)) / rate


def _averaged_loss(
    network: Network,
    quiet_na: Floats,
    window_na: Floats,
    adjoint: Floats,
    rate: float,
    curves: dict[int, Curve],
    bends: Floats,
) -> float:
    """The first layer's δ is Gaussian. The lines shift its mean, and decoupling parts its nodes."""
    covariance, sizes = np.zeros((2, network.nodes, network.nodes))
    inputs = [Front.over(network, 0, node, *quiet_na[:, node]) for node in fronts_of(network, 0)]
    fronts = [(front.targets, front.at(network.circuit.mismatch, front.points[:1])[:, 0]) for front in inputs]
    for nodes, draws in fronts + _bias_fronts(network, 0):
        shared = np.linalg.norm(draws[:, 1:], axis=1)
        covariance[np.ix_(nodes, nodes)] += np.diag(draws[:, 0] ** 2) + draws[:, 1:] @ draws[:, 1:].T
        sizes[np.ix_(nodes, nodes)] += np.diag(draws[:, 0] ** 2) + np.outer(shared, shared)
    drift, total = -rate * covariance @ adjoint, 0.0
    for node, curve in curves.items():
        if not bends[node]:  # allowed only for a curve that is its line
            continue
        variance, quiet = covariance[node, node], quiet_na[:, node]
        own_rate = rate * (sizes[node] @ bends) / bends[node] / variance
        edges = np.clip(
            drift[node] + math.sqrt(variance) * BIN_EDGES, -window_na[0, node], window_na[1, node]
        )
        pieces = int(min(1 + PIECES_PER_LOSS * rate * bends[node] * np.ptp(quiet), MOST_PIECES))
        losses = [
            curve.loss(adjoint[node], np.array(ends), edges)
            for ends in pairwise(np.linspace(quiet[0], quiet[1], pieces + 1))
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
