"""Prove that every front's current stays where the cell model is valid."""

import math

import numpy as np

from dse.arrays import Floats, Ints
from dse.verify.circuit import Network, biases_in_range
from dse.verify.kernels.layout import Mask
from dse.verify.relaxation import Inputs, Objectives, Relaxation
from dse.verify.split import minimize

RANGE_BUDGET = 0.1  # of a verdict's, for each layer


def within_range(network: Network, low_na: Floats, high_na: Floats) -> Mask:
    """(..., node) → (...), for the first so many nodes. What is not finite is outside."""
    least, most = network.range_na[:, : low_na.shape[-1]]
    inside = (low_na >= least) & (high_na <= most) & np.isfinite(low_na) & np.isfinite(high_na)
    return inside.all(axis=-1) & biases_in_range(network)


def stays_in_range(relaxation: Relaxation, inputs: Inputs, asked: Mask, budget: int) -> Mask:
    """(pattern,): whether that is proved over the whole region, for the patterns that are asked about."""
    network, pattern = relaxation.network, np.flatnonzero(asked)
    low, high = relaxation.whole_box(inputs.currents_na[pattern])
    node_low_na, node_high_na = relaxation.node_bounds(inputs, pattern, (low, high))

    given = (low[:, network.symbols :], high[:, network.symbols :])
    if not relaxation.setting.inputs_vary:
        given = (inputs.currents_na[pattern],) * 2
    proved = np.zeros(len(inputs), bool)
    proved[pattern] = within_range(network, *given)
    for layer in range(relaxation.setting.layers - 1):
        nodes = network.layer_nodes(layer)
        least, most = network.range_na[:, nodes]
        doubtful = np.c_[node_low_na[:, nodes] < least, node_high_na[:, nodes] > most]
        rows = doubtful.any(axis=1) & proved[pattern]
        if not rows.any():
            continue
        # One problem per pattern: the least headroom of its doubtful nodes, padded with repeats of the first.
        doubtful = doubtful[rows]
        limits = np.argsort(~doubtful, axis=1, kind="stable")[:, : doubtful.sum(axis=1).max()]
        limits = np.where(np.take_along_axis(doubtful, limits, axis=1), limits, limits[:, :1])
        node, side = np.tile(nodes, 2)[limits, None], np.where(limits < len(nodes), 1.0, -1.0)[..., None]
        headroom = Objectives(pattern[rows], node, side, np.r_[-least, most][limits])
        part = Relaxation(network, relaxation.region, layer + 1)
        minima = minimize(part, inputs, headroom, _headroom_goal, math.ceil(RANGE_BUDGET * budget))
        proved[pattern[rows]] = minima.lower_na >= 0
    return proved


def _headroom_goal(found_na: Floats, _: Ints) -> Floats:
    return np.where(found_na < 0, -np.inf, 0.0)
