"""Prove that every front's current stays where the cell model is valid."""

import math

import numpy as np

from dse.arrays import Floats, Ints
from dse.verify.box.flattening import within_range
from dse.verify.box.relaxation import Inputs, Objectives, Relaxation
from dse.verify.box.split import minimize
from dse.verify.kernels.arrays import Mask

RANGE_BUDGET = 0.1  # of a verdict's, for each layer


def inputs_in_range(relaxation: Relaxation, currents_na: Floats) -> Mask:
    """(pattern,): whether the model holds for all its inputs in the region, and for the bias cells."""
    network, given = relaxation.network, (currents_na, currents_na)
    if relaxation.setting.inputs_vary:
        low, high = relaxation.whole_box(currents_na)
        given = low[:, network.symbols :], high[:, network.symbols :]
    return within_range(network, *given)


def stays_in_range(relaxation: Relaxation, inputs: Inputs, asked: Mask, budget: int) -> Mask:
    """(pattern,): whether that is proved over the whole region, for the patterns that are asked about."""
    network, pattern = relaxation.network, np.flatnonzero(asked)
    proved = np.zeros(len(inputs), bool)
    if not len(pattern):
        return proved
    low, high = relaxation.whole_box(inputs.currents_na[pattern])
    node_low_na, node_high_na = relaxation.node_bounds(inputs, pattern, (low, high))

    proved[pattern] = inputs_in_range(relaxation, inputs.currents_na[pattern])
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
